"""Publishers' own files, against the same cells read with plain csv, json, pandas and openpyxl."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from macrovol.sources.archive import Archive
from macrovol.sources.factors import choose_factors
from macrovol.sources.panel import build_panel
from macrovol.sources.panels.controls import table_factors
from macrovol.sources.publishers.fred import parse_reply
from macrovol.sources.reading import read_grids, read_tables
from macrovol.sources.settings import DataSettings
from macrovol.sources.tables.groups import read_groups

pytestmark = pytest.mark.filterwarnings("ignore:Workbook contains no default style")


@pytest.fixture(scope="module")
def real(real_data):
    return Archive(real_data, offline=True)


@pytest.fixture(scope="module")
def find(real_data, real_formats):
    def find(*patterns):
        found = [[*real_data.glob(each), *real_formats.glob(each)] for each in patterns]
        assert all(found)
        return [path for paths in found for path in paths]

    return find


def frames(path):
    return [table.checked_frame() for table in read_tables(path.read_bytes(), path.name)]


def sheet_rows(path, name=None):
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    rows = list((book[name] if name else book.active).iter_rows(values_only=True))
    book.close()
    return rows


def assert_same(frame, raw, dates):
    """Every value, on the dates that the raw file gives it."""
    raw = raw.apply(pd.to_numeric, errors="coerce").set_axis(
        pd.PeriodIndex(dates, freq=frame.index.freq)
    )
    raw = raw.dropna(how="all")
    assert frame.dropna(how="all").index.equals(raw.index)
    np.testing.assert_allclose(frame.loc[raw.index], raw.astype(float), rtol=1e-12)


def test_fred_md_and_fred_qd(find):
    for path in find("fred-md/*/*", "fred-qd/*/*", "fred_md_no_transform_row.csv"):
        (table,) = read_tables(path.read_bytes(), path.name)
        raw = pd.read_csv(path, index_col=0).dropna(how="all")
        codes = raw[raw.index.str.lower().str.startswith("transform")]
        assert table.codes == (codes.iloc[0].to_dict() if len(codes) else {})
        raw = raw[raw.index.str.contains("/")]
        assert list(table.frame) == list(raw)
        assert_same(table.checked_frame(), raw, pd.to_datetime(raw.index, format="%m/%d/%Y"))


def test_plain_csv_files(find):
    for path in find("ebp/*/*", "fred/*/*", "ism/*/*", "alfredgraph.csv", "g17_download*"):
        raw = pd.read_csv(path, index_col=0, skiprows=5 * path.name.startswith("g17"))
        assert_same(frames(path)[0], raw, pd.to_datetime(raw.index))


def test_g17_text(find):
    for path in find("g17/*/*", "g17_ip_nsa.txt"):
        lines = [line.split() for line in path.read_text().splitlines() if ": " not in line]
        raw = {
            (code.strip('"'), 12 * (int(year) - 1970) + month): float(value)
            for code, year, *values in lines
            for month, value in enumerate(values)
        }
        (frame,) = frames(path)
        assert frame.set_axis(frame.index.asi8).unstack().dropna().to_dict() == raw


def test_french(find):
    for path in find("french/*/*", "french_momentum_2020.CSV"):
        rows = list(csv.reader(path.read_text().splitlines()))
        top = next(i for i, row in enumerate(rows) if row and row[0] == "")
        end = next(i for i in range(top + 1, len(rows)) if len(rows[i]) < 2)
        raw = pd.DataFrame(rows[top + 1 : end]).set_index(0).astype(float)
        (frame,) = frames(path)
        assert list(frame) == [name.strip() for name in rows[top][1:]]
        assert_same(frame, raw.mask(raw <= -99.99), pd.to_datetime(raw.index, format="%Y%m"))


def test_oecd_and_stata(find):
    oecd, romer = find("oecd-gdp/*/*", "romer/*/*")
    raw = pd.read_csv(oecd).pivot(index="TIME_PERIOD", columns="REF_AREA", values="OBS_VALUE")
    assert_same(frames(oecd)[0][list(raw)], raw, raw.index)
    raw = pd.read_stata(romer, index_col="date")
    assert_same(frames(romer)[0], raw, raw.index)


def test_workbooks(find):
    for path in find("jln/*/*"):
        raw = pd.DataFrame(sheet_rows(path)[1:]).set_index(0)
        assert_same(frames(path)[0], raw, raw.index)
    epu, shocks, fernald = find("epu/*/*", "known-shocks/*/*", "fernald/*/*")
    for frame, name in zip(frames(epu), ["Main Index", "Components"], strict=True):
        raw = pd.DataFrame([row for row in sheet_rows(epu, name)[1:] if row[1]])
        assert_same(frame, raw.iloc[:, 2:], [f"{y}-{m:02}" for y, m in raw[[0, 1]].to_numpy()])
    for frame, name in zip(frames(shocks), "MQ", strict=True):
        raw = pd.DataFrame(sheet_rows(shocks, name)[2:]).set_index(0)
        assert_same(frame, raw, raw.index.str.replace("M", "-"))
    raw = pd.DataFrame([row for row in sheet_rows(fernald, "quarterly") if ":Q" in str(row[0])])
    assert_same(frames(fernald)[0], raw.iloc[:, 1:22], raw[0].str.replace(":", ""))


def test_bea_consumption(find):
    for path in find("bea-pce/*/*"):
        rows = sheet_rows(path)
        raw = pd.DataFrame([row[2:] for row in rows if str(row[0]).isdigit()]).T
        dates = pd.period_range(rows[5][2] + rows[6][2], periods=len(raw), freq="Q")
        assert_same(frames(path)[0], raw, dates)


def test_bea_accounts(real, find):
    accounts = real.accounts(real.resolve("bea-io"))
    for kind, path in zip(
        ["supply", "use"], find("bea-io/*/Supply*", "bea-io/*/Use*"), strict=True
    ):
        header, *rows = sheet_rows(path, "2017")[5:]
        raw = pd.DataFrame(
            [row for row in rows if row[1]], columns=[str(c).strip() for c in header]
        )
        raw = (
            raw.set_index(raw["Code"].astype(str)).iloc[:, 2:].drop(columns="None", errors="ignore")
        )
        assert list(accounts[kind, 2017]) == list(raw)
        assert list(accounts[kind, 2017].index) == list(raw.index)
        np.testing.assert_array_equal(accounts[kind, 2017], raw.astype(float).fillna(0))
    for year in (2007, 2012, 2017):
        rows = [
            row for row in sheet_rows(*find("bea-io/*/PCE*"), str(year)) if str(row[0]).isdigit()
        ]
        bridge = accounts["bridge", year][["line", "commodity", "purchasers_value"]]
        assert bridge.to_numpy().tolist() == [[int(r[0]), str(r[2]), r[8]] for r in rows]


def test_fred_replies(find):
    latest, releases, dates = find("observations.json", "observations_all*", "vintagedates.json")
    raw = pd.DataFrame(json.loads(latest.read_text())["observations"])
    assert_same(frames(latest)[0], raw[["value"]], raw["date"])
    every = pd.DataFrame(json.loads(releases.read_text())["observations"])
    raw = every.drop_duplicates("date", keep="last")
    assert_same(frames(releases)[0], raw[["value"]], raw["date"])
    days, count = parse_reply(dates.read_text(), "vintage_dates", "f")
    assert len(days) == count


def test_fred_md_groups(real, find):
    (path,) = find("fred_md_series_groups.csv")
    series = list(real.tables("fred-md", "2026-02")[0].table.frame)
    groups = read_groups(read_grids(path.read_bytes(), path.name), series)
    assert set(groups) == set(series)
    assert (groups["RPI"], groups["VIXCLSx"]) == ("1", "8")


def test_factors_match_those_of_mccracken_and_ng(real, find):
    table = real.tables("fred-md", "2019-09")[0].table
    factors, _ = table_factors(table, 8, table.frame.index[-1])
    theirs = np.loadtxt(*find("mccracken_ng_factors_2019-09.csv"), delimiter=",")
    assert np.abs(np.corrcoef(factors.T, theirs.T).diagonal(8)).min() > 0.999


def test_the_industry_panel(real, tmp_path):
    settings = DataSettings(
        series=[{"source": "g17", "transform": "log-growth"}],
        frequency="quarterly",
        end="2019Q4",
        controls={"source": "fred-md"},
        vintages={"fred-md": "2020-03"},
    )
    panel = build_panel(settings, real, base=tmp_path)
    assert dict(panel.sizes) == {"time": 191, "series": 185, "control": 7}
    assert choose_factors(panel["y"].values) == 3


def test_renamed_series_resolve_in_every_vintage(real, tmp_path):
    names = ["PPIFGS", "CUSR0000SAD", "BOGMBASE", "TWEXMMTH", "VIXCLSx"]
    settings = DataSettings(series=[{"source": "fred-md", "names": names}], transform="published")
    for vintage in real.vintages("fred-md"):
        panel = build_panel(settings, real, base=tmp_path, as_of=vintage)
        assert list(panel["series"].values) == names
        assert panel.attrs["vintages"] == {"fred-md": vintage}
