"""R's .rds and .rda files, as tables and arrays by name."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.sources.errors import DataError

Attributes = Mapping[str, Any]


def read_objects(stream: io.BytesIO, origin: str) -> dict[str, Any]:
    import rdata

    def series(values: Any, attributes: Attributes) -> pd.DataFrame:
        start, _, frequency = attributes["tsp"]
        if frequency not in (1, 4, 12):
            raise DataError(
                f"{origin} has a ts of frequency {frequency:g}.\nGive one of 1, 4 or 12."
            )
        if start < 1000:  # R counts from 1 where no start was given
            return _frame(values)
        return _frame(values, _fractional(start + np.arange(len(values)) / frequency, attributes))

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "ts": series,
        "zoo": _indexed,
        "Date": _days,
        "POSIXct": _times,
        "yearmon": _fractional,
        "yearqtr": _fractional,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class that has no constructor
        parsed = rdata.parser.parse_data(stream.getvalue())
        loaded = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    return dict(_plain(loaded if isinstance(loaded, Mapping) else {"value": loaded}))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping) and isinstance(value, dict):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, xr.DataArray) and value.ndim < 3:
        rows = value.coords.get(value.dims[0])
        return _frame(value, None if rows is None else rows.to_numpy())
    return _numbers(value) if isinstance(value, np.ma.MaskedArray) else value


def _numbers(values: Any) -> np.ndarray:
    """R's missing integers come masked."""
    plain = values.data if isinstance(values, xr.DataArray) else values
    return np.asarray(np.ma.filled(plain.astype(float), np.nan))


def _frame(values: Any, index: Any = None) -> pd.DataFrame:
    matrix = _numbers(values).reshape(len(values), -1)
    names = [f"V{k + 1}" for k in range(matrix.shape[1])] if matrix.shape[1] > 1 else ["value"]
    if isinstance(values, xr.DataArray) and values.ndim == 2 and values.dims[1] in values.coords:
        names = list(values.coords[values.dims[1]].to_numpy())
    return pd.DataFrame(matrix, index, names)


def _data_frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    """A column can be a ts or a matrix. Row names count only if they are text."""
    if len(columns) < len(attributes["names"]):
        raise ValueError("two columns of a data frame have one name")
    plain: dict[str, Any] = {}
    for name, column in columns.items():
        if isinstance(column, pd.DataFrame) or np.ndim(column) == 2:
            inner = column if isinstance(column, pd.DataFrame) else _frame(column)
            several = inner.shape[1] > 1
            plain |= {f"{name}.{key}" if several else name: inner[key].to_numpy() for key in inner}
        else:
            masked = isinstance(column, np.ma.MaskedArray)
            plain[name] = _numbers(column) if masked else np.asarray(column)
    rows = attributes["row.names"]
    return pd.DataFrame(plain, rows if rows.dtype.kind == "U" else None)


def _indexed(values: Any, attributes: Attributes) -> pd.DataFrame:
    """A zoo has its dates as an attribute, and an xts has them in seconds."""
    index = attributes["index"]
    return _frame(values, _times(index, attributes) if "xts" in attributes["class"] else index)


def _days(values: Any, _: Attributes) -> np.ndarray:
    return np.asarray(
        pd.to_datetime(_numbers(values), unit="D").strftime("%Y-%m-%d").fillna(""), str
    )


def _times(values: Any, attributes: Attributes) -> np.ndarray:
    """Seconds since 1970 as days. Midnight in an unnamed zone is the nearest one in UTC."""
    times = pd.to_datetime(_numbers(values), unit="s", utc=True)
    zone = str(attributes.get("tzone", [""])[0])
    local = times.tz_convert(zone) if zone else times.round("D")
    return np.asarray(local.strftime("%Y-%m-%d").fillna(""), str)


def _fractional(values: Any, _: Attributes) -> np.ndarray:
    """Decimal years as months, whose steps tell the frequency."""
    months = np.round(12 * (_numbers(values) - 1970))
    return np.asarray(months.astype("datetime64[M]"), str)
