"""Linear algebra on four small matrices at once, each (rows, columns, 4) with a matrix a lane.

At these sizes, BLAS and LAPACK spend longer on preparing a call than on its arithmetic.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, inlined, kernel
from macrovol.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    Three,
    add_multiple,
    fused,
    load,
    repeat,
    sqrt,
    store,
)

Places = tuple[int, int, int]


def in_fours(blocks: Matrix) -> Matrix:
    """From (blocks, ...) to (fours, ..., 4). Spare lanes repeat the last block."""
    chosen = np.minimum(np.arange(len(blocks) + -len(blocks) % WIDTH), len(blocks) - 1)
    return np.array(np.moveaxis(blocks[chosen.reshape(-1, WIDTH)], 1, -1), order="C")


@inlined
def add_product(target: Matrix, index: int, a: Lanes, b: Lanes) -> None:
    """target[index] += a · b, in each lane."""
    store(target, index, fused(a, b, load(target, index)))


@inlined
def _get(a: Matrix, start: int, places: Places) -> Three:
    """Three lanes of `a`, at these places after `start`."""
    return load(a, start + places[0]), load(a, start + places[1]), load(a, start + places[2])


@inlined
def _put(a: Matrix, start: int, places: Places, values: Three) -> None:
    """The reverse of `_get`."""
    store(a, start + places[0], values[0])
    store(a, start + places[1], values[1])
    store(a, start + places[2], values[2])


@kernel
def multiply_four(out: Matrix, add: bool, a: Matrix, b: Matrix, flip: bool) -> None:
    """Set `out` to a b, or to a b′, or `add` that to it. Tiles of 3 × 3 stay in registers."""
    rows, columns, inner = out.shape[0], out.shape[1], a.shape[1]
    across, along = (inner, 1) if flip else (1, columns)
    for i in range(0, rows, 3):
        lines = i, min(i + 1, rows - 1), min(i + 2, rows - 1)
        left = lines[0] * inner, lines[1] * inner, lines[2] * inner
        down = lines[0] * columns, lines[1] * columns, lines[2] * columns
        for j in range(0, columns, 3):
            places = j, min(j + 1, columns - 1), min(j + 2, columns - 1)
            right = places[0] * across, places[1] * across, places[2] * across
            first = second = third = repeat(0.0), repeat(0.0), repeat(0.0)
            if add:
                first, second = _get(out, down[0], places), _get(out, down[1], places)
                third = _get(out, down[2], places)
            for k in range(inner):
                terms = _get(b, k * along, right)
                first = add_multiple(first, load(a, left[0] + k), terms)
                second = add_multiple(second, load(a, left[1] + k), terms)
                third = add_multiple(third, load(a, left[2] + k), terms)
            # Where a tile overhangs, it repeats the last row or column.
            _put(out, down[0], places, first)
            _put(out, down[1], places, second)
            _put(out, down[2], places, third)


@kernel
def cholesky_four(a: Matrix, size: int) -> None:
    """Overwrite the leading block of this `size` with L, from its lower triangle.

    Four rows' sums are in flight at once. A block that is not positive definite gives NaN.
    """
    stride, end = len(a), (size - 1) * len(a)
    for j in range(size):
        pivot, inverse = j * stride, repeat(1.0)
        for row in range(pivot, end + 1, 4 * stride):
            rows = min(row + stride, end), min(row + 2 * stride, end), min(row + 3 * stride, end)
            first, rest = load(a, row + j), _get(a, j, rows)
            for k in range(j):
                x = repeat(-0.0) - load(a, pivot + k)
                first = fused(x, load(a, row + k), first)
                rest = add_multiple(rest, x, _get(a, k, rows))
            if row == pivot:
                inverse = repeat(1.0) / sqrt(first)
            store(a, row + j, first * inverse)
            _put(a, j, rows, (rest[0] * inverse, rest[1] * inverse, rest[2] * inverse))
        for k in range(j + 1, size):
            store(a, pivot + k, repeat(0.0))


@kernel
def solve_four(lower: Matrix, flip: bool, x: Matrix) -> None:
    """Overwrite each row of x with L⁻¹ times it, or with L′⁻¹ times it."""
    size = len(lower)
    for step in range(size):
        j = size - 1 - step if flip else step
        inverse = repeat(1.0) / load(lower, j * size + j)
        for row in range(0, len(x) * size, size):
            value = load(x, row + j) * inverse
            store(x, row + j, value)
            for i in range(0 if flip else j + 1, j if flip else size):
                entry = load(lower, j * size + i if flip else i * size + j)
                store(x, row + i, load(x, row + i) - value * entry)


@kernel
def draw_four(precision: Matrix, x: Matrix, mean: Matrix, sd: Matrix, noise: Matrix) -> None:
    """Turn a likelihood's linear term b, in x (1, n, 4), into a draw under normal priors.

    With the likelihood's `precision` G (n, n, 4), read from its lower triangle, and S = diag(sd),

        ξ ~ N(K⁻¹ S (b − G mean), K⁻¹),   K = I + S G S,   x = mean + S ξ.

    So an sd may be 0. `mean`, `sd` and the standard normal `noise` are (n, 4). G is overwritten.
    """
    order, one = len(precision), repeat(1.0)
    for a in range(order):
        diagonal = load(precision, a * order + a)
        total = diagonal * load(mean, a)
        for b in range(a):
            entry = load(precision, a * order + b)
            total = fused(entry, load(mean, b), total)
            store(x, b, load(x, b) - entry * load(mean, a))
            store(precision, a * order + b, entry * load(sd, a) * load(sd, b))
        store(x, a, load(x, a) - total)
        store(precision, a * order + a, fused(diagonal, load(sd, a) * load(sd, a), one))
    for a in range(order):
        store(x, a, load(x, a) * load(sd, a))
    cholesky_four(precision, order)
    solve_four(precision, False, x)
    for a in range(order):
        store(x, a, load(x, a) + load(noise, a))
    solve_four(precision, True, x)
    for a in range(order):
        store(x, a, fused(load(x, a), load(sd, a), load(mean, a)))
