"""A random-walk Metropolis proposal that learns its shape in warm-up (Andrieu and Thoms, 2008)."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from macrovol.models.protocol import Array

TARGET = 0.25  # acceptance rate
FIRST_WEIGHT = 40  # of the starting shape, in sweeps


class Walk(NamedTuple):
    """Views of a chain's state: `moments` has the covariance and then, as a last row, the mean;
    `tuning` has the log of the step's scale, and the number of sweeps that it has seen."""

    moments: Array
    tuning: Array

    @classmethod
    def start(cls, size: int, sd: float) -> Self:
        return cls(sd**2 * np.eye(size + 1, size), np.array([math.log(1.5 / size**0.5), 0]))

    def steps(self, rng: Generator, count: int) -> Array:
        root = np.linalg.cholesky(self.moments[:-1])
        return np.asarray(
            math.exp(self.tuning[0]) * rng.standard_normal((count, len(root))) @ root.T
        )

    def learn(self, position: Array, accepted: float) -> None:
        """Old positions fade, so the way in from the start is forgotten."""
        covariance, mean, seen = self.moments[:-1], self.moments[-1], self.tuning[1]
        deviation, rate = position - mean if seen else 0 * position, 1 / (FIRST_WEIGHT + seen / 2)
        mean[:] = position - (1 - max(rate, 2 / (2 + seen))) * deviation
        covariance += rate * (np.outer(deviation, deviation) - covariance)
        self.tuning[:] += (accepted - TARGET) / math.sqrt(4 + seen), 1
