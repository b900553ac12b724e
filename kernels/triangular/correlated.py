"""Log variances whose shocks have a full covariance Φ."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign, transposed
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.triangular.strips import factorize_rows, solve_upper
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior
from macrovol.kernels.volatility.linearised import is_accepted, linearise

BLOCK_CELLS = 2500  # the mixture's small error adds up over the cells of one proposal


@kernel
def _draw_block(
    rng: Generator,
    prior: VolatilityPrior,
    volatility: Volatility,
    paths: Matrix,
    first: int,
    observations: Matrix,
    weights: Matrix,
) -> Matrix:
    """Draw rows `first` onwards of `paths` h (T + 1, n), given the rows around them.

    `observations` (rows, n) are N(h, 1 / `weights`). With P = Φ⁻¹ and Γ = diag(γ₁), the draw is
    N(K⁻¹b, K⁻¹), where an inner period has

        Kₜₜ = P + Γ P Γ + diag(weightsₜ),   Kₜ,ₜ₊₁ = −Γ P,
        bₜ = (I − Γ) P γ₀ + weightsₜ ∘ observationsₜ.

    Period 0 lacks the terms from its past, and has its prior for an observation. Period T lacks
    those from its future. K is block tridiagonal, so the cost is linear in time.
    """
    (length, count), last = observations.shape, first + len(observations)
    _, intercepts, slopes, precision = volatility
    link, pull = np.empty((count, count)), np.dot(precision, intercepts)
    for i in range(count):
        for j in range(count):
            link[i, j] = -slopes[i] * precision[i, j]  # between a period and the next
    # Each period's rows of the precision's Cholesky factor: its own block, and then its `links`.
    factor, links = np.empty((length, count, 2 * count)), np.empty((length, count, count))
    x, explained = np.empty((length, count)), np.zeros((count, count))

    for row in range(length):
        t, root, linear = first + row, factor[row], x[row]
        has_past, has_future = 1.0 * (t > 0), 1.0 * (t < len(paths) - 1)
        if row:
            blas.multiply(explained, 0.0, 1.0, links[row - 1], True, links[row - 1], False)
        for i in range(count):
            own, onward, slope = root[i, :count], root[i, count:], has_future * slopes[i]
            for j in range(count):
                own[j] = (has_past + slope * slopes[j]) * precision[i, j] - explained[i, j]
            for j in range(count):
                onward[j] = link[i, j]
            weight = weights[row, i] if t else 1.0 / prior.initial_sd**2
            root[i, i] += weight
            linear[i] = weight * (observations[row, i] if t else prior.initial_mean[i])
            linear[i] += (has_past - has_future * slopes[i]) * pull[i]
        if row:
            blas.apply(linear, 1.0, -1.0, links[row - 1], True, x[row - 1])
        elif t:
            blas.apply(linear, 1.0, -1.0, link, True, paths[t - 1])
        if t + 1 == last and has_future:
            blas.apply(linear, 1.0, -1.0, link, False, paths[last])
        factorize_rows(root)
        solve_upper(root, True, linear)
        for i in range(count):
            assign(links[row, i], root[i, count:])

    for row in range(length - 1, -1, -1):
        for i in range(count):
            x[row, i] += rng.standard_normal()
        if row + 1 < length:
            blas.apply(x[row], 1.0, -1.0, links[row], False, x[row + 1])
        solve_upper(factor[row], False, x[row])
    return x


@kernel
def draw_joint_paths(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, log_square: Matrix, settle: bool
) -> float:
    """Draw all series' h together, in long blocks of time. Returns the share accepted.

    Each block is drawn under the mixture for `log_square` ln E² (n, T), and corrected to the exact
    likelihood. See docs/methods/shared.md, "Correlated paths".
    """
    count, periods = log_square.shape
    paths, by_time = transposed(volatility.paths), transposed(log_square)
    block, accepted, proposed = max(2, BLOCK_CELLS // count), 0, 0
    for start in range(-int(rng.random() * block), periods + 1, block):
        first, last = max(start, 0), min(start + block, periods + 1)
        seen = max(first, 1)  # h₀ has no observation
        squares = by_time[seen - 1 : last - 1].ravel()
        model = linearise(rng, squares, paths[seen:last].ravel())
        observations, weights = np.zeros((last - first, count)), np.zeros((last - first, count))
        for cell in range(squares.size):
            row, i = seen - first + cell // count, cell % count
            observations[row, i], weights[row, i] = model.observations[cell], model.weights[cell]
        drawn = _draw_block(rng, prior, volatility, paths, first, observations, weights)
        proposed += 1
        if is_accepted(rng, model, 0, drawn[seen - first :].ravel(), settle):
            accepted += 1
            for t in range(first, last):
                for i in range(count):
                    paths[t, i] = volatility.paths[i, t] = drawn[t - first, i]
    return accepted / proposed


@kernel
def draw_joint_process(rng: Generator, prior: VolatilityPrior, volatility: Volatility) -> None:
    """Draw all (γ₀, γ₁) as seemingly unrelated regressions, and then Φ⁻¹, given the paths.

    Coefficient a belongs to series i, and has the regressor zₐ: 1, or hᵢ,ₜ₋₁. The likelihood gives
    it the linear term Σₜ zₐₜ (Φ⁻¹hₜ)ᵢ, and the precision Φ⁻¹ᵢⱼ Σₜ zₐₜ zₑₜ with a coefficient e of
    series j. Then Φ ~ IW(scale · I + Σₜ νₜ νₜ′, freedom + T). The model is equation 27 of Carriero
    et al. (2019).
    """
    paths, intercepts, slopes, precision = volatility
    count, periods = len(paths), paths.shape[1] - 1
    design, shocks = np.ones((2 * count, periods)), np.empty((count, periods))
    for i in range(count):
        for t in range(periods):
            design[count + i, t], shocks[i, t] = paths[i, t], paths[i, t + 1]
    gram, weighted = np.zeros((2 * count, 2 * count)), np.dot(precision, shocks)
    blas.gram(gram, design, False)
    drawn = np.empty(2 * count)
    for a in range(2 * count):
        i = a % count
        mean = prior.intercept_mean[i] if a < count else prior.persistence_mean
        sd = prior.intercept_sd if a < count else prior.persistence_sd
        for b in range(a + 1):
            gram[a, b] *= precision[i, b % count]
        gram[a, a] += 1.0 / sd**2
        drawn[a] = mean / sd**2 + np.dot(design[a], weighted[i])
    blas.draw_dense(rng, gram, drawn)

    scale, half = np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        intercepts[i], slopes[i] = drawn[i], drawn[count + i]
        for t in range(periods):
            shocks[i, t] -= intercepts[i] + slopes[i] * paths[i, t]
    blas.gram(scale, shocks, False)
    for i in range(count):
        scale[i, i] += prior.scale
    blas.cholesky(scale)
    for i in range(count):  # Bartlett's decomposition
        half[i, i] = np.sqrt(2 * rng.standard_gamma((prior.freedom + periods - i) / 2))
        for j in range(i + 1, count):
            half[i, j] = rng.standard_normal()
        blas.solve_triangular(scale, True, half[i])
    blas.multiply(precision, 0.0, 1.0, half, True, half, False)
