"""Quarterly series among monthly ones, sums across gaps, and exogenous regressors."""

import numpy as np
import pytest

from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError
from macrovol.sources.panel import build_panel
from macrovol.sources.panels.transforms import transform
from macrovol.sources.settings import DataSettings
from support.forecasts import frame_of

LEVELS = 100 * np.exp(0.01 * frame_of(60).cumsum())


def build(folder, frame, draws_gaps=True, **settings):
    frame.to_csv(folder / "data.csv")
    settings = DataSettings(**{"file": "data.csv", "missing": "keep"} | settings)
    return build_panel(settings, Archive(folder), base=folder, draws_gaps=draws_gaps, anchored=True)


@pytest.mark.parametrize(
    ("name", "count"),
    [("log-growth", 2), ("difference", 2), ("log-growth-difference", 4), ("yoy-log-growth", 3)],
)
def test_a_bridge_holds_for_the_values_that_were_lost(tmp_path, name, count):
    frame = LEVELS.copy()
    frame.iloc[[20, 21, 30], 0] = np.nan
    panel = build(tmp_path, frame, transform=name)
    truth = transform(LEVELS["a"].to_period("M"), name, "").dropna()
    truth = (truth.to_numpy() - float(panel["center"][0])) / float(panel["scale"][0])
    cells = np.argwhere(panel["bridge"].notnull().values)
    assert (len(cells), set(cells[:, 1])) == (count, {0})
    for row, _ in cells:
        weights = np.trim_zeros(panel["bridge_weights"].values[row, 0], "b")
        back = np.flatnonzero(weights)
        assert np.isnan(panel["y"].values[row - back, 0]).all()
        assert weights[back] @ truth[row - back] == pytest.approx(float(panel["bridge"][row, 0]))
    assert "bridge" not in build(tmp_path, frame, False, transform=name)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"transform": "log-growth"}, np.array([1, 2, 3, 2, 1]) / 3),
        ({"transform": "log"}, [1 / 3] * 3),
        ({"transform": "difference", "aggregate": "last"}, [1, 1, 1]),
    ],
)
def test_a_quarterly_series_stands_in_its_last_months(tmp_path, options, weights):
    quarters = LEVELS[["c"]].resample("QS").mean()
    quarters.to_csv(tmp_path / "quarters.csv")
    settings = {"series": [{"file": "quarters.csv"} | options], "frequency": "monthly"}
    settings |= {"start": "2016-02", "end": "2019-11", "standardize": False}
    panel = build(tmp_path, LEVELS[["a"]], **settings)
    own = panel["y"].sel(series="c").to_series().dropna()
    expected = transform(quarters["c"].to_period("Q"), options["transform"], "")["2016Q1":"2019Q3"]
    assert set(own.index.month) == {3, 6, 9, 12}
    np.testing.assert_allclose(own, expected)
    np.testing.assert_allclose(panel["weights"][1], weights)
    assert not any("Gaps are kept" in note for note in panel.attrs["notes"])
    with pytest.raises(DataError, match="A bvar or a bvar-sv takes it"):
        build(tmp_path, LEVELS[["a"]], False, **settings)


def test_exogenous_regressors_come_from_the_panel_or_a_file_and_may_run_on(tmp_path):
    frame = LEVELS.copy()
    frame.iloc[-5:, :2] = np.nan
    frame[["c"]].to_csv(tmp_path / "further.csv")
    listed = build(tmp_path, frame, exogenous=["c"])
    filed = build(tmp_path, frame[["a", "b"]], exogenous="further.csv")
    for panel in (listed, filed):
        assert dict(panel["y"].sizes) == {"time": 55, "series": 2}
        whole = np.append(panel["exogenous"], panel["exogenous_ahead"])
        np.testing.assert_allclose(whole, LEVELS["c"])
    assert "further.csv" in filed.attrs["hashes"]


@pytest.mark.parametrize(
    ("exogenous", "message"),
    [
        ("cc", 'names "cc", which is not in the panel'),
        (["a", "b", "c"], "leaves no series"),
        ("short.csv", 'exogenous regressor "x" has no value for 2019-11'),
        ("same.csv", '"a"'),
        ("flat.csv", "is constant"),
    ],
)
def test_bad_exogenous_regressors_are_refused(tmp_path, exogenous, message):
    LEVELS["a"].rename("x")[:-2].to_csv(tmp_path / "short.csv")
    LEVELS["a"].to_csv(tmp_path / "same.csv")
    (0 * LEVELS["a"]).rename("x").to_csv(tmp_path / "flat.csv")
    with pytest.raises(DataError, match=message):
        build(tmp_path, LEVELS, exogenous=exogenous, end="2019-12")
