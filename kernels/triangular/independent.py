"""Log variances that are independent across series, each beside its loadings on K factors:
ln λᵢₜ = βᵢ′xₜ + hᵢₜ.

A series' unknowns θ are β and a level: γ₀, or h itself where that is constant. Four series are
drawn at once, a lane each. `design` (K + 2, T + 1, 4) has a row for each unknown and a last one
for the observations, and its first period is that of h₀.

See docs/methods/shared.md, "Independent paths".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.linalg.fours import add_product, draw_four, multiply_four
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.lanes import WIDTH, fused, load, repeat, sqrt, store
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior
from macrovol.kernels.volatility.linearised import Linearised, is_accepted, linearise


@kernel
def _add_products(rows: Matrix, weights: Matrix, sign: float, gram: Matrix, linear: Matrix) -> None:
    """Add sign · Σₜ wₜ rₜ rₜ′ over the unknowns to `gram`, and with the last row to `linear`."""
    size, length = len(gram), len(weights)
    weighted = np.empty((size, length, WIDTH))
    for a in range(size):
        for t in range(length):
            weight = repeat(sign) * load(weights, t)
            store(weighted, a * length + t, weight * load(rows, a * length + t))
    multiply_four(gram, True, weighted, rows, True)
    multiply_four(linear, True, rows[size:], weighted, True)


@kernel
def _eliminate(
    design: Matrix, weights: Matrix, slopes: Vector, shocks: Vector
) -> tuple[Matrix, Matrix]:
    """One forward pass through the path's tridiagonal precision Q, given γ₁ and 1 / φ (`shocks`).

    With Q = L D L′ and a unit triangle L, it returns the `variances` 1 / D (T + 1, 4), and the
    `links`, laid out as `design`. A row of those is L⁻¹ times the precision between the path and
    one unknown, and the last is L⁻¹ times the path's own linear term. So integrating the path out
    takes Σₜ varianceₜ linksₜ linksₜ′ off the precision and the linear term of θ.
    """
    length, level = len(weights), len(design) - 2
    slope, shock = load(slopes, 0), load(shocks, 0)
    tie = slope * shock
    links, variances, carried = np.empty(design.shape), np.empty(weights.shape), repeat(0.0)
    for t in range(length):
        past, future = repeat(1.0 * (t > 0)) * shock, repeat(1.0 * (t < length - 1)) * tie
        for a in range(len(design)):
            place = a * length + t
            own = future - past if a == level else load(weights, t) * load(design, place)
            store(links, place, fused(carried, load(links, place - 1), own) if t else own)
        variance = repeat(1.0) / (load(weights, t) + past + future * slope - carried * tie)
        store(variances, t, variance)
        carried = tie * variance
    return links, variances


@kernel
def _substitute(
    links: Matrix, variances: Matrix, slopes: Vector, shocks: Vector, unknowns: Matrix, path: Matrix
) -> None:
    """Turn standard normals z in `path` into a draw given θ, from the last period back.

    hₜ = vₜ (own linkₜ − θ′linksₜ + γ₁ hₜ₊₁ / φ) + √vₜ zₜ, for the `variances` v.
    """
    length, size, later = len(variances), len(links) - 1, repeat(0.0)
    tie = load(slopes, 0) * load(shocks, 0)
    for t in range(length - 1, -1, -1):
        pull, variance = load(links, size * length + t), load(variances, t)
        for a in range(size):
            pull = pull - load(links, a * length + t) * load(unknowns, a)
        own = fused(sqrt(variance), load(path, t), variance * pull)
        later = fused(variance * tie, later, own)
        store(path, t, later)


@kernel
def _propose(
    rng: Generator,
    prior: VolatilityPrior,
    volatility: Volatility,
    model: Linearised,
    factors: Matrix,
    loading_mean: Vector,
    loading_sd: Vector,
    constant: bool,
) -> tuple[Matrix, Matrix, Vector]:
    """Draw h (n, T + 1), β (n, K) and the level (n) from the linearised model, given γ₁ and φ.

    It observes βᵢ′xₜ + hᵢₜ with normal noise (Carriero et al., 2019, equations 6 and 7), so θ and
    the path are jointly Gaussian. θ comes first, with the path integrated out: both set the level
    of the variance, so given the path θ would hardly move.
    """
    (count, length), level = volatility.paths.shape, len(factors)
    paths, loadings, levels = np.empty((count, length)), np.empty((count, level)), np.empty(count)
    design, slopes, shocks = np.zeros((level + 2, length, WIDTH)), np.empty(WIDTH), np.empty(WIDTH)
    weights = np.full((length, WIDTH), 1.0 / prior.initial_sd**2)
    mean, sd = np.empty((level + 1, WIDTH)), np.empty((level + 1, WIDTH))
    for k in range(level + 1):
        for t in range(1, length):
            store(
                design, k * length + t, repeat(factors[k, t - 1] if k < level else 1.0 * constant)
            )
    for k in range(level):
        store(mean, k, repeat(loading_mean[k]))
        store(sd, k, repeat(loading_sd[k]))
    store(sd, level, repeat(prior.initial_sd if constant else prior.intercept_sd))

    observed, noise = design[level + 1], np.empty((length + level + 1, WIDTH))
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            i = min(first + lane, count - 1)
            observed[0, lane] = prior.initial_mean[i]
            for t in range(length - 1):
                cell = at(i * (length - 1) + t)
                observed[at(t + 1), lane] = model.observations[cell]
                weights[at(t + 1), lane] = model.weights[cell]
            mean[level, lane] = prior.initial_mean[i] if constant else prior.intercept_mean[i]
            slopes[lane], shocks[lane] = volatility.persistence[i], volatility.precision[i, i]

        fill_normal(rng, noise.ravel())
        gram, drawn = np.zeros((level + 1, level + 1, WIDTH)), np.zeros((1, level + 1, WIDTH))
        _add_products(design, weights, 1.0, gram, drawn)
        if not constant:
            links, variances = _eliminate(design, weights, slopes, shocks)
            add_product(gram, (level + 1) ** 2 - 1, repeat(length - 1.0), load(shocks, 0))
            _add_products(links, variances, -1.0, gram, drawn)
        draw_four(gram, drawn, mean, sd, noise[length:])
        if not constant:
            _substitute(links, variances, slopes, shocks, drawn, noise)

        for lane, i in enumerate(range(first, min(first + WIDTH, count))):
            levels[i] = drawn[0, level, lane]
            for k in range(level):
                loadings[i, k] = drawn[0, k, lane]
            for t in range(length):
                paths[i, t] = levels[i] if constant else noise[t, lane]
    return paths, loadings, levels


@kernel
def _log_variances(paths: Matrix, loadings: Matrix, factors: Matrix) -> Matrix:
    """ln λ = β′x + h, as (n, T)."""
    total = np.empty((len(paths), factors.shape[1]))
    for i in range(len(total)):
        for t in range(total.shape[1]):
            total[i, t] = paths[i, at(t + 1)]
    blas.multiply(total, 1.0, 1.0, loadings, False, factors, False)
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
    """Draw each series' h and θ together, in place. Returns the share accepted.

    The target is their conditional given γ₁, φ and `log_square` ln E² (n, T). `_propose` draws it
    under the mixture, and each series takes the mixture's Metropolis test. This joins the draws of
    h and of β (equation 16) in Carriero et al. (2019). `factors` x is (K, T), `loadings` β is
    (n, K), and K may be 0.
    """
    count, periods = log_square.shape
    current = _log_variances(volatility.paths, loadings, factors)
    model = linearise(rng, log_square.ravel(), current.ravel())
    paths, new_loadings, levels = _propose(
        rng, prior, volatility, model, factors, loading_mean, loading_sd, constant
    )
    proposed, accepted = _log_variances(paths, new_loadings, factors), 0
    for i in range(count):
        if is_accepted(rng, model, i * periods, proposed[i], settle):
            accepted += 1
            assign(volatility.paths[i], paths[i])
            assign(loadings[i], new_loadings[i])
            if not constant:
                volatility.intercepts[i] = levels[i]
    return accepted / count


@kernel
def draw_processes(rng: Generator, prior: VolatilityPrior, volatility: Volatility) -> None:
    """Draw each series' (γ₀, γ₁), and then φ (Carriero et al., 2019, equations 17 and 19).

    γ is the regression of hₜ on 1 and hₜ₋₁, with the error variance φ and independent normal
    priors. Then φ = (scale + Σₜ νₜ²) / χ²(freedom + T), whose inverse goes on the diagonal of
    `precision`.
    """
    paths, intercepts, slopes, precision = volatility
    count, periods = len(paths), paths.shape[1] - 1
    gram, drawn, noise = np.zeros((2, 2, WIDTH)), np.zeros((1, 2, WIDTH)), np.empty((2, WIDTH))
    mean = np.full((2, WIDTH), prior.persistence_mean)
    sd = np.full((2, WIDTH), prior.persistence_sd)
    for first in range(0, count, WIDTH):
        for lane, i in enumerate(range(first, min(first + WIDTH, count))):
            mean[0, lane], sd[0, lane] = prior.intercept_mean[i], prior.intercept_sd
            past, square, now, crossed, shock = 0.0, 0.0, 0.0, 0.0, precision[i, i]
            for t in range(periods):
                before, after = paths[at(i), t], paths[at(i), at(t + 1)]
                past, square = past + before, square + before * before
                now, crossed = now + after, crossed + before * after
            gram[0, 0, lane], gram[1, 0, lane] = shock * periods, shock * past
            gram[1, 1, lane] = shock * square
            drawn[0, 0, lane], drawn[0, 1, lane] = shock * now, shock * crossed
        fill_normal(rng, noise.ravel())
        draw_four(gram, drawn, mean, sd, noise)
        for lane, i in enumerate(range(first, min(first + WIDTH, count))):
            intercept, slope, scale = drawn[0, 0, lane], drawn[0, 1, lane], prior.scale
            for t in range(periods):
                scale += (paths[at(i), at(t + 1)] - intercept - slope * paths[at(i), t]) ** 2
            intercepts[i], slopes[i] = intercept, slope
            precision[i, i] = 2 * rng.standard_gamma((prior.freedom + periods) / 2) / scale
