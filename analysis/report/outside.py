"""The study's [[compare]] series, as its record holds them."""

import pandas as pd

from macrovol.analysis.regression import correlation_test
from macrovol.analysis.report.subject import Subject, span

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


def correlation_tests(estimates: pd.DataFrame, outside: dict[str, pd.Series]) -> pd.DataFrame:
    """A row for each outside series: its correlation with each estimate, and the p-value."""
    rows = []
    for name, series in outside.items():
        row: dict[str, object] = {"Series": name, "Sample": span(series.index)}
        for column, estimate in estimates.loc[series.index].items():
            found = correlation_test(series.to_numpy(float), estimate.to_numpy(float))
            row[str(column)], row[f"p ({column})"] = found
        rows.append(row)
    return pd.DataFrame(rows)
