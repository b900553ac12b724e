"""σ², which scales a VAR's priors: what each series' own lags leave unexplained."""

import numpy as np
import xarray as xr

from macrovol.models.gaps import steps_of, weights_of
from macrovol.models.levels import in_levels
from macrovol.models.pandemic import ages_of
from macrovol.models.protocol import Array, values_of
from macrovol.models.var import residual_variances

STILL = 1e-3  # the share of a series' s.d. below which its early values say nothing of its scale
SPARE_PERIODS = 10  # beyond the initial lags and those that a series' own autoregression uses up


def _of_known(values: Array, lags: int) -> float:
    """From the stretches with no gap, or if those are too few, from the known values in a row."""
    lags = min(lags, (np.isfinite(values).sum() - 2) // 3)
    windows = np.lib.stride_tricks.sliding_window_view(values, lags + 1)
    windows = windows[np.isfinite(windows).all(axis=1)]
    if len(windows) < lags + SPARE_PERIODS and np.isnan(values).any():
        return _of_known(values[np.isfinite(values)], lags)
    pivot = np.asarray(np.linalg.qr(windows - windows.mean(axis=0), mode="r"))[-1, -1]
    return float(pivot**2 / (len(windows) - lags - 1))


def _with_gaps(data: xr.Dataset, y: Array, lags: int) -> Array:
    """A coarser series gets the variance of the unobserved shocks that would sum to its own: 9/19
    of it for quarterly growth, or for the quarterly mean of a random walk."""
    variances = np.empty(y.shape[1])
    for i, (step, weights, is_level) in enumerate(
        zip(steps_of(data), weights_of(data), in_levels(data), strict=True)
    ):
        own = y[np.isfinite(y[:, i]).argmax() :: step, i]
        spread = np.convolve(weights, np.ones(step if is_level else 1))
        variances[i] = _of_known(own, -(-lags // step)) / (spread @ spread)
    return variances


def prior_variances(
    data: xr.Dataset, lags: int, before_2020: bool = False, y: Array | None = None
) -> Array:
    """From observed values alone: those of `data`, unless `y` takes their place.

    `before_2020` keeps the pandemic from inflating them, in each series that moves before it.
    """
    y = values_of(data, "y") if y is None else y
    if before_2020:
        is_early = ages_of(data) < 0
        is_long = np.isfinite(y[is_early]).sum(axis=0) >= 2 * lags + SPARE_PERIODS
        spread = np.ma.masked_invalid(y[is_early]).std(axis=0).filled(0) if is_early.any() else 0
        is_long &= spread > STILL * np.nanstd(y, axis=0)
        y = y[is_early] if is_long.all() else np.where(is_early[:, None] | ~is_long, y, np.nan)
    return _with_gaps(data, y, lags) if np.isnan(y).any() else residual_variances(y, lags)
