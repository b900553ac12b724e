"""Block Metropolis for Gaussian states that set log variances, on the exact likelihood."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.banded import draw_banded, factorize, log_density
from macrovol.kernels.elementary import exp
from macrovol.kernels.jit import Matrix, Vector, at, kernel


class Residuals(NamedTuple):
    """Cell (t, j) holds `counts` residuals N(0, exp(λⱼ′xₜ)), whose squares sum to `squares`.

    `loadings` λ is (J, K), and the others are (T, J). An empty cell has zeros.
    """

    loadings: Matrix
    counts: Matrix
    squares: Matrix


@kernel
def _newton(
    residuals: Residuals, first: int, x: Vector, band: Matrix, linear: Vector
) -> tuple[float, Matrix, Vector]:
    """The log target at x, and the precision and linear term of a Newton step from there.

    `band` and `linear` are the conditional prior of a block that starts in period `first`. The
    curvature is the mean of the observed and the expected one, which bounds the step both ways.
    """
    loadings, counts, squares = residuals
    rows, size = loadings.shape
    target = 0.0
    for i in range(x.size):
        slope = linear[i] - 0.5 * band[i, 0] * x[i]
        for d in range(1, min(i + 1, band.shape[1])):
            slope -= band[i, at(d)] * x[at(i - d)]
        target += slope * x[i]

    precision, pull = band.copy(), linear.copy()
    for t in range(x.size // size):
        period, row = at(first + t), t * size
        for j in range(rows):
            count, level = counts[period, j], 0.0
            for k in range(size):
                level += loadings[j, k] * x[at(row + k)]
            scaled = squares[period, j] * exp(-level)
            curvature = 0.25 * (count + scaled)
            slope = 0.5 * (scaled - count) + curvature * level
            target -= 0.5 * (count * level + scaled)
            for k in range(size):
                if loadings[j, k] != 0.0:
                    pull[at(row + k)] += loadings[j, k] * slope
                    weight = curvature * loadings[j, k]
                    for m in range(k + 1):
                        precision[at(row + k), at(k - m)] += weight * loadings[j, m]
    return target, precision, pull


@kernel
def draw_log_variances(
    rng: Generator,
    band: Matrix,
    linear: Vector,
    residuals: Residuals,
    states: Matrix,
    block: int,
    settle: bool,
) -> float:
    """Update `states` (T, K) in place, and return the share of blocks accepted.

    The prior of the flattened states is N(Q⁻¹b, Q⁻¹), with Q in `band` and b in `linear`. Blocks
    of `block` periods start at a random offset, and each proposal is one Newton step.

    Far from the mode the reverse step is so unlikely that a chain can stick. `settle` accepts
    every proposal, which finds the mode fast but is not exact: it is for the first sweeps only.
    """
    periods, size = states.shape
    width = band.shape[1]
    x = states.ravel()
    accepted, proposed = 0, 0
    for start in range(-int(rng.random() * block), periods, block):
        first = max(start, 0)
        low, high = first * size, min(start + block, periods) * size
        conditional = linear[low:high].copy()
        for i in range(low, high):
            for d in range(i - low + 1, min(i + 1, width)):
                conditional[i - low] -= band[i, d] * x[i - d]
            for d in range(high - i, min(x.size - i, width)):
                conditional[i - low] -= band[i + d, d] * x[i + d]

        current = x[low:high]
        here, forward, pull = _newton(residuals, first, current, band[low:high], conditional)
        candidate = draw_banded(rng, forward, pull)
        here += log_density(forward, pull, candidate)
        there, backward, pull = _newton(residuals, first, candidate, band[low:high], conditional)
        factorize(backward)
        there += log_density(backward, pull, current)

        proposed += 1
        if np.log(rng.random()) < there - here or settle:
            accepted += 1
            for i in range(current.size):
                current[i] = candidate[i]
    return accepted / proposed
