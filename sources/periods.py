"""Periods and their frequencies."""

import pandas as pd

from macrovol.sources.errors import DataError
from macrovol.sources.spellings import parse_stamp

# From the finest to the coarsest. "daily" stands for anything finer than monthly.
PANDAS_CODES = {"daily": "D", "monthly": "M", "quarterly": "Q", "annual": "Y"}
PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}


def parse_period(text: str) -> pd.Period:
    """Read "1984Q1", "2020-04", "1984" and the like, as a period of the length it names."""
    try:
        stamp = parse_stamp(str(text))
    except ValueError as error:
        raise DataError(str(error)) from None
    return pd.Period(stamp.day, stamp.unit)


def frequency_of(index: pd.PeriodIndex) -> str:
    return next(name for name, code in PANDAS_CODES.items() if index.freqstr.startswith(code))


def coarsest(frequencies: list[str]) -> str:
    return max(frequencies, key=list(PANDAS_CODES).index)


def span(index: pd.PeriodIndex) -> pd.PeriodIndex:
    """Every period from the earliest in `index` to the latest."""
    return pd.period_range(index.min(), index.max())


def condensed(values: pd.Series, frequency: str) -> pd.Series:
    """A series that has at most one value in each period of `frequency`, on those periods."""
    observed = values.dropna()
    index = values.index.asfreq(PANDAS_CODES[frequency])
    return observed.set_axis(observed.index.asfreq(index.freq)).reindex(span(index))
