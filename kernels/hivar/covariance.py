"""The inverse Wishart draw of each block's Ω."""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, kernel
from macrovol.kernels.linalg.fours import cholesky_four, multiply_four, solve_four
from macrovol.kernels.simd.lanes import WIDTH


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

    This is the inverse Wishart step of Matthes and Schwartzman (2021, section 3.4.5). With L L′ the
    posterior scale and A Bartlett's triangle, Ω = L (A A′)⁻¹ L′. `members` is (blocks, K),
    `residuals` w is (n, T), and `impacts` D′ and `weighted` are (S, n).
    """
    size, periods, count = members.shape[1], residuals.shape[1], len(impacts)
    root, bartlett = np.zeros((size, size, WIDTH)), np.zeros((size, size, WIDTH))
    omega, solved = np.zeros((size, size, WIDTH)), np.zeros((count, size, WIDTH))
    for first in range(0, len(members), WIDTH):
        lanes = min(WIDTH, len(members) - first)
        for lane in range(lanes):
            for i in range(size):
                series = members[first + lane, i]
                for j in range(i + 1):
                    squares = np.dot(residuals[series], residuals[members[first + lane, j]])
                    root[i, j, lane] = scale[series, j] + squares
                for j in range(i):
                    bartlett[i, j, lane] = rng.standard_normal()
                shape = 0.5 * (freedom[series] + periods - i)
                bartlett[i, i, lane] = math.sqrt(2.0 * rng.standard_gamma(shape))
                for s in range(count):
                    solved[s, i, lane] = impacts[s, series]
        cholesky_four(root, size)
        solve_four(bartlett, False, root)
        multiply_four(omega, False, root, root, True)
        for lane in range(lanes):
            for i in range(size):
                for j in range(size):
                    covariance[members[first + lane, i], j] = omega[i, j, lane]
        cholesky_four(omega, size)
        solve_four(omega, False, solved)
        solve_four(omega, True, solved)
        for lane in range(lanes):
            for i in range(size):
                for s in range(count):
                    weighted[s, members[first + lane, i]] = solved[s, i, lane]
