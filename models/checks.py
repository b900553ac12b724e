"""The refusals of bad input that several models share."""

import numpy as np
import xarray as xr

from macrovol.models.gaps import Gaps, has_gaps
from macrovol.models.levels import in_levels
from macrovol.models.protocol import Array, ModelError, labels_of, values_of
from macrovol.models.variances import SPARE_PERIODS, prior_variances


def complete_values(data: xr.Dataset) -> Array:
    """y, if it has no gaps."""
    y = values_of(data, "y")
    for column, row in np.argwhere(~np.isfinite(y.T)):
        raise ModelError(
            f'Series "{labels_of(data, "series")[column]}" has missing values, which this model '
            f"cannot use. It is first missing in {labels_of(data, 'time')[row][:7]}. "
            'Set data.missing to "trim" or "interpolate", or drop it with data.exclude. '
            "A bvar or a bvar-sv draws such gaps."
        )
    return y


def require_noise(data: xr.Dataset, lags: int) -> None:
    """Priors are scaled by what a series' own lags leave unexplained, so there must be some."""
    least, series = 1e-12 * np.nanvar(data["y"].values, axis=0), labels_of(data, "series")
    for column in np.flatnonzero(prior_variances(data, lags) <= least):
        raise ModelError(
            f'Series "{series[column]}" is an exact function of its own lags, such as a trend. '
            f'Drop it with data.exclude = ["{series[column]}"].'
        )


def checked_values(
    data: xr.Dataset, lags: int, spare: int = SPARE_PERIODS, draws_gaps: bool = False
) -> Array:
    """y, if a VAR with these lags can use it. One that `draws_gaps` gets a first guess at them."""
    if (periods := data.sizes["time"]) < (least := 2 * lags + spare):
        raise ModelError(
            f"The sample has {periods} periods, and a VAR with {lags} lags needs at least "
            f"{least}. Use fewer lags or a longer sample."
        )
    if not (draws_gaps and has_gaps(data)):
        y = complete_values(data)
        require_noise(data, lags)
        return y
    for name, count in data["y"].count("time").to_series().items():
        if count < SPARE_PERIODS:
            raise ModelError(
                f'Series "{name}" has {count} values, and its gaps can be drawn only with '
                f'{SPARE_PERIODS} or more. Drop it with data.exclude = ["{name}"].'
            )
    require_noise(data, lags)
    return Gaps(data).guess(in_levels(data))
