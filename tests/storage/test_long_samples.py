"""Two dates can be further apart than the 292 years that a gap in nanoseconds holds."""

import pandas as pd
import pytest
import xarray as xr

import macrovol as mv
from macrovol.flows.execution.executor import execute
from macrovol.storage.store import Store
from support.cases import autoregressions, case, run_case, write_case
from support.runs import plan_of
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SETTINGS = {"model.kind": "bvar-sv", "var.lags": 1, "var.own_lag": 0, "var.draws": 5}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = write_case(tmp_path_factory.mktemp("long"), case("300_years"), SETTINGS)
    run_case(path, structural=True)
    return path


@pytest.fixture(scope="module")
def result(path):
    return execute(plan_of(path), Store(path.parent / "store"))


def test_three_centuries_are_stored_and_reported_on(result):
    run = result.store["case"]
    assert list(run.select("y").indexes["time"].year) == list(case("300_years").index)
    assert run.select("volatility", time="1705:2010").sizes["time"] == 306
    assert not run.attrs["cautions"]
    assert "report" in result.files
    tree = xr.open_datatree(run.url, engine="zarr", consolidated=False)
    assert tree["posterior"].indexes["time"][0] == pd.Timestamp("1702")


@pytest.mark.parametrize("year", ["1690", "2030", "1500", "2500"])
def test_a_date_outside_them_gets_the_nearest(result, year):
    nearest = "1702, 1703" if year < "1700" else "2015, 2016"
    with pytest.raises(mv.StoreError, match=f"Nearest: {nearest}"):
        result.store["case"].select("volatility", time=year)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", pd.read_csv),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
        ("xlsx", pd.read_excel),
        ("nc", xr.load_dataset),
    ],
)
def test_every_format_keeps_the_dates(result, suffix, read, tmp_path):
    file = tmp_path / f"out.{suffix}"
    done = command("query", "case", "volatility", "--output", file, "--store", result.store.url)
    assert done.status == 0, done.err
    dates = read(file)["time"].values
    assert [str(date)[:10] for date in dates[[0, -1]]] == ["1702-01-01", "2016-01-01"]
    assert suffix != "xlsx" or isinstance(dates[0], str)  # Excel has no dates before 1900


def test_the_longest_sample_that_can_be_read():
    frame = autoregressions([0, 0], periods=581).set_axis(pd.period_range("1680", "2260", freq="Y"))
    tree = mv.fit(frame, model={"kind": "bvar", "own_lag": 0, "horizon": 0}, sampler={"draws": 5})
    assert list(tree["observed_data"].indexes["time"].year[[0, -1]]) == [1680, 2260]
