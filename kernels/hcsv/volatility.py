"""The steps for the variances: outlier scales, uncertainty, intercepts and their loadings."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import transposed
from macrovol.kernels.autoregression import constant_precisions, draw_shift, path_precision
from macrovol.kernels.elementary import exp
from macrovol.kernels.gamma import fill_gamma
from macrovol.kernels.hcsv.structures import Cells, Panel, Prior, State
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.log_variance import Residuals, draw_log_variances

BLOCK_CELLS = 16  # totals a block; more would lower the acceptance rate


@kernel
def fill_log_variances(state: State, out: Matrix) -> None:
    """h (T, N)."""
    np.dot(state.log_uncertainty[1:], state.volatility_loadings, out)
    intercepts = state.intercepts[0]
    for t in range(out.shape[0]):
        for n in range(out.shape[1]):
            out[t, n] += intercepts[n]


@kernel
def fill_precisions(data: Panel, state: State, cells: Cells) -> None:
    fill_log_variances(state, cells.scratch)
    log_variances, observed = cells.scratch.ravel(), data.observed.ravel()
    precisions = cells.precisions.ravel()
    for i in range(precisions.size):
        precisions[i] = observed[i] * exp(-log_variances[i])


@kernel
def draw_outlier_scales(
    rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells
) -> None:
    """1 / ψ ~ Gamma((ν + 1) / 2, rate (ν + u² exp(−h)) / 2), for the observed cells."""
    freedom = prior.degrees_of_freedom
    gammas, weights = cells.scratch.ravel(), state.outlier_weights.ravel()
    residuals, precisions = cells.residuals.ravel(), cells.precisions.ravel()
    observed = data.observed.ravel()
    fill_gamma(rng, 0.5 * (freedom + 1.0), gammas)
    for i in range(weights.size):
        weight = 2.0 * gammas[i] / (freedom + residuals[i] * residuals[i] * precisions[i])
        weights[i] = weight if observed[i] else 1.0


@kernel
def fill_squares(data: Panel, state: State, cells: Cells, out: Matrix) -> None:
    """u² exp(−a) / ψ, whose expectation is exp(λ′v); 0 where missing."""
    scales = np.empty(out.shape[1])
    for n in range(scales.size):
        scales[n] = exp(-state.intercepts[0, n])
    residuals, weights, observed = cells.residuals, state.outlier_weights, data.observed
    for t in range(out.shape[0]):
        for n in range(scales.size):
            out[t, n] = observed[t, n] * weights[t, n] * residuals[t, n] ** 2 * scales[n]


@kernel
def draw_uncertainty(
    rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells, settle: bool
) -> float:
    """Draw v in blocks, and return the acceptance rate.

    With unit loadings the likelihood needs one sum of squares for each period and group.
    """
    periods, series = data.values.shape
    if prior.estimated_loadings:
        counts, squares = np.zeros((periods + 1, series)), np.zeros((periods + 1, series))
        for t in range(periods):
            for n in range(series):
                counts[t + 1, n] = data.observed[t, n]
        fill_squares(data, state, cells, squares[1:])
        residuals = Residuals(transposed(state.volatility_loadings), counts, squares)
    else:
        squares = np.zeros(data.counts.shape)
        fill_squares(data, state, cells, cells.scratch)
        np.dot(cells.scratch, data.membership, squares[1:])
        residuals = Residuals(data.totals, data.counts, squares)

    precisions = constant_precisions(state.variance, periods)
    band = path_precision(state.transition, precisions, prior.uncertainty.initial_variance)
    block = max(2, BLOCK_CELLS // data.totals.shape[0])
    return draw_log_variances(
        rng, band, np.zeros(band.shape[0]), residuals, state.log_uncertainty, block, settle
    )


@kernel
def draw_intercepts(rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells) -> float:
    """Draw a, trade its level against that of v, and return the acceptance rate.

    The proposal is the likelihood, inverse gamma in exp(a), so the prior alone decides.
    """
    periods, series = data.values.shape
    fill_precisions(data, state, cells)
    counts, squares = np.zeros(series), np.zeros(series)
    precisions, weights, residuals = cells.precisions, state.outlier_weights, cells.residuals
    for t in range(periods):
        for n in range(series):
            counts[n] += data.observed[t, n]
            squares[n] += precisions[t, n] * weights[t, n] * residuals[t, n] ** 2
    accepted = 0
    for n in range(series):
        current = state.intercepts[0, n]
        candidate = current + np.log(0.5 * squares[n] / rng.standard_gamma(0.5 * counts[n]))
        if np.log(rng.random()) < 0.5 * (current**2 - candidate**2) / prior.intercept_sd**2:
            state.intercepts[0, n] = candidate
            accepted += 1

    draw_shift(
        rng,
        state.log_uncertainty,
        state.transition,
        constant_precisions(state.variance, periods),
        prior.uncertainty.initial_variance,
        np.ones((periods + 1, 1)),
        state.volatility_loadings,
        state.intercepts,
        prior.intercept_sd,
    )
    return accepted / series


@kernel
def draw_volatility_loadings(
    rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells, settle: bool
) -> float:
    """Draw each series' free loadings λ together, and return the acceptance rate.

    This is the problem of `draw_uncertainty` turned round: v is known and λ is the state.
    """
    periods, series = data.values.shape
    path, sd = state.log_uncertainty, prior.volatility_loading_sd
    fill_squares(data, state, cells, cells.scratch)
    counts, squares = transposed(data.observed), transposed(cells.scratch)
    free = np.empty(2, dtype=np.int64)
    accepted, proposed = 0.0, 0
    for n in range(series):
        size = 0
        for k in range(sd.shape[0]):
            if sd[k, n] > 0.0:
                free[size] = k
                size += 1
            elif state.volatility_loadings[k, n] != 0.0:
                for t in range(periods):
                    squares[n, t] *= exp(-path[t + 1, k])
        if size == 0:
            continue
        band, linear = np.zeros((size, size)), np.empty(size)
        slopes, loadings = np.empty((periods, size)), np.empty((1, size))
        for i in range(size):
            band[i, 0] = linear[i] = 1.0 / sd[free[i], n] ** 2
            loadings[0, i] = state.volatility_loadings[free[i], n]
            for t in range(periods):
                slopes[t, i] = path[t + 1, free[i]]
        residuals = Residuals(slopes, counts[n : n + 1], squares[n : n + 1])
        accepted += draw_log_variances(rng, band, linear, residuals, loadings, 1, settle)
        proposed += 1
        for i in range(size):
            state.volatility_loadings[free[i], n] = loadings[0, i]
    return accepted / max(proposed, 1)
