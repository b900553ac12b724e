"""A draw's own volatilities and classes, run forward."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from macrovol.models.protocol import Array


def idiosyncratic_ahead(
    rng: Generator, draw: Mapping[str, Array], latest: Array, periods: int
) -> Array:
    """η (periods, n) after `latest`."""
    path = rng.standard_normal((periods, latest.size)) * np.sqrt(draw["idiosyncratic_variance"])
    path += draw["idiosyncratic_drift"]
    for row in path:
        row += draw["idiosyncratic_persistence"] * latest
        latest = row
    return path


def classes_ahead(rng: Generator, staying: Array, latest: Array, periods: int) -> Array:
    """Markov classes (periods, unclassified) after `latest`."""
    path = rng.random((periods, latest.size))
    for row in path:
        row[:] = row < np.where(latest, staying[:, 0], 1 - staying[:, 1])
        latest = row
    return path
