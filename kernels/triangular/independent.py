"""Log variances that are independent across series, each beside its loadings on K ≤ 2 factors:
ln λᵢₜ = βᵢ′xₜ + hᵢₜ.

A series' unknowns θ are β₁, β₂ and a level: γ₀, or h itself where that is constant. With the
observation they fill the four lanes of a row of `design` (T + 1, 4), whose first row is for h₀.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.banded import draw_banded
from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.lanes import WIDTH, fused, load, repeat, store
from macrovol.kernels.normal import fill_normal
from macrovol.kernels.triangular.linearised import is_accepted, linearise
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior

LEVEL, OBSERVED = 2, 3


@kernel
def _add_products(sums: Matrix, rows: Matrix, weights: Vector, sign: float) -> None:
    """Add sign · Σₜ wₜ rₜ rₜ′ to the first three rows of `sums` (4, 4)."""
    first = second = third = repeat(0.0)
    for t in range(len(rows)):
        weighted = repeat(weights[t]) * load(rows, t)
        first = fused(repeat(rows[t, 0]), weighted, first)
        second = fused(repeat(rows[t, 1]), weighted, second)
        third = fused(repeat(rows[t, 2]), weighted, third)
    for a, total in enumerate((first, second, third)):
        store(sums, a, fused(repeat(sign), total, load(sums, a)))


@kernel
def _draw_unknowns(rng: Generator, sums: Matrix, mean: Vector, sd: Vector) -> Vector:
    """The first columns of `sums` are the data's precision, and its last the linear term."""
    band, linear = np.zeros((mean.size, mean.size)), np.empty(mean.size)
    for a in range(mean.size):
        for b in range(a + 1):
            band[a, a - b] = sums[a, b]
        band[a, 0] += 1.0 / sd[a] ** 2
        linear[a] = sums[a, OBSERVED] + mean[a] / sd[a] ** 2
    return draw_banded(rng, band, linear)


@kernel
def _draw_with_path(
    rng: Generator,
    design: Matrix,
    weights: Vector,
    sums: Matrix,
    mean: Vector,
    sd: Vector,
    slope: float,
    shock: float,
    path: Vector,
) -> Vector:
    """θ with the path integrated out, and then `path`. Both set the level of the variance, so
    given the path θ would hardly move. `shock` is the precision of the path's shocks.

    The path's precision is tridiagonal. One forward pass eliminates it from the `links`: the
    columns that tie θ to the path, and the path's own linear term.
    """
    periods, tie = len(design) - 1, slope * shock
    links, variances, unit = np.empty(design.shape), np.empty(periods + 1), np.zeros(WIDTH)
    unit[LEVEL] = 1.0
    link, carried, earlier, determinant = repeat(0.0), 0.0, 0.0, 1.0
    for t in range(periods + 1):
        past, future = 1.0 * (t > 0), 1.0 * (t < periods)
        own = repeat(weights[t]) * load(design, t)
        own = fused(repeat(future * tie - past * shock), load(unit, 0), own)
        link = fused(repeat(carried), link, own)
        store(links, t, link)
        # A pivot is a ratio of leading determinants, whose recurrence waits for no division.
        diagonal = weights[t] + past * shock + future * slope * tie
        earlier, determinant = determinant, diagonal * determinant - tie * tie * earlier
        variances[t] = variance = earlier / determinant
        carried = tie * variance
        if not 1e-100 < determinant < 1e100:
            earlier, determinant = variance, 1.0
    sums[LEVEL, LEVEL] += periods * shock
    _add_products(sums, links, variances, -1.0)

    drawn, later = _draw_unknowns(rng, sums, mean, sd), 0.0
    fill_normal(rng, path)
    for step in range(periods + 1):
        row = at(periods - step)
        pull = links[row, OBSERVED] - links[row, 0] * drawn[0] - links[row, 1] * drawn[1]
        own = (
            variances[row] * (pull - links[row, LEVEL] * drawn[LEVEL])
            + np.sqrt(variances[row]) * path[row]
        )
        later = path[row] = own + variances[row] * tie * later
    return drawn


