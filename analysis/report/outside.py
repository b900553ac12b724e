"""The study's [[compare]] series, as its record holds them."""

import pandas as pd
import xarray as xr

from macrovol.analysis.regression import correlation_test
from macrovol.analysis.report.subject import Subject, span
from macrovol.storage.selection import as_periods

FEWEST_PERIODS = 8
SHOCKS = "shocks"  # the group of series that are compared with a model's shocks


def is_usable(series: pd.Series) -> bool:
    return bool(series.count() >= FEWEST_PERIODS and series.nunique() > 1)


def outside_series(
    subject: Subject, periods: pd.PeriodIndex, shocks: bool = False
) -> dict[str, pd.Series]:
    """Those in the group "shocks", or all the others, where they have values in these periods.

    They have the baseline's frequency, which a variant may not share.
    """
    document = subject.record.get("comparisons") or {}
    code = {"monthly": "M", "quarterly": "Q", "annual": "Y"}.get(document.get("frequency", ""))
    recorded = document["series"] if code == periods.freqstr[0] else {}
    outside = {}
    for name, series in recorded.items():
        index = pd.to_datetime(list(series["values"])).to_period(code)
        values = pd.Series(list(series["values"].values()), index).reindex(periods).dropna()
        if is_usable(values) and (series.get("group") == SHOCKS) == shocks:
            outside[name] = values
    return outside


def shock_correlations(subject: Subject, summary: xr.Dataset) -> pd.DataFrame:
    """Of median shocks (time, shock) with each known shock, in rows, with their p-values."""
    estimates = summary["q50"].to_pandas().set_axis(as_periods(summary.indexes["time"]))
    rows = []
    for name, series in outside_series(subject, estimates.index, shocks=True).items():
        row: dict[str, object] = {"Series": name, "Sample": span(series.index)}
        for column, estimate in estimates.loc[series.index].items():
            found = correlation_test(series.to_numpy(float), estimate.to_numpy(float))
            row[str(column)], row[f"p ({column})"] = found
        rows.append(row)
    return pd.DataFrame(rows)
