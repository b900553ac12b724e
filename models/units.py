"""From the standardised, transformed series that a model sees back to their own units."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from macrovol.models.gaps import gains_of
from macrovol.models.names import require_series
from macrovol.models.protocol import Array, labels_of

DIFFERENCES = {
    "difference": 1,
    "log-growth": 1,
    "growth": 1,
    "second-difference": 2,
    "log-growth-difference": 2,
    "growth-difference": 2,
}


def periods_a_year(data: xr.Dataset) -> int:
    return {"M": 12, "Q": 4, "Y": 1}[data.indexes["time"].to_period().freqstr[0]]


class Units:
    """Arrays have time or the horizon as their first axis, and the series as their second.

    `growth_rates` names series that came as growth rates, which no transformation shows.
    """

    def __init__(self, data: xr.Dataset, growth_rates: Literal["all"] | Sequence[str] = ()) -> None:
        series = labels_of(data, "series")
        named = series if growth_rates == "all" else growth_rates
        require_series("growth_rates", named, series)
        size = len(series)
        self.scale = data["scale"].values if "scale" in data else np.ones(size)
        self.center = data["center"].values / gains_of(data) if "center" in data else np.zeros(size)
        transforms = data["transform"].values if "transform" in data else ["level"] * size
        self.differences = np.array([DIFFERENCES.get(name, 0) for name in transforms])
        self.differences = np.maximum(self.differences, np.isin(series, named))
        self.yearly = np.array([name == "yoy-log-growth" for name in transforms])
        self.year = periods_a_year(data) if self.yearly.any() else 1

    def original(self, changes: Array) -> Array:
        """Undo the standardisation of changes, such as responses. `center` is not added."""
        return np.asarray(changes * self.scale.reshape(-1, *[1] * (changes.ndim - 2)))

    def parts(self, parts: Array) -> Array:
        """Of a decomposition (..., series, part), whose first part takes the series' mean."""
        parts = parts * np.repeat(self.scale[:, None], parts.shape[-1], axis=1)
        parts[..., 0] += self.center
        return parts

    def levels(self, changes: Array) -> Array:
        """Undo the differences too, so that a growth rate gives the change in the log level."""
        levels = self.original(changes)
        for order in range(self.differences.max()):
            chosen = self.differences > order
            levels[:, chosen] = levels[:, chosen].cumsum(axis=0)
        for step in range(self.year, len(levels)) if self.yearly.any() else ():
            levels[step, self.yearly] += levels[step - self.year, self.yearly]
        return levels
