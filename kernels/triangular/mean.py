"""The VAR's coefficients Π (n, k) and its triangle A, given the `precisions` 1 / λ (n, T)."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels import blas
from macrovol.kernels.arrays import transposed
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.regression import draw_regressions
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
) -> None:
    """Draw each equation's row of Π given all the others (Carriero, Chan, Clark and Marcellino,
    2022).

    Row j enters the structural residuals E = A (Y − Π X) of every equation i ≥ j. Their evidence
    collapses into one regression, with weights wₜ = Σᵢ A²ᵢⱼ / λᵢₜ and score X c, where
    cₜ = Σᵢ Aᵢⱼ Eᵢₜ / λᵢₜ. The draw is of the change in the row.
    """
    regressors = regression.regressors
    (count, periods), size = precisions.shape, len(regressors)
    structural = np.dot(triangle, residuals_of(regression, coefficients))
    scaled, precision = np.empty((size, periods)), np.empty((size, size))
    roots, scores, change = np.empty(periods), np.empty(periods), np.empty(size)
    for j in range(count):
        for t in range(periods):
            roots[t], scores[t] = 0.0, 0.0
        for i in range(j, count):
            entry, weights, errors = triangle[i, j], precisions[i], structural[i]
            for t in range(periods):
                roots[t] += entry * entry * weights[t]
                scores[t] += entry * weights[t] * errors[t]
        for t in range(periods):
            roots[t] = np.sqrt(roots[t])
        for a in range(size):
            row, regressor = scaled[a], regressors[a]
            for t in range(periods):
                row[t] = roots[t] * regressor[t]
        blas.gram(precision, scaled, False)
        for a in range(size):
            prior = regression.prior_precision[j, a]
            precision[a, a] += prior
            change[a] = prior * (regression.prior_mean[j, a] - coefficients[j, a])
        blas.apply(change, 1.0, 1.0, regressors, False, scores)
        blas.draw_dense(rng, precision, change)

        for a in range(size):
            coefficients[j, a] += change[a]
        blas.apply(scores, 0.0, 1.0, regressors, True, change)
        for i in range(j, count):
            entry, errors = triangle[i, j], structural[i]
            for t in range(periods):
                errors[t] -= entry * scores[t]


@kernel
def draw_triangle(
    rng: Generator,
    regression: Regression,
    coefficients: Matrix,
    precisions: Matrix,
    triangle: Matrix,
) -> Matrix:
    """Draw A in place: each residual is a regression on those before it (Cogley and Sargent,
    2005). Returns the structural residuals."""
    residuals = residuals_of(regression, coefficients)
    count, periods = residuals.shape
    weighted, sd = np.empty((periods, count)), np.zeros((count, count))
    for i in range(count):
        for t in range(periods):
            weighted[t, i] = -precisions[i, t] * residuals[i, t]
        for j in range(i):
            sd[j, i] = regression.triangle_sd
    zeros = np.zeros((count, count))
    drawn = draw_regressions(rng, residuals, transposed(precisions), weighted, zeros, sd)
    for i in range(count):
        for j in range(i):
            triangle[i, j] = drawn[j, i]
    return np.dot(triangle, residuals)
