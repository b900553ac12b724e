"""ln χ²₁ as a mixture of ten normals (Omori, Chib, Shephard and Nakajima, 2007).

With z = ln e² − h for a residual e ~ N(0, exp h), a component for each z makes the model for h
linear and Gaussian. A move that is reversible under that model becomes exact when it is accepted
with probability exp(`log_correction`(new z) − `log_correction`(old z)).
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import exp, log
from macrovol.kernels.jit import Matrix, Vector, kernel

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
HEIGHTS = WEIGHTS * np.sqrt(PRECISIONS)
COMPONENTS = len(WEIGHTS)


@kernel
def cumulative_densities(z: Vector) -> Matrix:
    """Row k + 1 holds √2π times the density of components 0 … k at each z, and row 0 zeros."""
    sums = np.zeros((COMPONENTS + 1, z.size))
    for k in range(COMPONENTS):
        before, after = sums[k], sums[k + 1]
        height, mean, half = HEIGHTS[k], MEANS[k], -0.5 * PRECISIONS[k]
        for t in range(z.size):
            after[t] = before[t] + height * exp(half * (z[t] - mean) * (z[t] - mean))
    return sums


@kernel
def draw_components(rng: Generator, sums: Matrix, means: Vector, precisions: Vector) -> None:
    """Draw a component for each z from its `cumulative_densities`, and set its moments."""
    for t in range(means.size):
        target, k = rng.random() * sums[COMPONENTS, t], 0
        for below in range(1, COMPONENTS):
            k += sums[below, t] < target
        means[t], precisions[t] = MEANS[k], PRECISIONS[k]


@kernel
def log_correction(z: Vector, sums: Matrix) -> float:
    """Σ ln (the exact density of z over the mixture's), from its `cumulative_densities`."""
    terms, mixture = np.empty(z.size), sums[COMPONENTS]
    for t in range(z.size):
        terms[t] = 0.5 * (z[t] - exp(z[t])) - log(mixture[t])
    return terms.sum()
