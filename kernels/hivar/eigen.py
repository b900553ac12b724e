"""Eigenvectors of very small matrices, for which a call to LAPACK is mostly overhead."""

import math

from macrovol.kernels.jit import Matrix, inlined, kernel

MOST_PASSES = 40  # convergence is quadratic, so only NaN gets this far


@inlined
def _turn_rows(a: Matrix, i: int, j: int, cosine: float, sine: float) -> None:
    """Rotate rows i and j in their plane."""
    for k in range(a.shape[1]):
        a[i, k], a[j, k] = cosine * a[i, k] - sine * a[j, k], sine * a[i, k] + cosine * a[j, k]


@kernel
def diagonalize(a: Matrix, vectors: Matrix) -> None:
    """Overwrite a positive definite A with the diagonal Q A Q′, and `vectors` with Q.

    By Jacobi's rotations (Golub and Van Loan, Matrix Computations). One suffices for 2 × 2.
    """
    size = len(a)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(MOST_PASSES):
        diagonal = True
        for i in range(size):
            for j in range(i):
                if a[i, j] ** 2 <= 1e-30 * a[i, i] * a[j, j]:
                    continue
                diagonal = False
                ratio = (a[j, j] - a[i, i]) / (2.0 * a[i, j])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio**2))
                cosine = 1.0 / math.sqrt(1.0 + tangent**2)
                first, second = a[i, i] - tangent * a[i, j], a[j, j] + tangent * a[i, j]
                _turn_rows(vectors, i, j, cosine, tangent * cosine)
                _turn_rows(a, i, j, cosine, tangent * cosine)
                for k in range(size):
                    a[k, i], a[k, j] = a[i, k], a[j, k]
                a[i, i], a[j, j], a[i, j], a[j, i] = first, second, 0.0, 0.0
        if diagonal:
            break
