"""ln χ²₁ as a mixture of ten normals (Omori, Chib, Shephard and Nakajima, 2007), made exact.

With z = ln e² − h for a residual e ~ N(0, exp h), a component s for each z makes the model for h
linear and Gaussian. The chain's target is the exact density of z times a rule q(s | z). A move
that is reversible under the Gaussian model keeps that target if it is accepted with probability
exp(`log_correction`(new z, s) − `log_correction`(old z, s)). Any rule would do, so q is the
mixture's own, interpolated from a table, which spares ten exponentials for each z.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from macrovol.kernels.jit import Indices, Matrix, Vector, at, inlined, kernel
from macrovol.kernels.random.uniform import fill_uniform
from macrovol.kernels.simd.elementary import exp, log, multiply_add

WEIGHTS, MEANS, VARIANCES = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65, 7.33342],
    ]
).T.copy()
PRECISIONS = 1 / VARIANCES

LOWEST, HIGHEST, ROWS_PER_UNIT = -24.0, 4.0, 32
_grid = np.arange(LOWEST * ROWS_PER_UNIT, HIGHEST * ROWS_PER_UNIT + 2)[:, None] / ROWS_PER_UNIT
_densities = WEIGHTS * np.sqrt(PRECISIONS) * np.exp(-0.5 * PRECISIONS * (_grid - MEANS) ** 2)
SHARES = np.maximum(_densities / _densities.sum(axis=1, keepdims=True), 1e-30)
COUNT = WEIGHTS.size


def _alias_table() -> tuple[Matrix, NDArray[np.int8]]:
    """For each row and component, the chance of keeping it, and the one to take instead (Walker,
    1977). In turn, the least likely component is topped up from the likeliest."""
    left, rows = COUNT * SHARES, np.arange(len(SHARES))
    keep, aliases = np.ones(left.shape), np.zeros(left.shape, np.int8)
    for _ in range(COUNT - 1):
        poor = np.nanargmin(left, axis=1)
        keep[rows, poor], left[rows, poor] = left[rows, poor], np.nan
        rich = aliases[rows, poor] = np.nanargmax(left, axis=1)
        left[rows, rich] -= 1.0 - keep[rows, poor]
    return keep, aliases


KEEP, ALIASES = _alias_table()


@inlined
def _place(z: float) -> float:
    """Where z lies among the table's rows. NaN takes the first."""
    z = z if z > LOWEST else LOWEST
    return ((z if z < HIGHEST else HIGHEST) - LOWEST) * ROWS_PER_UNIT


@kernel
def draw_components(rng: Generator, z: Vector) -> Indices:
    """Draw s ~ q(s | z) for each z: in proportion to weightₛ N(z; meanₛ, varianceₛ), interpolated.

    A component's moments are in `MEANS` and `PRECISIONS`.
    """
    components, uniforms = np.empty(z.size, np.int64), np.empty((2, z.size))
    fill_uniform(rng, uniforms.ravel())
    for t in range(z.size):  # apart from the look-ups, so that it is vectorised
        # A draw from one of two rows is one from their mean.
        uniforms[0, t] = _place(z[t]) + (1.0 - uniforms[0, t])
        uniforms[1, t] *= COUNT
    for t in range(z.size):
        row, k = at(int(uniforms[0, t])), int(uniforms[1, t])
        alias = ALIASES[row, at(k)]
        components[t] = k + (uniforms[1, t] - k >= KEEP[row, at(k)]) * (alias - k)
    return components


@kernel
def log_correction(z: Vector, components: Indices) -> float:
    """Σ ln (f(z) q(s | z) / N(z; mₛ, vₛ)), less a term that depends on s alone.

    The exact density of ln χ²₁ is f(z) ∝ exp((z − eᶻ) / 2), so each cell adds

        ½ (z − eᶻ) + ½ (z − mₛ)² / vₛ + ln q(s | z).
    """
    work, total, product = np.empty((3, z.size)), 0.0, 1.0
    for t in range(z.size):
        place = _place(z[t])
        work[0, t], work[1, t], work[2, t] = z[t] - exp(z[t]), place, place - np.floor(place)
    for t in range(z.size):
        row, k = at(int(work[1, t])), at(components[t])
        gap, below = z[t] - MEANS[k], SHARES[row, k]
        total += multiply_add(PRECISIONS[k] * gap, gap, work[0, t])
        product *= multiply_add(work[2, t], SHARES[row + at(1), k] - below, below)
        if product < 1e-250:  # one logarithm serves many cells
            total, product = total + 2 * log(product), 1.0
    return 0.5 * total + log(product)
