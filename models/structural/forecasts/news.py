"""Why a forecast changed from one vintage to the next.

A central forecast is the median over draws of the expected path, given the draw and some data. Four
are found, and each differs from the one before in one thing:

    last draws, last data ─► the same cells as revised ─► all the new data ─► new draws

Given a draw, the VAR's residuals are linear in the cells that the data lack, so their expectation
is a least-squares problem. It is solved over the last years, with the draw's own cells before
them. Volatilities stay as the draw left them: what new data says of those counts as re-estimation.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.gaps import Gaps, gains_of
from macrovol.models.protocol import Array, Draw, labels_of
from macrovol.models.structural.forecasts import paths
from macrovol.models.structural.forecasts.effects import Forecast, Stack
from macrovol.models.structural.forecasts.measures import MEASURES, Measures
from macrovol.models.structural.form import System, residuals_of
from macrovol.models.units import periods_a_year

STEPS = ("revised data", "new observations", "re-estimation")
YEARS = 3
SLACK = 1e-10  # the variance of a known sum, which keeps one that others imply from being singular
VALUES = ("y", "bridge", "published", "exogenous")


class Known(NamedTuple):
    """Data in a model's units, and the exogenous regressors (H, any) after it."""

    data: xr.Dataset
    ahead: Array


def are_alike(old: Forecast, new: Forecast) -> bool:
    """Whether the new data has all that the old model explains, in the same units.

    What a further series adds counts as re-estimation.
    """

    def described(forecast: Forecast) -> set[tuple[object, ...]]:
        own, gains = forecast.measures, gains_of(forecast.adapter.data)
        return {(x, *y[:4], z) for x, y, z in zip(own.names, own.series, gains, strict=True)}

    is_observed = bool(old.adapter.data["y"].notnull().any())
    return is_observed and described(old) <= described(new) and old.regressors == new.regressors


