"""Gamma variates in bulk."""

import math

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import exp, log
from macrovol.kernels.jit import Vector, kernel

BATCH = 512
SMALLEST = 2.0**-60  # keeps a uniform of exactly 0 out of the logarithms


@kernel
def fill_gamma(rng: Generator, shape: float, out: Vector) -> None:
    """Fill `out` with Gamma(shape, 1) draws, for shape ≥ 1.

    Cheng's (1977) log-logistic rejection sampler. It has no branch before the test, so a batch
    of candidates is computed in vector registers and the accepted ones are then packed.
    """
    root = math.sqrt(2.0 * shape - 1.0)
    first, second = np.empty(BATCH), np.empty(BATCH)
    filled = 0
    while filled < out.size:
        batch = min(BATCH, out.size - filled)
        for i in range(batch):
            first[i] = rng.random() + SMALLEST
            second[i] = rng.random() + SMALLEST
        for i in range(batch):
            logistic = log(first[i] / (1.0 - first[i])) * (1.0 / root)
            second[i] = first[i] * first[i] * second[i]
            first[i] = logistic
        for i in range(batch):
            candidate = shape * exp(first[i])
            second[i] = (shape + root) * first[i] - candidate - log(second[i])
            first[i] = candidate
        threshold = math.log(4.0) - shape
        for i in range(batch):
            out[filled] = first[i]
            filled += second[i] >= threshold
