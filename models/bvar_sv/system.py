"""A triangular VAR's parameters, in the form that runs it forward."""

from collections.abc import Mapping

import numpy as np

from macrovol.kernels.propagation import System
from macrovol.models.protocol import Array


def system_of(draw: Mapping[str, Array], lags: int) -> System:
    """From outputs by name. Those of the factors may be absent."""
    coefficients, count = draw["coefficients"], len(draw["triangle"])
    transition = draw.get("transition", np.empty((0, 1)))
    size = len(transition)
    rows = lags * count  # any further row is the constant
    parts = (
        coefficients[rows:].sum(axis=0),
        coefficients[:rows].reshape(-1, count, count),
        draw.get("factor_effects", np.zeros((count, 1, size))),
        np.linalg.inv(draw["triangle"]),
        transition[:, :, None] * np.eye(size)[:, None],
        draw.get("feedback", np.zeros((size, count)))[:, None],
    )
    return System(*(np.array(part, dtype=float, order="C") for part in parts))
