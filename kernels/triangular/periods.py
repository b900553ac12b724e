"""Π for VARs with many regressors, drawn in the space of the T periods (Bhattacharya, Chakraborty
and Mallick, 2016). An equation then costs T³ / 3 operations, however many regressors it has."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.triangular.evidence import fill_scores, pass_on, residuals_of, weights_of
from macrovol.kernels.triangular.strips import factorize_rows, solve_upper
from macrovol.kernels.triangular.structures import Regression


@kernel
def shared_covariance(regression: Regression) -> Matrix:
    """X′ diag(v) X, where v is the prior's `by_regressor`."""
    regressors = regression.regressors
    size, periods = regressors.shape
    scaled, shared = np.empty((size, periods)), np.empty((periods, periods))
    for a in range(size):
        sd = np.sqrt(regression.separable.by_regressor[a])
        for t in range(periods):
            scaled[a, t] = sd * regressors[a, t]
    blas.multiply(shared, 0.0, 1.0, scaled, True, scaled, False)
    return shared


@kernel
def fill_covariance(
    covariance: Matrix, regression: Regression, shared: Matrix, j: int, weights: Vector
) -> None:
    """Set the upper triangle to that of X′ V X + W⁻¹ for equation j: a multiple of the `shared`
    matrix, corrected for the own lags, whose variances are not that multiple of the shared ones."""
    (by_equation, by_regressor, lags), periods = regression.separable, weights.size
    scale, own, weighted = by_equation[j], np.empty((lags, periods)), np.empty((lags, periods))
    for lag in range(lags):
        a = lag * by_equation.size + j
        excess = 1.0 / regression.prior_precision[j, a] - scale * by_regressor[a]
        for t in range(periods):
            own[lag, t] = regression.regressors[a, t]
            weighted[lag, t] = excess * own[lag, t]
    blas.multiply(covariance, 0.0, 1.0, weighted, True, own, False)
    for t in range(periods):
        row, common = covariance[t, t:], shared[t, t:]
        for s in range(row.size):
            row[s] += scale * common[s]
        row[0] += 1.0 / weights[t]


@kernel
def draw_by_periods(
    rng: Generator,
    regression: Regression,
    triangle: Matrix,
    precisions: Matrix,
    coefficients: Matrix,
) -> Matrix:
    """The step of `draw_coefficients`, for a prior that is `separable`. Returns Y − Π X.

    With W = diag(w), the evidence on a row π is that of observations z = X′π + W⁻¹c, at the present
    π, whose errors are N(0, W⁻¹). Draw u from the prior N(m, V), and such errors e. Then

        u + V X s,   where (X′ V X + W⁻¹) s = z − X′u − e,

    is a draw from the row's conditional. Its fitted values are z − e − W⁻¹s, which is all that the
    later rows need. So the products with X are made for all rows at once, before and after.
    A matrix that is not positive definite gives NaN.

    See docs/methods/bvar.md, "Large systems".
    """
    (count, periods), size = precisions.shape, len(regression.regressors)
    residuals = residuals_of(regression, coefficients)
    structural, weights = np.dot(triangle, residuals), weights_of(triangle, precisions)
    noise, errors = np.empty((count, size)), np.empty((count, periods))
    fill_normal(rng, noise.ravel())
    fill_normal(rng, errors.ravel())
    for j in range(count):
        for a in range(size):
            spread = noise[j, a] / np.sqrt(regression.prior_precision[j, a])
            coefficients[j, a] = regression.prior_mean[j, a] + spread

    solved, shared = residuals_of(regression, coefficients), shared_covariance(regression)
    covariance, change = np.empty((periods, periods)), np.empty(periods)
    for j in range(count):
        s, w = solved[j], weights[j]
        fill_scores(change, j, triangle, precisions, structural)
        for t in range(periods):
            change[t] = change[t] / w[t] - errors[j, t] / np.sqrt(w[t])
            s[t] += change[t] - residuals[j, t]  # from y − X′u to z − X′u − e
        fill_covariance(covariance, regression, shared, j, w)
        factorize_rows(covariance)
        solve_upper(covariance, True, s)
        solve_upper(covariance, False, s)
        for t in range(periods):
            change[t] -= s[t] / w[t]
        pass_on(change, j, triangle, structural)

    blas.multiply(noise, 0.0, 1.0, solved, False, regression.regressors, True)
    for j in range(count):
        for a in range(size):
            coefficients[j, a] += noise[j, a] / regression.prior_precision[j, a]
    return residuals_of(regression, coefficients)
