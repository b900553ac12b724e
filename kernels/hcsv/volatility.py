"""The steps for the variances: outlier scales, uncertainty, intercepts and their loadings."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign, transposed
from macrovol.kernels.hcsv.structures import Cells, Panel, Prior, State
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.random.gamma import fill_gamma
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.volatility.autoregression import (
    constant_precisions,
    draw_shift,
    path_precision,
)
from macrovol.kernels.volatility.log_variance import Residuals, draw_log_variances

BLOCK_CELLS = 16  # totals a block; more would lower the acceptance rate


@kernel
def _scaled(matrix: Matrix, intercepts: Matrix) -> Matrix:
    """Each series' row times exp(−a). A square so scaled has the expectation exp(λ′v)."""
    result = matrix.copy()
    for n in range(result.shape[0]):
        scale = exp(-intercepts[0, n])
        for j in range(result.shape[1]):
            result[n, j] *= scale
    return result


@kernel
def fill_weights(data: Panel, prior: Prior, state: State, cells: Cells) -> None:
    """Set the cells' weights exp(−h) / ψ, and the weighted values."""
    path, intercepts = state.log_uncertainty[1:], state.intercepts[0]
    precisions = cells.weights
    if prior.estimated_loadings:
        np.dot(path, state.volatility_loadings, precisions)
        for t in range(precisions.shape[0]):
            for n in range(precisions.shape[1]):
                precisions[t, n] = exp(-precisions[t, n] - intercepts[n])
    else:  # a product of one exponential for the group and period, and one for the series
        levels = np.dot(path, data.totals.T)
        for t in range(levels.shape[0]):
            for g in range(levels.shape[1]):
                levels[t, g] = exp(-levels[t, g])
        np.dot(levels, _scaled(data.membership, state.intercepts).T, precisions)

    weights, outlier_weights = precisions.ravel(), state.outlier_weights.ravel()
    observed, values = data.observed.ravel(), data.values.ravel()
    weighted_values = cells.weighted_values.ravel()
    for i in range(weights.size):
        weights[i] *= observed[i] * outlier_weights[i]
        weighted_values[i] = weights[i] * values[i]


@kernel
def draw_outlier_scales(rng: Generator, prior: Prior, state: State, cells: Cells) -> None:
    """Draw each observed cell's ψ (Castelnuovo et al., 2022, equation A12, corrected).

    1 / ψ ~ Gamma((ν + 1) / 2, rate (ν + u² exp(−h)) / 2), with u² in `cells.squares` (T, N). Those
    squares are left divided by the new ψ, as `draw_uncertainty` needs them.
    """
    freedom, outlier_weights = prior.degrees_of_freedom, state.outlier_weights.ravel()
    squares, weights = cells.squares.ravel(), cells.weights.ravel()
    gammas = cells.weighted_values.ravel()  # no later step reads these
    fill_gamma(rng, 0.5 * (freedom + 1.0), prior.gamma_strips, gammas)
    for i in range(weights.size):
        old = outlier_weights[i]  # exp(−h) is the cell's weight over this
        new = 2.0 * gammas[i] * old / (freedom * old + squares[i] * weights[i])
        outlier_weights[i] = new if weights[i] else 1.0
        squares[i] *= new


@kernel
def draw_uncertainty(
    rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells, settle: bool
) -> float:
    """Draw v (T + 1, K) in Newton blocks, and return the acceptance rate.

    The target is its VAR(1) prior times the exact likelihood, in place of the mixture of
    Castelnuovo et al. (2022, equations A13 and A15):

        −½ Σₜₙ (λₙ′vₜ + exp(−aₙ − λₙ′vₜ) uₜₙ² / ψₜₙ), over the observed cells.

    With unit loadings that needs one count and one sum of squares for each period and group.
    """
    periods, series = data.values.shape
    if prior.estimated_loadings:
        counts, squares = np.zeros((periods + 1, series)), np.zeros((periods + 1, series))
        assign(counts[1:], data.observed)
        assign(squares[1:], transposed(_scaled(transposed(cells.squares), state.intercepts)))
        residuals = Residuals(transposed(state.volatility_loadings), counts, squares)
    else:
        squares = np.zeros(data.counts.shape)
        np.dot(cells.squares, _scaled(data.membership, state.intercepts), squares[1:])
        residuals = Residuals(data.totals, data.counts, squares)

    precisions = constant_precisions(state.variance, periods)
    band = path_precision(state.transition, precisions, prior.uncertainty.initial_variance)
    block = max(2, BLOCK_CELLS // data.totals.shape[0])
    return draw_log_variances(
        rng, band, np.zeros(band.shape[0]), residuals, state.log_uncertainty, block, settle
    )


@kernel
def draw_intercepts(rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells) -> float:
    """Draw a (1, N), trade its level against that of v, and return the acceptance rate.

    A series has Tₙ observed cells, and Sₙ = Σₜ exp(−λₙ′vₜ) uₜₙ² / ψₜₙ. The proposal is the
    likelihood, exp(aₙ) ~ IG(Tₙ / 2, Sₙ / 2), so the prior N(0, sd²) alone decides:

        ln R = (aₙ² − aₙ*²) / (2 sd²).

    `squares` holds Sₙ exp(−aₙ). Then `draw_shift` moves vₜ → vₜ + B and aₙ → aₙ − λₙ′B.
    See docs/methods/hcsv.md, "The intercepts".
    """
    periods, series = data.values.shape
    fill_weights(data, prior, state, cells)
    counts, squares = np.zeros(series), np.zeros(series)
    for t in range(periods):
        for n in range(series):
            counts[n] += data.observed[t, n]
            squares[n] += cells.weights[t, n] / state.outlier_weights[t, n] * cells.squares[t, n]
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

    The target is the prior N(1, sd²) times the likelihood of `draw_uncertainty`, turned round: v is
    known, and λ is the state. It takes one Newton proposal, in place of the mixture of Castelnuovo
    et al. (2022, equation A21).
    """
    periods, series = data.values.shape
    path, sd = state.log_uncertainty, prior.volatility_loading_sd
    counts = transposed(data.observed)
    squares = _scaled(transposed(cells.squares), state.intercepts)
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
