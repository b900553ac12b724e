"""Options that each work alone, taken through a whole fit together."""

import numpy as np
import pandas as pd
import pytest

import macrovol as mv
from macrovol.analysis.cautions.listing import caution_lines
from support.identification import IMPACT, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # most of these chains are short

BVAR = {"kind": "bvar", "lags": 1, "own_lag": 0, "horizon": 1}
PROXY = {"shocks": {"x": {"instrument": "z"}}}


def fit(frame, model=BVAR, draws=200, **options):
    sampler = {"chains": 2, "warmup": 50, "draws": draws, "thin": 1}
    return mv.fit(frame, model=model, sampler=sampler, progress=False, **options)


def cautions(tree):
    return {each["check"] for each in tree.attrs["cautions"]}


def impacts(tree):
    return tree["structural"]["responses"].isel(horizon=0, shock=0).median(["chain", "draw"]).values


def with_instrument(periods, scales=1):
    """A monthly VAR to 2024, and a noisy measure of its first shock."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(periods, 3))
    months = pd.period_range(end="2024-12", periods=periods, freq="M")
    frame = simulate(rng, shocks=shocks * scales)[0].set_axis(months)
    return frame, pd.DataFrame({"z": shocks[:, 0] + rng.normal(0, 0.5, periods)}, months)


@pytest.mark.parametrize("tails", [{}, {"errors": "student-t", "outliers": True}])
def test_an_order_invariant_var_is_identified_and_forecasts(tails):
    model = {"kind": "bvar-sv", "lags": 2, "order_invariant": True} | tails
    scheme = {"shocks": {"x": {"rises": ["a"], "falls": ["b"]}}, "tries": 50}
    scenario = {"name": "up", "paths": {"a": [2]}, "shocks": ["x"]}
    frame, ahead = with_instrument(100)[0], {"horizon": 2, "scenarios": [scenario]}
    tree = fit(frame, model, 20, identify=scheme, forecast=ahead)
    assert impacts(tree)[0] > 0 > impacts(tree)[1]
    first = tree["forecast"]["forecasts"].sel(scenario="up", series="a").isel(time=0)
    np.testing.assert_allclose(first, 2, rtol=1e-4)


def test_drawn_gaps_do_not_dilute_an_instrument():
    """Counting the drawn half would take a quarter off the impact on c."""
    frame, outside = with_instrument(1200)
    frame.iloc[:600, 2] = np.nan
    tree = fit(frame, identify=PROXY | {"outside": outside}, missing="keep")
    later = fit(frame[600:], identify=PROXY | {"outside": outside})
    np.testing.assert_allclose(impacts(tree), impacts(later), atol=0.06)
    strengths = (each["identification"]["instrument_f"] for each in (tree, later))
    np.testing.assert_allclose(*strengths, rtol=0.1)


def test_an_instrument_is_refused_if_no_residual_is_observed():
    frame, outside = with_instrument(120)
    frame["c"] = frame["c"].where(frame.index.month % 3 == 0)
    with pytest.raises(mv.StudyError, match="only where every series and its lags are observed"):
        fit(frame, identify=PROXY | {"outside": outside}, missing="keep")


def test_a_scaled_pandemic_does_not_drown_an_instrument():
    scales = np.concatenate([np.ones(342), [20, 70], 1 + 24 * 0.8 ** np.arange(56)])
    frame, outside = with_instrument(400, scales[:, None])
    model, near = BVAR | {"pandemic": True}, {"correlations": [{"with": "z", "above": 0.8}]}
    tree = fit(frame, model, identify=PROXY | {"outside": outside})
    before = fit(frame, model, identify=PROXY | {"outside": outside[:"2019"]})
    np.testing.assert_allclose(impacts(tree), IMPACT[:, 0], atol=0.12)
    assert tree["identification"]["instrument_f"][0] > before["identification"]["instrument_f"][0]
    assert impacts(fit(frame, model, identify={"shocks": {"x": near}, "outside": outside}))[0] > 0.8


@pytest.mark.parametrize(("date", "is_weighted"), [("2020-02", True), ("2020-03", False)])
def test_events_under_the_pandemics_scaling_have_no_narrative_weights(date, is_weighted, recwarn):
    shock = {"rises": ["a"], "events": [{"date": date, "explains": "a", "role": "largest"}]}
    fit(with_instrument(100)[0], BVAR | {"pandemic": True}, 10, identify={"shocks": {"x": shock}})
    assert any("no narrative weights" in str(each.message) for each in recwarn) != is_weighted


def test_an_instrument_of_a_few_dates_gets_a_caution():
    frame, outside = with_instrument(200)
    dummy = outside.ge(outside["z"].nlargest(3).min()).astype(float)
    assert "sparse-instrument" in cautions(fit(frame, identify=PROXY | {"outside": dummy}))
    assert not cautions(fit(frame, identify=PROXY | {"outside": outside}))


def test_holding_a_series_with_a_shock_that_hardly_moves_it_is_strained():
    """The path is the forecast itself, so all the strain lies in offsetting the other shocks."""
    frame = with_instrument(600)[0]
    free = fit(frame, forecast={"horizon": 6})["forecast"]["forecasts"]
    path = [None, *free.sel(series="a").median(["chain", "draw", "scenario"]).values[1:].tolist()]
    scenarios = [{"name": x, "paths": {"a": path}, "shocks": [x]} for x in "ab"]
    tree = fit(frame, forecast={"horizon": 6, "scenarios": scenarios})
    chances = tree["outlook"]["plausibility"]
    assert chances.sel(scenario="a") > 0.5 > 1e-6 > chances.sel(scenario="b")
    assert "strained-scenario" in cautions(tree)


@pytest.mark.parametrize(("horizons", "path"), [(0, [1]), ([0, 1], [None, 1])])
def test_a_scenario_that_a_schemes_zeros_rule_out_is_refused(horizons, path, monkeypatch):
    monkeypatch.delattr("macrovol.fitting.run_all_here")  # nothing may be sampled
    shock = {"rises": ["a"], "responses": [{"series": "c", "horizons": horizons, "equals": 0}]}
    ahead = {"scenarios": [{"name": "s", "paths": {"c": path}, "shocks": ["x"]}]}
    with pytest.raises(mv.StudyError, match='cannot be reached by the shocks "x"'):
        fit(with_instrument(60)[0], identify={"shocks": {"x": shock}}, forecast=ahead)


def test_regressors_that_only_part_in_the_forecast_are_refused():
    frame, outside = with_instrument(64)
    seasons = pd.get_dummies(frame.index.quarter).set_axis(frame.index).add_prefix("q") * 1.0
    tree = fit(frame[:60], exogenous=seasons, forecast={"horizon": 4})
    assert tree["forecast"]["forecasts"].std() < 3
    twins = outside.assign(twin=2 * outside["z"] + (np.arange(64) > 61), other=seasons["q1"])
    with pytest.raises(mv.StudyError, match='regressors "z", "twin" move as one in the sample'):
        fit(frame[:60], exogenous=twins, forecast={"horizon": 4})


@pytest.mark.parametrize(
    ("ahead", "words"),
    [({"exogenous": {"none": [1]}}, "no exogenous regressors"), ({"horizon": 300}, "past 2260")],
)
def test_other_forecasts_that_cannot_be_made(ahead, words):
    frame = with_instrument(60)[0].set_axis(pd.period_range("1960", periods=60, freq="Y"))
    with pytest.raises(mv.StudyError, match=words):
        fit(frame, forecast=ahead)


def test_each_strained_scenario_has_its_own_line():
    scenarios = [{"name": f"at {x}", "paths": {"a": [x]}} for x in (8, 40)]
    found = fit(with_instrument(100)[0], forecast={"scenarios": scenarios}).attrs["cautions"]
    lines = caution_lines([("one", found), ("other", found)])
    assert [line.partition(" strains")[0] for line in lines] == [
        f'one and other: The scenario "at {x}"' for x in (8, 40)
    ]


def test_a_quarterly_series_among_months_is_drawn_as_a_line():
    frame = with_instrument(60)[0]
    frame["c"] = frame["c"].where(frame.index.month % 3 == 0)
    figure = mv.plot(fit(frame, draws=10, missing="keep"), "nowcasts", series="c", time="2024:")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), frame["c"][-10::3], rtol=1e-3)


def test_horizons_of_months_and_of_quarters_are_not_overlaid():
    frame = with_instrument(60)[0]
    quarterly = frame.set_axis(pd.period_range("2000", periods=60, freq="Q"))
    with pytest.raises(mv.StoreError, match="of q are quarters, and those of m are months"):
        mv.plot({"m": fit(frame, draws=10), "q": fit(quarterly, draws=10)}, "responses")


def test_outliers_are_drawn_as_probabilities():
    tree = fit(with_instrument(100)[0], {"kind": "bvar-sv", "lags": 1, "outliers": True}, 50)
    chances = tree["posterior"]["is_outlier"].sel(series="a").mean(["chain", "draw"])
    (axes,) = mv.plot(tree, "is_outlier", series="a").axes
    assert 0 < chances.max() < 1 < axes.get_ylim()[1]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), chances, rtol=1e-5)
