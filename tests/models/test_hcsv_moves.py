"""Each move of hcsv alone."""

from dataclasses import replace

import numpy as np
import pytest

from macrovol.kernels.hcsv import collapsed, mean, rotation, signs, split, volatility
from macrovol.kernels.hcsv.structures import Cells, State
from macrovol.kernels.volatility import autoregression
from macrovol.models.hcsv.design import with_values
from macrovol.models.hcsv.settings import HcsvSettings
from support.moves import Replicates
from support.runs import panel

pytestmark = pytest.mark.slow

PERIODS = 7


def arms(transition, variance):
    """The log sizes of the two parts of Φ that a stretch multiplies."""
    u = np.array([1.0, -1.0, -1.0])
    own = np.outer(u, u / variance) / (1 / variance).sum()
    rest = np.eye(3) - own
    return np.log([((rest @ transition @ own) ** 2).sum(), ((own @ transition @ rest) ** 2).sum()])


def parts(model, state):
    arrays, data = State(**state), model.panel
    path, factors, logs = arrays.log_uncertainty, arrays.factors, arrays.factor_log_variance
    fitted, log_variance = model._mean_and_log_variance(state)
    weights = np.exp(-log_variance) * arrays.outlier_weights * data.observed
    spread = np.exp(logs[1:]) if model.prior.volatile_factors else arrays.factor_variance
    factor_shocks = (factors[1:] - factors[:-1] @ arrays.factor_transition.T) / np.sqrt(spread)
    return {
        "start": path[0],
        "shocks": ((path[1:] - path[:-1] @ arrays.transition.T) / np.sqrt(arrays.variance)).T,
        "transition": np.append(arrays.transition, arms(arrays.transition, arrays.variance)),
        "variance": np.log(arrays.variance),
        "intercepts": arrays.intercepts[0],
        "volatility_loadings": arrays.volatility_loadings,
        "initial": factors[0],
        "factor_shocks": factor_shocks.T,
        "factor_transition": arrays.factor_transition.ravel(),
        "factor_variance": np.log(arrays.factor_variance),
        "walk_start": logs[0],
        "walk_shocks": (np.diff(logs, axis=0) / np.sqrt(arrays.factor_variance)).T,
        "slopes": arrays.loadings[:1],
        "loadings": arrays.loadings[1:],
        "outlier_weights": np.log(arrays.outlier_weights).T,
        "errors": ((data.values - fitted) * np.sqrt(weights)).T,
    }


def replicates(count, **settings):
    """Four series in two groups, cut shorter than the model accepts. The anchors have gaps, so
    that they leave the factors' signs and scales in doubt."""
    settings = HcsvSettings(factors=2, anchors=("s0", "s1"), uncertainty_variance=0.3, **settings)
    data = panel(periods=40, series=4)
    model = settings.resolve(data, None).build(data)
    y = data["y"].values[:PERIODS].copy()
    y[1:5, 0] = y[3:5, 1] = np.nan
    model.panel = with_values(model.panel._replace(controls=model.panel.controls[: PERIODS + 1]), y)
    model.design = replace(model.design, panel=model.panel)
    model.cells = Cells(*np.empty((3, *y.shape)))
    walk = model.prior.factor_volatility
    sd = model.prior.uncertainty.transition_sd
    sd[:] = sd.clip(0.15)  # all alike, so that the mirror image is often accepted
    model.prior = model.prior._replace(
        uncertainty=model.prior.uncertainty._replace(initial_variance=1.0),
        factors=model.prior.factors._replace(initial_variance=2.0),
        factor_volatility=walk._replace(variance_scale=20 * walk.variance_scale),
    )
    return Replicates(model, parts, count)


@pytest.fixture(scope="module")
def general():
    return replicates(4000, variant="M2")


@pytest.fixture(scope="module")
def loose():
    """The paper's prior on the transition, under which it is also stretched."""
    return replicates(3000, priors="paper")


@pytest.fixture(scope="module")
def estimated():
    return replicates(3000, volatility_loadings="estimated", volatility_loading_sd=0.5)


