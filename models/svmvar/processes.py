"""A draw's own volatilities and classes, run forward."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from macrovol.models.protocol import Array
from macrovol.models.structural.form import autoregression_ahead


def idiosyncratic_ahead(
    rng: Generator, draw: Mapping[str, Array], latest: Array, periods: int
) -> Array:
    """η (..., periods, n) after `latest` (..., n), for one draw or a stack."""
    sd = np.sqrt(draw["idiosyncratic_variance"])[..., None, :]
    shocks = sd * rng.standard_normal((*latest.shape[:-1], periods, latest.shape[-1]))
    process = draw["idiosyncratic_drift"], draw["idiosyncratic_persistence"]
    return autoregression_ahead(latest, *process, shocks)


def classes_ahead(rng: Generator, staying: Array, latest: Array, periods: int) -> Array:
    """Markov classes (..., periods, unclassified) after `latest`, likewise."""
    path = rng.random((*latest.shape[:-1], periods, latest.shape[-1]))
    for row in np.moveaxis(path, -2, 0):
        row[:] = row < np.where(latest, staying[..., 0], 1 - staying[..., 1])
        latest = row
    return path
