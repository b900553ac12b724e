import numpy as np
import pandas as pd
import pytest
import xarray as xr

from macrovol.storage import summaries
from macrovol.storage.errors import StoreError
from macrovol.storage.selection import bound, select
from macrovol.storage.volatility import volatility


@pytest.fixture
def draws():
    coords = {
        "chain": range(3),
        "draw": range(17),
        "time": pd.date_range("2007-10", periods=10, freq="QS"),
        "sector": ["goods", "food, drink", "2009"],
        "horizon": range(4),
    }
    values = np.random.default_rng(0).normal(size=(3, 17, 10, 3, 4)).astype("float32")
    return xr.DataArray(values, coords, tuple(coords), name="log_variance")


@pytest.fixture(params=[(2**25, 2**21), (51 * 30, 200), (51 * 5, 7), (1, 1)])
def budget(request, monkeypatch):
    monkeypatch.setattr(summaries, "BLOCK", request.param[0])
    monkeypatch.setattr(summaries, "PIECE", request.param[1])


@pytest.mark.usefixtures("budget")
def test_a_summary_is_that_of_numpy_however_it_is_cut(draws):
    draws = draws[:, :, :4] if summaries.BLOCK > 1 else draws[:, :, :1, :1]
    draws[1, 3, 0, 0, 1] = np.nan
    result = summaries.summarize(draws, [0, 0.025, 0.5, 1])
    flat = draws.values.reshape(51, *draws.shape[2:]).astype(float)
    assert list(result) == ["mean", "sd", "q0", "q2.5", "q50", "q100"]
    expected = [flat.mean(0), flat.std(0, ddof=1), *np.quantile(flat, [0, 0.025, 0.5, 1], axis=0)]
    np.testing.assert_allclose(result.to_dataarray(), expected, atol=1e-12)


@pytest.mark.usefixtures("budget")
def test_a_probability_compares_draw_by_draw(draws):
    labels = {"sector": "goods"}
    lower = bound(draws, labels, {"time": "2008Q2"})
    result = summaries.probability(select(draws, labels), lower, 1.0)
    goods = draws.values[:, :, :, 0]
    np.testing.assert_allclose(result, ((goods > goods[:, :, [2]]) & (goods < 1)).mean((0, 1)))


def test_a_missing_value_has_no_probability(draws):
    draws[0, 0, 0] = np.nan
    result = summaries.probability(draws, 0.0, None)
    assert result[0].isnull().all()
    assert result[1:].notnull().all()


def test_bad_questions_are_refused(draws):
    with pytest.raises(StoreError, match="from 0 to 1"):
        summaries.summarize(draws, [5, 95])
    with pytest.raises(StoreError, match="no draws"):
        summaries.summarize(draws.isel(draw=0))
    with pytest.raises(StoreError, match="needs a bound"):
        summaries.probability(draws, None, None)
    with pytest.raises(StoreError, match="several labels of time"):
        summaries.probability(
            select(draws, {"time": "2009"}), select(draws, {"time": "2008"}), None
        )


@pytest.mark.parametrize(
    ("dim", "value", "places"),
    [
        ("time", "2008Q2", 2),
        ("time", "2008-04", 2),
        ("time", pd.Timestamp("2008-04-01"), 2),
        ("time", np.datetime64("2008-04-01", "ns"), 2),
        ("time", 2008, [1, 2, 3, 4]),
        ("time", "2007", [0]),
        ("time", "2008Q4:2009", [4, 5, 6, 7, 8]),
        ("time", ":2008Q1", [0, 1]),
        ("time", slice("2009Q4", None), [8, 9]),
        ("time", "2009Q1,2008Q1", [5, 1]),
        ("sector", "food, drink", 1),
        ("sector", 2009, 2),
        ("sector", "2009,goods", [2, 0]),
        ("sector", ["food, drink", "food, drink"], [1]),
        ("horizon", "1:2", [1, 2]),
        ("horizon", 0, 0),
    ],
)
def test_selection(draws, dim, value, places):
    xr.testing.assert_identical(select(draws, {dim: value}), draws.isel({dim: places}))
    scaled = select(volatility(draws), {dim: value})
    np.testing.assert_allclose(scaled, np.exp(draws.isel({dim: places}) / 2), rtol=1e-6)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"time": "2008-05"}, "Nearest: 2008Q2, 2008Q3"),
        ({"time": "1990:1991"}, "runs from 2007Q4 to 2010Q1"),
        ({"time": "soon"}, "a period such as"),
        ({"time": "nan"}, "a period such as"),
        ({"time": ""}, "a period such as"),
        ({"time": "9999"}, "runs from 2007Q4"),
        ({"sector": "good"}, "Nearest: goods"),
        ({"sector": []}, "is empty"),
        ({"horizon": "9"}, "Nearest: 2, 3"),
        ({"horizon": "x"}, "takes a number"),
        ({"date": "2009"}, "It has: chain, draw, time"),
    ],
)
def test_a_wrong_label_gets_the_nearest(draws, labels, message):
    with pytest.raises(StoreError, match=message):
        select(draws, labels)
