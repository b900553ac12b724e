"""A draw, by the names of its outputs, as a system to run forward."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from macrovol.kernels.propagation import System
from macrovol.kernels.svmvar.structures import OWN_LAGS
from macrovol.models.protocol import Array
from macrovol.models.svmvar.design import Design


def system_of(draw: Mapping[str, Array]) -> System:
    """The reduced form. Its shocks e carry the idiosyncratic volatility."""
    impact = np.linalg.inv(draw["contemporaneous"])
    transition = np.zeros((2, OWN_LAGS, 2))
    transition[0, :, 0], transition[1, :, 1] = draw["persistence"]
    slopes, effects = (
        (impact @ draw[name].reshape(len(impact), -1)).reshape(draw[name].shape)
        for name in ("coefficients", "uncertainty_effects")
    )
    return System(
        constant=impact @ draw["intercepts"],
        slopes=np.ascontiguousarray(slopes.transpose(1, 2, 0)),
        effects=effects,
        impact=impact,
        transition=transition,
        feedback=draw["feedback"][:, None].copy(),
    )


def loadings_of(macro: Array) -> Array:
    """(T, n, 2), from the classes (T, n)."""
    return np.ascontiguousarray(np.stack([macro, 1 - macro], axis=-1))


def history_of(design: Design, draw: Mapping[str, Array]) -> tuple[System, Array, Array]:
    """The system, the path of h from its initial values, and the loadings."""
    x = np.vstack([draw["initial_log_uncertainty"], draw["log_uncertainty"]])
    macro = np.tile(design.macro, (design.periods, 1))
    if design.searched.size:
        macro[:, design.searched] = draw["is_macro"]
    return system_of(draw), x, loadings_of(macro)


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