def _in_units_of(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    center, scale = old["center"].variable, old["scale"].variable
    own = {
        x: (new[x] * new["scale"] + new["center"] - center) / scale for x in VALUES[:2] if x in new
    }
    return new.assign(own).assign(center=center, scale=scale)


def _revised(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The cells that the old data had, at their new values."""
    revised = old.copy()
    for name in (name for name in VALUES if name in old and name in new):
        values, before = new[name].reindex(time=old["time"]).values, old[name].values
        revised[name] = old[name].copy(data=np.where(np.isnan(values + before), before, values))
    return revised


def _expected(system: System, variances: Array, z: Array, is_free: Array, sums: Array) -> Array:
    """E(z | its other cells and the sums), for z (draws, p + T, m) whose free cells are 0.

    The whitened residuals are e + H x in the free cells x. `sums` (draws, k, cells + 1) are the
    rows [G, g] of G x = g. So x solves H′H x + G′ λ = −H′e with those.
    """
    (count, lags, size, _), (rows, columns) = system.slopes.shape, np.nonzero(is_free)
    steps = np.concatenate([np.tile(np.eye(size), (count, 1, 1, 1)), -system.slopes], axis=1)
    stacked = np.zeros((count, z.shape[1] + lags, size, len(rows) + 1))
    for cell, (row, column) in enumerate(zip(rows, columns, strict=True)):
        stacked[:, row : row + lags + 1, :, cell] = steps[..., column]
    stacked[:, lags:-lags, :, -1] = -residuals_of(system, z)
    impact = system.impact[:, None]
    roots = np.linalg.cholesky(impact * variances[:, :, None] @ impact.mT)
    white = np.linalg.solve(roots, stacked[:, lags:-lags]).reshape(count, -1, len(rows) + 1)
    normal, given = white[..., :-1].mT @ white, sums[..., :-1]
    slack = np.tile(-SLACK * np.eye(sums.shape[1]), (count, 1, 1))
    whole = np.block(
        [[normal[..., :-1], given.mT, normal[..., -1:]], [given, slack, sums[..., -1:]]]
    )
    z[:, rows, columns] = np.linalg.solve(whole[..., :-1], whole[..., -1:])[:, : len(rows), 0]
    return z


class Projector:
    """A forecast's expected paths, on data other than its own."""

    def __init__(self, forecast: Forecast, known: Known, periods: pd.PeriodIndex) -> None:
        self.forecast, data, fixed = forecast, known.data, forecast.fixed
        time, self.gaps = data.indexes["time"].to_period(), Gaps(data)
        self.horizon, self.rows = periods[-1].ordinal - time[-1].ordinal, np.s_[-len(periods) :]
        names = labels_of(data, "series")
        rates = [x for x, y in zip(names, forecast.measures.series, strict=True) if y.is_rate]
        self.measures = Measures(data, rates, 0, self.horizon)
        # Each row's place in a draw's history, counted back from its end.
        self.back = time.asi8 - forecast.periods[0].ordinal
        first = max(int((self.back < 0).sum()) - YEARS * periods_a_year(data), 0)
        self.is_lacking = np.pad(self.gaps.missing, ((0, 0), (fixed, 0)), constant_values=True)
        self.is_free = self.is_lacking & (np.arange(len(time)) >= first)[:, None]
        self.is_free[self.back < 0, :fixed] = False
        past = data["exogenous"].values if "exogenous" in data else np.empty((len(time), 0))
        self.exogenous = np.vstack([past, known.ahead[: self.horizon]])

    def _sums(self, z: Array, is_free: Array) -> Array:
        places, rows = is_free.cumsum().reshape(is_free.shape) - 1, []
        for series, members, weights, total in self.gaps.sums():
            column = series + self.forecast.fixed
            if (is_own := is_free[members, column]).any():
                row = np.zeros((len(z), is_free.sum() + 1))
                row[:, places[members[is_own], column]] = weights[is_own]
                row[:, -1] = total - z[:, members, column] @ weights
                rows.append(row)
        return np.stack(rows, axis=1) if rows else np.empty((len(z), 0, is_free.sum() + 1))

    def __call__(self, stack: Stack) -> Array:
        """(draws, measure, period, series)."""
        forms, fixed, end = stack.forms, self.forecast.fixed, len(self.back)
        system, lags = forms.system, forms.system.slopes.shape[1]
        drift = self.forecast.adapter.drift(system, stack.values, self.exogenous)
        drift = np.broadcast_to(drift, (len(drift), len(self.exogenous), drift.shape[2]))
        own = forms.history[:, self.back.clip(-forms.history.shape[1], -1)]
        z = np.where(self.is_lacking, own, np.pad(self.gaps.y, ((0, 0), (fixed, 0))))
        is_free = self.is_free & (np.arange(end) >= lags)[:, None]
        if is_free.any():
            first, z[:, is_free] = is_free.any(axis=1).argmax(), 0
            path = forms.variances[:, None] if forms.variance_path is None else forms.variance_path
            variances = path[:, self.back[first:].clip(-path.shape[1], -1)]
            window, sums = np.s_[first - lags :], self._sums(z, is_free)
            within = system._replace(constant=drift[:, first:end])
            z[:, window] = _expected(within, variances, z[:, window], is_free[window], sums)
        start = paths.Start(drift[:, end:], system.slopes, system.impact, z[:, -lags:])
        ahead = paths.simulated(start, np.zeros((len(z), self.horizon, system.impact.shape[2])))
        whole = np.concatenate([z, ahead], axis=1)[:, self.measures.first :, fixed:]
        return np.stack(list(self.measures(whole, "", self.rows).values()), axis=1)


def _central(
    forecast: Forecast,
    chains: Iterable[Sequence[Draw]],
    every: list[Known],
    periods: pd.PeriodIndex,
) -> list[Array]:
    projectors, blocks = [Projector(forecast, known, periods) for known in every], []
    for draws in chains:
        for first in range(0, len(draws), size := max(1, forecast.block // 4)):
            stack = forecast.stack([draws[at] for at in range(len(draws))[first : first + size]])
            blocks.append([project(stack) for project in projectors])
    return [np.median(np.concatenate(each), axis=0) for each in zip(*blocks, strict=True)]


def changes(
    old: Forecast,
    new: Forecast,
    old_draws: Iterable[Sequence[Draw]],
    new_draws: Iterable[Sequence[Draw]],
) -> xr.DataArray:
    """What each of the `STEPS` adds to the central forecast of the periods that both cover."""
    periods, before = old.periods.intersection(new.periods), old.adapter.data
    places = [new.measures.names.index(name) for name in old.measures.names]
    now = _in_units_of(before, new.adapter.data.isel(series=places))
    every = [Known(each, old.exogenous) for each in (before, _revised(before, now))]
    with np.errstate(all="ignore"):
        found = _central(old, old_draws, [*every, Known(now, new.exogenous)], periods)
        (last,) = _central(new, new_draws, [Known(new.adapter.data, new.exogenous)], periods)
    coords = {
        "part": list(STEPS),
        "measure": list(MEASURES),
        "time": periods.to_timestamp().as_unit("ns").values,
        "series": old.measures.names,
    }
    return xr.DataArray(np.diff([*found, last[..., places]], axis=0), coords, tuple(coords))
