"""Gaussian vectors with a banded precision matrix K.

A band (n, w) holds the lower triangle by rows: band[i, d] = K[i, i − d]. With w = n it is dense.
A matrix that is not positive definite gives NaN.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, at, kernel


@kernel
def factorize(band: Matrix) -> None:
    """Overwrite K with its Cholesky factor L, K = L L′, but with 1 / Lᵢᵢ on the diagonal.

    Each row waits for the one before it, and a product is ready much sooner than a quotient.
    """
    size, width = band.shape
    for i in range(size):
        reach = min(i, width - 1)
        diagonal = band[i, 0]
        for d in range(reach, 0, -1):
            value = band[i, d]
            for e in range(reach, d, -1):
                value -= band[i, at(e)] * band[at(i - d), at(e - d)]
            value *= band[at(i - d), 0]
            band[i, d] = value
            diagonal -= value * value
        band[i, 0] = np.sqrt(diagonal) * (1.0 / diagonal)


@kernel
def solve_lower(factor: Matrix, x: Vector) -> None:
    """Overwrite x with L⁻¹ x."""
    size, width = factor.shape
    for i in range(size):
        value = x[i]
        for d in range(min(i, width - 1), 0, -1):
            value -= factor[i, at(d)] * x[at(i - d)]
        x[i] = value * factor[i, 0]


@kernel
def solve_upper(factor: Matrix, x: Vector) -> None:
    """Overwrite x with L′⁻¹ x."""
    size, width = factor.shape
    for i in range(size - 1, -1, -1):
        value = x[i]
        for d in range(min(size - 1 - i, width - 1), 0, -1):
            value -= factor[at(i + d), at(d)] * x[at(i + d)]
        x[i] = value * factor[i, 0]


@kernel
def draw_banded(rng: Generator, band: Matrix, linear: Vector) -> Vector:
    """Draw x ~ N(K⁻¹ b, K⁻¹) in O(n w²) (Chan and Jeliazkov, 2009).

    With K = L L′ and standard normal z, x = L′⁻¹ (L⁻¹ b + z). `band` (n, w) is overwritten by the
    factor, and `linear` b (n) is left as it is.
    """
    factorize(band)
    x = linear.copy()
    solve_lower(band, x)
    for i in range(x.size):
        x[i] += rng.standard_normal()
    solve_upper(band, x)
    return x


@kernel
def log_density(factor: Matrix, linear: Vector, x: Vector) -> float:
    """ln N(x; K⁻¹ b, K⁻¹) + (n/2) ln 2π, from the Cholesky factor of K."""
    size, width = factor.shape
    center = linear.copy()
    solve_lower(factor, center)
    total, product = 0.0, 1.0
    for i in range(size):
        whitened = x[i] / factor[i, 0] - center[i]
        for d in range(1, min(size - i, width)):
            whitened += factor[at(i + d), at(d)] * x[at(i + d)]
        total += 0.5 * whitened * whitened
        product *= factor[i, 0]
        if not 1e-100 < product < 1e100:  # one logarithm serves many rows
            total, product = total + np.log(product), 1.0
    return -total - np.log(product)
