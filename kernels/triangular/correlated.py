"""Log variances whose shocks have a full covariance Φ."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import transposed
from macrovol.kernels.jit import Matrix, kernel
from macrovol.kernels.linalg import blas
from macrovol.kernels.triangular.structures import Volatility, VolatilityPrior
from macrovol.kernels.volatility.linearised import is_accepted, linearise

BLOCK_CELLS = 2500  # the mixture's small error adds up over the cells of one proposal


@kernel
def _solve_rows(lower: Matrix, rows: Matrix) -> None:
    """Overwrite `rows` with L⁻¹ rows."""
    for i in range(len(lower)):
        for j in range(i):
            entry = lower[i, j]
            for column in range(rows.shape[1]):
                rows[i, column] -= entry * rows[j, column]
        inverse = 1.0 / lower[i, i]
        for column in range(rows.shape[1]):
            rows[i, column] *= inverse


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
    """Rows `first` onwards of `paths` (T + 1, n), one for each row of `observations`, given the
    rows around them. Their precision is block tridiagonal, so the cost is linear in time."""
    (length, count), last = observations.shape, first + len(observations)
    _, intercepts, slopes, precision = volatility
    link, pull = np.empty((count, count)), np.dot(precision, intercepts)
    for i in range(count):
        for j in range(count):
            link[i, j] = -slopes[i] * precision[i, j]  # between a period and the next
    roots, links = np.zeros((length, count, count)), np.empty((length, count, count))
    x = np.empty((length, count))

    for row in range(length):
        t, root, linear = first + row, roots[row], x[row]
        has_past, has_future = 1.0 * (t > 0), 1.0 * (t < len(paths) - 1)
        if row:
            blas.gram(root, links[row - 1], True)
        for i in range(count):
            for j in range(count):
                links[row, i, j] = link[i, j]
                share = has_past + has_future * slopes[i] * slopes[j]
                root[i, j] = share * precision[i, j] - root[i, j]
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
        if not blas.cholesky(root):
            linear[0] = np.nan
        blas.solve_triangular(root, False, linear)
        _solve_rows(root, links[row])

    for row in range(length - 1, -1, -1):
        for i in range(count):
            x[row, i] += rng.standard_normal()
        if row + 1 < length:
            blas.apply(x[row], 1.0, -1.0, links[row], False, x[row + 1])
        blas.solve_triangular(roots[row], True, x[row])
    return x


@kernel
def draw_joint_paths(
    rng: Generator, prior: VolatilityPrior, volatility: Volatility, log_square: Matrix, settle: bool
) -> float:
    """Draw all series' h together, in long blocks of time. Returns the share accepted."""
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
    """Draw all (γ₀, γ₁) as seemingly unrelated regressions, and then Φ⁻¹, given the paths."""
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
