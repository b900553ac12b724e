"""States to start a chain from, and states and data from the prior."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from macrovol.kernels.svmvar.structures import (
    MOVES,
    OWN_LAGS,
    PERSISTENCE,
    STAYS,
    VARIANCE_SHAPE,
    Prior,
    State,
)
from macrovol.models.protocol import Array, ModelError
from macrovol.models.structural.dynamics import simulate_factors
from macrovol.models.svmvar.adapter import loadings_of, system_of
from macrovol.models.svmvar.design import Design
from macrovol.models.svmvar.outputs import declare_outputs, values_in
from macrovol.models.svmvar.processes import classes_ahead, idiosyncratic_ahead

# h is drawn with the data, and the last η with its path.
NOT_GIVEN = ("log_uncertainty", "last_idiosyncratic_log_variance")


def _blank(rng: Generator, design: Design, prior: Prior) -> State:
    """Zeros, but for the variances, the classes and their chances, which are from the prior."""
    count, periods, searched = len(design.series), design.periods, design.searched
    macro, width = design.macro.copy(), prior.coefficient_sd.shape[1]
    macro[searched] = rng.random(searched.size) < 0.5
    processes = np.zeros((count, 3))
    processes[:, 2] = prior.series.variance_scale / rng.standard_gamma(VARIANCE_SHAPE, count)
    return State(
        coefficients=np.zeros(prior.coefficient_sd.shape),
        idiosyncratic=np.zeros((count, 1 + periods)),
        processes=processes,
        log_uncertainty=np.zeros((design.initial_periods + periods, 2)),
        persistence=np.zeros((2, OWN_LAGS)),
        feedback=np.zeros((2, count)),
        variance=prior.variance_scale / rng.standard_gamma(VARIANCE_SHAPE, 2),
        macro=macro[:, None].repeat(periods, axis=1),
        staying=rng.beta(STAYS, MOVES, (searched.size, 2)),
        log_ratios=np.full(2, np.nan),
        typical=np.zeros((count, periods)),
        preconditioners=np.zeros((count, width, width), dtype=np.float32),
        sweeps=np.zeros(1, dtype=np.int64),
    )


def start(rng: Generator, design: Design, prior: Prior) -> State:
    """Random classes, and flat log variances at random levels around each series' own."""
    state, count = _blank(rng, design, prior), len(design.series)
    level, rho = prior.series.drift_mean + rng.normal(0, 0.5, count), rng.uniform(0.8, 0.98, count)
    state.idiosyncratic[:] = level[:, None]
    state.processes[:, 0], state.processes[:, 1] = (1 - rho) * level, rho
    state.log_uncertainty[:] = rng.normal(0, 0.5, 2)
    state.persistence[:, 0] = rng.uniform(0.8, 0.98, 2)
    return state


def simulate(rng: Generator, design: Design, state: State) -> Array:
    """y, and with it h after its initial values, in place."""
    y, draw = design.y.copy(), values_in(design, state)
    own = np.exp(draw["idiosyncratic_log_variance"] / 2)
    shocks = rng.standard_normal(own.shape) * own
    factor_shocks = rng.standard_normal((design.periods, 2)) * np.sqrt(state.variance)
    innovations, loadings = np.hstack([factor_shocks, shocks]), loadings_of(state.macro.T)
    simulate_factors(system_of(draw), state.log_uncertainty, y, innovations, loadings)
    return y


def _fix(design: Design, state: State, given: Mapping[str, Array]) -> None:
    views, count = values_in(design, state), len(design.series)
    for name, value in given.items():
        if name == "contemporaneous":
            state.coefficients[:, -count:] = -np.tril(value, -1)
        elif name == "is_macro":
            state.macro[design.searched] = np.atleast_2d(value).T
        else:
            views[name][...] = value


def draw_prior(rng: Generator, design: Design, prior: Prior, given: Mapping[str, Array]) -> State:
    stored = [name for name, each in declare_outputs(design).items() if each.group == "posterior"]
    allowed = [name for name in stored if name not in NOT_GIVEN]
    for name in given:
        if name not in allowed:
            raise ModelError(f'"{name}" cannot be fixed. Choose from {", ".join(allowed)}.')

    state, series, count = _blank(rng, design, prior), prior.series, len(design.series)
    state.coefficients[:] = rng.normal(0, prior.coefficient_sd)
    state.feedback[:] = rng.normal(0, prior.feedback_sd)
    state.persistence[:] = rng.normal([PERSISTENCE, 0], series.persistence_sd, (2, OWN_LAGS))
    low, high = ndtr((np.array([-1, 1]) - PERSISTENCE) / series.persistence_sd)
    state.processes[:, 0] = rng.normal(series.drift_mean, series.drift_sd)
    state.processes[:, 1] = PERSISTENCE + series.persistence_sd * ndtri(
        rng.uniform(low, high, count)
    )
    initial_sd = np.sqrt(series.initial_variance)
    state.log_uncertainty[: design.initial_periods] = rng.normal(
        0, initial_sd, (design.initial_periods, 2)
    )
    state.idiosyncratic[:, 0] = first = rng.normal(0, initial_sd, count)
    _fix(design, state, given)

    draw = values_in(design, state)
    state.idiosyncratic[:, 1:] = idiosyncratic_ahead(rng, draw, first, design.periods).T
    if design.markov:
        latest = state.macro[design.searched, 0]
        later = classes_ahead(rng, state.staying, latest, design.periods - 1)
        state.macro[design.searched, 1:] = later.T
    _fix(design, state, given)
    simulate(rng, design, state)
    return state
