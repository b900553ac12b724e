import json

import numpy as np
import pandas as pd
import pytest

from macrovol.sources.errors import DataError
from macrovol.sources.names import RENAMED
from macrovol.sources.publishers.fred import read_observations
from macrovol.sources.reading import read_tables
from support import panel_files as files
from support.panel_files import levels

MACRO = levels(["RPI", "S&P 500", "UNRATE"], start="1959-01")
CODES = {"RPI": 5, "S&P 500": 5, "UNRATE": 2}
ORIGINAL = files.fred_md(MACRO, list(CODES.values())).decode()


def through_r(text):
    header, *rows = text.replace("S&P 500", "S.P.500").splitlines()
    return "\n".join([f'"",{header}', *(f'"{i}",{row}' for i, row in enumerate(rows, 1))]).encode()


def through_excel(text):
    header, codes, *_ = (line.split(",") for line in text.splitlines())
    body = [[period.start_time, *row] for period, row in MACRO.iterrows()]
    return files.workbook({"current": [header, [codes[0], *map(int, codes[1:])], *body]})


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: (text + ",,,\n").encode(),
        lambda text: text.replace("/19", "/").encode(),
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        through_r,
        through_excel,
    ],
)
def test_fred_md_survives_saving_again(save):
    (table,) = read_tables(save(ORIGINAL), "f")
    assert (table.layout, table.codes) == ("fred-md", CODES)
    assert table.frame.equals(MACRO)


def test_fred_md_with_a_column_lost_from_its_header_is_refused():
    with pytest.raises(DataError, match="header has 3"):
        read_tables(ORIGINAL.replace("RPI,", "").encode(), "f")


@pytest.mark.parametrize(("old", "new"), RENAMED.items())
def test_renamed_series_answer_to_both_names(old, new):
    for held, asked in ((old, new), (new, old)):
        assert read_tables(files.fred_md(levels([held])), "f")[0].find(asked) == held


def test_fred_qd():
    frame = levels(freq="Q")
    content = files.fred_md(frame).replace(b"Transform:", b"factors,0,1,1\ntransform")
    (table,) = read_tables(content, "f")
    assert (table.layout, table.factor_series, table.codes["A"]) == ("fred-qd", ["B", "C"], 5)
    assert table.frame.equals(frame)


def test_g17_with_a_short_last_year():
    frame = levels(["G311", "N3391"], periods=30)
    frame.iloc[-2:, 1] = np.nan
    assert read_tables(files.g17(frame), "f")[0].frame.equals(frame)


def test_g17_with_a_short_year_inside_is_refused():
    frame = levels(["G311"])
    frame.iloc[3] = np.nan
    with pytest.raises(DataError, match='2001 of series "G311" does not follow a whole 2000'):
        read_tables(files.g17(frame), "f")


def test_french_gives_the_first_block_and_knows_its_missing_marks():
    frame = levels(["Mkt-RF", "Hlth"])
    frame.iloc[4, 0] = frame.iloc[7, 1] = np.nan
    content = files.french(frame.fillna({"Mkt-RF": -99.99, "Hlth": -999}))
    assert read_tables(files.zipped({"a.CSV": content}), "f")[0].frame.equals(frame)


def test_bea_section_workbook():
    sheets = {
        "U20403-A": "2.4.3U",
        "U20403-Q": "2.4.3U",
        "U20404-Q": "2.4.4U",
        "U20406-Q": "2.4.6U",
    }
    content = files.workbook({name: files.nipa_sheet(number) for name, number in sheets.items()})
    quantity, price = read_tables(content, "f")
    assert quantity.frame["quantity 1"].to_dict() == dict(
        zip(pd.period_range("2000Q1", "2000Q3", freq="Q"), [1.5, 2.5, 3.5], strict=True)
    )
    assert np.isnan(price.frame["price 2"].iloc[0])
    assert (price.find("price Goods"), price.find("DSER4")) == ("price 1", "price 2")


def test_fred_reply_with_every_release():
    rows = [
        ("2000-03-01", "2000-05-31", "2000-01-01", "1"),
        ("2000-06-01", "9999-12-31", "2000-01-01", "2"),
        ("2000-06-01", "9999-12-31", "2000-02-01", "3"),
    ]
    keys = ("realtime_start", "realtime_end", "date", "value")
    reply = {"count": 3, "observations": [dict(zip(keys, row, strict=True)) for row in rows]}
    assert read_tables(json.dumps(reply).encode(), "GDP.json")[0].frame["GDP"].tolist() == [2, 3]
    with pytest.raises(DataError, match="one page of several"):
        read_observations(json.dumps(reply | {"count": 9}), "f")
