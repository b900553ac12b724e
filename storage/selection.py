"""Selection by label, by list and by range. A wrong label gets the nearest valid ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from macrovol.storage.errors import NoDimension, StoreError, nearest

Bound = float | Mapping[str, Any] | None
Places = NDArray[np.intp]
DAYS = "datetime64[D]"  # in nanoseconds, a gap of over 292 years overflows


def as_periods(time: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Dates as the periods that they start: 2009, 2009Q1 or 2009-01."""
    days = _spacing(time).days
    return time.to_period("Y" if days > 360 else "Q" if days > 85 else "M")


def _spacing(time: pd.DatetimeIndex) -> pd.Timedelta:
    return abs(time[1:] - time[:-1]).min() if len(time) > 1 else pd.Timedelta(0)


def _span(index: pd.Index, value: Any) -> tuple[Any, Any]:
    """The first and the last point that a number or a period covers."""
    dated = isinstance(index, pd.DatetimeIndex)
    try:
        if not dated:
            return float(value), float(value)
        period = pd.Period(str(value))
        return period.start_time, period.end_time
    except (ValueError, TypeError, AttributeError):  # "nan" parses, to a period with no start
        wanted = "a period such as 2009Q1, 2009-01 or 2009" if dated else "a number"
        raise StoreError(f'{index.name} takes {wanted}, or FIRST:LAST, not "{value}".') from None


def _ordered(index: pd.Index, value: Any) -> int | Places:
    """The places of a number, a period or a range among numbers or dates."""
    if isinstance(value, str) and value.count(":") == 1:
        value = slice(*(end.strip() or None for end in value.split(":")))
    first, last = (value.start, value.stop) if isinstance(value, slice) else (value, value)
    low = index.min() if first is None else _span(index, first)[0]
    high = index.max() if last is None else _span(index, last)[1]
    places = np.flatnonzero((index >= low) & (index <= high))
    dated = isinstance(index, pd.DatetimeIndex)
    if not places.size:
        labels = list(map(str, as_periods(index) if dated else index))
        gaps = index.values.astype(DAYS) - np.datetime64(low.date()) if dated else index - low
        close = np.sort(np.argsort(abs(gaps), kind="stable")[:2])
        asked = f"{first or ''}:{last or ''}" if isinstance(value, slice) else value
        raise StoreError(
            f"{index.name} has nothing at {asked}. It runs from {labels[0]} to {labels[-1]}. "
            f"Nearest: {', '.join(labels[place] for place in close)}."
        )
    if isinstance(value, slice):
        return places[:: value.step]
    # A year of quarterly data keeps the dimension, even if the sample has one quarter of it.
    is_wide = dated and high - low > 1.5 * _spacing(index)
    return places if is_wide or places.size > 1 else int(places[0])


def _places(index: pd.Index, value: Any) -> int | Places:
    is_text = index.dtype.kind not in "iufM"
    if isinstance(value, xr.DataArray):
        value = value.values[()]
    if is_text and str(value) in index:  # first, since a label may hold a comma
        return int(index.get_loc(str(value)))
    if is_text:
        alike = [at for at, label in enumerate(index) if str(label).lower() == str(value).lower()]
        if len(alike) == 1:
            return alike[0]
    if isinstance(value, str) and "," in value:
        value = [part.strip() for part in value.split(",")]
    if pd.api.types.is_list_like(value):
        if not (parts := [np.atleast_1d(_places(index, each)) for each in value]):
            raise StoreError(f"The list for {index.name} is empty. Give at least one label.")
        return np.asarray(pd.unique(np.concatenate(parts)))
    if not is_text:
        return _ordered(index, value)
    known = nearest(str(value), map(str, index), 5)
    raise StoreError(f'{index.name} has no label "{value}". Nearest: {known}.')


def select(array: xr.DataArray, labels: Mapping[str, Any]) -> xr.DataArray:
    """One label drops its dimension, and a list or a range keeps it."""
    places: dict[str, Any] = {}
    for dim, value in labels.items():
        if dim not in array.dims:
            dims = ", ".join(map(str, array.dims))
            raise NoDimension(f'{array.name} has no dimension "{dim}". It has: {dims}.')
        found = _places(array[dim].to_index(), value)
        if not isinstance(found, int) and (np.diff(found) == 1).all():
            places[dim] = slice(found[0], found[-1] + 1)  # Zarr reads a slice much faster
        else:
            places[dim] = found
    return array.isel(places)


def bound(
    array: xr.DataArray, labels: Mapping[str, Any], limit: Bound
) -> xr.DataArray | float | None:
    """A number as it is, or the array with some of `labels` replaced."""
    if limit is None:
        return None
    if isinstance(limit, Mapping):
        return select(array, {**labels, **limit})
    try:
        return float(limit)
    except (TypeError, ValueError):
        raise StoreError(
            f'A bound is a number or other labels, such as time=1982Q2, not "{limit}".'
        ) from None
