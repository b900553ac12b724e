"""ln χ²₁ as a mixture of ten normals (Omori, Chib, Shephard and Nakajima, 2007), made exact.

With z = ln e² − h for a residual e ~ N(0, exp h), a component s for each z makes the model for h
linear and Gaussian. The chain's target is the exact density of z times a rule q(s | z). A move
that is reversible under the Gaussian model keeps that target if it is accepted with probability
exp(`log_correction`(new z, s) − `log_correction`(old z, s)). Any rule would do, so q is the
mixture's own, interpolated from a table, which spares ten exponentials for each z.
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import exp, log
from macrovol.kernels.jit import Indices, Vector, at, inlined, kernel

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

LOWEST, HIGHEST, ROWS_PER_UNIT = -24, 4, 32
_grid = np.arange(LOWEST * ROWS_PER_UNIT, HIGHEST * ROWS_PER_UNIT + 2)[:, None] / ROWS_PER_UNIT
_densities = WEIGHTS * np.sqrt(PRECISIONS) * np.exp(-0.5 * PRECISIONS * (_grid - MEANS) ** 2)
SHARES = np.maximum(_densities / _densities.sum(axis=1, keepdims=True), 1e-30)
CUMULATIVE = np.pad(SHARES.cumsum(axis=1)[:, :-1], [(0, 0), (0, 3)], constant_values=2.0)


@inlined
def _locate(z: float) -> tuple[np.uint64, float]:
    """The table's row below z, and the weight of the next. NaN takes the first row."""
    place = (min(z, HIGHEST) - LOWEST) * ROWS_PER_UNIT if z > LOWEST else 0.0
    return at(int(place)), place - int(place)


@kernel
def draw_components(rng: Generator, z: Vector) -> Indices:
    """A component for each z. Its moments are in `MEANS` and `PRECISIONS`."""
    components, targets = np.empty(z.size, np.int64), np.empty(z.size)
    for t in range(z.size):
        targets[t] = rng.random()
    for t in range(z.size):
        (row, weight), k = _locate(z[t]), 0
        for half in (6, 3, 1, 1):  # a search without branches
            low, high = CUMULATIVE[row, at(k + half - 1)], CUMULATIVE[row + at(1), at(k + half - 1)]
            k += half * (low + weight * (high - low) < targets[t])
        components[t] = k
    return components


@kernel
def log_correction(z: Vector, components: Indices) -> float:
    """Σ ln (the exact density of z · q(s | z) / the normal density of z given s), less a term
    that depends on s alone."""
    terms, total, product = np.empty(z.size), 0.0, 1.0
    for t in range(z.size):
        terms[t] = z[t] - exp(z[t])
    for t in range(z.size):
        (row, weight), k = _locate(z[t]), at(components[t])
        total += terms[t] + PRECISIONS[k] * (z[t] - MEANS[k]) ** 2
        product *= SHARES[row, k] + weight * (SHARES[row + at(1), k] - SHARES[row, k])
        if product < 1e-250:  # one logarithm serves many cells
            total, product = total + 2 * log(product), 1.0
    return 0.5 * total + log(product)
