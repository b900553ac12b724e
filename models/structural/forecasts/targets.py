"""What a forecast is scored on, and what each posterior draw says of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from macrovol.models.protocol import Array, ModelError, labels_of, values_of
from macrovol.models.structural.forecasts.measures import CUMULATED, IN_PERCENT, LARGEST, Measures

JITTER = 1e-12  # on a correlation matrix, which an explosive draw makes singular to rounding


class Targets(NamedTuple):
    """`measures` are by series. `outcomes` (horizon, series) are NaN where there is none yet."""

    origin: pd.Period
    horizons: Sequence[int]
    measures: Mapping[str, str]
    outcomes: Array

    def steps(self, data: xr.Dataset) -> Array:
        """From the sample's end, which a ragged edge may put before the origin."""
        return np.add(self.horizons, lag_of(self.origin, data))


def lag_of(origin: pd.Period, data: xr.Dataset) -> int:
    return int(origin.ordinal - data.indexes["time"][-1].to_period(origin.freq).ordinal)


def history(data: xr.Dataset, rates: Sequence[str], measures: Mapping[str, str]) -> pd.DataFrame:
    """The observed measures of an anchored panel. `rates` are the series that came as growth."""
    names, y = labels_of(data, "series"), values_of(data, "y")
    every = Measures(data, [name for name in rates if name in names], len(y), 0)
    found = pd.DataFrame(np.nan, every.periods, list(measures))
    for name in set(names).intersection(measures):
        place, measure = names.index(name), measures[name]
        transform = every.series[place].transform
        if measure != "series" and transform in (*IN_PERCENT, CUMULATED):
            why = "came as a growth rate" if transform == CUMULATED else "is a growth in percent"
            raise ModelError(
                f'"{name}" {why}, so it cannot be scored with measure = "{measure}". Give it the '
                'measure "series", or take its level with the transformation "log-growth".'
            )
        found[name] = every.scored(y[:, place], place, measure)
    return found


class Prediction(NamedTuple):
    """Given a draw, the targets are normal. Arrays are (draws, horizon, series), and NaN where a
    series has no value. `joint` (draws, horizon) is the log density of all the outcomes."""

    values: Array
    means: Array
    log_sds: Array
    log_densities: Array
    chances: Array  # of falling short of the outcome
    joint: Array

    @classmethod
    def blank(cls, *shape: int) -> Self:
        *cells, joint = (np.full(each, np.nan) for each in (*[shape] * 5, shape[:2]))
        return cls(*cells, joint=joint)  # type: ignore[misc]

    def fill(
        self, row: int, columns: Array, values: Array, means: Array, roots: Array, outcomes: Array
    ) -> None:
        """One horizon, for some series. Their covariance is roots · roots′ (draws, k, any)."""
        values, means, roots = (
            np.nan_to_num(each).clip(-LARGEST, LARGEST) for each in (values, means, roots)
        )
        covariance = roots @ roots.mT
        sds = np.sqrt(covariance.diagonal(axis1=1, axis2=2)).clip(1 / LARGEST)
        errors, logs = (outcomes - means) / sds, np.log(sds)
        densities = -(errors**2 + np.log(2 * np.pi)) / 2 - logs
        for array, own in zip(self, (values, means, logs, densities, ndtr(errors)), strict=False):
            array[:, row, columns] = own
        if (seen := np.flatnonzero(np.isfinite(outcomes))).size:
            correlation = (covariance / sds[:, None] / sds[:, :, None])[:, seen][:, :, seen]
            root = np.linalg.cholesky(correlation + JITTER * np.eye(len(seen)))
            white = np.linalg.solve(root, errors[:, seen, None])[..., 0]
            volume = np.log(root.diagonal(axis1=1, axis2=2)) + logs[:, seen]
            self.joint[:, row] = -((white**2 + np.log(2 * np.pi)) / 2 + volume).sum(axis=1)

    @classmethod
    def mixed(cls, futures: Sequence[Self]) -> Self:
        """Of several simulations from the same draws: the first, with the densities of them all."""
        if len(futures) == 1:
            return futures[0]
        densities, chances, joint = (np.array(x) for x in list(zip(*futures, strict=True))[3:])
        return futures[0]._replace(
            log_densities=log_mean(densities), chances=chances.mean(axis=0), joint=log_mean(joint)
        )


def log_mean(logs: Array) -> Array:
    """ln of the mean of exp, along the first axis."""
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).mean(axis=0)))
