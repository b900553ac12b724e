"""Each move of svmvar alone."""

import numpy as np
import pytest

from macrovol.kernels.svmvar import (
    bridge,
    cholesky,
    equations,
    idiosyncratic,
    switching,
    uncertainty,
)
from macrovol.kernels.svmvar.structures import State, common_part, residuals_of
from support.moves import Replicates
from support.svmvar import build

pytestmark = pytest.mark.slow

PERIODS = 6
# Loose enough for each prior to matter beside six periods of data.
PRIORS = {"persistence_sd": 0.15, "idiosyncratic_variance": 0.3, "uncertainty_variance": 0.3}
OWN = ["start", "drift", "rho", "own_variance", "own_shocks", "errors"]
PATH = ["initial", "shocks", "class_and_gap"]


def parts(model, state):
    arrays = State(**state)
    own, path, macro = arrays.idiosyncratic, arrays.log_uncertainty, arrays.macro
    drift, rho, variance = arrays.processes.T[..., None]
    shocks = path[2:] - uncertainty.drift_of(model.data, arrays)
    shocks -= arrays.persistence[:, 0] * path[1:-1] + arrays.persistence[:, 1] * path[:-2]
    log_variances = own[:, 1:] + common_part(arrays, macro)
    return {
        "coefficients": np.delete(arrays.coefficients, -len(own) - 1, axis=1),
        "intercepts": arrays.coefficients[:, -len(own) - 1],
        "start": own[:, 0],
        "drift": drift,
        "rho": np.arccos(rho),
        "own_variance": np.log(variance),
        "own_shocks": (own[:, 1:] - drift - rho * own[:, :-1]) / np.sqrt(variance),
        "initial": path[:2].T,
        "process": np.append(arrays.persistence, np.log(arrays.variance)),
        "shocks": (shocks / np.sqrt(arrays.variance)).T,
        "classes": macro[1:2],
        "class_and_gap": (macro[1:2] - 0.5) * np.tanh(path[2:, 0] - path[2:, 1]),
        "staying": np.append(np.log1p(-arrays.staying), macro[1, -1] - macro[1, 0]),
        "errors": residuals_of(model.data, arrays) * np.exp(-log_variances / 2),
    }


def replicates(classification, count):
    """The class of the second of three series is in doubt."""
    model = build(classification, "mMf", **PRIORS)
    return Replicates(model.observe(model.design.y[: 1 + PERIODS]), parts, count, largest=1e3)


@pytest.fixture(scope="module")
def invariant():
    return replicates("time-invariant", 3000)


@pytest.fixture(scope="module")
def markov():
    return replicates("time-varying", 3000)


def given_the_residuals(step, *options):
    def move(rng, model, state):
        arrays = State(**state)
        step(rng, model.data, model.prior, arrays, residuals_of(model.data, arrays), *options)

    return move


def test_coefficients(invariant):
    """Under the preconditioners of unit weights, whose proposals need their Metropolis step."""

    def step(rng, data, prior, state, residuals):
        cholesky.precondition(data, prior, state)
        for _ in range(3):
            equations.draw_equations(rng, data, prior, state, residuals, slice(None))

    invariant.check(given_the_residuals(step), ["coefficients", "intercepts", "errors"], 1)


def test_idiosyncratic_variances(invariant):
    def step(rng, data, prior, state, residuals):
        common, own = common_part(state, state.macro), (state.idiosyncratic, state.processes)
        for _ in range(4):
            idiosyncratic.draw_every_idiosyncratic(
                rng, prior.series, residuals, common, *own, False
            )

    invariant.check(given_the_residuals(step), OWN, 1)


def test_interwoven_uncertainty(markov):
    move = given_the_residuals(uncertainty.draw_uncertainty, False)
    markov.check(move, [*PATH, "own_shocks", "errors"], 2)


def levels(rng, data, prior, state, residuals, series):
    """The move integrates φ out, so that is drawn after it."""
    switching.draw_levels_and_classes(rng, data, prior, state, residuals, series, False)
    uncertainty.draw_uncertainty_process(rng, data, prior, state)


def test_levels(invariant):
    moved = [*PATH, "process", "start", "drift", "intercepts"]
    invariant.check(given_the_residuals(levels, np.arange(0)), moved, 1)


def test_levels_with_markov_classes(markov):
    moved = [*OWN, *PATH, "process", "intercepts", "classes", "staying"]
    markov.check(given_the_residuals(levels, np.array([1])), moved, 1)


def test_levels_with_markov_classes_and_no_new_paths(markov):
    """Each round ends with a draw of η, which would mend it. So the rounds run uncompiled."""
    moved = [*PATH, "start", "drift", "process", "intercepts", "classes", "staying", "errors"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(switching, "_alternate", switching._alternate.py_func)
        patch.setattr(switching, "draw_idiosyncratic", lambda *_: True)
        patch.setattr(switching, "ROUNDS", 3)
        markov.check(given_the_residuals(levels, np.array([1])), moved, 1)


def test_the_slide_between_classes(invariant):
    """A bridge of one step draws nothing on the way."""
    move = given_the_residuals(bridge.switch_class, 1, 1)
    invariant.check(move, ["classes", "class_and_gap", "start", "drift", "own_shocks", "errors"], 5)


def test_the_bridge_between_classes(invariant):
    moved = [*OWN, *PATH, "classes", "coefficients", "intercepts"]
    invariant.check(given_the_residuals(bridge.switch_class, 1, 3), moved, 2)
