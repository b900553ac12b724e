import numpy as np
import pytest

from macrovol.kernels.triangular import interweaving, mean, moves, particles, strips, sweeps
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.bvar_sv import model as bvar_sv
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv import model as gfsv
from macrovol.models.gfsv.moves import draw_feedback, flip_signs
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.spaces import Size
from macrovol.models.unit_free import UnitFree
from support.geweke import geweke
from support.runs import panel

# The default priors give explosive log variances in some draws, which overflow. These keep them in
# range, and are loose enough elsewhere for the data to matter.
TAME = {
    "tightness": 0.2,
    "triangle_variance": 1.0,
    "volatility_variance": 0.3,
    "volatility_intercept_variance": 0.1,
    "persistence": 0.4,
    "persistence_sd": 0.1,
}
# Larger data can feed back into variances below 1e-16, which double precision cannot add to a mean.
LARGEST = 100
PERIODS = [0, 1, 7, -1]


def data(series=3):
    raw = panel(periods=20, series=series, groups=0, controls=0)
    return (raw - raw.mean("time")) * np.sqrt(1.5)


def build_bvar_sv(series=3, **settings):
    return BvarSvSettings(**TAME | settings).build(data(series))


def build_gfsv(series=3, **settings):
    tame = {"factor_variance": 0.1, "feedback_sd": 0.01, "effect_sd": 0.3}
    return GfsvSettings(**TAME | tame | settings).build(data(series))


def statistics(model, state, y):
    """Every parameter, a few periods of every path, and how each part fits the part above it."""
    record, regression, paths = model.record(state), model.regression, state["paths"]
    residuals = regression.targets - state["coefficients"] @ regression.regressors
    errors = state["triangle"] @ residuals * np.exp(-record["log_variance"].T / 2)
    shocks = paths[:, 1:] - state["intercepts"][:, None]
    shocks -= state["persistence"][:, None] * paths[:, :-1]
    whitened = np.linalg.cholesky(state["precision"]).T @ shocks
    spread = np.sqrt(np.diag(state["precision"]))
    surprise = (state["coefficients"] - regression.prior_mean) * np.sqrt(regression.prior_precision)
    found = {
        **{name: state[name] for name in ("triangle", "intercepts", "persistence")},
        "coefficients": surprise,
        "coefficient_size": np.log((surprise**2).mean(axis=1)),
        "spread": np.log(spread),
        "partial_correlations": state["precision"] / np.outer(spread, spread),
        "paths": paths[:, PERIODS],
        "level": paths.mean(axis=1),
        "shocks": np.log((whitened**2).mean(axis=1) + 1e-3),
        "errors": np.log((errors**2).mean(axis=1)),
        "crossed": (errors @ errors.T)[np.tril_indices(len(errors), -1)] / 4,
    }
    if "states" in state:
        states, lags = state["states"], model.settings.factor_lags
        past = np.array([states[lags - lag : -lag] for lag in range(1, lags + 1)])
        own = states[lags:] - np.einsum("kl,ltk->tk", record["transition"], past)
        if "feedback" in record:
            own -= y[model.lags - 1 : -1] @ record["feedback"].T
        found |= {
            "states": states[PERIODS],
            "factor_level": states.mean(axis=0),
            "dynamics": state["dynamics"] / model.factor_prior.dynamics_sd / 2,
            "loadings": state["loadings"],
            "factor_shocks": np.log((own**2).mean(axis=0) / model.settings.factor_variance),
        }
    return found


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_bvar_sv_keeps_the_joint_distribution(covariance):
    model = build_bvar_sv(covariance=covariance)
    verdict = geweke(model, statistics)
    assert verdict.passed, verdict


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"factor_sampler": "particles", "particles": 5},
        {"factors": 2, "idiosyncratic": "constant", "feedback_sd": 0, "lags": 1},
        {"factors": 2, "in_mean": ["global", "second"], "factor_lags": 1},
        {"factors": 2, "in_mean": ["second"], "factor_sampler": "particles", "particles": 5},
        {"in_mean": []},
        {"series": 5, "lags": 1},  # more than the four that are drawn at once
    ],
    ids=str,
)
def test_gfsv_keeps_the_joint_distribution(options):
    verdict = geweke(build_gfsv(**options), statistics, largest=LARGEST)
    assert verdict.passed, verdict


def feedback_with_the_path_left_behind(patch):
    def wrong(rng, regression, prior, state):
        return draw_feedback(rng, regression, prior, state | {"states": state["states"].copy()})

    patch.setattr(gfsv, "draw_feedback", wrong)


def signs_at_even_odds(patch):
    def wrong(rng, prior, state):
        flip_signs(rng, prior._replace(loading_mean=0.1 * prior.loading_mean), state)

    patch.setattr(gfsv, "flip_signs", wrong)


@pytest.mark.slow
@pytest.mark.parametrize("mistake", [None, feedback_with_the_path_left_behind, signs_at_even_odds])
def test_the_factor_moves_pass_alone_and_fail_when_wrong(mistake, monkeypatch):
    two = {"factors": 2, "in_mean": ["global", "second"], "feedback_sd": 0.15}
    model = build_gfsv(factor_moves=True, **two)
    monkeypatch.setattr(gfsv, "sweep_gfsv", lambda *arguments: (0.0, 0.0))
    if mistake:
        mistake(monkeypatch)
    verdict = geweke(model, statistics, 150 if mistake else 600, 3, largest=LARGEST)
    assert verdict.passed == (not mistake), verdict


