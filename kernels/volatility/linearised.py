"""Log variances through the mixture: ln e² is the log variance plus noise that is normal given a
component. Draws from that model are proposals, which `is_accepted` corrects to the exact one.

See docs/methods/shared.md, "The corrected mixture".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.simd.elementary import log
from macrovol.kernels.volatility.mixture import MEANS, PRECISIONS, draw_components, log_correction


class Linearised(NamedTuple):
    """`observations` of the log variance with precisions `weights`, and where they came from."""

    observations: Vector
    weights: Vector
    log_square: Vector
    noise: Vector
    components: Indices


@kernel
def log_squares(residuals: Matrix) -> Matrix:
    """ln e², with a floor that only keeps an exact 0 finite."""
    result = np.empty(residuals.shape)
    values, into = residuals.ravel(), result.ravel()
    for i in range(into.size):
        into[i] = log(values[i] * values[i] + 1e-300)
    return result


@kernel
def _difference(a: Vector, b: Vector) -> Vector:
    """a − b, over the length of b."""
    result = np.empty(b.size)
    for t in range(b.size):
        result[t] = a[t] - b[t]
    return result


@kernel
def linearise(rng: Generator, log_square: Vector, log_variance: Vector) -> Linearised:
    """Draw each cell's component s given its noise z = ln e² − h. Both arrays are (cells).

    Given s, the observation ln e² − mₛ is N(h, vₛ), for the component's mean mₛ and variance vₛ.
    """
    noise = _difference(log_square, log_variance)
    components = draw_components(rng, noise)
    observations, weights = np.empty(noise.size), np.empty(noise.size)
    for t in range(noise.size):
        k = at(components[t])
        observations[t], weights[t] = log_square[t] - MEANS[k], PRECISIONS[k]
    return Linearised(observations, weights, log_square, noise, components)


@kernel
def is_accepted(
    rng: Generator, model: Linearised, first: int, proposal: Vector, settle: bool
) -> bool:
    """The Metropolis test of a `proposal` for the log variances of the cells from `first` on.

    It must come from a move that is reversible under the linearised model. The prior then cancels,
    and ln R is `log_correction` at the proposed noise less that at the present one. `settle`
    accepts everything. It is not exact, and is for the first sweeps only.
    """
    components = model.components[first : first + proposal.size]
    gain = log_correction(_difference(model.log_square[first:], proposal), components)
    gain -= log_correction(model.noise[first : first + proposal.size], components)
    return bool(np.log(rng.random()) < gain) or settle
