"""Conversion to a coarser frequency, in which a partly observed period never counts as whole."""

import numpy as np
import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.panels.transforms import TRANSFORMS
from macrovol.sources.periods import PANDAS_CODES, PER_YEAR, coarsest, condensed, frequency_of

_HOLIDAY = 4  # days, with its weekend, that can open a month


def own_frequency(values: pd.Series) -> str:
    """The frequency of the values, which can be coarser than that of the rows they stand in."""
    given = frequency_of(values.index)
    observed = values.index[values.notna().to_numpy()]
    if len(observed) < 4 or (len(observed) == len(values) and given != "daily"):
        return given
    steps = np.diff(observed.asfreq("M").asi8)
    for frequency in ("annual", "quarterly", "monthly"):
        months = 12 // PER_YEAR[frequency]
        if steps.min() and not (steps % months).any() and np.mean(steps == months) >= 0.8:
            return frequency
    return given


def at_own_frequency(
    values: pd.Series, wanted: str | None, missing: str, transform: str
) -> pd.Series:
    """A quarterly series among monthly rows, say, as quarterly.

    It stays in its rows if the panel may be that fine, and can keep or fill the gaps.
    """
    own, given = own_frequency(values), frequency_of(values.index)
    if own == given:
        return values
    panel = wanted or coarsest([given, "monthly"])
    if coarsest([own, panel]) != panel:
        step = PER_YEAR[panel] // PER_YEAR[own]
        kept = missing == "keep" and TRANSFORMS[transform].reach(PER_YEAR[panel]) % step == 0
        if kept or (missing == "interpolate" and step - 1 <= limits.LONGEST_FILLED_GAP):
            return values
    return condensed(values, own)


def convert(values: pd.Series, frequency: str, aggregate: str, origin: str) -> pd.Series:
    """Aggregate by "mean", "sum" or "last". A period that lacks a month it needs is missing."""
    if (own := frequency_of(values.index)) != frequency:
        values = at_own_frequency(values, frequency, "keep", "level")
        own = frequency_of(values.index)
    if own == frequency:
        return values
    if coarsest([own, frequency]) == own:
        raise DataError(
            f'{origin}: series "{values.name}" is {own}, so it cannot enter a {frequency} panel.\n'
            f'Set data.frequency = "{own}", or leave the series out. A bvar or a bvar-sv takes it '
            'as it is, with data.missing = "keep".'
        )
    observed = values.dropna()
    index = pd.period_range(values.index[0], values.index[-1], freq=PANDAS_CODES[frequency])
    if observed.empty:
        return pd.Series(np.nan, index, name=values.name)
    months = _whole_months(observed.index) if own == "daily" else observed.index.asfreq("M", "end")
    if aggregate == "last":
        whole = index.asfreq("M", "end").isin(months)
    else:
        needed = PER_YEAR.get(own, 12) // PER_YEAR[frequency]
        whole = months.asfreq(index.freq).value_counts().reindex(index) == needed
    result = observed.groupby(observed.index.asfreq(index.freq)).agg(aggregate)
    return result.reindex(index).where(whole)


def unfinished(values: pd.Series, converted: pd.Series) -> pd.Period | None:
    """The last period, if the data stop partway through it."""
    last = values.last_valid_index()
    if last is None:
        return None
    period = last.asfreq(converted.index.freq)
    return period if np.isnan(converted[period]) else None


def _whole_months(days: pd.PeriodIndex) -> pd.PeriodIndex:
    """The months with daily or weekly data, less a first or last that they cover only in part."""
    months = days.asfreq("M").unique()
    step = int(np.median(np.diff(days.asi8))) if len(days) > 1 else 1
    following = days[-1] + step
    if step == 1 and not (days.day_of_week >= 5).any() and following.day_of_week == 5:
        following += 2
    partial = []
    if following.asfreq("M") == months[-1]:
        partial.append(months[-1])
    if days[0].day > max(step, _HOLIDAY):
        partial.append(months[0])
    return months[~months.isin(partial)]