@kernel
def _log_variance(path: Vector, loadings: Vector, factors: Matrix) -> Vector:
    total = path[1:].copy()
    for k in range(len(factors)):
        loading = loadings[k]
        for t in range(total.size):
            total[t] += loading * factors[k, t]
    return total


@kernel
def draw_paths(
    rng: Generator,
    prior: VolatilityPrior,
    volatility: Volatility,
    log_square: Matrix,
    factors: Matrix,
    loadings: Matrix,
    loading_mean: Vector,
    loading_sd: Vector,
    constant: bool,
    settle: bool,
) -> float:
    """Draw each series' h and θ together. `factors` is (K, T). Returns the share accepted."""
    (count, periods), size = log_square.shape, len(factors)
    design, mean, sd = np.zeros((periods + 1, WIDTH)), np.zeros(3), np.ones(3)
    for t in range(periods):
        design[t + 1, LEVEL] = constant
        for k in range(size):
            design[t + 1, k] = factors[k, t]
    for k in range(size):
        mean[k], sd[k] = loading_mean[k], loading_sd[k]
    sd[LEVEL] = prior.initial_sd if constant else prior.intercept_sd
    weights, path = np.full(periods + 1, 1.0 / prior.initial_sd**2), np.empty(periods + 1)

    paths, intercepts, slopes, precision = volatility
    accepted = 0
    for i in range(count):
        model = linearise(rng, log_square[i], _log_variance(paths[i], loadings[i], factors))
        design[0, OBSERVED] = prior.initial_mean[i]
        for t in range(periods):
            design[t + 1, OBSERVED], weights[t + 1] = model.observations[t], model.weights[t]
        sums = np.zeros((WIDTH, WIDTH))
        _add_products(sums, design, weights, 1.0)
        mean[LEVEL] = prior.initial_mean[i] if constant else prior.intercept_mean[i]
        if constant:
            drawn = _draw_unknowns(rng, sums, mean, sd)
            path.fill(drawn[LEVEL])
        else:
            drawn = _draw_with_path(
                rng, design, weights, sums, mean, sd, slopes[i], precision[i, i], path
            )
        if is_accepted(rng, model, _log_variance(path, drawn, factors), settle):
            accepted += 1
            for t in range(periods + 1):
                paths[i, t] = path[t]
            for k in range(size):
                loadings[i, k] = drawn[k]
            if not constant:
                intercepts[i] = drawn[LEVEL]
    return accepted / count


@kernel
def draw_processes(rng: Generator, prior: VolatilityPrior, volatility: Volatility) -> None:
    """Draw each series' (γ₀, γ₁), and then its variance, given its path."""
    paths, intercepts, slopes, precision = volatility
    periods, sums = paths.shape[1] - 1, np.empty((2, WIDTH))
    mean, sd = np.full(2, prior.persistence_mean), np.full(2, prior.persistence_sd)
    for i in range(len(paths)):
        mean[0], sd[0] = prior.intercept_mean[i], prior.intercept_sd
        past, square, now, crossed, shock = 0.0, 0.0, 0.0, 0.0, precision[i, i]
        for t in range(periods):
            before, after = paths[i, t], paths[i, t + 1]
            past, square = past + before, square + before * before
            now, crossed = now + after, crossed + before * after
        sums[0, 0], sums[1, 0], sums[1, 1] = shock * periods, shock * past, shock * square
        sums[0, OBSERVED], sums[1, OBSERVED] = shock * now, shock * crossed
        (intercept, slope), scale = _draw_unknowns(rng, sums, mean, sd), prior.scale
        for t in range(periods):
            scale += (paths[i, t + 1] - intercept - slope * paths[i, t]) ** 2
        intercepts[i], slopes[i] = intercept, slope
        precision[i, i] = 2 * rng.standard_gamma((prior.freedom + periods) / 2) / scale
