"""From the paths that a model simulates to what people quote: the series, levels and growth.

Each is found through a series' *index*: its published value, or the logarithm of that where the
transformation takes logs or growth. Indexes and their changes are linear in the path, so a
scenario can fix them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.gaps import aggregated, gains_of, steps_of, weights_of
from macrovol.models.protocol import Array, labels_of
from macrovol.models.units import Units, periods_a_year

# Each measure's prefix to a variable's name, and its meaning.
MEASURES = {
    "series": ("", "of the series as the model takes it, in its own units"),
    "level": ("level_", "of the series as published, with its transformation undone"),
    "growth": ("growth_", "on the period before: in percent after logs, and else the change"),
    "yearly-growth": ("yearly_growth_", "on a year before: in percent after logs, else the change"),
}
IN_PERCENT = ("growth", "growth-difference")  # whose index is not linear in the path
CUMULATED = "cumulated"  # a series that came as a growth rate, and has no level to start from
LARGEST = 1e30  # an explosive path is held within what single precision can store


class Series(NamedTuple):
    """Arrays have time as their last axis. `known` is the index, and `observed` the series."""

    transform: str
    multiplier: float
    step: int
    year: int
    weights: Array
    is_due: Array  # in the rows that end one of its own periods
    known: Array
    observed: Array

    @property
    def has_logs(self) -> bool:
        return "log" in self.transform or self.transform in IN_PERCENT

    @property
    def is_rate(self) -> bool:
        return self.transform == CUMULATED

    @property
    def usual(self) -> str:
        """The measure that people would quote."""
        has_no_index = self.transform in IN_PERCENT and np.isnan(self.known).all()
        if has_no_index or self.transform in (CUMULATED, "level", "year-mean"):
            return "series"
        return "yearly-growth" if self.has_logs else "level"

    def values(self, own: Array) -> Array:
        """A coarser series is the sum of its cells, in the last row of each of its periods."""
        sums = np.where(self.is_due, aggregated(own, self.weights), np.nan)
        return np.where(np.isnan(self.observed), sums, self.observed) if self.step > 1 else own

    def _next(self, index: Array, change: Array, t: int) -> Array | float:
        def before(array: Array, rows: int) -> Array | float:
            return array[..., t - rows] if t >= rows else np.nan

        now, last, second = change[..., t], before(index, self.step), before(index, 2 * self.step)
        match self.transform:
            case "difference" | "log-growth":
                return last + now
            case "second-difference" | "log-growth-difference":
                return 2 * last - second + now
            case "growth":
                return last + np.log(np.maximum(1 + now, 1 / LARGEST))
            case "growth-difference":
                return last + np.log(np.maximum(np.exp(last - second) + now, 1 / LARGEST))
            case "yoy-log-growth":
                return before(index, self.year) + now
        count = self.year // self.step  # of the terms in a year's mean
        return before(index, self.year) + count * (now - before(change, self.step))

    def _index(self, values: Array, end: int) -> Array:
        """`end` is the first row after the sample."""
        if self.transform == CUMULATED:
            total = np.nancumsum(values, axis=-1)
            return np.where(np.isnan(values), np.nan, total - total[..., end - 1 : end])
        change = values / self.multiplier
        if self.transform in ("level", "log"):
            return change
        index = np.broadcast_to(self.known, values.shape).copy()
        for t in np.flatnonzero(self.is_due & np.isnan(self.known)):
            index[..., t] = self._next(index, change, int(t))
        return index

    def linear(self, own: Array, end: int) -> dict[str, Array]:
        """The measures, but in logs where the index is."""
        values = self.values(own)
        found = {"series": values, "level": (index := self._index(values, end))}
        for name, rows in (("growth", self.step), ("yearly-growth", self.year)):
            found[name] = np.full(index.shape, np.nan)
            found[name][..., rows:] = index[..., rows:] - index[..., :-rows]
        return found

    def shown(self, measure: str, linear: Array) -> Array:
        if self.has_logs and measure != "series":
            linear = np.exp(linear) if measure == "level" else 100 * np.expm1(linear)
        return linear.clip(-LARGEST, LARGEST)

    def unshown(self, measure: str, shown: Array) -> Array:
        """NaN for a value that no logarithm gives."""
        if not self.has_logs or measure == "series":
            return shown
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log(shown if measure == "level" else 1 + shown / 100))


class Measures:
    """For the sample's last `kept` rows and `horizon` more. It reads paths from row `first` on."""

    def __init__(self, data: xr.Dataset, cumulated: Sequence[str], kept: int, horizon: int) -> None:
        self.units, self.names = Units(data, cumulated), labels_of(data, "series")
        sample, year = data.indexes["time"].to_period(), periods_a_year(data)
        periods = pd.period_range(sample[0], periods=len(sample) + horizon)
        observed = data["y"].values * self.units.scale + self.units.center * gains_of(data)
        published = data["published"].values if "published" in data else np.nan * observed
        transforms = labels_of(data, "transform") if "transform" in data else None
        self.series: list[Series] = []
        for i, (step, weights) in enumerate(zip(steps_of(data), weights_of(data), strict=True)):
            transform = transforms[i] if transforms else "level"
            transform = (
                CUMULATED if self.units.differences[i] and transform == "level" else transform
            )
            multiplier = float(data["multiplier"][i]) if "multiplier" in data else 1.0
            known, own = (np.append(x[:, i], [np.nan] * horizon) for x in (published, observed))
            is_due = (periods.asi8 + 1) % step == 0
            self.series.append(
                Series(transform, multiplier, step, year, weights, is_due, known, own)
            )
        self.first = max(0, min(self._start(each, len(sample) - kept) for each in self.series))
        self.series = [self._cut(each) for each in self.series]
        self.periods, self.end = periods[self.first :], len(sample) - self.first

    @staticmethod
    def _start(series: Series, row: int) -> int:
        """Early enough for a year and a period of known indexes, a year before `row`."""
        span = series.year + 2 * series.step + len(series.weights)
        row -= span
        if series.transform not in ("level", "log", CUMULATED):
            unknown = series.is_due & np.isnan(series.known)
            while row > 0 and unknown[max(0, row - span) : row].any():
                row -= 1
        return row - span

    def _cut(self, series: Series) -> Series:
        is_due, known, observed = (each[self.first :] for each in series[-3:])
        if series.has_logs:  # growth in percent allows negative levels, and then means little
            known = np.nan * known if (known <= 0).any() else np.log(known)
        return series._replace(is_due=is_due, known=known, observed=observed)

    def own(self, paths: Array) -> Array:
        """Paths (..., rows, n) in the model's units, with the standardisation undone."""
        return np.asarray(paths * self.units.scale + self.units.center)

    def linear(self, paths: Array, place: int) -> dict[str, Array]:
        """Of one series' paths (..., rows), in the model's units."""
        own = paths * self.units.scale[place] + self.units.center[place]
        return self.series[place].linear(own, self.end)

    def scored(self, paths: Array, place: int, measure: str) -> Array:
        """A measure that is linear in the path: after logs, 100 times the log or its change."""
        unit = 100 if self.series[place].has_logs and measure != "series" else 1
        return unit * self.linear(paths, place)[measure]

    def weights(self, linear: Callable[[Array], Array]) -> Array:
        """(k, horizon): how k linear functions of a path move with each of its periods to come."""
        size = len(self.periods)
        values = linear(np.vstack([np.zeros(size), np.eye(size)[self.end :]]))
        return np.asarray((values[1:] - values[0]).T)

    def __call__(self, paths: Array, stem: str, rows: slice) -> dict[str, Array]:
        """Every measure (..., rows, n), under its variable's name."""
        with np.errstate(over="ignore", invalid="ignore"):
            every = [self.linear(paths[..., i], i) for i in range(len(self.series))]
            return {
                prefix + stem: np.stack(
                    [
                        x.shown(name, y[name][..., rows])
                        for x, y in zip(self.series, every, strict=True)
                    ],
                    axis=-1,
                )
                for name, (prefix, _) in MEASURES.items()
            }
