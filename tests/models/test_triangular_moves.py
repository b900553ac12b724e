"""Each move of gfsv and of bvar-sv alone."""

import numpy as np
import pytest

from macrovol.kernels.tails.states import draw_tails
from macrovol.kernels.triangular import (
    correlated,
    factors,
    independent,
    interweaving,
    moves,
    sweeps,
)
from macrovol.kernels.triangular.structures import Factors, Volatility, VolatilityPrior
from macrovol.models.bvar_sv import invariant, tightness
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.bvar_sv.triangular import volatility_of
from macrovol.models.gfsv.moves import draw_feedback, flip_signs
from macrovol.models.gfsv.settings import GfsvSettings
from support.moves import Replicates, assert_law_is_kept
from support.runs import panel

pytestmark = pytest.mark.slow

PERIODS, LAGS = 6, 2  # those of the factors
SETTINGS = {
    "lags": 1,
    "triangle_variance": 1.0,
    "volatility_variance": 0.3,
    "volatility_intercept_variance": 0.1,
    "persistence": 0.4,
    "persistence_sd": 0.2,
}


def tiny(settings, series):
    """The priors are scaled to a longer sample, in which the log variances are far from 0."""
    data = panel(periods=20, series=series, groups=0, controls=0)
    model = settings.build(2 * (data - data.mean("time")))
    return model.observe(model.y[: 1 + PERIODS])


def residuals_of(model, state):
    return model.regression.targets - state["coefficients"] @ model.regression.regressors


def structural(model, state):
    return state["triangle"] @ residuals_of(model, state)


def log_square(model, state):
    return np.log(structural(model, state) ** 2)


def volatility_parts(state):
    paths, intercepts, slopes, precision = volatility_of(state)
    root = np.linalg.cholesky(precision)
    return {
        "start": paths[:, 0],
        "intercepts": intercepts,
        "persistence": slopes,
        "spread": np.log(precision.diagonal()),
        "links": root[np.tril_indices(len(root), -1)],
        "shocks": root.T @ (paths[:, 1:] - intercepts[:, None] - slopes[:, None] * paths[:, :-1]),
    }


# gfsv


def placed(model, state):
    """The factors, which this also writes into the regressors."""
    factors.place_factors(model.regression, model.factor_prior, state["states"])
    return Factors(state["states"], state["dynamics"], state["loadings"])


def log_variances(state):
    return state["paths"][:, 1:] + state["loadings"] @ state["states"][LAGS:].T


def gfsv_parts(model, state):
    states, dynamics, loadings = placed(model, state)
    shocks = states[LAGS:] - model.y[:-1] @ dynamics[:, LAGS:].T
    shocks -= dynamics[:, 0] * states[1:-1] + dynamics[:, 1] * states[:-2]
    return volatility_parts(state) | {
        "initial": states[:LAGS].T,
        "factor_shocks": shocks.T,
        "feedback": dynamics[:, LAGS:],
        "loadings": loadings.T,
        "effects": state["coefficients"][:, model.observed :],
        "errors": structural(model, state) * np.exp(-log_variances(state) / 2),
    }


def gfsv_replicates(count, **changes):
    two = {"factors": 2, "in_mean": ["global", "second"], "factor_variance": 0.2}
    settings = GfsvSettings(**SETTINGS | two | {"feedback_sd": 0.1, "effect_sd": 0.3} | changes)
    model = tiny(settings, 2)
    model.factor_prior.dynamics_mean[:LAGS] = 0.3, 0.5  # so that the second lag matters
    # Larger data feed back into variances near 1e-19, beside which a mean's rounding shows.
    return Replicates(model, gfsv_parts, count, largest=30)


@pytest.fixture(scope="module")
def gfsv():
    return gfsv_replicates(8000)


@pytest.fixture(scope="module")
def constant_gfsv():
    return gfsv_replicates(1500, idiosyncratic="constant", in_mean=["second"])


def effects_of(model, state):
    return factors.effects_of(model.factor_prior, state["coefficients"], state["triangle"], LAGS, 2)


def test_gfsv_scale(gfsv):
    def move(rng, model, state):
        drift = model.y[:-1] @ state["dynamics"][:, LAGS:].T
        prior, own = model.factor_prior, placed(model, state)
        moves.rescale(rng, model.regression, prior, own, drift, state["coefficients"])

    gfsv.check(move, ["initial", "factor_shocks", "feedback", "loadings", "effects"], 2)


