"""With `unit_free`, a series' units change nothing but the units of the results."""

import numpy as np
import pytest
import xarray as xr

from macrovol.flows.study.validation import validate_model
from support.cases import autoregressions, cautions, run_case, write_case
from support.runs import plan_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

SHORT = {"sampler": {"warmup": 10, "draws": 6, "effect_draws": 6}}
SECTORS = ["aggregate", "aggregate", "x", "x", "y", "instrument"]
MODELS = {
    "bvar-sv": ({"constant": True}, None),
    "gfsv": ({"constant": True, "horizon": 3}, None),
    "svmvar": ({"lags": 2, "horizon": 3}, ["macro", "financial"] * 3),
    "hivar": (
        {"lags": 2, "sector_lags": 2, "unnamed": 1, "horizon": 3}
        | {"named.demand.aggregate": "a", "named.supply.instrument": "f"},
        SECTORS,
    ),
}
# The power of a series' units that each dimension of a result has.
POWERS = {
    "coefficients": {"series": 1, "regressor": -1},
    "triangle": {"series": 1, "other_series": -1},
    "contemporaneous": {"series": 1, "regressor": -1},
    "aggregate_coefficients": {"aggregate": 1, "regressor": -1},
    "feedback": {"series": -1},
    "common_variance": {"series": 2},
    **{
        name: {"series": 1, "aggregate": 1, "sector_series": 1}
        for name in (
            *("volatility", "factor_effects", "uncertainty_effects", "intercepts", "impacts"),
            *("unnamed_impacts", "aggregate_impacts", "responses", "level_responses"),
            *("decomposition_mean", "sector_responses_mean", "impact_prior_mean"),
        )
    },
    **{
        name: {}
        for name in (
            *("uncertainty", "shocks", "variance_shares", "loadings", "volatility_covariance"),
            *("largest_root", "aggregate_root", "uncertainty_shocks"),
        )
    },
}


def study(folder, kind, frame, **changes):
    model, groups = MODELS[kind]
    table = {"kind": kind, "unit_free": True} | model | changes
    settings = {f"model.{key}": value for key, value in table.items()}
    folder.mkdir(exist_ok=True)
    return write_case(folder, frame, settings | {"data.standardize": False}, groups)


def frame_with(series="a", factor=1.0):
    frame = 3 + autoregressions([0.4] * 6, periods=60)
    return frame.assign(**{series: factor * frame[series]})


@pytest.mark.parametrize(("series", "factor"), [("a", 1000), ("d", 0.001)])
@pytest.mark.parametrize("kind", MODELS)
def test_results_rescale_with_a_series(kind, series, factor, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / f"unit-free-{kind}"  # so that the first is reused
    first = run_case(study(folder, kind, frame_with()), SHORT)
    second = run_case(study(folder, kind, frame_with(series, factor)), SHORT)
    compared = set()
    for label, run in second.items():
        assert run.id != first[label].id
        for name in set(run.variables) & set(POWERS):
            found = run.select(name).astype(float)
            for dim in set(POWERS[name]) & set(found.dims):
                own = [label.split()[0] == series for label in found[dim].values]
                found = (
                    found / xr.DataArray(np.where(own, factor, 1.0), dims=dim) ** POWERS[name][dim]
                )
            xr.testing.assert_allclose(found, first[label].select(name), rtol=1e-3, atol=1e-4)
            compared.add(name)
    assert len(compared) >= 4
    assert "scales" not in cautions(second["baseline"])

    plan = plan_of(study(folder, kind, frame_with(series, factor), unit_free=False))
    (caution,) = plan.runs[plan.baseline].cautions
    assert (caution["series"], caution["remedy"]) == ([series], {"model.unit_free": True})


def built(kind, folder):
    """The model of series in very different units, its twin in those units, and a state."""
    frame = frame_with() * [100, 1, 0.01, 5, 1, 20]
    plan = plan_of(study(folder, kind, frame, **{"priors": "fixed"} if kind == "hivar" else {}))
    run, rng = plan.runs[plan.baseline], np.random.default_rng(0)
    model = run.model.build(run.data)
    state = model.start(rng)
    for _ in range(30):
        model.advance(rng, state, True)
    twin = validate_model(run.model.model_dump() | {"unit_free": False}).build(run.data)
    return model, twin, state


@pytest.mark.parametrize("kind", MODELS)
def test_outputs_are_parameters_of_the_series_as_given(kind, tmp_path):
    model, twin, state = built(kind, tmp_path)
    draw = model.record(state)
    own, plain = model.fit(draw), twin.fit(draw)
    np.testing.assert_allclose(plain.residuals / model.scaling.scale, own.residuals, atol=1e-8)
    if kind == "hivar":
        inner, scale = model.inner.record(state)["covariance"], model.scaling.scale
        assert draw["covariance"][2, 1] == pytest.approx(inner[2, 1] * scale[2] * scale[3])
        return
    squares = [fit.residuals**2 * np.exp(-fit.log_variance) for fit in (own, plain)]
    np.testing.assert_allclose(*squares, atol=1e-7)
    assert 0.5 < squares[0].mean() < 1.5
    if "log_likelihood" in draw:
        deviance = np.log(2 * np.pi) + plain.log_variance + squares[1]
        assert draw["log_likelihood"] == pytest.approx(-deviance.sum() / 2)


@pytest.mark.parametrize(
    ("kind", "path", "intercept", "slope"),
    [
        ("bvar-sv", "log_variance", "volatility_intercept", "volatility_persistence"),
        (
            "svmvar",
            "idiosyncratic_log_variance",
            "idiosyncratic_drift",
            "idiosyncratic_persistence",
        ),
    ],
)
def test_log_variances_keep_their_shocks(kind, path, intercept, slope, tmp_path):
    model, _, state = built(kind, tmp_path)
    draws = model.record(state), model.inner.record(state)
    shocks = [x[path][1:] - x[intercept] - x[slope] * x[path][:-1] for x in draws]
    np.testing.assert_allclose(*shocks, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("bvar-sv", "volatility_intercept"),
        ("gfsv", "coefficients"),
        ("svmvar", "intercepts"),
        ("hivar", "aggregate_coefficients"),
    ],
)
def test_a_given_value_is_in_the_units_of_the_series(kind, name, tmp_path):
    model, _, state = built(kind, tmp_path)
    value = np.array(model.record(state)[name])
    with np.errstate(all="ignore"):
        drawn = model.record(model.draw_prior(np.random.default_rng(1), {name: value}))
    np.testing.assert_allclose(drawn[name], value, rtol=1e-6)


@pytest.mark.parametrize("kind", ["gfsv", "svmvar", "hivar"])
def test_decompositions_add_up_to_the_series_as_given(kind, tmp_path):
    frame = frame_with("a", 1000)
    effects = run_case(study(tmp_path, kind, frame), SHORT)["baseline/effects"]
    total = effects.select("decomposition_mean").sum("part").values
    np.testing.assert_allclose(total, frame.values[-len(total) :, : total.shape[1]], atol=1e-6)
