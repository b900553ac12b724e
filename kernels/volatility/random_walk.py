"""Random-walk proposals whose shape and size are learned in warm-up (Andrieu and Thoms, 2008)."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.banded import factorize
from macrovol.kernels.random.normal import fill_normal

TARGET_ACCEPTANCE = 0.25


class RandomWalk(NamedTuple):
    """Running `mean` (D), `covariance` as a dense band (D, D), and `log_step` (1)."""

    mean: Vector
    covariance: Matrix
    log_step: Vector


@kernel
def draw_steps(rng: Generator, walk: RandomWalk, count: int) -> Matrix:
    """`count` symmetric increments (count, D), each N(0, s² covariance).

    ln s is uniform within 0.75 of `log_step`, to suit both wide and narrow regions.
    """
    size = walk.mean.size
    factor = walk.covariance.copy()
    factorize(factor)
    upper = np.zeros((size, size))
    for i in range(size):
        upper[i, i] = 1.0 / factor[i, 0]
        for j in range(i):
            upper[j, i] = factor[i, i - j]
    noise = np.empty((count, size))
    fill_normal(rng, noise.ravel())
    for step in range(count):
        length = np.exp(walk.log_step[0] + 1.5 * (rng.random() - 0.5))
        for i in range(size):
            noise[step, i] *= length
    return np.dot(noise, upper)


@kernel
def adapt(walk: RandomWalk, position: Vector, acceptance: float, sweep: int) -> None:
    """Learn from one more warm-up sweep. Late sweeps weigh most, so the start is forgotten."""
    walk.log_step[0] += 2.0 * (acceptance - TARGET_ACCEPTANCE) / np.sqrt(1.0 + 0.2 * sweep)
    weight = 3.0 / (sweep + 30.0)
    if sweep == 0:
        for i in range(position.size):
            walk.mean[i] = position[i]
    for i in range(position.size):
        for j in range(i + 1):
            product = (position[i] - walk.mean[i]) * (position[j] - walk.mean[j])
            walk.covariance[i, i - j] += weight * (product - walk.covariance[i, i - j])
    for i in range(position.size):
        walk.mean[i] += weight * (position[i] - walk.mean[i])
