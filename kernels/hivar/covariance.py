"""The inverse Wishart draw of each block's Ω."""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.blas import cholesky, multiply, solve_triangular
from macrovol.kernels.jit import Indices, Matrix, Vector, kernel


@kernel
def draw_covariances(
    rng: Generator,
    members: Indices,
    residuals: Matrix,
    scale: Matrix,
    freedom: Vector,
    impacts: Matrix,
    covariance: Matrix,
    weighted: Matrix,
) -> None:
    """Draw Ω ~ IW(scale + w w′, freedom + T), and set the members' columns of `weighted` to D′Ω⁻¹.

    With L L′ the posterior scale and A Bartlett's triangle, Ω⁻¹ = L′⁻¹ A A′ L⁻¹.
    """
    size, periods = members.shape[1], residuals.shape[1]
    own, work = np.empty((size, periods)), np.zeros((6, size, size))
    root, bartlett, half, inverse_half = work[0], work[1], work[2], work[3]
    omega, precision = work[4], work[5]
    for block in range(len(members)):
        rows = members[block]
        for i in range(size):
            source = residuals[rows[i]]
            for t in range(periods):
                own[i, t] = source[t]
        multiply(root, 0.0, 1.0, own, False, own, True)
        for i in range(size):
            for j in range(i + 1):
                root[i, j] += scale[rows[i], j]
                bartlett[i, j] = (
                    rng.standard_normal()
                    if j < i
                    else math.sqrt(2.0 * rng.standard_gamma(0.5 * (freedom[rows[i]] + periods - i)))
                )
                root[j, i] = root[i, j] if j == i else 0.0
        if not cholesky(root):
            root[0, 0] = np.nan
        for i in range(size):
            for j in range(size):
                half[i, j], inverse_half[i, j] = root[i, j], bartlett[j, i]
            solve_triangular(bartlett, False, half[i])
            solve_triangular(root, True, inverse_half[i])
        multiply(omega, 0.0, 1.0, half, False, half, True)
        multiply(precision, 0.0, 1.0, inverse_half, True, inverse_half, False)
        for i in range(size):
            for j in range(size):
                covariance[rows[i], j] = omega[i, j]
            for s in range(len(impacts)):
                total = 0.0
                for j in range(size):
                    total += precision[i, j] * impacts[s, rows[j]]
                weighted[s, rows[i]] = total