@pytest.fixture
def by_periods(monkeypatch):
    monkeypatch.setattr(Size, "favours_periods", True)


@pytest.mark.usefixtures("by_periods")
@pytest.mark.parametrize("build", [build_bvar_sv, build_gfsv])
def test_the_periods_space_keeps_the_joint_distribution(build):
    model = build(own_lag=0.2)
    assert model.regression.separable.lags
    verdict = geweke(model, statistics, 700, largest=LARGEST)
    assert verdict.passed, verdict


@pytest.mark.usefixtures("by_periods")
def test_the_periods_space_fails_without_its_correction_for_own_lags():
    model = build_bvar_sv(own_lag=0.2)
    model.regression = model.regression._replace(
        separable=model.regression.separable._replace(lags=1)
    )
    assert not geweke(model, statistics, 700, largest=LARGEST).passed


def test_paths_that_are_solved_in_strips_keep_the_joint_distribution():
    model = build_bvar_sv(strips.STRIP + 2, lags=1, triangle_variance=0.1)
    verdict = geweke(model, statistics, 500, largest=LARGEST)
    assert verdict.passed, verdict


def unit_free(settings, **changes):
    """Of series in very different units, with a prior mean of its own for the first one's lag."""
    given = TAME | {"unit_free": True, "own_lag": {"s0": 0.3}} | changes
    panel = data()
    model = settings(**given).build(panel.assign(y=panel["y"] * [1000, 1, 0.001]))

    def of_inner(model, state, y):
        return statistics(model.inner, state, y / model.scaling.scale)

    return geweke(model, of_inner, 700, largest=LARGEST * model.scaling.scale)


@pytest.mark.parametrize(
    ("settings", "changes"),
    [(BvarSvSettings, {}), (GfsvSettings, {"factor_variance": 0.1, "feedback_sd": 0.01})],
)
def test_unit_free_priors_keep_the_joint_distribution(settings, changes):
    verdict = unit_free(settings, **changes)
    assert verdict.passed, verdict


def test_unit_free_priors_fail_if_new_data_rescale_them(monkeypatch):
    def wrong(model, y):
        return model._around(model.inner.observe(y / y.std(axis=0)))

    monkeypatch.setattr(UnitFree, "observe", wrong)
    assert not unit_free(BvarSvSettings).passed


def test_the_independent_prior_keeps_the_joint_distribution():
    model = BvarSettings(prior="independent", lags=1, own_lag=0).build(data())
    model.sd[:, -1] = 1.0

    def fit(model, state, y):
        residuals = y[1:] - y[:-1] @ state["coefficients"][:-1] - state["coefficients"][-1]
        precision = np.linalg.inv(state["covariance"])
        return state | {"fit": np.log(np.diag(precision @ residuals.T @ residuals) ** 2 / 19**2)}

    verdict = geweke(model, fit)
    assert verdict.passed, verdict


def uncorrected_triangular_step(patch):
    """The paper's equations 20 to 26: equation j ignores those after it."""

    def wrong(rng, regression, triangle, precisions, coefficients):
        x = regression.regressors
        for j, weights in enumerate(precisions):
            earlier = mean.residuals_of(regression, coefficients)[:j]
            target = regression.targets[j] + triangle[j, :j] @ earlier
            root = np.linalg.cholesky(np.diag(regression.prior_precision[j]) + x * weights @ x.T)
            whitened = np.linalg.solve(root, x * weights @ target) + rng.standard_normal(len(x))
            coefficients[j] = np.linalg.solve(root.T, whitened)
        return mean.residuals_of(regression, coefficients)

    patch.setattr(sweeps, "draw_coefficients", wrong)
    patch.setattr(sweeps, "draw_mean", sweeps.draw_mean.py_func)


def shear_without_its_prior(patch):
    def wrong(rng, prior, *others):
        return interweaving.shear(rng, prior._replace(scale=0.0), *others)

    patch.setattr(sweeps, "shear", wrong)
    patch.setattr(sweeps, "draw_volatility", sweeps.draw_volatility.py_func)


def scale_without_jacobian(patch):
    right = moves.draw_log_scale
    patch.setattr(moves, "draw_log_scale", lambda *arguments: right(*arguments[:3], 8, 8))
    patch.setattr(sweeps, "rescale", moves.rescale.py_func)


def particles_that_forget_the_mean(patch):
    def wrong(*arguments):
        *before, equations, states, count = arguments
        blind = equations._replace(effects=0 * equations.effects)
        return particles.draw_particle_path(*before, blind, states, count)

    patch.setattr(sweeps, "draw_particle_path", wrong)
    patch.setattr(sweeps, "draw_factor_path", sweeps.draw_factor_path.py_func)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "mistake"),
    [
        (build_bvar_sv, uncorrected_triangular_step),
        (build_gfsv, uncorrected_triangular_step),
        (build_gfsv, scale_without_jacobian),
        (build_bvar_sv, shear_without_its_prior),
        (lambda: build_gfsv(factor_sampler="particles"), particles_that_forget_the_mean),
    ],
)
def test_a_wrong_step_fails(model, mistake, monkeypatch):
    model, rng = model(), np.random.default_rng(0)
    model.advance(rng, model.start(rng), True)  # compile the true steps before any is replaced
    monkeypatch.setattr(bvar_sv, "sweep_bvar_sv", sweeps.sweep_bvar_sv.py_func)
    monkeypatch.setattr(gfsv, "sweep_gfsv", sweeps.sweep_gfsv.py_func)
    mistake(monkeypatch)
    assert not geweke(model, statistics, largest=LARGEST).passed
