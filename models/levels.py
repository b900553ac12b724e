"""Which series are in levels, and the prior mean of their own first lags."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator

from macrovol.models.names import require_series
from macrovol.models.protocol import Array, ModelSettings, labels_of

PERSISTENT = 0.9
# A random walk's persistence is below 1 − 18 / T in about one sample in twenty.
SHORTFALL, LEAST_PERSISTENT = 18, 0.75
AUTO_REMEDIES: dict[str, dict[str, Any]] = {
    check: {"model.own_lag": "auto"} for check in ("levels", "growth-rates")
}


def persistence(data: xr.Dataset) -> Array:
    """Each series' first autocorrelation, as 1 − E Δr² / (2 var r) of its ranks r (Bartels, 1982).

    Ranks keep a few extreme periods, such as 2020, from hiding a trend.
    """
    ranks = pd.DataFrame(data["y"].values).rank()
    squares = (ranks.diff() ** 2).mean()
    for place in np.flatnonzero(squares.isna()):  # a quarterly series among monthly ones
        squares[place] = (ranks[place].dropna().diff() ** 2).mean()
    return np.asarray(1 - squares / (2 * ranks.var(ddof=0)))


def in_levels(data: xr.Dataset) -> Array:
    """Whether each series is about as persistent as a random walk, whatever its transformation."""
    least = np.clip(1 - SHORTFALL / data.sizes["time"], LEAST_PERSISTENT, PERSISTENT)
    return np.asarray(persistence(data) > least)


def _by_name(table: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """TOML and --set split a name at its dots."""
    found: dict[str, float] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            found |= _by_name(value, f"{prefix}{key}.")
        else:
            found[f"{prefix}{key}"] = _number(value)
    return found


def _number(value: Any) -> float:
    if not np.isfinite(number := float(value)):
        raise ValueError
    return number


def _own_lag(value: Any) -> Any:
    try:
        if isinstance(value, Mapping):
            return _by_name(value)
        return value if value == "auto" else _number(value)
    except (TypeError, ValueError):
        raise ValueError('give a number, "auto", or a table such as { GDP = 1 }') from None


OwnLag = Annotated[float | Literal["auto"] | dict[str, float], BeforeValidator(_own_lag)]


class OwnLagSettings(ModelSettings):
    """A series that a table leaves out has the model's default."""

    own_lag: OwnLag

    @property
    def usual_own_lag(self) -> float:
        return float(type(self).model_fields["own_lag"].default)

    def own_lags(self, data: xr.Dataset) -> Array:
        """The prior mean of each series' own first lag."""
        series = labels_of(data, "series")
        if self.own_lag == "auto":
            return in_levels(data).astype(float)
        if isinstance(self.own_lag, dict):
            require_series("own_lag", self.own_lag, series)
            return np.array([self.own_lag.get(name, self.usual_own_lag) for name in series])
        return np.full(len(series), self.own_lag)

    def with_own_lags(self, data: xr.Dataset) -> Self:
        """With one spelling for equal priors, so that they get equal ids."""
        if isinstance(self.own_lag, float):
            return self
        means = dict(zip(labels_of(data, "series"), self.own_lags(data).tolist(), strict=True))
        table = {name: mean for name, mean in means.items() if mean != self.usual_own_lag}
        same = set(means.values())
        return self.model_copy(update={"own_lag": same.pop() if len(same) == 1 else table})
