"""Cholesky factors of order 100 to 1,000, where OpenBLAS's own reach a fifth of the speed of its
matrix products. Here those products do nearly all the work.

A factor is upper triangular, K = R′R, so that every loop runs along a row.
"""

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import PLAIN, TRANSPOSED, _fortran
from macrovol.kernels.simd.elementary import multiply_add

STRIP = 8  # rows, and as many again for each 256 of the order
LOWER = ord("L")  # as Fortran reads our upper triangle


@kernel
def factorize_rows(rows: Matrix) -> None:
    """Overwrite [K, B] with [R, R′⁻¹B], where K is square and B may have no columns.

    Only the upper triangles of K and R have meaning. A K that is not positive definite gives NaN.
    """
    (size, width), flat = rows.shape, rows.ravel()
    strip = STRIP * (1 + size // 256)
    for first in range(0, size, strip):
        last, above = min(first + strip, size), flat[first:]
        if first:  # rows[first:last, first:] −= rows[:first, first:last]′ rows[:first, first:]
            _fortran(
                "gemm", PLAIN, TRANSPOSED, width - first, last - first, first, -1.0, above, width,
                above, width, 1.0, above[first * width :], width,
            )  # fmt: skip
        for i in range(first, last):
            row = rows[i, i:]
            for j in range(first, i):
                earlier = rows[j, i:]
                entry = -earlier[0]
                for column in range(row.size):
                    row[column] = multiply_add(entry, earlier[column], row[column])
            inverse = 1.0 / np.sqrt(row[0])
            for column in range(row.size):
                row[column] *= inverse


@kernel
def solve_upper(rows: Matrix, flip: bool, x: Vector) -> None:
    """Overwrite x with R⁻¹ x, or with R′⁻¹ x, for the R that `factorize_rows` left."""
    form = PLAIN if flip else TRANSPOSED
    _fortran("trsv", LOWER, form, PLAIN, x.size, rows, rows.shape[1], x, 1)
