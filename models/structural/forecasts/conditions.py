"""A scenario on one VAR: its paths as linear conditions on the forecast, or else a refusal."""

import difflib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from macrovol.models.protocol import Array, ModelError
from macrovol.models.structural.forecasts.measures import CUMULATED, IN_PERCENT, LARGEST, Measures
from macrovol.models.structural.forecasts.scenarios import Path, Scenario


def require_known(where: str, names: Iterable[str], known: Sequence[str], what: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            advice = f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known)}."
            raise ModelError(f'{where} names "{name}", which is not among the {what}. {advice}')


def _rows(where: str, text: str, periods: pd.PeriodIndex, step: int) -> Array:
    """A year stands for all its periods, and a month for the quarter that holds it."""
    try:
        named = pd.Period(text)
    except ValueError:
        named = pd.NaT
    if named is pd.NaT:
        raise ModelError(f'{where} has the period "{text}". Write it as "2027Q4" or "2027-12".')
    first, last = (named.asfreq(periods.freq, end).ordinal // step for end in ("start", "end"))
    rows = (np.arange(first, last + 1) + 1) * step - 1 - periods[0].ordinal
    if rows[0] < 0 or rows[-1] >= len(periods):
        advice = "Remove what is past." if rows[0] < 0 else "Raise forecast.horizon."
        raise ModelError(
            f"{where} has a value for {text}, but the forecast runs from {periods[0]} to "
            f"{periods[-1]}. {advice}"
        )
    return np.asarray(rows)


def values_ahead(
    where: str, paths: Iterable[Path], periods: pd.PeriodIndex, step: int = 1
) -> Array:
    """One value for each period, or NaN. A coarser series' list runs by its own periods."""
    found, due = np.full(len(periods), np.nan), np.flatnonzero((periods.asi8 + 1) % step == 0)
    for path in paths:
        if isinstance(path, dict):
            given = [
                (_rows(where, key, periods, step), x) for key, x in path.items() if x is not None
            ]
        elif any(value is not None for value in path[len(due) :]):
            raise ModelError(
                f"{where} has {len(path)} values, but the forecast from {periods[0]} to "
                f"{periods[-1]} has room for {len(due)}. Raise forecast.horizon."
            )
        else:
            given = [(due[at : at + 1], x) for at, x in enumerate(path) if x is not None]
        for rows, value in given:
            for row in rows[np.isfinite(found[rows]) & (found[rows] != value)]:
                raise ModelError(
                    f"{where} contradicts itself: it has both {found[row]:g} and {value:g} for "
                    f"{periods[row]}. Remove one."
                )
            found[rows] = value
    return found


class Condition(NamedTuple):
    """On one variable of z, which is a factor if `series` is negative."""

    name: str
    series: int
    measure: str
    rows: Array
    values: Array
    sd: Array


class Conditions:
    """Condition k says that Σₜ weights[k, t] · z[t, places[k]] is its target, over the forecast's
    periods up to rows[k]. They are in the order of those rows."""

    def __init__(
        self, scenario: Scenario, measures: Measures, factors: Sequence[str], regressors: list[str]
    ) -> None:
        self.scenario, self.measures, self.factors = scenario, measures, list(factors)
        self.where, self.periods = (
            f'The scenario "{scenario.name}"',
            measures.periods[measures.end :],
        )
        names = sorted(scenario.paths | scenario.listed)  # as a run's id has them
        require_known(self.where, names, [*measures.names, *factors, *regressors], "VAR's series")
        for table in (scenario.measure, scenario.sd):
            require_known(
                self.where, table if isinstance(table, dict) else (), names, "series in its paths"
            )
        self.exogenous = {name: self._regressor(name) for name in names if name in regressors}
        every = (self._condition(name) for name in names if name not in regressors)
        self.parts = [each for each in every if each.rows.size]
        if not (self.parts or any(np.isfinite(x).any() for x in self.exogenous.values())):
            raise ModelError(f"{self.where} fixes no value. Give it paths, or a file.")
        rows = np.concatenate([np.empty(0, int), *(each.rows for each in self.parts)])
        self._order = np.argsort(rows, kind="stable")
        self.rows, shift = rows[self._order], len(factors)
        places = [each.series + shift for each in self.parts for _ in each.rows]
        self.places = np.array(places, int)[self._order]
        weights = [np.empty((0, len(self.periods))), *map(self._weights, self.parts)]
        self.weights = np.concatenate(weights)[self._order]

    def _path(self, name: str, step: int) -> Array:
        """Year-end dates read as whole years, so a file's periods must be the series' own."""
        where, listed = f'{self.where}, for "{name}",', self.scenario.listed.get(name)
        for period in listed if isinstance(listed, dict) else ():
            if (count := len(_rows(where, period, self.periods, step))) > 1:
                raise ModelError(
                    f"{where} has a file whose row {period} spans {count} of the series' periods. "
                    "Give the file a row for each period, and leave the free ones empty."
                )
        paths = (x[name] for x in (self.scenario.paths, self.scenario.listed) if name in x)
        return values_ahead(where, paths, self.periods, step)

    def _regressor(self, name: str) -> Array:
        if self.scenario.measure_of(name) != "series" or self.scenario.sd_of(name):
            raise ModelError(
                f'{self.where} gives the exogenous "{name}" a measure or an sd. Give its exact '
                "values as the model takes them, and the others' measure and sd by series."
            )
        return self._path(name, 1)

    def _condition(self, name: str) -> Condition:
        scenario, names, where = self.scenario, self.measures.names, f'{self.where}, for "{name}",'
        place = names.index(name) if name in names else self.factors.index(name) - len(self.factors)
        series = self.measures.series[place] if place >= 0 else None
        step = series.step if series else 1
        measure, given = scenario.measure_of(name), scenario.sd_of(name)
        rows = np.flatnonzero(np.isfinite(values := self._path(name, step)))
        if isinstance(given, tuple):
            sd = values_ahead(f"{where} in sd,", [given], self.periods, step)
        else:
            sd = np.full(len(values), given)
        for row in rows[np.isnan(sd[rows])]:
            raise ModelError(f"{where} has no sd for {self.periods[row]}. Lengthen that list.")
        if measure != "series" and (series is None or series.transform in IN_PERCENT):
            raise ModelError(
                f'{where} cannot have measure = "{measure}", which is not linear in what the model '
                'takes. Give the series itself, or use the transformation "log-growth".'
            )
        if measure != "series" and series and series.transform == CUMULATED:
            raise ModelError(
                f'{where} cannot have measure = "{measure}": it came as a growth rate, perhaps '
                "at an annual rate. Give the series itself."
            )
        if series and not np.isfinite(series.unshown(measure, values[rows])).all():
            raise ModelError(f"{where} takes a level to zero or below, which has no logarithm.")
        return Condition(name, place, measure, rows, values[rows], sd[rows])

    def _linear(self, part: Condition, paths: Array) -> Array:
        """What is conditioned on, for paths (..., rows) of its variable."""
        linear = (
            paths if part.series < 0 else self.measures.linear(paths, part.series)[part.measure]
        )
        return np.asarray(linear[..., self.measures.end + part.rows])

    def _weights(self, part: Condition) -> Array:
        weights = self.measures.weights(lambda paths: self._linear(part, paths))
        if not np.isfinite(weights).all():
            raise ModelError(
                f'{self.where} needs earlier levels of "{part.name}" than the sample has. Give the '
                "series itself."
            )
        return np.where(abs(weights) > 1e-9 * abs(weights).max(), weights, 0)

    def targets(self, rng: Generator, history: Array) -> Array:
        """(draws, k), less what each draw's `history` (draws, rows, m) accounts for. Soft ones are
        drawn from their stated normals."""
        found = []
        for part in self.parts:
            values = rng.normal(part.values, part.sd, (len(history), len(part.rows)))
            if part.series >= 0:
                values = self.measures.series[part.series].unshown(part.measure, values)
            past = history[:, :, part.series + len(self.factors)]
            offset = self._linear(part, np.pad(past, ((0, 0), (0, len(self.periods)))))
            found.append(np.nan_to_num(values, nan=-np.log(LARGEST)) - offset)
        return np.asarray(np.concatenate(found, axis=1)[:, self._order])

    def unreached(self, number: int) -> ModelError:
        """The refusal, where a condition is fixed by those before it, or no shock moves it."""
        name = [*self.factors, *self.measures.names][self.places[number]]
        cell = f'"{name}" in {self.periods[self.rows[number]]}'
        if shocks := ", ".join(f'"{each}"' for each in self.scenario.shocks):
            return ModelError(
                f"{self.where} cannot be reached by the shocks {shocks}: beside its other values, "
                f"they do not move {cell}. Leave that value free, or name more shocks."
            )
        return ModelError(
            f"{self.where} contradicts itself: its other values already fix {cell}. Leave one free."
        )
