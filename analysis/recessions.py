"""US recessions as dated by the NBER's Business Cycle Dating Committee: peak and trough months."""

import pandas as pd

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


def recession_share(periods: pd.PeriodIndex) -> pd.Series:
    """The share of each period's months that come after a peak and up to its trough."""
    months = pd.period_range(periods[0].start_time, periods[-1].end_time, freq="M")
    inside = pd.Series(0.0, months)
    for peak, trough in RECESSIONS:
        inside[(months > peak) & (months <= trough)] = 1.0
    return inside.groupby(months.asfreq(periods.freq)).mean().reindex(periods)
