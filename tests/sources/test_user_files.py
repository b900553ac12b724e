"""One invented file for each layout, and its right reading in expected.tsv."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from macrovol.cli.data import app
from macrovol.sources.errors import DataError
from macrovol.sources.reading import read_tables
from macrovol.sources.settings import ReadingOptions

FILES = Path(__file__).with_name("user_files")
EXPECTED = list(csv.DictReader((FILES / "expected.tsv").read_text().splitlines(), delimiter="\t"))
UNDATED = {"first_period": "1981Q1", "column_names": ["a", "b", "c"]}


def read(name, **options):
    (table,) = read_tables((FILES / name).read_bytes(), name, ReadingOptions(**options))
    return table


@pytest.fixture
def panel(build, tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    return lambda file=None, **settings: build(file=file, **settings)


def notes(panel):
    return " ".join(panel.attrs["notes"])


@pytest.mark.parametrize("row", EXPECTED, ids=[row["file"] for row in EXPECTED])
def test_each_file_reads_as_expected_and_makes_a_panel(row, panel):
    options = UNDATED if row["first_period"] == "(needs a setting)" else {}
    if options:
        row = row | {"first_period": "1981Q1", "last_period": "1984Q4", "first_series_name": "a"}
    frame = read(row["file"], **options).checked_frame()
    assert frame.shape == (int(row["periods"]), int(row["series"]))
    assert [str(frame.index[0]), str(frame.index[-1])] == [row["first_period"], row["last_period"]]
    assert frame.columns[0] == row["first_series_name"]
    assert frame.iloc[0, 0] == float(row["its_first_value"])
    short = ["harvest"] if "harvest" in frame else []  # eight quarters make no sample
    built = panel(row["file"], exclude=short, **options)
    assert list(built["series"].values) == list(frame.drop(columns=short))


def test_each_series_follows_its_own_dates():
    loans = read("paired_date_columns.csv").series("loan_rate").dropna()
    assert (str(loans.index[0]), loans.iloc[0], len(loans)) == ("2001-07", 5.3, 24)
    harvest = read("paired_dates_two_frequencies.xlsx").series("harvest")
    assert harvest.index.equals(pd.period_range("2001Q1", "2002Q4", freq="Q"))
    assert harvest.iloc[:2].tolist() == [499.8, 501.2]


def test_a_missing_mark_reaches_the_notes_until_it_is_declared(panel):
    assert "missing_marks = [123456789]" in notes(panel("sentinel_123456789.xlsx"))
    declared = panel("sentinel_123456789.xlsx", missing_marks=[123456789])
    assert "missing_marks" not in notes(declared)
    assert int(declared["y"].sel(series="surp").isnull().sum()) == 10


def test_a_study_may_still_exclude_a_column_of_flags(panel):
    built = panel("one_series_long.csv", exclude=["Flag and Footnotes"])
    assert list(built["series"].values) == ["Value"]


def test_a_row_answers_to_its_code(panel):
    assert panel("years_across.csv", series=[{"names": ["BOR"]}])["y"].values[0] == 3.9


def test_the_settings_for_a_file_with_no_dates_describe_that_file_alone(panel):
    with pytest.raises(DataError, match="first_period = "):
        read("no_dates_no_header.txt")
    with pytest.raises(DataError, match="3 columns of values, as in column_names = "):
        read("no_dates_no_header.txt", first_period="1981Q1")
    blocks = [{"names": ["c"]}, {"file": "decimal_years_quarterly_noise.csv"}]
    built = panel("no_dates_no_header.txt", series=blocks, **UNDATED)
    assert built["y"].values[0].tolist() == [99.2, 100.3, 4.4]
    assert "line 1 was taken as 1981Q1, and line 16 as 1984Q4" in notes(built)
    own = panel(series=[{"file": "no_dates_no_header.txt", **UNDATED}])
    assert own["y"].values[0].tolist() == [100.8, 100.1, 99.2]


@pytest.mark.parametrize(
    "settings",
    [
        {"frequency": "quarterly"},
        {"frequency": "quarterly", "missing": "interpolate"},
        {"missing": "trim"},
    ],
)
def test_a_quarterly_series_among_monthly_ones(panel, settings):
    built = panel("quarterly_among_monthly.csv", **settings)
    np.testing.assert_allclose(built["y"][:2, 1], [517.0, 537.5])
    np.testing.assert_allclose(built["y"][0, 0], (100.0 + 101.4 + 103.0) / 3)
    assert '"output" are quarterly' in notes(built)


def test_a_quarterly_series_in_growth_rates_formulas_and_controls(panel):
    file = "quarterly_among_monthly.csv"
    assert panel(file, transform="difference")["y"].values[0, 1] == 20.5
    with pytest.raises(DataError, match='"output" is quarterly, so it cannot enter a monthly'):
        panel(file, transform="difference", frequency="monthly")
    ratio = panel(file, frequency="quarterly", series=[{"name": "r", "formula": "output / jobs"}])
    np.testing.assert_allclose(ratio["y"][0], 3 * 517.0 / (100.0 + 101.4 + 103.0))
    controls = panel("quarters_across.csv", controls=file)["controls"]
    assert controls.sel(control="output").values[0] == 517.0


@pytest.mark.parametrize(("missing", "count"), [("keep", 16), ("interpolate", 46)])
def test_a_monthly_panel_may_keep_or_fill_the_gaps_of_a_quarterly_series(panel, missing, count):
    built = panel("quarterly_among_monthly.csv", missing=missing)
    assert built.attrs["frequency"] == "monthly"
    assert int(built["y"].sel(series="output").count()) == count
    assert 'set data.frequency = "quarterly"' in notes(built)


def test_data_show_takes_the_settings():
    def show(name, options):
        return CliRunner().invoke(app, ["show", str(FILES / name), *options.split()]).stdout

    names = "--column-names a --column-names b --column-names c"
    undated = show("no_dates_no_header.txt", f"--first-period 1981Q2 {names}")
    assert undated.startswith("date,a,b,c\n1981-04-01,100.8,100.1,99.2\n")
    annual = show("annual_then_quarterly.csv", "--frequency annual")
    assert annual.startswith("date,WXYZ\n2001-01-01,1603.0\n2002-01-01,1606.0\n")
