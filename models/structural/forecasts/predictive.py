"""The predictive density of any VAR, as a mixture of normals with a term for each draw.

Given a draw and its shocks' future sizes, the path is m + M ε, so a linear measure of it is normal.
With feedback to volatility it is not. The path is then simulated up to the last period's shocks to
the series, which are normal given the rest.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.protocol import Array, Draw
from macrovol.models.structural import dynamics
from macrovol.models.structural.forecasts import paths
from macrovol.models.structural.forecasts.effects import Forecast, Stack
from macrovol.models.structural.forecasts.paths import Start, Sums
from macrovol.models.structural.forecasts.scenarios import Read
from macrovol.models.structural.forecasts.targets import Prediction, Targets
from macrovol.models.structural.form import sizes_of
from macrovol.models.structural.settings import AdaptedSettings

FUTURES = 8  # of a draw's volatilities, since a rare outlier carries the density far out


class Horizon(NamedTuple):
    """The targets that have a value so many `steps` ahead, by their `columns`."""

    row: int
    steps: int
    columns: Array
    sums: Sums


class Predictive(Forecast):
    def __init__(self, settings: AdaptedSettings, data: xr.Dataset, targets: Targets) -> None:
        self.targets, self.steps = targets, targets.steps(data)
        super().__init__(settings, data, Read(horizon=int(self.steps.max())), None)
        names, shape = self.measures.names, targets.outcomes.shape
        self.own = {
            column: (names.index(name), measure)
            for column, (name, measure) in enumerate(targets.measures.items())
            if name in names
        }
        weights, places = np.full((*shape, self.horizon), np.nan), np.zeros(shape[1], int)
        for column, (place, _) in self.own.items():
            weights[:, column] = self.measures.weights(partial(self._scored, column))
            places[column] = self.fixed + place
        self.horizons = []
        for row, steps in enumerate(self.steps):
            columns = np.flatnonzero(np.isfinite(weights[row]).all(axis=1))
            if columns.size and steps <= self.reach:
                sums = Sums(weights[row, columns, :steps], places[columns])
                self.horizons.append(Horizon(row, steps, columns, sums))

    def _exogenous(self, data: xr.Dataset, outlook: Read) -> Array:
        """The forecast has the `reach` of its regressors. Beyond it their last values stand in."""
        values, self.reach = np.empty((self.horizon, len(self.regressors))), self.horizon
        if self.regressors:
            known = data["exogenous_ahead"].values[: self.horizon]
            self.reach = int(np.isfinite(known).all(axis=1).cumprod().sum())
            values[:], values[: self.reach] = data["exogenous"].values[-1], known[: self.reach]
        return values

    def _scored(self, column: int, path: Array) -> Array:
        scored = self.measures.scored(path, *self.own[column])
        return np.asarray(scored[..., self.measures.end + self.steps - 1])

    def _offsets(self, stack: Stack) -> Array:
        """(draws, horizon, series): what each draw's history accounts for."""
        offsets = np.zeros((len(stack.history), *self.targets.outcomes.shape))
        whole = np.pad(stack.history, ((0, 0), (0, self.horizon), (0, 0)))
        for column, (place, _) in self.own.items():
            offsets[..., column] = self._scored(column, whole[..., self.fixed + place])
        return offsets

    def _once(self, rng: Generator, stack: Stack, start: Start, offsets: Array) -> Prediction:
        (future, noise), found = self._noise(rng, stack), Prediction.blank(*offsets.shape)
        if future.loadings is None:
            path = paths.simulated(start, future.sizes * noise)
            responses = dynamics.responses(start.slopes, start.impact, self.horizon - 1)
        else:
            path = paths.in_steps(start, future, noise).values
        for row, steps, columns, sums in self.horizons:
            if future.loadings is None:
                design = paths.design_of(responses[:, :steps], sums) * future.sizes[:, None, :steps]
                roots, last = design.reshape(*design.shape[:2], -1), noise[:, :steps]
            else:
                t, own = steps - 1, np.s_[self.fixed :]
                moved = sizes_of(paths.apply(future.loadings[:, t], path[:, t, : self.fixed]))
                impact = sums.weights[:, t, None] * start.impact[:, sums.places, own]
                roots, last = impact * (future.sizes[:, t, own] * moved)[:, None], noise[:, t, own]
            values = offsets[:, row, columns] + paths.sums_of(sums, path[:, :steps])
            means = values - paths.apply(roots, last.reshape(len(last), -1))
            found.fill(row, columns, values, means, roots, self.targets.outcomes[row, columns])
        return found

    def predict(self, rng: Generator, draws: Sequence[Draw]) -> Prediction:
        stack = self.stack([self.convert(each) for each in draws] if self.convert else draws)
        start, offsets = self._start(stack, self.exogenous), self._offsets(stack)
        count = FUTURES if self.adapter.has_random_sizes else 1
        return Prediction.mixed([self._once(rng, stack, start, offsets) for _ in range(count)])
