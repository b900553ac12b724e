"""The BVAR-SV, the GFSV and the two-step VAR, beyond their joint-distribution tests."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.kernels.triangular.factorization import factorize_four
from macrovol.models.components import principal_components
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.storage.store import Store
from support.runs import assert_same_draws, plan_of, run_in_process, sample_in_process
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # short chains do not converge

STUDY = """
[data]
file = "levels.csv"
series = [
    { names = ["a", "b"], transform = "log-growth", scale = 100 },
    { names = ["c"] },
]

[model]
kind = "gfsv"
factors = 2
horizon = 6

[sampler]
chains = 2
warmup = 40
draws = 30
thin = 1
effect_draws = 10

[[variants]]
name = "free"
"model.kind" = "bvar-sv"

[[variants]]
name = "extra"
skip = true
"model.lags" = 1

[var]
runs = ["free"]
prior = "independent"
order = "first"
lags = 1
horizon = 6
draws = 20
growth_rates = ["a", "b"]
"""


@pytest.fixture
def study(tmp_path):
    rng, time = np.random.default_rng(0), pd.period_range("1990Q1", periods=61, freq="Q")
    growth = 0.5 + rng.normal(size=(61, 3)) * np.exp(np.sin(np.arange(61) / 6))[:, None]
    frame = pd.DataFrame(np.exp(growth.cumsum(axis=0) / 100), time, ["a", "b", "c"])
    frame.assign(c=5 + 3 * growth[:, 2]).to_csv(tmp_path / "levels.csv")
    (tmp_path / "world.toml").write_text(STUDY)
    return tmp_path / "world.toml"


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9, 14])
def test_four_factors_at_a_time_match_lapack(size):
    rng = np.random.default_rng(size)
    x, weights, ridge = rng.normal(size=(14, 30)), rng.random((6, 30)), rng.random((6, 14))
    factor = np.zeros((14, 14, 4))
    factorize_four(x, weights, ridge, 4, size, factor)
    for lane, i in enumerate([4, 5, 5, 5]):
        expected = np.linalg.cholesky(x * weights[i] @ x.T + np.diag(ridge[i]))
        np.testing.assert_allclose(np.tril(factor[:size, :size, lane]), expected[:size, :size])


def test_a_study_gives_effects_in_the_datas_own_units(study, tmp_path):
    store = Store(tmp_path / "store")
    result = run_in_process(plan_of(study), store)
    effects, model = store["world/baseline/effects"], store["world"]
    data = model.group("constant_data")
    original = model.group("observed_data")["y"] * data["scale"] + data["center"]
    parts = effects.select("decomposition_mean")
    np.testing.assert_allclose(parts.sum("part"), original[2:], atol=1e-9)
    assert (parts.sel(part="interaction").std("time") > 0).all()

    # Draw 4 of the effects is draw 12 of the same chain.
    impact = model.posterior["factor_effects"][1, 12].sel(lag=0) * data["scale"] * np.sqrt(0.03)
    found = effects.posterior.isel(chain=1, draw=4)
    np.testing.assert_allclose(found["responses"][0], impact, rtol=1e-5)
    assert not impact.sel(component="second").any()
    responses, levels = found["responses"].values, found["level_responses"].values
    np.testing.assert_allclose(levels[:, :2], responses[:, :2].cumsum(axis=0), atol=1e-6)
    np.testing.assert_array_equal(levels[:, 2], responses[:, 2])

    with open(result.files["report"], encoding="utf-8") as page:
        text = page.read()
    for words in ("Commonality in volatility", "two-step responses", "Historical decomposition"):
        assert words in text
    answer = command("query", "world", "level_responses", "--store", store.url)
    assert answer.status == 0
    assert effects.id in answer.err


def test_only_the_effects_follow_a_new_horizon_or_new_units(study):
    def ids(**overrides):
        return {run.label: run.id for run in plan_of(study, overrides).runs.values()}

    plain = ids()
    for changed in (ids(**{"model.horizon": 8}), ids(**{"data.series.0.scale": 400})):
        assert changed["baseline"] == plain["baseline"]
        assert changed["baseline/effects"] != plain["baseline/effects"]
    assert [run.stage for run in plan_of(study, baseline=True).runs.values()] == ["model"]
    added = set(ids(**{"variants.extra.skip": False})) - set(plain)
    assert added == {"extra", "extra/effects", "extra/structural"}


def test_the_two_step_var_puts_the_first_component_first(study, tmp_path):
    store = Store(tmp_path / "store")
    for run in plan_of(study, {"var.measure": "log-variance"}).runs.values():
        if run.stage != "structural":
            var = sample_in_process(store, run, "world")
    medians = store[var.attrs["parent"]["id"]].posterior["log_variance"].median(["chain", "draw"])
    standardised = ((medians - medians.mean("time")) / medians.std("time")).values
    first = standardised @ np.linalg.eigh(standardised.T @ standardised)[1][:, -1]
    assert abs(np.corrcoef(first, var.group("observed_data")["y"][:, -1])[0, 1]) > 0.97
    # Ordered first, its shock explains all of its own surprise, and moves the others at once.
    shares = var.posterior["variance_shares"].sel(horizon=0).squeeze()
    np.testing.assert_allclose(shares[..., -1], 1, rtol=1e-6)
    assert (shares[..., 0] > 0).all()


@pytest.mark.parametrize("label", ["baseline", "free"])
def test_an_extended_run_is_the_same_as_a_whole_one(study, tmp_path, label):
    def sample(store, draws):
        runs = plan_of(study, {"sampler.draws": draws}).runs.values()
        return sample_in_process(store, next(run for run in runs if run.label == label))

    sample(Store(tmp_path / "cut"), 11)
    cut, whole = (sample(Store(tmp_path / name), 30) for name in ("cut", "whole"))
    xr.testing.assert_identical(cut.posterior.load(), whole.posterior.load())
    if label == "baseline":
        assert_same_draws(cut, whole)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"data.standardize": False}, "model.constant = true"),
        ({"model.factors": 1, "model.in_mean": ["second"]}, "needs factors = 2"),
        ({"model.growth_rates": ["d"]}, 'growth_rates names "d"'),
        ({"model.lags": 30}, "needs at least 70"),
        ({"var.uncertainty": ["draws"]}, "exact draws"),
        ({"variants.extra.skip": "no"}, "true or false"),
    ],
)
def test_bad_input_is_refused_before_sampling(study, overrides, message):
    with pytest.raises(StudyError, match=message):
        plan_of(study, overrides)


def test_principal_components_of_a_known_structure():
    basis = np.linalg.qr(np.c_[np.ones(50), np.random.default_rng(0).normal(size=(50, 3))])[0]
    common = basis[:, 1:2]
    paths = 3 + 2 * np.hstack([common + basis[:, 2:3] / 2, common - basis[:, 2:3] / 2])
    found = principal_components(paths)
    np.testing.assert_allclose([*found.shares, found.ratios[0]], [0.8, 0.2, 4])
    np.testing.assert_allclose(found.first(paths), 2 * common[:, 0])


def test_two_factors_are_recovered_from_67_series():
    rng, time = np.random.default_rng(0), pd.date_range("1985", periods=130, freq="QS")
    noise = rng.normal(size=(130, 67))
    data = xr.Dataset({"y": (("time", "series"), noise - noise.mean(axis=0))}, {"time": time})
    # The default priors on A and on the feedback would simulate explosions at this size.
    tight = {"triangle_variance": 0.01, "feedback_sd": 0.01}
    settings = GfsvSettings(factors=2, idiosyncratic="constant", **tight)
    model = settings.build(data)
    given = {
        "coefficients": 0.3 * np.eye(134, 67),
        "transition": np.array([[0.9, 0], [0.9, 0]]),
        "idiosyncratic": rng.normal(0, 0.3, 67),
    }
    truth = model.draw_prior(rng, given)
    model = model.observe(model.simulate(rng, truth))
    state, total = model.start(rng), 0
    for sweep in range(700):
        model.advance(rng, state, sweep < 300)
        total += state["states"] * (sweep >= 300)
    found = [np.corrcoef(total[2:, k], truth["states"][2:, k])[0, 1] for k in range(2)]
    assert min(found) > 0.85, found
