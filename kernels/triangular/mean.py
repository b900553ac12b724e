"""The VAR's coefficients Π (n, k) and its triangle A, given the `precisions` 1 / λ (n, T)."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, at, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.lanes import WIDTH
from macrovol.kernels.triangular.factorization import (
    factorize_four,
    solve_lower_lane,
    solve_upper_lane,
)
from macrovol.kernels.triangular.structures import Regression


@kernel
def residuals_of(regression: Regression, coefficients: Matrix) -> Matrix:
    residuals = regression.targets.copy()
    blas.multiply(residuals, 1.0, -1.0, coefficients, False, regression.regressors, False)
    return residuals


@kernel
def draw_coefficients(
    rng: Generator,
    regression: Regression,
    triangle: Matrix,
    precisions: Matrix,
    coefficients: Matrix,
) -> Matrix:
    """Draw each equation's row of Π given all the others (Carriero, Chan, Clark and Marcellino,
    2022).

    Row j enters the structural residuals E = A (Y − Π X) of every equation i ≥ j. Their evidence
    collapses into one regression, with weights wₜ = Σᵢ A²ᵢⱼ / λᵢₜ and score X c, where
    cₜ = Σᵢ Aᵢⱼ Eᵢₜ / λᵢₜ. The draw is of the change in the row. Returns Y − Π X.
    """
    regressors = regression.regressors
    (count, periods), size = precisions.shape, len(regressors)
    residuals = residuals_of(regression, coefficients)
    structural = np.dot(triangle, residuals)
    weights = np.empty((count, periods))
    blas.multiply(weights, 0.0, 1.0, triangle * triangle, True, precisions, False)
    factor, scores, change = np.empty((size, size, WIDTH)), np.empty(periods), np.empty(size)
    noise = np.empty((count, size))
    fill_normal(rng, noise.ravel())
    for j in range(count):
        if j % WIDTH == 0:
            factorize_four(regressors, weights, regression.prior_precision, j, size, factor)
        for t in range(periods):
            scores[t] = 0.0
        for i in range(j, count):
            entry = triangle[at(i), j]
            for t in range(periods):
                scores[t] += entry * precisions[at(i), t] * structural[at(i), t]
        for a in range(size):
            gap = regression.prior_mean[j, a] - coefficients[j, a]
            change[a] = regression.prior_precision[j, a] * gap
        blas.apply(change, 1.0, 1.0, regressors, False, scores)
        solve_lower_lane(factor, j % WIDTH, change)
        for a in range(size):
            change[a] += noise[j, a]
        solve_upper_lane(factor, j % WIDTH, change)

        for a in range(size):
            coefficients[j, a] += change[a]
        blas.apply(scores, 0.0, 1.0, regressors, True, change)
        for t in range(periods):
            residuals[j, t] -= scores[t]
        for i in range(j + 1, count):  # no later row reads equation j
            entry = triangle[at(i), j]
            for t in range(periods):
                structural[at(i), t] -= entry * scores[t]
    return residuals


@kernel
def draw_triangle(
    rng: Generator, residuals: Matrix, precisions: Matrix, prior_sd: float, triangle: Matrix
) -> Matrix:
    """Draw A in place: each residual is a regression on those before it (Cogley and Sargent,
    2005). Returns the structural residuals."""
    count = len(residuals)
    ridge = np.full((count, count), 1.0 / prior_sd**2)
    factor = np.empty((count, count, WIDTH))
    for i in range(count):
        if i % WIDTH == 0:
            factorize_four(residuals, precisions, ridge, i, min(i + WIDTH, count), factor)
        # The target is regressor i, so row i of the factor is already L⁻¹ times the linear term.
        for j in range(i):
            triangle[i, j] = rng.standard_normal() - factor[i, j, i % WIDTH]
        solve_upper_lane(factor, i % WIDTH, triangle[i, :i])
    return np.dot(triangle, residuals)
