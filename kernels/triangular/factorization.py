"""Cholesky factors of X diag(wᵢ) X′ + diag(rᵢ), for four equations i at a time.

A `factor` is (k, k, 4): a lower triangle for each equation, as in fours.py.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.linalg.fours import cholesky_four
from macrovol.kernels.simd.elementary import multiply_add
from macrovol.kernels.simd.lanes import WIDTH, add_multiple, load, repeat, store


@kernel
def _weighted_grams(regressors: Matrix, weights: Matrix, size: int, gram: Matrix) -> None:
    """Set the lower triangle of `gram` to Σₜ wₜ xₜ xₜ′, for each lane of `weights` (T, 4).

    It works in tiles of 4 rows by 3 columns. A tile that overhangs repeats the last row or column.
    """
    periods, last, stride = regressors.shape[1], size - 1, gram.shape[1]
    strip = np.empty((periods, 3, WIDTH))
    for b in range(0, size, 3):
        columns = at(b), at(min(b + 1, last)), at(min(b + 2, last))
        for t in range(periods):
            weight = load(weights, t)
            store(strip, 3 * t, repeat(regressors[columns[0], t]) * weight)
            store(strip, 3 * t + 1, repeat(regressors[columns[1], t]) * weight)
            store(strip, 3 * t + 2, repeat(regressors[columns[2], t]) * weight)
        for a in range(b, size, 4):
            rows = at(a), at(min(a + 1, last)), at(min(a + 2, last)), at(min(a + 3, last))
            first = second = third = fourth = repeat(0.0), repeat(0.0), repeat(0.0)
            whole = a + 2 < size
            for t in range(periods if whole else 0):
                terms = load(strip, 3 * t), load(strip, 3 * t + 1), load(strip, 3 * t + 2)
                first = add_multiple(first, repeat(regressors[rows[0], t]), terms)
                second = add_multiple(second, repeat(regressors[rows[1], t]), terms)
                third = add_multiple(third, repeat(regressors[rows[2], t]), terms)
                fourth = add_multiple(fourth, repeat(regressors[rows[3], t]), terms)
            for t in range(0 if whole else periods):
                terms = load(strip, 3 * t), load(strip, 3 * t + 1), load(strip, 3 * t + 2)
                first = add_multiple(first, repeat(regressors[rows[0], t]), terms)
                second = add_multiple(second, repeat(regressors[rows[1], t]), terms)
            tile = first, second, third, fourth
            for row in range(min(4, size - a)):
                for column in range(min(3, size - b)):
                    store(gram, (a + row) * stride + b + column, tile[row][column])


@kernel
def factorize_four(
    regressors: Matrix, weights: Matrix, ridge: Matrix, first: int, size: int, factor: Matrix
) -> None:
    """For equations `first` to `first` + 3 and the first `size` regressors.

    `regressors` is (k, T), `weights` is (n, T) and `ridge` is (n, k). Spare lanes repeat the last
    equation. A matrix that is not positive definite gives NaN.
    """
    side_by_side = np.empty((regressors.shape[1], WIDTH))
    for lane in range(WIDTH):
        i = at(min(first + lane, len(weights) - 1))
        for t in range(len(side_by_side)):
            side_by_side[t, lane] = weights[i, t]
    _weighted_grams(regressors, side_by_side, size, factor)
    for lane in range(WIDTH):
        i = at(min(first + lane, len(weights) - 1))
        for a in range(size):
            factor[a, a, lane] += ridge[i, a]
    cholesky_four(factor, size)


@kernel
def solve_lower_lane(factor: Matrix, lane: int, x: Vector) -> None:
    """Overwrite x with L⁻¹ x. Two rows' sums are in flight at once."""
    k = at(lane)
    for first in range(0, x.size, 2):
        a, b = at(first), at(min(first + 1, x.size - 1))
        upper, lower = x[a], x[b]
        for c in range(first):
            upper = multiply_add(-x[c], factor[a, c, k], upper)
            lower = multiply_add(-x[c], factor[b, c, k], lower)
        upper *= 1.0 / factor[a, a, k]
        x[b] = (lower - upper * factor[b, a, k]) * (1.0 / factor[b, b, k])
        x[a] = upper


@kernel
def solve_upper_lane(factor: Matrix, lane: int, x: Vector) -> None:
    """Overwrite x with L′⁻¹ x, two rows of L at a time."""
    k = at(lane)
    for last in range(x.size - 1, -1, -2):
        a, b = at(max(last - 1, 0)), at(last)
        lower = x[b] * (1.0 / factor[b, b, k])
        upper = x[a] = (x[a] - lower * factor[b, a, k]) * (1.0 / factor[a, a, k])
        x[b] = lower
        for c in range(last - 1):
            x[c] -= multiply_add(upper, factor[a, c, k], lower * factor[b, c, k])
