"""What the data say of cells that they lack, for the models that draw those.

A quarterly figure is a weighted sum of unobserved months. And the levels on both sides of a gap fix
the sum of the growth rates across it.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.sources.panels.transforms import TRANSFORMS
from macrovol.sources.periods import PER_YEAR, frequency_of


class Spacing(NamedTuple):
    """A series that is observed every `step` rows, as Σₖ weights[k] · x[t − k]."""

    step: int
    weights: np.ndarray

    @classmethod
    def of(cls, step: int, transform: str, aggregate: str) -> Self:
        """The growth of a quarter's mean has (1, 2, 3, 2, 1) / 3 (Mariano and Murasawa, 2003)."""
        weights = np.ones(1) if aggregate == "last" else np.full(step, 1 / step)
        for _ in range(TRANSFORMS[transform].differences):
            weights = np.convolve(weights, np.ones(step))
        return cls(step, weights)


def with_weights(panel: xr.Dataset, spacings: Mapping[str, Spacing]) -> xr.Dataset:
    """With `step(series)` and `weights(series, back)`, if any series is coarser than the panel."""
    if not spacings:
        return panel
    every = [spacings.get(name, Spacing(1, np.ones(1))) for name in panel["series"].values]
    longest = max(len(each.weights) for each in every)
    weights = [np.pad(each.weights, (0, longest - len(each.weights))) for each in every]
    return panel.assign(
        step=("series", [each.step for each in every]), weights=(("series", "back"), weights)
    )


class Level(NamedTuple):
    """A series before its transformation, at its own frequency, and what is then done to it."""

    values: pd.Series
    transform: str
    multiplier: float


def _spline(places: np.ndarray) -> np.ndarray:
    """The weights, which sum to 1, that take the d-th differences up to the last of d + 1 places
    to a function of the levels at those places alone: their divided difference."""
    order, weights = len(places) - 1, np.zeros(places[-1] - places[0] + 1)
    for place in places:
        weights[place - places[0]] = 1 / np.prod(place - places[places != place], dtype=float)
    for _ in range(order):
        weights = weights[::-1].cumsum()[::-1][1:]
    return np.asarray(weights / weights.sum())


def _bridges(level: Level) -> Iterator[pd.Series]:
    """For each known mean of transformed values across a gap: its weights, by period."""
    values, order, stride = level.values, TRANSFORMS[level.transform].differences, 1
    if level.transform == "yoy-log-growth":
        order, stride = 1, PER_YEAR[frequency_of(values.index)]
    for phase in range(stride if order else 0):
        own = values.iloc[phase::stride]
        known = np.flatnonzero(own.notna())
        for first in np.flatnonzero(known[order:] - known[:-order] > order):
            places = known[first : first + order + 1]
            yield pd.Series(_spline(places), own.index[places[0] + order : places[-1] + 1])


def _interpolated(level: Level) -> pd.Series:
    """The transformed series, with any levels in its gaps: a bridge's mean is the same for all.

    For growth in percent that holds only to first order.
    """
    rule, year = TRANSFORMS[level.transform], PER_YEAR[frequency_of(level.values.index)]
    filled = (np.log(level.values) if rule.logs else level.values).interpolate(limit_area="inside")
    return level.multiplier * rule.apply(filled, year)


def with_bridges(panel: xr.Dataset, levels: Mapping[str, Level]) -> xr.Dataset:
    """With `bridge(time, series)` = Σₖ bridge_weights[t, i, k] · y[t − k, i], if there are any."""
    rows, found = panel.indexes["time"].to_period(), {}
    for column, name in enumerate(panel["series"].values):
        if bridges := list(_bridges(levels[name])):
            filled = _interpolated(levels[name])
        for weights in bridges:
            places = rows.get_indexer(weights.index.asfreq(rows.freq, "end"))
            if (places >= 0).all():
                found[places[-1], column] = places[-1] - places, weights, filled[weights.index]
    if not found:
        return panel
    means = np.full(panel["y"].shape, np.nan)
    table = np.zeros((*means.shape, 1 + max(back[0] for back, _, _ in found.values())))
    for cell, (back, weights, values) in found.items():
        means[cell], table[cell][back] = weights @ values, weights
    standardized = (panel["y"].copy(data=means) - panel["center"]) / panel["scale"]
    return panel.assign(bridge=standardized, bridge_weights=(("time", "series", "span"), table))


def published(panel: xr.Dataset, levels: Mapping[str, Level]) -> dict[str, xr.DataArray]:
    """What undoes the transformations. A coarser series stands in its periods' last rows."""
    rows, every = panel.indexes["time"].to_period(), [levels[x] for x in panel["series"].values]
    columns = [
        each.values.set_axis(each.values.index.asfreq(rows.freq, "end")).reindex(rows)
        for each in every
    ]
    return {
        "published": panel["y"].copy(data=np.column_stack(columns).astype(float)),
        "multiplier": panel["scale"].copy(data=[each.multiplier for each in every]),
    }
