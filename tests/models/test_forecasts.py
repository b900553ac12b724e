"""Forecasts and scenarios, against dense algebra and rejection sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import ModelError
from macrovol.models.structural import dynamics
from macrovol.models.structural.forecasts.measures import Measures
from macrovol.models.structural.forecasts.paths import in_steps
from macrovol.models.structural.form import System
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.panels.transforms import TRANSFORMS
from macrovol.sources.settings import DataSettings
from support.forecasts import (
    assert_normal,
    block_of,
    conditioned,
    data_of,
    dense_law,
    forecaster,
    frame_of,
    paths_of,
)
from support.runs import panel

NAN = float("nan")
DATA, SETTINGS = data_of(frame_of(30)), BvarSettings(lags=3)
DRAW = {
    "coefficients": np.random.default_rng(1).normal(0, 0.25, (10, 3)),
    "covariance": np.eye(3) + 0.5,
}
MEAN, ROOT = dense_law(DRAW, 3, DATA["y"].values[-3:], 5)
CELLS = np.eye(15).reshape(5, 3, 15)
PATHS = {"paths": {"b": [1, NAN, 2], "c": {"2017-10": -1}}}
ROWS, VALUES = np.array([CELLS[0, 1], CELLS[2, 1], CELLS[3, 2]]), np.array([1, 2, -1])


def simulated(*scenarios, count=8000):
    return block_of(forecaster(SETTINGS, DATA, 5, *scenarios), [DRAW] * count)


def test_free_hard_and_soft_forecasts_are_the_dense_normals():
    block, covariance = simulated(PATHS, PATHS | {"sd": {"b": [0.5, NAN, 2]}}), ROOT @ ROOT.T
    assert_normal(paths_of(block, 0), MEAN, covariance)
    mean, given = conditioned(MEAN, covariance, ROWS, VALUES)
    assert_normal(paths_of(block, 1), mean, given)
    gain = covariance @ ROWS.T @ np.linalg.inv(ROWS @ covariance @ ROWS.T)
    assert_normal(paths_of(block, 2), mean, given + gain * [0.25, 4, 0] @ gain.T)
    assert not block.log_weights[:, [0, 2]].any()


def test_the_weight_is_the_conditions_density_and_the_strain_their_distance():
    block, spread = simulated(PATHS, count=1), ROWS @ ROOT @ ROOT.T @ ROWS.T
    density = stats.multivariate_normal(ROWS @ MEAN, spread).logpdf(VALUES)
    assert block.log_weights[0, 1] == pytest.approx(density + 1.5 * np.log(2 * np.pi))
    gap = VALUES - ROWS @ MEAN
    assert block.strains[0, 1] == pytest.approx(gap @ np.linalg.solve(spread, gap))


def test_a_structural_scenario_leaves_the_other_shocks_as_they_were():
    block = simulated(PATHS | {"shocks": ["b"]})
    free, driven = (
        np.linalg.solve(ROOT, (paths_of(block, at).reshape(-1, 15) - MEAN).T).T for at in (0, 1)
    )
    is_own = np.arange(15) % 3 == 1
    np.testing.assert_allclose(driven[:, ~is_own], free[:, ~is_own], atol=1e-4)
    design = ROWS @ ROOT
    step = (VALUES - ROWS @ MEAN - free @ design.T) @ np.linalg.pinv(design[:, is_own]).T
    np.testing.assert_allclose(driven[:, is_own], free[:, is_own] + step, atol=1e-3)


def test_a_further_scenario_changes_no_other():
    other = {"name": "other", "paths": {"a": [0]}, "sd": 1}
    own = PATHS | {"name": "own", "sd": 1}
    one, two = simulated(own, count=5), simulated(other, own, count=5)
    np.testing.assert_array_equal(one.outputs["forecasts"], two.outputs["forecasts"][:, [0, 2]])


def test_the_pandemic_and_exogenous_regressors_go_on_into_the_forecast():
    data = data_of(frame_of(30, start="2017-11")).assign_coords(regressor=["x"])
    data["exogenous"] = ("time", "regressor"), np.arange(30.0)[:, None]
    effects = np.array([[1.0, 0, -2]])
    draw = DRAW | {"coefficients": np.vstack([0 * DRAW["coefficients"], effects])}
    draw |= {"pandemic_scales": [10, 50, 21], "pandemic_decay": 0.5}
    settings, other = BvarSettings(lags=3, pandemic=True), {"paths": {"x": [NAN, 7]}}
    block = block_of(
        forecaster(settings, data, 3, other, exogenous={"x": [1, 2, 3]}), [draw] * 8000
    )
    covariance = np.kron(np.diag([21.0, 11, 6]) ** 2, DRAW["covariance"])
    assert_normal(paths_of(block, 0), np.outer([1, 2, 3], effects).ravel(), covariance)
    change = (paths_of(block, 1) - paths_of(block, 0))[0]
    np.testing.assert_allclose(change, np.outer([0, 5, 0], effects), atol=1e-4)
    with pytest.raises(ModelError, match='needs the exogenous regressor "x" in 2020-07'):
        forecaster(settings, data, 3, exogenous={"x": [1, 2]})


def volatile(kind):
    """A draw whose volatility matters, of a model with or without feedback."""
    if kind == "bvar-sv":
        settings = BvarSvSettings(errors="student-t", outliers=True, lags=2)
        changes = {"volatility_covariance": np.eye(3) / 2 + 0.5, "outlier_rate": [0.05] * 3}
    else:
        settings = GfsvSettings(factor_variance=0.6, lags=2)
        changes = {"loadings": np.ones((3, 1)), "feedback": [[0.15, 0, -0.1]]}
        changes |= {"factor_effects": np.full((3, 3, 1), -0.3), "transition": [[0.5, 0.1]]}
    model = settings.build(DATA)
    changes |= {
        "coefficients": DRAW["coefficients"][:6],
        "triangle": np.tri(3) * 0.5 + np.eye(3) / 2,
    }
    changes |= {"volatility_persistence": [0.5] * 3, "volatility_intercept": [0.0] * 3}
    return settings, {**model.record(model.start(np.random.default_rng(0))), **changes}


@pytest.mark.parametrize("kind", ["bvar-sv", "gfsv"])
def test_weighted_conditions_match_rejection_sampling(kind):
    (settings, draw), scenario = volatile(kind), {"paths": {"a": [NAN, 4.0]}}
    free = forecaster(settings, DATA, 3)
    stack, rng, kept = (
        free.stack([{k: np.array(draw[k], float) for k in free.reads}] * 5000),
        np.random.default_rng(0),
        [],
    )
    while sum(map(len, kept)) < 1000:
        paths = free._free(rng, stack, free._start(stack, free.exogenous)).values[..., -3:]
        kept.append(paths[abs(paths[:, 1, 0] - 4) < 0.15])
    kept = np.concatenate(kept).reshape(-1, 9)
    block = block_of(
        forecaster(settings, DATA, 3, scenario, scenario | {"weighted": False}, tries=64),
        [draw] * 3000,
    )

    def least_p(at):
        paths = paths_of(block, at).reshape(-1, 9)
        np.testing.assert_allclose(paths[:, 3], 4, atol=1e-4)
        pairs = [(kept[:, k], paths[:, k]) for k in range(9) if k != 3]
        return min(stats.ks_2samp(f(x), f(y)).pvalue for x, y in pairs for f in (np.abs, np.array))

    assert least_p(1) > 1e-4 > least_p(2)


def test_a_forecast_with_feedback_is_the_models_own_recursion():
    settings, draw = volatile("gfsv")
    free, rng = forecaster(settings, DATA, 6), np.random.default_rng(0)
    stack = free.stack([{name: np.array(draw[name], float) for name in free.reads}])
    future, noise = free._noise(rng, stack)
    found = in_steps(free._start(stack, free.exogenous), future, noise).values[0]
    system = System(*(each[0] for each in stack.forms.system))
    shocks = (future.sizes * noise)[0]
    expected = dynamics.simulate(system, stack.forms.history[0], shocks, future.loadings[0])
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_scenario_can_fix_a_factor():
    settings, draw = volatile("gfsv")
    block = block_of(forecaster(settings, DATA, 3, {"paths": {"global": [2, 3]}}), [draw] * 2000)
    np.testing.assert_allclose(
        paths_of(block, 1, "forecast_log_uncertainty")[:, :2, 0] - [2, 3], 0, atol=1e-5
    )
    assert (
        np.median(paths_of(block, 1)[:, 1], axis=0) < np.median(paths_of(block, 0)[:, 1], axis=0)
    ).all()


def test_hcsv_forecasts_its_uncertainty_and_the_groups_totals():
    transition, path = np.array([[0.8, 0.1, 0], [0, 0.5, 0.2], [0.3, 0, 0.4]]), np.ones((48, 3))
    draw = {"log_uncertainty": path, "transition": transition, "variance": [0.1, 0.2, 0.3]}
    forecast = forecaster(HcsvSettings(), panel(), 2)
    assert forecast.coords["series"][2:] == ["services", "goods (total)", "services (total)"]
    found = paths_of(block := block_of(forecast, [draw] * 8000), 0)[:, 1]
    shocks = np.diag(draw["variance"])
    mean, covariance = (
        transition @ transition @ path[-1],
        transition @ shocks @ transition.T + shocks,
    )
    assert_normal(found[:, :3], mean, covariance)
    np.testing.assert_allclose(found[:, 3:], found[:, :1] + found[:, 1:3], atol=1e-5)
    np.testing.assert_allclose(
        paths_of(block, 0, "level_forecasts")[:, 1], np.exp(found / 2), rtol=1e-5
    )


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A positive monthly series, and the same as quarterly means."""
    folder = tmp_path_factory.mktemp("levels")
    levels = 100 * np.exp(0.002 * frame_of(96, 2).cumsum())
    levels[["a"]].to_csv(folder / "monthly.csv")
    levels[["b"]].resample("QS").mean().to_csv(folder / "quarterly.csv")

    def build(transform, end=None):
        blocks = [
            {"file": f"{x}.csv", "transform": transform, "scale": 40}
            for x in ("monthly", "quarterly")
        ]
        settings = DataSettings(series=blocks, frequency="monthly", start="2016-07", end=end)
        return build_panel(settings, Archive(folder), base=folder, draws_gaps=True, anchored=True)

    return levels, build


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_every_transformation_is_undone(published, transform):
    levels, build = published
    early, whole = build(transform, "2021-06"), build(transform)
    measures = Measures(early.isel(series=[0]), (), 0, 18)
    own = whole["y"][:, 0] * whole["scale"][0] + whole["center"][0]
    path = ((own - early["center"][0]) / early["scale"][0]).values[measures.first :, None]
    found = {k: x[:, 0] for k, x in measures(path, "", np.s_[measures.end :]).items()}
    np.testing.assert_allclose(found[""], own[-18:], atol=1e-9)
    np.testing.assert_allclose(found["level_"], levels["a"][-18:])
    for name, periods in (("growth_", 1), ("yearly_growth_", 12)):
        is_percent = measures.series[0].has_logs
        expected = (
            100 * levels["a"].pct_change(periods) if is_percent else levels["a"].diff(periods)
        )
        np.testing.assert_allclose(found[name], expected[-18:], atol=1e-7)


