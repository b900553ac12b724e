"""The steps for the conditional mean: latent factors, their process, and loadings."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign, transposed
from macrovol.kernels.hcsv.structures import Cells, Panel, Prior, State
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import draw_banded
from macrovol.kernels.linalg.regression import draw_regressions, pair, pair_products
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.volatility.autoregression import (
    constant_precisions,
    draw_shift,
    draw_transition,
    draw_variances,
    path_precision,
    shocks_of,
)
from macrovol.kernels.volatility.log_variance import Residuals, draw_log_variances

BLOCK = 16
SHIFT_SHARE = 0.3  # of sweeps; the shift is an exact draw, and no other step waits for it


@kernel
def regressors_of(controls: Matrix, factors: Matrix) -> Matrix:
    """z above f, as (m + r, T)."""
    count = controls.shape[1]
    regressors = np.empty((count + factors.shape[1], factors.shape[0] - 1))
    assign(regressors[:count], transposed(controls[1:]))
    assign(regressors[count:], transposed(factors[1:]))
    return regressors


@kernel
def fill_squares(data: Panel, state: State, cells: Cells) -> None:
    """Set `cells.squares` to u² = (y − β′z − γ′f)², or 0 for a cell with no weight.

    The outlier step divides them by ψ.
    """
    squares, values, weights = cells.squares.ravel(), data.values.ravel(), cells.weights.ravel()
    if state.loadings.shape[0]:
        np.dot(regressors_of(data.controls, state.factors).T, state.loadings, cells.squares)
    else:
        squares.fill(0.0)
    for i in range(squares.size):
        squares[i] = (weights[i] != 0.0) * (values[i] - squares[i]) ** 2


@kernel
def factor_precisions(prior: Prior, state: State) -> Matrix:
    """The precisions (T, r) of the factors' shocks."""
    precisions = constant_precisions(state.factor_variance, state.factors.shape[0] - 1)
    if prior.volatile_factors:
        for t in range(precisions.shape[0]):
            for k in range(precisions.shape[1]):
                precisions[t, k] = exp(-state.factor_log_variance[t + 1, k])
    return precisions


@kernel
def factor_evidence(data: Panel, state: State, cells: Cells) -> tuple[Matrix, Vector]:
    """What the data add to the precision of each fₜ, and to the path's linear term.

    With the cells' weights w, these are Σₙ wₜₙ γₙ γₙ′, packed as (T, r (r + 1) / 2), and Σₙ wₜₙ γₙ
    (yₜₙ − βₙ′zₜ), flattened from (T + 1, r).
    """
    count = data.controls.shape[1]
    loadings = state.loadings[count:]
    weighted = cells.weighted_values
    if count:
        weighted = cells.squares  # free until the loadings are drawn
        np.dot(data.controls[1:], state.loadings[:count], weighted)
        flat, values, weights = weighted.ravel(), data.values.ravel(), cells.weights.ravel()
        for i in range(flat.size):
            flat[i] = weights[i] * (values[i] - flat[i])

    linear = np.zeros(state.factors.shape)
    np.dot(weighted, loadings.T, linear[1:])
    return np.dot(cells.weights, pair_products(loadings).T), linear.ravel()


@kernel
def factor_posterior(prior: Prior, gram: Matrix, transition: Matrix, precisions: Matrix) -> Matrix:
    """The band ((T + 1) r, 2 r) of the path's precision: the prior's, plus each period's `gram`."""
    size = len(transition)
    band = path_precision(transition, precisions, prior.factors.initial_variance)
    for t in range(gram.shape[0]):
        for a in range(size):
            for b in range(a + 1):
                band[(t + 1) * size + a, a - b] += gram[t, pair(a, b)]
    return band


@kernel
def draw_latent_factors(
    rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells
) -> None:
    """Draw the whole path f₀ … f_T at once (Castelnuovo et al., 2022, A8 and A10, corrected).

    f ~ N(K⁻¹b, K⁻¹), as (T + 1, r). K is the prior's precision L′Σ_f⁻¹L, where L turns the path
    into f₀ and its shocks, plus the data's from `factor_evidence`, which also gives b.
    """
    gram, linear = factor_evidence(data, state, cells)
    band = factor_posterior(prior, gram, state.factor_transition, factor_precisions(prior, state))
    assign(state.factors.ravel(), draw_banded(rng, band, linear))


@kernel
def draw_loadings(rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells) -> None:
    """Draw β and γ together (Castelnuovo et al., 2022, equation A18), then trade f against β.

    Each series is a regression on zₜ and fₜ, with the cells' weights exp(−h) / ψ and independent
    normal priors. An anchor's fixed loadings have a prior s.d. of 0. In some sweeps `draw_shift`
    then moves fₜ → fₜ + B zₜ and βₙ → βₙ − B′γₙ, which needs one prior N(0, sd²) for all β.
    """
    regressors = regressors_of(data.controls, state.factors)
    loadings = draw_regressions(
        rng, regressors, cells.weights, cells.weighted_values, prior.loading_mean, prior.loading_sd
    )
    assign(state.loadings, loadings)

    count = data.controls.shape[1]
    if count and state.factors.shape[1] and rng.random() < SHIFT_SHARE:
        draw_shift(
            rng,
            state.factors,
            state.factor_transition,
            factor_precisions(prior, state),
            prior.factors.initial_variance,
            data.controls,
            state.loadings[count:],
            state.loadings[:count],
            prior.loading_sd[0, 0],
        )


@kernel
def draw_factor_volatility(rng: Generator, prior: Prior, state: State, settle: bool) -> float:
    """Draw the random walks hᶠ (T + 1, r) and their variances. Returns the acceptance rate.

    The factors' shocks are N(0, exp hᶠ) (Castelnuovo et al., 2022, equation A31). Each path takes
    Newton blocks on that likelihood, and then its steps' variance is inverse gamma.
    """
    shocks = shocks_of(state.factors, state.factor_transition)
    periods, size = shocks.shape
    walk, one = prior.factor_volatility, np.ones((1, 1))
    counts, squares = np.ones((periods + 1, 1)), np.zeros((periods + 1, 1))
    counts[0, 0] = 0.0
    paths = transposed(state.factor_log_variance)
    accepted = 0.0
    for k in range(size):
        for t in range(periods):
            squares[t + 1, 0] = shocks[t, k] * shocks[t, k]
        path, variance = paths[k].reshape((periods + 1, 1)), state.factor_variance[k : k + 1]
        band = path_precision(one, constant_precisions(variance, periods), walk.initial_variance)
        accepted += draw_log_variances(
            rng, band, np.zeros(periods + 1), Residuals(one, counts, squares), path, BLOCK, settle
        )
        draw_variances(rng, walk, path, one, variance)
    assign(state.factor_log_variance, transposed(paths))
    return accepted / size


@kernel
def draw_factor_process(rng: Generator, prior: Prior, state: State, settle: bool) -> float:
    """Draw Φ_f (r, r), and then the shocks' variances (Castelnuovo et al., 2022, A24 and A26).

    Returns the acceptance rate of hᶠ, if that takes the variances' place.
    """
    precisions = factor_precisions(prior, state)
    draw_transition(rng, prior.factors, state.factors, precisions, state.factor_transition)
    if prior.volatile_factors:
        return draw_factor_volatility(rng, prior, state, settle)
    draw_variances(
        rng, prior.factors, state.factors, state.factor_transition, state.factor_variance
    )
    return 0.0