def shift_gfsv_levels(rng, model, state):
    own, drift = placed(model, state), model.y[:-1] @ state["dynamics"][:, LAGS:].T
    moves.shift_levels(
        rng, model.factor_prior, model.prior, own, volatility_of(state), effects_of(model, state),
        drift, np.exp(-log_variances(state)), structural(model, state),
    )  # fmt: skip


def draw_gfsv_paths(rng, model, state):
    prior, (states, _, loadings) = model.factor_prior, placed(model, state)
    independent.draw_paths(
        rng, model.prior, volatility_of(state), log_square(model, state), states[LAGS:].T.copy(),
        loadings, prior.loading_mean, prior.loading_sd, model.constant, False,
    )  # fmt: skip


def test_gfsv_levels(gfsv):
    gfsv.check(shift_gfsv_levels, ["initial", "factor_shocks", "start", "intercepts", "errors"], 2)


def test_gfsv_levels_against_constant_variances(constant_gfsv):
    constant_gfsv.check(shift_gfsv_levels, ["initial", "factor_shocks", "start", "errors"], 2)


def test_gfsv_paths(gfsv):
    gfsv.check(draw_gfsv_paths, ["start", "intercepts", "shocks", "loadings", "errors"], 3, 3000)


def test_gfsv_constant_variances(constant_gfsv):
    constant_gfsv.check(draw_gfsv_paths, ["start", "loadings", "errors"], 3)


@pytest.mark.parametrize("particles", [0, 4], ids=["blocks", "particles"])
def test_gfsv_factors(gfsv, particles):
    def move(rng, model, state):
        own, effects = placed(model, state), effects_of(model, state)
        targets, process = structural(model, state), factors.transition_of(model.regression, own)
        factors.add_effects(targets, 1.0, effects, own.states)
        equations = factors.equations_of(own, volatility_of(state), effects, targets)
        for _ in range(4):
            sweeps.draw_factor_path(
                rng, model.factor_prior, *process, equations, own.states, particles, False
            )

    gfsv.check(move, ["initial", "factor_shocks", "errors"], 1, 4000)


def test_gfsv_feedback(gfsv):
    def move(rng, model, state):
        draw_feedback(rng, model.regression, model.factor_prior, state)

    gfsv.check(move, ["feedback", "errors"], 2, 1500)


def test_gfsv_signs(gfsv):
    def move(rng, model, state):
        flip_signs(rng, model.factor_prior, state)

    gfsv.check(move, ["initial", "factor_shocks", "feedback", "loadings", "effects"], 3)


def test_paths_are_exact_at_an_outlier():
    """Simulated data never reach the tail where the mixture needs its Metropolis step. So here
    each series has one residual of 8, and starts from its posterior, by quadrature."""
    rng, sd, grid = np.random.default_rng(0), 0.2, np.linspace(-3, 5, 80_001)
    density = np.exp(-0.5 * ((grid / sd) ** 2 + grid + 64 * np.exp(-grid)))
    start = rng.choice(grid, (10_000, 1), p=density / density.sum())
    ends, zero, none = start.repeat(2, axis=1), np.zeros(100), np.empty(0)
    prior = VolatilityPrior(zero, sd, zero, 1.0, 0.0, 1.0, 1.0, 1.0, False)
    squares, no_factors = np.full((100, 1), np.log(64)), (np.empty((0, 1)), np.empty((100, 0)))
    for paths in ends.reshape(-1, 100, 2):
        own = Volatility(paths, zero, zero, np.eye(100))
        for _ in range(30):
            independent.draw_paths(rng, prior, own, squares, *no_factors, none, none, True, False)
    assert_law_is_kept({"level": start}, {"level": ends[:, :1]}, ["level"])


# bvar-sv


def bvar_sv_parts(model, state):
    errors = structural(model, state) * np.sqrt(model.precisions(state))
    return volatility_parts(state) | {"errors": errors}


@pytest.fixture(scope="module")
def bvar_sv():
    model = tiny(BvarSvSettings(**SETTINGS, volatility_weight=3), 3)
    return Replicates(model, bvar_sv_parts, 12_000, largest=1e4)