def test_scenarios_on_levels_growth_and_a_quarterly_series_hold(published):
    data = published[1]("log-growth", "2022-11")
    model = (settings := BvarSettings(lags=2, own_lag=0)).build(data)
    state = model.start(rng := np.random.default_rng(0))
    for _ in range(20):
        model.advance(rng, state, True)
    scenario = {"paths": {"a": {"2023-06": 3}, "b": [101, NAN, 103]}}
    scenario["measure"] = {"a": "yearly-growth", "b": "level"}
    block = block_of(forecaster(settings, data, 8, scenario), [model.record(state)] * 3)
    np.testing.assert_allclose(paths_of(block, 1, "yearly_growth_forecasts")[:, 6, 0], 3, rtol=1e-5)
    level, growth = (paths_of(block, 1, name)[0, :, 1] for name in ("level_forecasts", "forecasts"))
    assert np.flatnonzero(np.isfinite(level)).tolist() == [0, 3, 6]  # December, March and June
    np.testing.assert_allclose(level[[0, 6]], [101, 103], rtol=1e-6)
    last = published[0]["b"]["2022-07":"2022-09"].mean()
    np.testing.assert_allclose(growth[::3], 40 * np.diff(np.log([last, *level[::3]])), atol=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"paths": {"aa": [1]}}, 'names "aa".*Did you mean "a"'),
        ({"paths": {"a": [1] * 6}}, "has 6 values, but the forecast from 2017-07 to 2017-11"),
        ({"paths": {"a": {"2018": 1}}}, "has a value for 2018.*Raise forecast.horizon"),
        ({"paths": {"a": {"2017-06": 1}}}, "Remove what is past"),
        ({"paths": {"a": {"soon": 1}}}, 'the period "soon"'),
        ({"paths": {"a": {"2017Q3": 1, "2017-08": 2}}}, "both 1 and 2 for 2017-08"),
        ({"paths": {"a": [1]}, "listed": {"a": {"2017-07": 2}}}, "contradicts itself"),
        ({"paths": {"a": [NAN]}}, "fixes no value"),
        ({"paths": {"a": [1, 2]}, "sd": {"a": [1]}}, "no sd for 2017-08"),
        ({"paths": {"a": [1]}, "sd": {"b": 1}}, 'names "b"'),
        ({"paths": {"a": [1]}, "shocks": ["d"]}, "not among the shocks"),
        ({"paths": {"a": [1]}, "shocks": ["b"]}, 'cannot be reached.*"a" in 2017-07'),
        ({"paths": {"b": [1], "c": [1]}, "shocks": ["b"]}, 'do not move "c" in 2017-07'),
    ],
)
def test_a_bad_scenario_is_refused_by_name(scenario, message):
    with pytest.raises(ModelError, match=f'The scenario "s0".*{message}'):
        forecaster(SETTINGS, DATA, 5, scenario)


