"""Log variances through the mixture: ln e² is the log variance plus noise that is normal given a
component. Draws from that model are proposals, which `is_accepted` corrects to the exact one."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.elementary import log
from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.mixture import MEANS, PRECISIONS, draw_components, log_correction


class Linearised(NamedTuple):
    """`observations` of the log variance with precisions `weights`, and where they came from."""

    observations: Vector
    weights: Vector
    log_square: Vector
    components: Indices
    correction: float


@kernel
def log_squares(residuals: Matrix) -> Matrix:
    result = np.empty(residuals.shape)
    values, into = residuals.ravel(), result.ravel()
    for i in range(into.size):
        into[i] = log(values[i] * values[i] + 1e-300)
    return result


@kernel
def linearise(rng: Generator, log_square: Vector, log_variance: Vector) -> Linearised:
    noise, weights = np.empty(log_square.size), np.empty(log_square.size)
    for t in range(noise.size):
        noise[t] = log_square[t] - log_variance[t]
    components = draw_components(rng, noise)
    correction, observations = log_correction(noise, components), noise
    for t in range(noise.size):
        k = at(components[t])
        observations[t], weights[t] = log_square[t] - MEANS[k], PRECISIONS[k]
    return Linearised(observations, weights, log_square, components, correction)


@kernel
def is_accepted(rng: Generator, model: Linearised, proposal: Vector, settle: bool) -> bool:
    """`settle` accepts everything. It is not exact, and is for the first sweeps only."""
    noise = np.empty(proposal.size)
    for t in range(noise.size):
        noise[t] = model.log_square[t] - proposal[t]
    gain = log_correction(noise, model.components) - model.correction
    return bool(np.log(rng.random()) < gain) or settle
