"""The volatility factors of the GFSV model: what their samplers need, and their dynamics."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import transposed
from macrovol.kernels.jit import Matrix, at, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.triangular.structures import FactorPrior, Factors, Regression, Volatility
from macrovol.kernels.volatility.in_mean import Equations


@kernel
def columns_of(prior: FactorPrior, k: int, regressors: int, lags: int) -> tuple[int, int]:
    """The start and the stop of the regressors that hold factor k at lags 0 … P, if it has any."""
    for place, other in enumerate(prior.in_mean):
        if other == k:
            start = regressors - (prior.in_mean.size - place) * (lags + 1)
            return start, start + lags + 1
    return 0, 0


@kernel
def place_factors(regression: Regression, prior: FactorPrior, states: Matrix) -> None:
    """Write the factors in the mean, with their lags, into the last regressors."""
    size, periods = regression.regressors.shape
    lags = len(states) - periods
    for k in prior.in_mean:
        for lag, column in enumerate(range(*columns_of(prior, k, size, lags))):
            for t in range(periods):
                regression.regressors[at(column), t] = states[at(lags - lag + t), k]


@kernel
def effects_of(
    prior: FactorPrior, coefficients: Matrix, triangle: Matrix, lags: int, size: int
) -> Matrix:
    """The coefficients A Γₗ (n, P + 1, K) of K = `size` factors in the structural equations."""
    effects = np.zeros((len(triangle), lags + 1, size))
    for k in prior.in_mean:
        for lag, column in enumerate(range(*columns_of(prior, k, coefficients.shape[1], lags))):
            for i in range(len(triangle)):
                for j in range(i + 1):
                    effects[i, lag, k] += triangle[i, j] * coefficients[j, column]
    return effects


@kernel
def add_effects(residuals: Matrix, sign: float, effects: Matrix, states: Matrix) -> None:
    """Add `sign` times the factors' part of the mean, Σₗ A Γₗ xₜ₋ₗ, to the residuals (n, T)."""
    (count, reach, size), paths = effects.shape, transposed(states)
    for k in range(size):
        for lag in range(reach):
            path = paths[k, reach - 1 - lag :]
            for i in range(count):
                effect = sign * effects[i, lag, k]
                for t in range(residuals.shape[1]):
                    residuals[i, t] += effect * path[t]


@kernel
def equations_of(
    factors: Factors, volatility: Volatility, effects: Matrix, targets: Matrix
) -> Equations:
    """The factors' likelihood: `targets` (n, T) are N(Σₗ A Γₗ xₜ₋ₗ, exp(βᵢ′xₜ + hᵢₜ))."""
    (count, periods), size = targets.shape, factors.states.shape[1]
    precisions, loadings = np.empty((count, periods)), np.empty((count, size, periods))
    for i in range(count):
        for t in range(periods):
            precisions[i, t] = exp(-volatility.paths[i, t + 1])
        for k in range(size):
            loading = factors.loadings[i, k]
            for t in range(periods):
                loadings[i, k, t] = loading
    return Equations(targets, precisions, effects, loadings)


@kernel
def transition_of(regression: Regression, factors: Factors) -> tuple[Matrix, Matrix]:
    """δ's own lags as a transition (K, P, K), and the drift δ′yₜ₋₁ (T, K) of the feedback."""
    (count, periods), size = regression.targets.shape, factors.states.shape[1]
    lags = len(factors.states) - periods
    transition, drift = np.zeros((size, lags, size)), np.zeros((periods, size))
    for k in range(size):
        for lag in range(lags):
            transition[k, lag, k] = factors.dynamics[k, lag]
    if factors.dynamics.shape[1] > lags:
        feedback = np.ascontiguousarray(factors.dynamics[:, lags:])
        blas.multiply(drift, 0.0, 1.0, regression.regressors[:count], True, feedback, True)
    return transition, drift


@kernel
def draw_dynamics(
    rng: Generator, regression: Regression, prior: FactorPrior, factors: Factors
) -> None:
    """Draw each factor's δ in place, given its path (Carriero et al., 2019, equations 3 and 18).

    Z holds the factor's P lags and, with feedback, the n series' first lags. Under the prior
    N(m, V), and with the shocks' fixed variance φ,

        δ ~ N(K⁻¹ (Z x / φ + V⁻¹m), K⁻¹),   K = Z Z′ / φ + V⁻¹.
    """
    states, periods, size = factors.states, regression.targets.shape[1], prior.dynamics_sd.size
    lags = len(states) - periods
    design, gram = np.empty((size + 1, periods)), np.empty((size + 1, size + 1))
    precision = np.empty((size, size))
    for k in range(states.shape[1]):
        for t in range(periods):
            design[size, t] = states[lags + t, k]
            for a in range(lags):
                design[a, t] = states[lags + t - 1 - a, k]
        for a in range(lags, size):
            for t in range(periods):
                design[a, t] = regression.regressors[a - lags, t]
        blas.gram(gram, design, False)
        drawn = factors.dynamics[k]
        for a in range(size):
            for b in range(a + 1):
                precision[a, b] = gram[a, b] / prior.variance
            weight = 1.0 / prior.dynamics_sd[a] ** 2
            precision[a, a] += weight
            drawn[a] = gram[size, a] / prior.variance + weight * prior.dynamics_mean[a]
        blas.draw_dense(rng, precision, drawn)
