"""Which recessions go with a run's data: the United States', a study's own, or none."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

# As dated by the NBER's Business Cycle Dating Committee: peak and trough months.
RECESSIONS = [
    ("1948-11", "1949-10"),
    ("1953-07", "1954-05"),
    ("1957-08", "1958-04"),
    ("1960-04", "1961-02"),
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2009-06"),
    ("2020-02", "2020-04"),
]


# Sources of US data alone. FRED itself has every country's, so it is not among them.
US_SOURCES = ("fred-md", "fred-qd", "g17", "bea-pce", "bea-io", "fernald")
US_FILE = re.compile(r"fred[-_ ]?[mq]d", re.IGNORECASE)


class Calendar(NamedTuple):
    name: str  # in a legend
    spans: Sequence[Sequence[str]]  # each has a peak and a trough


US, NONE = Calendar("US recessions", RECESSIONS), Calendar("Recessions", ())


def _is_american(attrs: Mapping[str, Any]) -> bool:
    """Whether the run's first series come from a US source. Controls and the like do not count."""
    data = attrs.get("settings", {}).get("data", {})
    if "sectors" in data:
        return True
    first = {**data, **next(iter(data.get("series", ())), {})}
    if "source" in first:
        return first["source"] in US_SOURCES
    return bool(US_FILE.search(first.get("file", "")))


def calendar_of(attrs: Mapping[str, Any], choice: str | Sequence[Sequence[str]]) -> Calendar:
    """From a model's attributes, and `report.recessions`."""
    if not isinstance(choice, str):
        return NONE._replace(spans=choice)
    return US if choice == "us" or (choice == "auto" and _is_american(attrs)) else NONE


def recession_share(periods: pd.PeriodIndex, calendar: Calendar = US) -> pd.Series:
    """The share of each period's months that come after a peak and up to its trough."""
    months = pd.period_range(periods[0].start_time, periods[-1].end_time, freq="M")
    inside = pd.Series(0.0, months)
    for peak, trough in calendar.spans:
        inside[(months > peak) & (months <= trough)] = 1.0
    return inside.groupby(months.asfreq(periods.freq)).mean().reindex(periods)
