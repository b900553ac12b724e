"""Periods that a model's settings name."""

import numpy as np
import pandas as pd

from macrovol.models.protocol import Array, ModelError


def period_of(key: str, text: str) -> pd.Period:
    try:
        period = pd.Period(text)
    except ValueError:
        period = pd.NaT
    if period is pd.NaT:
        raise ModelError(f'model.{key} has "{text}". Write periods as "2007Q4" or "2007-12".')
    return period


def periods_in(key: str, text: str | None, time: pd.DatetimeIndex) -> Array | None:
    """The places of the sample's periods that overlap the named one, such as a year's quarters."""
    if text is None:
        return None
    named, periods = period_of(key, text), time.to_period()
    first, last = (named.asfreq(periods.freq, end) for end in ("start", "end"))
    if not (places := np.flatnonzero((periods >= first) & (periods <= last))).size:
        raise ModelError(
            f'model.{key} is "{text}", but after its initial lags the sample runs from '
            f"{periods[0]} to {periods[-1]}. Choose a period between them."
        )
    return places
