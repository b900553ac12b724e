"""Moves of a GFSV factor's level and scale, which leave every variance as it is."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.random.scale import draw_log_scale
from macrovol.kernels.triangular.factors import columns_of
from macrovol.kernels.triangular.structures import (
    FactorPrior,
    Factors,
    Regression,
    Volatility,
    VolatilityPrior,
)


@kernel
def _shocks(factors: Factors, drift: Matrix, k: int) -> Vector:
    """uₜ = xₜ − Σₗ δₗ xₜ₋ₗ − driftₜ of factor k, as (T)."""
    states, lags = factors.states, len(factors.states) - len(drift)
    shocks = np.empty(len(drift))
    for t in range(shocks.size):
        shocks[t] = states[lags + t, k] - drift[t, k]
        for lag in range(lags):
            shocks[t] -= factors.dynamics[k, lag] * states[lags + t - 1 - lag, k]
    return shocks


@kernel
def shift_levels(
    rng: Generator,
    prior: FactorPrior,
    volatility_prior: VolatilityPrior,
    factors: Factors,
    volatility: Volatility,
    effects: Matrix,
    drift: Matrix,
    precisions: Matrix,
    structural: Matrix,
) -> None:
    """For each factor, draw a constant c to add to it, and take β c off the idiosyncratic paths.

    The map is x → x + c, hᵢ → hᵢ − βᵢ c and γ₀ᵢ → γ₀ᵢ − βᵢ (1 − γ₁ᵢ) c, with a Jacobian of 1. It
    changes no variance and no shock to h. The target is the product of the normal densities of

        x + c                      in the P initial periods
        uₜ + (1 − Σₗ δₗ) c         the factor's shocks
        Eᵢₜ − gᵢ c                 where gᵢ sums the `effects` (n, P + 1, K) over the lags
        hᵢ₀ − βᵢ c                 under its prior
        γ₀ᵢ − βᵢ (1 − γ₁ᵢ) c       under its prior.

    So c is Gaussian, and this is an exact draw. `structural` E (n, T), whose `precisions` are
    1 / λ, moves with it. `drift` is (T, K). See docs/methods/gfsv.md, "The level of a factor".
    """
    (count, periods), (states, dynamics, loadings) = structural.shape, factors
    lags, (paths, intercepts, slopes, _) = len(states) - periods, volatility
    for k in range(states.shape[1]):
        passed = 1.0 - dynamics[k, :lags].sum()
        precision = lags / prior.initial_variance + periods * passed**2 / prior.variance
        linear = -states[:lags, k].sum() / prior.initial_variance
        linear -= passed * _shocks(factors, drift, k).sum() / prior.variance
        for i in range(count):
            effect, loading = effects[i, :, k].sum(), loadings[i, k]
            start = loading / volatility_prior.initial_sd**2
            later = loading * (1.0 - slopes[i]) / volatility_prior.intercept_sd**2
            precision += effect**2 * precisions[i].sum() + loading * (
                start + later * (1 - slopes[i])
            )
            linear += effect * np.dot(precisions[i], structural[i])
            linear += start * (paths[i, 0] - volatility_prior.initial_mean[i])
            linear += later * (intercepts[i] - volatility_prior.intercept_mean[i])

        shift = linear / precision + rng.standard_normal() / np.sqrt(precision)
        for t in range(len(states)):
            states[t, k] += shift
        for i in range(count):
            moved, lowered = shift * effects[i, :, k].sum(), shift * loadings[i, k]
            intercepts[i] -= lowered * (1.0 - slopes[i])
            for t in range(periods + 1):
                paths[i, t] -= lowered
            for t in range(periods):
                structural[i, t] -= moved


@kernel
def rescale(
    rng: Generator,
    regression: Regression,
    prior: FactorPrior,
    factors: Factors,
    drift: Matrix,
    coefficients: Matrix,
) -> None:
    """Multiply a factor and its feedback by c, and divide its loadings and its effects by c.

    No mean and no variance of the series changes, and each shock u becomes c u. The Jacobian is
    c^(raised − lowered). `raised` counts the P + T states and any n feedback coefficients, and
    `lowered` the n loadings and any n (P + 1) effects Γ. Metropolis steps on ln c have the target

        (raised − lowered) ln c − ½ c² S − ½ Σ (Γ / (c sd))² − ½ Σᵢ ((βᵢ / c − mean) / sd)²,

    where S, `squares`, sums those of u, the initial states and the feedback, each over its prior
    variance. It needs prior means of 0 for the feedback and for Γ. `drift` (T, K) and the factors'
    regressors are left stale. See docs/methods/gfsv.md, "The scale of a factor".
    """
    (states, dynamics, loadings), count = factors, len(coefficients)
    lags = len(states) - len(drift)
    for k in range(states.shape[1]):
        columns = range(*columns_of(prior, k, coefficients.shape[1], lags))
        shocks = _shocks(factors, drift, k)
        squares = np.dot(shocks, shocks) / prior.variance
        for t in range(lags):
            squares += states[t, k] ** 2 / prior.initial_variance
        for a in range(lags, dynamics.shape[1]):
            squares += (dynamics[k, a] / prior.dynamics_sd[a]) ** 2
        pull = curvature = 0.0
        for i in range(count):
            pull += loadings[i, k] * prior.loading_mean[k] / prior.loading_sd[k] ** 2
            curvature += (loadings[i, k] / prior.loading_sd[k]) ** 2
            for a in columns:
                curvature += regression.prior_precision[i, a] * coefficients[i, a] ** 2

        raised, lowered = len(drift) + dynamics.shape[1], count * (1 + columns.stop - columns.start)
        up, down = (-squares, squares), (pull - curvature, curvature)
        scale = np.exp(draw_log_scale(rng, up, down, raised, lowered)[0])
        for t in range(len(states)):
            states[t, k] *= scale
        for a in range(lags, dynamics.shape[1]):
            dynamics[k, a] *= scale
        for i in range(count):
            loadings[i, k] /= scale
            for a in columns:
                coefficients[i, a] /= scale
