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
    """The band and the linear term of h's prior (Davidson et al., 2021, equations 13 and 14)."""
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
    """Add what the priors of η say about h, when `totals` τ = η + g′h (n, 1 + T) are held fixed.

    With gₜ = (mₜ, 1 − mₜ) and g₀ = 0, a series' shock to η is linear in h:

        τₜ − ρ τₜ₋₁ − μ − slopes′(hₜ₋₁, hₜ) ~ N(0, σ²),   slopes = (−ρ gₜ₋₁, gₜ).

    The weights m may be fractions.
    """
    count, periods = macro.shape
    first, slopes = linear.size - 2 * periods - 2, np.empty(4)
    for i in range(count):
        drift, rho, precision = processes[i, 0], processes[i, 1], 1.0 / processes[i, 2]
        slopes[2] = slopes[3] = 0.0  # η₀ has no h beside it
        for t in range(periods):
            slopes[0], slopes[1] = -rho * slopes[2], -rho * slopes[3]
            slopes[2], slopes[3] = macro[i, t], 1.0 - macro[i, t]
            pull = (totals[i, t + 1] - rho * totals[i, t] - drift) * precision
            for a in range(4):
                row = at(first + 2 * t + a)
                linear[row] += slopes[a] * pull
                for b in range(a + 1):
                    band[row, at(a - b)] += slopes[a] * slopes[b] * precision


def draw_uncertainty(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, settle: bool
) -> float:
    """Draw h given η, and again given each series' total log variance (Yu and Meng, 2011).

    The first draw moves h's quick swings. The second trades its slow ones against those of every η
    at once; h is then only in the means, so its law is normal and the Newton proposal is exact.

    h is (P + T, 2), and η and the `residuals` (n, T) move with it. Returns the first draw's
    acceptance rate. See docs/methods/svmvar.md, "Uncertainty".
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
    """Draw each component's (φ, δ), and then its ω² (Davidson et al., 2021, equations 6 and 7).

    Z holds its two lags and the first lags of its own class. Under the prior N(m, V),

        (φ, δ) ~ N(K⁻¹ (Z h / ω² + V⁻¹m), K⁻¹),   K = Z Z′ / ω² + V⁻¹,
        ω² ~ IG(VARIANCE_SHAPE + T / 2, scale + ½ Σₜ shockₜ²).
    """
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
