"""Log variances through the mixture: ln e² is the log variance plus noise that is normal given a
component. Draws from that model are proposals, which `is_accepted` corrects to the exact one."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import log
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.mixture import cumulative_densities, draw_components, log_correction


@kernel
def log_squares(residuals: Matrix) -> Matrix:
    result = np.empty(residuals.shape)
    values, into = residuals.ravel(), result.ravel()
    for i in range(into.size):
        into[i] = log(values[i] * values[i] + 1e-300)
    return result


@kernel
def linearise(
    rng: Generator, log_square: Vector, log_variance: Vector
) -> tuple[Vector, Vector, float]:
    """Observations of the log variance, their precisions, and the correction where it is now."""
    noise, precisions = np.empty(log_square.size), np.empty(log_square.size)
    for t in range(noise.size):
        noise[t] = log_square[t] - log_variance[t]
    sums = cumulative_densities(noise)
    correction, observations = log_correction(noise, sums), noise
    draw_components(rng, sums, observations, precisions)
    for t in range(noise.size):
        observations[t] = log_square[t] - observations[t]
    return observations, precisions, correction


@kernel
def is_accepted(
    rng: Generator, log_square: Vector, proposal: Vector, correction: float, settle: bool
) -> bool:
    """`settle` accepts everything. It is not exact, and is for the first sweeps only."""
    noise = np.empty(log_square.size)
    for t in range(noise.size):
        noise[t] = log_square[t] - proposal[t]
    gain = log_correction(noise, cumulative_densities(noise)) - correction
    return bool(np.log(rng.random()) < gain) or settle
