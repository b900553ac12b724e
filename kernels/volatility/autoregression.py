"""A latent VAR(1): xₜ = Φ xₜ₋₁ + ηₜ, with independent normal shocks and x₀ ~ N(0, s₀² I).

A `path` is (T + 1, K) and starts with x₀. `precisions` (T, K) are those of the shocks.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign, transposed
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import draw_banded
from macrovol.kernels.linalg.regression import draw_regressions

TRANSITION_TRIES = 5


class ProcessPrior(NamedTuple):
    """Φᵢⱼ ~ N(mean, sd²), cut to the stationary region or not; variances ~ IG(shape, scale)."""

    transition_mean: Matrix
    transition_sd: Matrix
    stationary: bool
    variance_shape: float
    variance_scale: float
    initial_variance: float


@kernel
def is_stationary(transition: Matrix) -> bool:
    """Whether all eigenvalues lie inside the unit circle.

    That holds exactly when some power has a norm below 1, and squaring a small matrix a few
    times is far cheaper than finding its eigenvalues.
    """
    size = transition.shape[0]
    power, square = transition.copy(), np.empty((size, size))
    for _ in range(48):
        norm = 0.0
        for i in range(size):
            for j in range(size):
                value = 0.0
                for k in range(size):
                    value += power[i, k] * power[k, j]
                square[i, j] = value
                norm += value * value
        if not 1.0 <= norm < 1e100:
            return norm < 1.0
        power, square = square, power
    return False


@kernel
def constant_precisions(variances: Vector, periods: int) -> Matrix:
    """1 / σ² (K) in every period, as (T, K)."""
    precisions = np.empty((periods, variances.size))
    for t in range(periods):
        for k in range(variances.size):
            precisions[t, k] = 1.0 / variances[k]
    return precisions


@kernel
def shocks_of(path: Matrix, transition: Matrix) -> Matrix:
    """η₁ … η_T, as (T, K)."""
    shocks = path[1:].copy()
    for t in range(shocks.shape[0]):
        for i in range(shocks.shape[1]):
            for j in range(shocks.shape[1]):
                shocks[t, i] -= transition[i, j] * path[t, j]
    return shocks


@kernel
def path_precision(transition: Matrix, precisions: Matrix, initial_variance: float) -> Matrix:
    """The band ((T + 1) K, 2 K) of the prior precision Q of the flattened path.

        x′Q x = x₀′x₀ / s₀² + Σₜ (xₜ − Φ xₜ₋₁)′ Pₜ (xₜ − Φ xₜ₋₁),   Pₜ = diag(precisionsₜ).

    So block (t, t) is Pₜ + Φ′Pₜ₊₁Φ, and block (t, t − 1) is −Pₜ Φ. These are linear in the
    precisions `around` a period, so one product with their `patterns` fills the band.
    """
    periods, size = precisions.shape
    patterns, around = np.zeros((2, size, size, 2 * size)), np.zeros((periods + 1, 2 * size))
    for k in range(size):
        patterns[0, k, k, 0] = 1.0
        for i in range(size):
            patterns[0, k, k, size + k - i] = -transition[k, i]
            for j in range(i + 1):
                patterns[1, k, i, i - j] = transition[k, i] * transition[k, j]
        for t in range(periods):
            around[t + 1, k] = around[t, size + k] = precisions[t, k]
    band = np.dot(around, patterns.reshape(2 * size, -1)).reshape(-1, 2 * size)
    for i in range(size):
        band[i, 0] += 1.0 / initial_variance
    return band


@kernel
def draw_transition(
    rng: Generator, prior: ProcessPrior, path: Matrix, precisions: Matrix, transition: Matrix
) -> bool:
    """Draw Φ (K, K) in place, and say whether it moved (Castelnuovo et al., 2022, equation A24).

    Row k is the regression of xₜₖ on xₜ₋₁, with the weights `precisions[:, k]` and independent
    normal priors. If Φ must be stationary, the first such draw of a few is taken, or else the old
    value stays. The chance of that does not depend on the old value, so the restricted posterior is
    kept.
    """
    weighted = path[1:].copy()
    for t in range(weighted.shape[0]):
        for k in range(weighted.shape[1]):
            weighted[t, k] *= precisions[t, k]
    lags = transposed(path[:-1])
    mean, sd = transposed(prior.transition_mean), transposed(prior.transition_sd)
    for _ in range(TRANSITION_TRIES):
        candidate = transposed(draw_regressions(rng, lags, precisions, weighted, mean, sd))
        if not prior.stationary or is_stationary(candidate):
            assign(transition, candidate)
            return True
    return False


@kernel
def draw_variances(
    rng: Generator, prior: ProcessPrior, path: Matrix, transition: Matrix, variances: Vector
) -> None:
    """Draw the shocks' variances (K) in place (Castelnuovo et al., 2022, equations A25 and A26).

    σₖ² ~ IG(shape + T / 2, scale + ½ Σₜ ηₜₖ²).
    """
    shocks = shocks_of(path, transition)
    periods, size = shocks.shape
    for k in range(size):
        scale = prior.variance_scale
        for t in range(periods):
            scale += 0.5 * shocks[t, k] * shocks[t, k]
        variances[k] = scale / rng.standard_gamma(prior.variance_shape + 0.5 * periods)


@kernel
def draw_shift(
    rng: Generator,
    path: Matrix,
    transition: Matrix,
    precisions: Matrix,
    initial_variance: float,
    covariates: Matrix,
    loadings: Matrix,
    coefficients: Matrix,
    coefficient_sd: float,
) -> None:
    """Trade the path against regression coefficients, where data see only C′zₜ + Λ′xₜ.

    The map xₜ → xₜ + B zₜ and C → C − B′Λ keeps that sum, and has a Jacobian of 1. So only the
    priors bear on B (K, m). With C ~ N(0, sd²) and ηₜ(B) = ηₜ + B zₜ − Φ B zₜ₋₁,

        −2 ln p(B) = |x₀ + B z₀|² / s₀² + Σₜ ηₜ(B)′ diag(precisionsₜ) ηₜ(B) + |C − B′Λ|² / sd².

    This draws that Gaussian B and applies it. `covariates` z is (T + 1, m), `loadings` Λ is (K, N)
    and `coefficients` C is (m, N). See docs/methods/shared.md, "The shift against a regression".
    """
    periods, size = precisions.shape
    count = covariates.shape[1]
    unknowns = size * count
    shocks = shocks_of(path, transition)

    # One row for each standardised shock: its slopes in B, then its present value.
    rows = np.zeros(((periods + 1) * size, unknowns + 1))
    for t in range(periods + 1):
        for k in range(size):
            row = rows[t * size + k]
            root = np.sqrt(precisions[t - 1, k] if t else 1.0 / initial_variance)
            row[unknowns] = root * (shocks[t - 1, k] if t else path[0, k])
            for j in range(count):
                row[k * count + j] = root * covariates[t, j]
            for i in range(size if t else 0):
                for j in range(count):
                    row[i * count + j] -= root * transition[k, i] * covariates[t - 1, j]
    gram = np.dot(rows.T, rows)
    overlap, pull = np.dot(loadings, loadings.T), np.dot(loadings, coefficients.T)

    band, linear = np.zeros((unknowns, unknowns)), np.empty(unknowns)
    for a in range(unknowns):
        linear[a] = pull[a // count, a % count] / coefficient_sd**2 - gram[a, unknowns]
        for b in range(a + 1):
            band[a, a - b] = gram[a, b]
            if a % count == b % count:
                band[a, a - b] += overlap[a // count, b // count] / coefficient_sd**2
    shift = draw_banded(rng, band, linear)

    for k in range(size):
        for j in range(count):
            for t in range(periods + 1):
                path[t, k] += shift[k * count + j] * covariates[t, j]
            for n in range(loadings.shape[1]):
                coefficients[j, n] -= shift[k * count + j] * loadings[k, n]
