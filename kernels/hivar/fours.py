"""Linear algebra on four small matrices at once, each (rows, columns, 4) with a block a lane.

At a sector's sizes, BLAS and LAPACK spend longer on preparing a call than on its arithmetic.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, inlined, kernel
from macrovol.kernels.lanes import WIDTH, Lanes, fused, load, repeat, sqrt, store

Three = tuple[Lanes, Lanes, Lanes]


def in_fours(blocks: Matrix) -> Matrix:
    """From (blocks, ...) to (fours, ..., 4). Spare lanes repeat the last block."""
    chosen = np.minimum(np.arange(len(blocks) + -len(blocks) % WIDTH), len(blocks) - 1)
    return np.array(np.moveaxis(blocks[chosen.reshape(-1, WIDTH)], 1, -1), order="C")


@inlined
def add_product(target: Matrix, index: int, a: Lanes, b: Lanes) -> None:
    store(target, index, fused(a, b, load(target, index)))


@inlined
def _add_multiple(sums: Three, x: Lanes, terms: Three) -> Three:
    return fused(x, terms[0], sums[0]), fused(x, terms[1], sums[1]), fused(x, terms[2], sums[2])


@kernel
def multiply_four(out: Matrix, keep: float, a: Matrix, b: Matrix, flip: bool) -> None:
    """out ← keep · out + a b, or with b′, in tiles of 3 × 3 that stay in registers."""
    rows, columns, inner = out.shape[0], out.shape[1], a.shape[1]
    across, along = (inner, 1) if flip else (1, columns)
    for i in range(0, rows, 3):
        left = i * inner, min(i + 1, rows - 1) * inner, min(i + 2, rows - 1) * inner
        for j in range(0, columns, 3):
            right = j * across, min(j + 1, columns - 1) * across, min(j + 2, columns - 1) * across
            first = second = third = repeat(0.0), repeat(0.0), repeat(0.0)
            for k in range(inner):
                step = k * along
                terms = load(b, right[0] + step), load(b, right[1] + step), load(b, right[2] + step)
                first = _add_multiple(first, load(a, left[0] + k), terms)
                second = _add_multiple(second, load(a, left[1] + k), terms)
                third = _add_multiple(third, load(a, left[2] + k), terms)
            for row in range(min(3, rows - i)):
                sums = first if row == 0 else second if row == 1 else third
                for column in range(min(3, columns - j)):
                    place = (i + row) * columns + j + column
                    total = sums[0] if column == 0 else sums[1] if column == 1 else sums[2]
                    store(out, place, fused(repeat(keep), load(out, place), total))


@kernel
def cholesky_four(a: Matrix) -> None:
    """Overwrite a with L, from its lower triangle. NaN if it is not positive definite."""
    size = len(a)
    for j in range(size):
        inverse = repeat(1.0)
        for i in range(j, size):
            total = repeat(0.0)
            for k in range(j):
                total = fused(load(a, i * size + k), load(a, j * size + k), total)
            rest = load(a, i * size + j) - total
            if i == j:
                inverse = repeat(1.0) / sqrt(rest)
            store(a, j * size + i, repeat(0.0))
            store(a, i * size + j, rest * inverse)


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
