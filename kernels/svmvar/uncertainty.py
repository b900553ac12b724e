"""The two common log variances h, and their processes."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.linalg.blas import draw_dense
from macrovol.kernels.svmvar.structures import (
    OWN_LAGS,
    PERSISTENCE,
    VARIANCE_SHAPE,
    Data,
    Prior,
    State,
    common_part,
    effects_of,
    uncertainty_in_means,
)
from macrovol.kernels.volatility.in_mean import Equations, draw_factors, path_prior

BLOCKS = np.array([40, 8])
WHOLE = np.array([10**9])


def transition_of(state: State) -> Matrix:
    """φ as (2, P, 2), by equation, lag and component."""
    transition = np.zeros((2, len(state.log_uncertainty) - state.macro.shape[1], 2))
    transition[0, :OWN_LAGS, 0], transition[1, :OWN_LAGS, 1] = state.persistence
    return transition


def drift_of(data: Data, state: State) -> Matrix:
    """δ′yₜ₋₁ (T, 2)."""
    return data.design[data.effects :][: len(state.macro)].T @ state.feedback.T


def prior_of_path(data: Data, prior: Prior, state: State) -> tuple[Matrix, Vector]:
    precision, drift = np.diag(1.0 / state.variance), drift_of(data, state)
    return path_prior(transition_of(state), precision, drift, prior.series.initial_variance)


def equations_of(data: Data, state: State, residuals: Matrix) -> Equations:
    """The likelihood of h given η."""
    return Equations(
        targets=residuals + uncertainty_in_means(data, state),
        precisions=np.exp(-state.idiosyncratic[:, 1:]),
        effects=effects_of(data, state),
        loadings=np.stack([state.macro, 1.0 - state.macro], axis=1),
    )


@kernel
def _add_idiosyncratic_priors(
    band: Matrix, linear: Vector, totals: Matrix, processes: Matrix, macro: Matrix
) -> None:
    """Add what the priors of η say about h, when `totals` η + h (n, 1 + T) are held fixed."""
    count, periods = macro.shape
    first = linear.size - 2 * periods
    for i in range(count):
        drift, rho, precision = processes[i, 0], processes[i, 1], 1.0 / processes[i, 2]
        before = 0
        for t in range(periods):
            now = first + 2 * t + (macro[i, t] == 0.0)
            pull = (totals[i, t + 1] - rho * totals[i, t] - drift) * precision
            band[at(now), 0] += precision
            linear[at(now)] += pull
            if t:  # η₀ has no h beside it
                band[at(before), 0] += rho * rho * precision
                band[at(now), at(now - before)] -= rho * precision
                linear[at(before)] -= rho * pull
            before = now


def draw_uncertainty(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, settle: bool
) -> float:
    """Draw h given η, and again given each series' total log variance (Yu and Meng, 2011).

    The first draw moves h's quick swings. The second trades its slow ones against those of every η
    at once; h is then only in the means, so its law is normal and the Newton proposal is exact.
    """
    path, own = state.log_uncertainty, state.idiosyncratic
    band, linear = prior_of_path(data, prior, state)
    equations = equations_of(data, state, residuals)
    accepted = draw_factors(rng, band, linear, equations, path, BLOCKS, settle)

    own[:, 1:] += common_part(state, state.macro)
    _add_idiosyncratic_priors(band, linear, own, state.processes, state.macro)
    np.exp(-own[:, 1:], out=equations.precisions)
    equations.loadings.fill(0.0)
    draw_factors(rng, band, linear, equations, path, WHOLE, False)
    own[:, 1:] -= common_part(state, state.macro)
    residuals[:] = equations.targets - uncertainty_in_means(data, state)
    return accepted


def draw_uncertainty_process(rng: Generator, data: Data, prior: Prior, state: State) -> None:
    """Draw each component's (φ, δ), and then its ω²."""
    periods = state.macro.shape[1]
    for k, path in enumerate(state.log_uncertainty.T):
        block = np.flatnonzero(prior.feedback_sd[k])
        own = [path[-periods - lag : -lag] for lag in range(1, OWN_LAGS + 1)]
        regressors, now = np.vstack([*own, data.design[data.effects + block]]), path[-periods:]
        sd = np.concatenate([[prior.series.persistence_sd] * OWN_LAGS, prior.feedback_sd[k, block]])
        precision = regressors @ regressors.T / state.variance[k] + np.diag(sd**-2)
        drawn = regressors @ now / state.variance[k]
        drawn[0] += PERSISTENCE / sd[0] ** 2
        draw_dense(rng, precision, drawn)
        state.persistence[k], state.feedback[k, block] = drawn[:OWN_LAGS], drawn[OWN_LAGS:]
        shocks = now - drawn @ regressors
        scale = prior.variance_scale + 0.5 * shocks @ shocks
        state.variance[k] = scale / rng.standard_gamma(VARIANCE_SHAPE + 0.5 * periods)
