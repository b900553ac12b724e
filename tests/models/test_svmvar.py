import numpy as np
import pytest
import xarray as xr

from macrovol.kernels.svmvar import structures
from macrovol.models.protocol import ModelError, NumericalError
from macrovol.models.svmvar.assessment import average_ratio, bayes_factors, class_problems
from support.effects import computed, own_effects
from support.svmvar import CLASSIFICATIONS, build, panel, settings_for


@pytest.mark.parametrize(
    ("spoil", "changes", "message"),
    [
        (lambda d: d.drop_vars("group"), {}, "class of each series"),
        (lambda d: d.assign(group=("series", ["macro", "real"] * 2)), {}, '"M1" is in the group'),
        (None, {"unclassified": ["M7"]}, 'unclassified names "M7"'),
        (None, {"unclassified": ["F2", "f3"]}, "No series is surely financial"),
        (None, {"lags": 10}, "needs 32 periods"),
        (lambda d: d.assign(controls=d["y"]), {}, "no controls"),
        (lambda d: d.assign(y=d["y"].where(d["time"] != d["time"][2])), {}, "missing in 1980-03"),
        (lambda d: d.assign(y=(d["y"] * 0 + 1).cumsum("time")), {}, '"m0" follows exactly'),
    ],
)
def test_refusals(spoil, changes, message):
    data = panel("mMFf", 30)
    data = spoil(data) if spoil else data
    with pytest.raises(ModelError, match=message):
        settings_for(data, "time-invariant", **changes).build(data)


def test_settings_without_effect_make_no_new_run():
    plain, doubtful = panel("mf", 20), panel("mMFf", 20)
    assert len({settings_for(plain, each, bridge_steps=7) for each in CLASSIFICATIONS}) == 1
    other = settings_for(doubtful, "fixed", unclassified=["F2", "M1"], bridge_steps=7, horizon=3)
    assert other.essentials() == settings_for(doubtful, "fixed").essentials()


@pytest.mark.parametrize(
    ("done", "warmup", "share"), [(0, True, 0.5), (5, True, 0.75), (10, True, 1), (5, False, 1)]
)
def test_annealing_tightens_only_the_effects_and_only_in_warm_up(done, warmup, share):
    annealed = build("fixed", annealing=10, effect_variance=0.1)
    plain = build("fixed", effect_variance=0.1 * share**2)
    drawn = []
    for model in (annealed, plain):
        rng = np.random.default_rng(0)
        state = model.start(rng) | {"sweeps": np.array([done])}
        model.advance(rng, state, warmup)
        drawn.append(state["coefficients"])
    np.testing.assert_allclose(*drawn, atol=1e-9)


