"""The refusals of bad input that several models share."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from macrovol.models.protocol import Array, ModelError, labels_of, values_of
from macrovol.models.var import residual_variances

SPARE_PERIODS = 10  # beyond the initial lags and those that a series' own autoregression uses up


def require_among(setting: str, named: Iterable[str], known: Sequence[str], what: str) -> None:
    """`setting` is the key of `[model]` that names them."""
    for name in named:
        if name not in known:
            raise ModelError(
                f'model.{setting} names "{name}", but the {what} are {", ".join(known)}.'
            )


def require_series(setting: str, named: Iterable[str], series: Sequence[str]) -> None:
    require_among(setting, named, series, "series")


def complete_values(data: xr.Dataset) -> Array:
    """y, if it has no gaps."""
    y = values_of(data, "y")
    for column, row in np.argwhere(~np.isfinite(y.T)):
        raise ModelError(
            f'Series "{labels_of(data, "series")[column]}" has missing values, which a VAR cannot '
            f"use. It is first missing in {labels_of(data, 'time')[row][:7]}. "
            'Set data.missing to "trim" or "interpolate", or drop it with data.exclude.'
        )
    return y


def require_noise(y: Array, series: list[str], lags: int) -> None:
    """Priors are scaled by what a series' own lags leave unexplained, so there must be some."""
    for column in np.flatnonzero(residual_variances(y, lags) <= 1e-12 * y.var(axis=0)):
        raise ModelError(
            f'Series "{series[column]}" is an exact function of its own lags, such as a trend. '
            f'Drop it with data.exclude = ["{series[column]}"].'
        )


def checked_values(data: xr.Dataset, lags: int, spare: int = SPARE_PERIODS) -> Array:
    """y, if a VAR with these lags can use it."""
    if (periods := data.sizes["time"]) < (least := 2 * lags + spare):
        raise ModelError(
            f"The sample has {periods} periods, and a VAR with {lags} lags needs at least "
            f"{least}. Use fewer lags or a longer sample."
        )
    y = complete_values(data)
    require_noise(y, labels_of(data, "series"), lags)
    return y