def test_feedback_rules_out_structural_scenarios_and_totals_cannot_be_fixed_twice():
    with pytest.raises(ModelError, match="feed back on volatility"):
        forecaster(GfsvSettings(), DATA, 2, {"paths": {"a": [1]}, "shocks": ["a"]})
    twice = {"paths": dict.fromkeys(["common", "goods", "goods (total)"], pd.Series({"2002Q1": 1}))}
    with pytest.raises(ModelError, match='already fix "goods \\(total\\)" in 2002Q1'):
        forecaster(HcsvSettings(), panel(), 2, twice)


def test_what_a_scenario_cannot_mean_is_refused():
    data = DATA.assign(exogenous=(("time", "regressor"), np.zeros((30, 1))), regressor=["x"])
    known = {"exogenous": {"x": [0, 0]}}
    with pytest.raises(ModelError, match='gives the exogenous "x" a measure'):
        forecaster(SETTINGS, data, 2, {"paths": {"x": [0]}, "measure": "level"}, **known)
    with pytest.raises(ModelError, match='"x" is constant in the sample and moves'):
        forecaster(SETTINGS, data, 2, {"paths": {"x": [1]}}, **known)
    with pytest.raises(ModelError, match="row 2017Q3 spans 3 of the series' periods"):
        forecaster(SETTINGS, DATA, 5, {"listed": {"a": {"2017Q3": 1}}})
    with pytest.raises(ModelError, match="came as a growth rate"):
        forecaster(BvarSettings(growth_rates="all"), DATA, 5, PATHS | {"measure": "yearly-growth"})


def test_growth_of_a_negative_series_has_no_level():
    data = DATA.assign(transform=("series", ["growth"] * 3), published=DATA["y"] + [0, 99, 99])
    forecast = forecaster(SETTINGS, data, 2)
    assert [each.usual for each in forecast.measures.series[:2]] == ["series", "yearly-growth"]
    levels = paths_of(block_of(forecast, [DRAW]), 0, "level_forecasts")[0, 0]
    assert np.isnan(levels).tolist() == [True, False, False]
