import numpy as np
import pytest

from macrovol.kernels.svmvar import bridge, cholesky, structures, sweep, switching, uncertainty
from macrovol.models.svmvar.model import Svmvar
from support.geweke import geweke
from support.svmvar import build


def statistics(model, state, y):
    """Every parameter, a few periods of every path, and how each part fits the part above it."""
    arrays = structures.State(**state)
    own, path, macro = arrays.idiosyncratic, arrays.log_uncertainty, arrays.macro
    (drift, rho, variance), periods = arrays.processes.T[..., None], macro.shape[1]
    squares = structures.residuals_of(model.data, arrays) ** 2
    squares *= np.exp(-own[:, 1:] - structures.common_part(arrays, macro))
    shocks = path[-periods:] - uncertainty.drift_of(model.data, arrays)
    for lag in (1, 2):
        shocks -= arrays.persistence[:, lag - 1] * path[-periods - lag : -lag]
    own_shocks = (own[:, 1:] - drift - rho * own[:, :-1]) ** 2 / variance
    gap = path[-periods:, 0] - path[-periods:, 1]
    return {
        "coefficients": arrays.coefficients / np.maximum(model.prior.coefficient_sd, 1e-9),
        "processes": [20 * drift, 10 * (rho - 0.9), np.log(variance / 0.05)],
        "persistence": 10 * (arrays.persistence - [0.9, 0]),
        "feedback": 20 * arrays.feedback,
        "variance": np.log(arrays.variance / 0.15),
        "staying": 10 * (1 - arrays.staying),
        "log_uncertainty": [*path[[0, 1, 2, 8, -1]], path.mean(axis=0)],
        "idiosyncratic": [*own.T[[0, 1, -1]], own.mean(axis=1)],
        "classes": [*macro.T[[0, -1]], macro.mean(axis=1), np.abs(np.diff(macro)).sum(axis=1)],
        "class_and_gap": [((macro - 0.5) * gap * each).mean(axis=1) for each in (1, own[:, 1:])],
        "shocks": np.log((shocks**2).mean(axis=0) / arrays.variance),
        "own_shocks": np.log(own_shocks.mean(axis=1)),
        "residuals": [np.log(squares.mean(axis=1)), np.log(squares).mean(axis=1) + 1.27],
    }


@pytest.fixture(autouse=True)
def rough_preconditioners(monkeypatch):
    """Those of the first data set at unit weights: states from the prior come with none."""
    from_prior, found = Svmvar.draw_prior, []

    def draw_prior(model, rng):
        state = from_prior(model, rng)
        if not found:
            cholesky.precondition(model.data, model.prior, structures.State(**state))
            found.append(state["preconditioners"])
            found[0][-1] = 0  # the last equation is solved directly
            return draw_prior(model, rng)
        return state | {"preconditioners": found[0]}

    monkeypatch.setattr(Svmvar, "draw_prior", draw_prior)
    monkeypatch.setattr(sweep, "log_ratio_of_no_effects", lambda *arguments: 0.0)  # moves nothing


@pytest.mark.parametrize(
    ("classification", "options"),
    [
        ("fixed", {}),
        ("time-invariant", {"bridge_steps": 3}),
        ("time-varying", {}),
        ("time-varying", {"names": "Fmf", "lags": 2, "uncertainty_lags": 3}),
        ("fixed", {"names": "fm", "uncertainty_lags": 0}),
    ],
    ids=str,
)
def test_sampler_keeps_the_joint_distribution(classification, options):
    verdict = geweke(build(classification, **options), statistics, 600, 4)
    assert verdict.passed, verdict


def bridge_without_its_last_step(patch):
    right, steps = bridge.slide, iter(range(1, 10**9))
    patch.setattr(bridge, "slide", lambda *given: right(*given) * (next(steps) % 2))


def levels_without_their_prior(patch):
    right = switching.level_prior
    patch.setattr(
        switching, "level_prior", lambda *given: right(*given)._replace(grams=np.zeros((2, 4, 4)))
    )


def totals_without_the_priors_of_their_parts(patch):
    patch.setattr(uncertainty, "_add_idiosyncratic_priors", lambda *arguments: None)


@pytest.mark.parametrize(
    ("classification", "mistake"),
    [
        ("time-invariant", bridge_without_its_last_step),
        ("time-varying", levels_without_their_prior),
        ("fixed", totals_without_the_priors_of_their_parts),
    ],
)
def test_a_wrong_step_fails(classification, mistake, monkeypatch):
    mistake(monkeypatch)
    assert not geweke(build(classification, bridge_steps=2), statistics, 250, 4).passed
