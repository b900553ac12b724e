"""The VAR's coefficients Π (n, k) and its triangle A, given the `precisions` 1 / λ (n, T)."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.lanes import WIDTH
from macrovol.kernels.triangular.evidence import fill_scores, pass_on, residuals_of, weights_of
from macrovol.kernels.triangular.factorization import (
    factorize_four,
    solve_lower_lane,
    solve_upper_lane,
)
from macrovol.kernels.triangular.periods import draw_by_periods
from macrovol.kernels.triangular.structures import Regression


@kernel
def draw_by_regressors(
    rng: Generator,
    regression: Regression,
    triangle: Matrix,
    precisions: Matrix,
    coefficients: Matrix,
) -> Matrix:
    """The step of `draw_coefficients` by a Cholesky factor of each K, which costs T k² + k³ / 3
    operations an equation. The draw is of the change in the row. Returns Y − Π X."""
    regressors = regression.regressors
    (count, periods), size = precisions.shape, len(regressors)
    residuals = residuals_of(regression, coefficients)
    structural, weights = np.dot(triangle, residuals), weights_of(triangle, precisions)
    factor, scores, change = np.empty((size, size, WIDTH)), np.empty(periods), np.empty(size)
    noise = np.empty((count, size))
    fill_normal(rng, noise.ravel())
    for j in range(count):
        if j % WIDTH == 0:
            factorize_four(regressors, weights, regression.prior_precision, j, size, factor)
        fill_scores(scores, j, triangle, precisions, structural)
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
        pass_on(scores, j, triangle, structural)
    return residuals


@kernel
def draw_coefficients(
    rng: Generator,
    regression: Regression,
    triangle: Matrix,
    precisions: Matrix,
    coefficients: Matrix,
) -> Matrix:
    """Draw each equation's row π of Π given all the others, in place. Returns Y − Π X.

    Under the prior N(m, V), and with the weights w and scores c of `evidence.py` at the present π,
    the new row is N(π + K⁻¹ (X c + V⁻¹ (m − π)), K⁻¹), where K = V⁻¹ + X diag(w) X′.

    This is equation 14 of Carriero et al. (2019), in place of its equations 20 to 22, which leave
    out the later equations' evidence. See docs/methods/shared.md, "The coefficients".
    """
    if regression.separable.lags:
        return draw_by_periods(rng, regression, triangle, precisions, coefficients)
    return draw_by_regressors(rng, regression, triangle, precisions, coefficients)


@kernel
def draw_triangle(
    rng: Generator, residuals: Matrix, precisions: Matrix, prior_sd: float, triangle: Matrix
) -> Matrix:
    """Draw A (n, n) in place (Carriero et al., 2019, equation 15; Cogley and Sargent, 2005).

    Let v be row i of the `residuals` (n, T), U the rows before it, and W = diag(1 / λᵢ). The row's
    free entries are N(−K⁻¹ U W v, K⁻¹), with K = U W U′ + I / prior_sd². Returns the structural
    residuals E (n, T).
    """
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