def given_the_cells(step, *settle):
    """A move from a step that reads the cells' weights, and their squares over ψ."""

    def move(rng, model, state):
        arrays = State(**state)
        volatility.fill_weights(model.panel, model.prior, arrays, model.cells)
        mean.fill_squares(model.panel, arrays, model.cells)
        model.cells.squares[:] *= arrays.outlier_weights
        step(rng, model.panel, model.prior, arrays, model.cells, *settle)

    return move


def test_uncertainty(general):
    move = given_the_cells(volatility.draw_uncertainty, False)
    general.check(move, ["start", "shocks", "errors"], 8)


def test_uncertainty_with_estimated_loadings(estimated):
    move = given_the_cells(volatility.draw_uncertainty, False)
    estimated.check(move, ["start", "shocks", "errors"], 3)


def test_volatility_loadings(estimated):
    move = given_the_cells(volatility.draw_volatility_loadings, False)
    estimated.check(move, ["volatility_loadings", "errors"], 3)


def test_intercepts_and_their_shift(general):
    move = given_the_cells(volatility.draw_intercepts)
    general.check(move, ["intercepts", "start", "shocks", "errors"], 3)


def test_the_shift_of_the_intercepts(general):
    def move(rng, model, state):
        prior, precisions = model.prior, np.tile(1 / state["variance"], (PERIODS, 1))
        autoregression.draw_shift(
            rng, state["log_uncertainty"], state["transition"], precisions,
            prior.uncertainty.initial_variance, np.ones((PERIODS + 1, 1)),
            state["volatility_loadings"], state["intercepts"], prior.intercept_sd,
        )  # fmt: skip

    general.check(move, ["intercepts", "start", "shocks"], 3)


def test_loadings_and_their_shift(general):
    move = given_the_cells(mean.draw_loadings)
    general.check(move, ["slopes", "loadings", "factor_shocks", "errors"], 4)


def test_rotation(general):
    move = given_the_cells(rotation.draw_rotation)
    general.check(move, ["loadings", "initial", "factor_shocks", "errors"], 4)


def test_signs(general):
    def move(rng, model, state):
        signs.flip_signs(rng, model.panel, model.prior, State(**state))

    general.check(move, ["loadings", "initial", "factor_shocks", "factor_transition", "errors"], 3)


def test_factor_volatility(general):
    def move(rng, model, state):
        mean.draw_factor_volatility(rng, model.prior, State(**state), False)

    general.check(move, ["walk_start", "walk_shocks", "factor_variance", "factor_shocks"], 4)


def test_collapsed_factors(general):
    moved = ["factor_transition", "walk_start", "walk_shocks", "initial", "factor_shocks", "errors"]
    general.check(given_the_cells(collapsed.draw_collapsed), moved, 1, 2500)


def test_stationary_transition(loose):
    def move(rng, model, state):
        path, precisions = state["log_uncertainty"], np.tile(1 / state["variance"], (PERIODS, 1))
        prior = model.prior.uncertainty
        autoregression.draw_transition(rng, prior, path, precisions, state["transition"])

    loose.check(move, ["transition", "shocks"], 3)


def walk_of_length(log_step, walks):
    """The walk integrates the split out, so that is drawn after it. With steps of no length,
    what is left is the mirror, and under the loose prior the stretches too."""

    def move(rng, model, state):
        arrays, prior = State(**state), model.prior.uncertainty
        totals, arrays.walk_log_step[0] = split.totals_of(arrays.log_uncertainty), log_step
        for _ in range(walks):
            split.walk_process(rng, totals, prior, arrays, False)
        split.draw_split(rng, totals, prior, arrays)

    return move


def test_walk(general):
    general.check(walk_of_length(0.0, 3), ["transition", "variance", "start", "shocks"], 1)


def test_mirror(general):
    general.check(walk_of_length(-np.inf, 4), ["transition", "start", "shocks"], 1, 2000)


def test_stretches(loose):
    loose.check(walk_of_length(-np.inf, 2), ["transition", "start", "shocks"], 1)