def test_the_minnesota_prior_and_the_feedback_of_classified_series_alone():
    model = build("fixed", periods=60, lags=2, tightness=0.1)
    sd = model.record(model.start(np.random.default_rng(0)) | {"coefficients": model.prior[0]})
    d = np.exp(model.prior.series.drift_mean)
    assert sd["coefficients"][2, 1, 2] ** 2 == pytest.approx(0.01 / 4)
    assert sd["coefficients"][2, 1, 0] ** 2 == pytest.approx(0.01 * 0.25 / 4 * d[2] / d[0])
    np.testing.assert_allclose(sd["uncertainty_effects"][3, 2] ** 2, 0.1 * d[3] / 9)
    assert (model.prior.feedback_sd > 0).tolist() == [[1, 0, 0, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize("classification", CLASSIFICATIONS)
def test_given_values_are_kept_and_outputs_have_their_shapes(classification):
    model, rng = build(classification, lags=2), np.random.default_rng(0)
    first = model.record(model.draw_prior(rng))
    for name, output in model.outputs.items():
        assert first[name].shape == tuple(len(model.coords[dim]) for dim in output.dims)
    free = ("log_", "last_")
    given = {name: value for name, value in first.items() if not name.startswith(free)}
    second = model.record(model.draw_prior(rng, given))
    for name, value in given.items():
        np.testing.assert_array_equal(second[name], value)
    with pytest.raises(ModelError, match='"log_uncertainty" cannot be fixed'):
        model.draw_prior(rng, {"log_uncertainty": 0.0})


def test_unstandardised_levels_are_solved_directly():
    data, rng = panel("mmf", 200), np.random.default_rng(0)
    data["y"] = 1e4 + data["y"].cumsum("time")
    model = settings_for(data, "fixed", lags=2).build(data)
    state = model.start(rng)
    rates = [model.advance(rng, state, sweep < 40)[0] for sweep in range(80)]
    assert not state["preconditioners"].any()
    assert np.mean(rates) > 0.99


def test_a_breakdown_names_its_step_and_series():
    model, rng = build("fixed"), np.random.default_rng(0)
    state = model.start(rng)
    state["idiosyncratic"][2, 5] = np.nan
    with pytest.raises(NumericalError, match='"coefficients" broke down at series "F2"'):
        model.advance(rng, state, False)


def test_a_chain_carries_over_to_a_longer_sample():
    short, long = (build("time-varying", periods=periods) for periods in (30, 32))
    rng = np.random.default_rng(0)
    earlier = short.start(rng)
    for _ in range(5):
        short.advance(rng, earlier, True)
    state = long.carry_over(long.start(rng), earlier)
    np.testing.assert_array_equal(state["macro"][:, :29], earlier["macro"])
    assert state["sweeps"] == 0
    long.advance(rng, state, True)
    assert long.record(state)["log_uncertainty"].shape == (31, 2)


@pytest.mark.parametrize("classification", CLASSIFICATIONS)
def test_effects_agree_with_the_structural_form(classification):
    data, rng = panel("mMFf", 40), np.random.default_rng(0)
    settings = settings_for(data, classification, lags=2, horizon=5, growth_rates=["m0"])
    model = settings.build(data)
    state = model.draw_prior(rng)
    data["y"][:] = model.simulate(rng, state)
    data = data.assign(scale=("series", [2.0] * 4), center=("series", [1.0] * 4))
    draw = {name: value.copy() for name, value in model.record(state).items()}
    found = computed(own_effects(settings, data), draw, rng)

    impact = draw["uncertainty_effects"][:, 0] * np.sqrt(draw["variance"])
    np.testing.assert_allclose(draw["contemporaneous"] @ found["responses"][0], 2 * impact)
    np.testing.assert_allclose(found["level_responses"][:, 0], found["responses"][:, 0].cumsum(0))
    np.testing.assert_allclose(found["level_responses"][:, 1:], found["responses"][:, 1:])
    np.testing.assert_allclose(found["decomposition"].sum(axis=2), 1 + 2 * data["y"][2:])
    h = state["log_uncertainty"]
    shocks = h[2:] - draw["persistence"][:, 0] * h[1:-1] - draw["persistence"][:, 1] * h[:-2]
    shocks -= data["y"].values[1:-1] @ draw["feedback"].T
    np.testing.assert_allclose(found["uncertainty_shocks"], shocks, atol=1e-12)
    residuals = structures.residuals_of(
        model.observe(data["y"].values).data, structures.State(**state)
    )
    own = (np.linalg.inv(draw["contemporaneous"]) ** 2) @ (residuals**2).mean(axis=1)
    explained = (found["responses"][0] / 2) ** 2
    np.testing.assert_allclose(
        found["variance_shares"][0].T, explained.T / (own + explained.sum(1))
    )


def test_an_explosive_draw_does_not_swamp_the_decomposition():
    data, rng = panel("mf", 200), np.random.default_rng(0)
    settings = settings_for(data, "fixed")
    model, effects = settings.build(data), own_effects(settings, data)
    tame = model.record(model.draw_prior(rng, {"persistence": [0.5, 0], "variance": 0.01}))
    wild = tame | {"persistence": np.array([[1.2, 0.0]] * 2)}
    found = [effects.compute(rng, [wild, tame], number) for number in range(2)]
    assert [each["decomposition_explodes"] for each in found] == [True, False]
    np.testing.assert_array_equal(found[0]["decomposition"], found[1]["decomposition"])


def test_effective_draws_count_dominant_and_repeated_ratios():
    even = np.random.default_rng(0).normal(-1000, 0.1, (4, 500))
    assert average_ratio(even) == pytest.approx((-999.995, 1980), rel=0.01)
    even[0, 100:120] = -900
    estimate, effective = average_ratio(even)
    assert estimate == pytest.approx(-900 + np.log(20 / 2000))
    assert effective < 1.1


def test_chains_that_keep_opposite_classes_fail_the_verdict():
    classes = np.zeros((2, 40, 2))
    classes[0, :, 1] = 1
    dims, coords = ("chain", "draw", "unclassified"), {"unclassified": ["a", "b"]}
    run = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"is_macro": (dims, classes)}, coords),
            "sample_stats": xr.Dataset({"log_ratio_no_effects": (dims[:2], classes[..., 0])}),
        }
    )
    (problem,) = class_problems(run)
    assert '"b" is macro between 0.00 and 1.00' in problem
    assert bayes_factors(run, np.array([0, 1]))["log_bayes_factor_fixed_classes"] == pytest.approx(
        np.log(2)
    )
    unvisited = bayes_factors(run, np.array([1, 1]))
    assert unvisited["effective_draws_fixed_classes"] == 0
    assert "log_bayes_factor_fixed_classes" not in unvisited
