"""What a panel says of the cells that it lacks, and a first guess at them.

A series may be coarser than the panel. All its cells are then unknown, and every `step` rows y has
Σₖ weights[k] · x[t − k] of them. A `bridge` is a weighted mean of y across a gap.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from macrovol.models.protocol import Array, Built, Draw, labels_of, named, values_of

GAPS = "gaps"  # the variable that holds their draws
# The variables that describe them, each with its value where it says nothing.
DESCRIPTION = {"step": 1, "weights": 0.0, "bridge": np.nan, "bridge_weights": 0.0}


def has_gaps(data: xr.Dataset) -> bool:
    return bool(np.isnan(data["y"].values).any())


def completed(model: Built, data: xr.Dataset) -> Built:
    """A VAR as it is, or within the sampler that draws the data's gaps."""
    if has_gaps(data):
        model = named("macrovol.models.completed:Completed")(model, data)
    return model


def steps_of(data: xr.Dataset) -> Array:
    return data["step"].values.astype(int) if "step" in data else np.ones(data.sizes["series"], int)


def weights_of(data: xr.Dataset) -> Array:
    return data["weights"].values if "weights" in data else np.ones((data.sizes["series"], 1))


def gains_of(data: xr.Dataset) -> Array:
    """What y is for a unit in every cell: 3 for a quarter's growth, and 1 for a level."""
    return np.asarray(weights_of(data).sum(axis=1).round(9))


def as_growth_rates(data: xr.Dataset, names: str | tuple[str, ...]) -> xr.Dataset:
    """With the weights of growth rates for these coarser series, which no transformation shows."""
    named = np.isin(labels_of(data, "series"), names) | (names == "all")
    if not (chosen := named & (steps_of(data) > 1) & (gains_of(data) == 1)).any():
        return data
    weights = [
        np.convolve(np.trim_zeros(row, "b"), np.ones(step if is_chosen else 1))
        for row, step, is_chosen in zip(weights_of(data), steps_of(data), chosen, strict=True)
    ]
    table = [np.pad(row, (0, max(map(len, weights)) - len(row))) for row in weights]
    return data.drop_vars("weights").assign(weights=(("series", "back"), table))


def aggregated(x: Array, weights: Array) -> Array:
    """Σₖ weights[k] · x[t − k] along the last axis. NaN where that reaches before the first row."""
    weights = np.trim_zeros(weights, "b")
    result, reach = np.full(x.shape, np.nan), len(weights) - 1
    result[..., reach:] = sum(
        weight * x[..., reach - back : x.shape[-1] - back] for back, weight in enumerate(weights)
    )
    return result


class Sum(NamedTuple):
    """Σ weights · x[rows, series] = total, with the rows rising."""

    series: int
    rows: Array
    weights: Array
    total: float


class Gaps:
    """`missing` (time, series) marks the cells to draw, and `rows` and `series` list them."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.y = data, values_of(data, "y")
        self.weights, self.steps = weights_of(data), steps_of(data)
        self.is_summed = np.count_nonzero(self.weights, axis=1) > 1
        self.missing = np.isnan(self.y) | self.is_summed
        self.rows, self.series = (np.ascontiguousarray(x) for x in np.nonzero(self.missing))
        self.reads, self.has_bridges = [GAPS] * bool(self.rows.size), "bridge" in data

    def with_values(self, y: Array) -> Self:
        """Of other data with the same gaps. It has no bridges, since it comes with no levels."""
        other = copy.copy(self)
        other.y, other.has_bridges = y, False
        return other

    def sums(self) -> Iterator[Sum]:
        """Those that lie within the sample."""
        known = [
            (t, i, self.weights[i], self.y[t, i])
            for t, i in np.argwhere(np.isfinite(self.y) & self.is_summed)
        ]
        if self.has_bridges:
            means, spans = self.data["bridge"].values, self.data["bridge_weights"].values
            known += [
                (t, i, np.convolve(spans[t, i], self.weights[i]), means[t, i])
                for t, i in np.argwhere(np.isfinite(means))
            ]
        for row, series, weights, total in known:
            back = np.flatnonzero(weights)[::-1]
            if back[0] <= row:
                yield Sum(series, row - back, weights[back], total)

    def guess(self, in_levels: Array) -> Array:
        """y with every cell: straight lines across gaps, and at the ends a level's drift or a
        growth rate's mean."""
        filled, every = self.y.copy(), np.arange(len(self.y))
        for i in np.flatnonzero(self.missing.any(axis=0)):
            weights, known = self.weights[i], np.flatnonzero(np.isfinite(self.y[:, i]))
            places = known - weights @ np.arange(len(weights)) / weights.sum()
            values = self.y[known, i] / weights.sum()
            beyond = every - every.clip(places[0], places[-1])
            line = np.interp(every, places, values)
            drift = (values[-1] - values[0]) / (places[-1] - places[0])
            ends = line + drift * beyond if in_levels[i] else values.mean()
            filled[:, i] = np.where(beyond == 0, line, ends)
        return filled

    def observed(self, x: Array) -> Array:
        """What the panel would show of complete series."""
        shown = x.copy()
        for i in np.flatnonzero(self.is_summed):
            sums = aggregated(x[:, i], self.weights[i])
            shown[:, i] = np.where(np.isnan(sums), self.y[:, i], sums)
        return np.where(np.isnan(self.y), np.nan, shown)

    def labels(self) -> list[str]:
        names, periods = labels_of(self.data, "series"), self.data.indexes["time"].to_period()
        return [f"{names[i]} {periods[t]}" for t, i in zip(self.rows, self.series, strict=True)]

    def completed(self, draw: Draw) -> Array:
        """y with a draw's cells."""
        if not self.reads:
            return self.y
        y = self.y.copy()
        y[self.rows, self.series] = draw[GAPS]
        return y