def test_bvar_sv_paths(bvar_sv):
    def move(rng, model, state):
        squares = log_square(model, state)
        correlated.draw_joint_paths(rng, model.prior, volatility_of(state), squares, False)

    bvar_sv.check(move, ["start", "shocks", "errors"], 3, 4000)


def test_bvar_sv_paths_in_several_blocks(bvar_sv, monkeypatch):
    """Only a sample of thousands of cells has more than one, so the loop runs uncompiled."""
    monkeypatch.setattr(correlated, "BLOCK_CELLS", 9)

    def move(rng, model, state):
        squares = log_square(model, state)
        correlated.draw_joint_paths.py_func(rng, model.prior, volatility_of(state), squares, False)

    bvar_sv.check(move, ["start", "shocks", "errors"], 2, 2000)


def test_bvar_sv_interweaving(bvar_sv):
    def move(rng, model, state):
        interweaving.interweave(rng, model.prior, volatility_of(state), log_square(model, state))

    bvar_sv.check(move, ["intercepts", "persistence", "spread", "links", "errors"], 8, 4000)


def test_bvar_sv_shear(bvar_sv):
    def move(rng, model, state):
        interweaving.shear(rng, model.prior, volatility_of(state), log_square(model, state))

    bvar_sv.check(move, ["start", "intercepts", "spread", "links", "shocks", "errors"], 4)


# bvar-sv with tails, estimated tightness and a full A


def extended_parts(model, state):
    regression, rows = model._regression(state["kappas"]), state["triangle"]
    deviations = (state["coefficients"] - regression.prior_mean) * regression.prior_precision**0.5
    return bvar_sv_parts(model, state) | {
        "kappas": np.log(state["kappas"]),
        "deviations": deviations**2,
        "rows": rows**2,
        "outliers": np.log(state["outliers"]),
        "rates": state["rates"],
        "freedom": state["freedom"],
        "mixing": np.log(state["mixing"]) * np.sqrt(state["freedom"])[:, None],
    }


@pytest.fixture(scope="module")
def extended():
    tails = {"errors": "student-t", "outliers": True, "volatility_weight": 3}
    model = tiny(BvarSvSettings(**SETTINGS | tails, tightness="auto", order_invariant=True), 3)
    model.rarity = 4.0
    return Replicates(model, extended_parts, 3000, largest=1e6)


def test_invariant_levels(extended):
    def move(rng, model, state):
        volatility = volatility_of(state)
        invariant.shift_levels(rng, model.prior, volatility, model.ridge, state["triangle"])

    extended.check(move, ["start", "shocks", "rows"], 3)


def test_invariant_rows(extended):
    def move(rng, model, state):
        residuals, precisions = residuals_of(model, state), model.precisions(state)
        invariant.draw_rows(rng, residuals, precisions, model.ridge, state["triangle"])

    extended.check(move, ["rows", "errors"], 1)


def test_invariant_interweaving(extended):
    """The intercepts are pinned at 0, and do not follow the persistence."""

    def move(rng, model, state):
        squares = log_square(model, state) - np.log(state["outliers"] ** 2 * state["mixing"])
        interweaving.interweave(rng, model.prior, volatility_of(state), squares)

    extended.check(move, ["persistence", "spread", "links", "errors"], 4)


def draw_kappas(rng, model, state):
    for at, group in enumerate(model.groups.values()):
        state["kappas"][at] = tightness.draw_tightness(
            rng, model._regression(state["kappas"]), group, state["kappas"][at],
            state["coefficients"], state["triangle"], model.precisions(state),
            residuals_of(model, state),
        )  # fmt: skip


def test_tightness_given_the_coefficients(extended, monkeypatch):
    monkeypatch.setattr(tightness, "draw_stretch", lambda *_: 1.0)
    extended.check(draw_kappas, ["kappas", "deviations"], 2)


def test_tightness_stretched_with_the_coefficients(extended, monkeypatch):
    monkeypatch.setattr(tightness, "draw_given_coefficients", lambda rng, group, kappa, _: kappa)
    extended.check(draw_kappas, ["kappas", "errors"], 2)


def test_tails(extended):
    def move(rng, model, state):
        squares = structural(model, state) ** 2 * np.exp(-state["paths"][:, 1:])
        draw_tails(rng, squares, model._tails(state))

    extended.check(move, ["outliers", "rates", "freedom", "mixing", "errors"], 4)
