"""Cholesky factors of X diag(wᵢ) X′ + diag(rᵢ), for four equations i at a time.

At a VAR's sizes, BLAS and LAPACK spend as long on preparing a call as on its arithmetic. A
`factor` is (k, k, 4): a lower triangle for each equation, with 1 / Lₐₐ on the diagonal.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, at, kernel
from macrovol.kernels.lanes import WIDTH, add_multiple, fused, load, repeat, sqrt, store


@kernel
def _weighted_grams(regressors: Matrix, weights: Matrix, size: int, gram: Matrix) -> None:
    """In tiles of 4 rows by 3 columns. A tile that overhangs repeats the last row or column."""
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
def _cholesky(size: int, factor: Matrix) -> None:
    """Column by column, with four rows' sums in flight."""
    last, stride = size - 1, factor.shape[1]
    for b in range(size):
        pivot, inverse = b * stride, repeat(1.0)
        for a in range(b, size, 4):
            rows = a * stride, (a + 1) * stride, (a + 2) * stride, (a + 3) * stride
            end = last * stride
            rows = rows[0], min(rows[1], end), min(rows[2], end), min(rows[3], end)
            first = second = third = fourth = repeat(0.0)
            for c in range(b):
                x = load(factor, pivot + c)
                first = fused(x, load(factor, rows[0] + c), first)
                second = fused(x, load(factor, rows[1] + c), second)
                third = fused(x, load(factor, rows[2] + c), third)
                fourth = fused(x, load(factor, rows[3] + c), fourth)
            first, second = load(factor, rows[0] + b) - first, load(factor, rows[1] + b) - second
            third, fourth = load(factor, rows[2] + b) - third, load(factor, rows[3] + b) - fourth
            if a == b:
                inverse = repeat(1.0) / sqrt(first)
            store(factor, rows[3] + b, fourth * inverse)
            store(factor, rows[2] + b, third * inverse)
            store(factor, rows[1] + b, second * inverse)
            store(factor, rows[0] + b, first * inverse)
        store(factor, pivot + b, inverse)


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
    _cholesky(size, factor)


@kernel
def solve_lower_lane(factor: Matrix, lane: int, x: Vector) -> None:
    """Overwrite x with L⁻¹ x."""
    for b in range(x.size):
        value = x[b] = x[b] * factor[b, b, at(lane)]
        for a in range(b + 1, x.size):
            x[at(a)] -= value * factor[at(a), b, at(lane)]


@kernel
def solve_upper_lane(factor: Matrix, lane: int, x: Vector) -> None:
    """Overwrite x with L′⁻¹ x."""
    for a in range(x.size - 1, -1, -1):
        value = x[at(a)] = x[at(a)] * factor[at(a), at(a), at(lane)]
        for b in range(a):
            x[b] -= value * factor[at(a), b, at(lane)]
