"""Correlations of uncertainty with outside series and with US recessions."""

import pandas as pd

from macrovol.analysis.recessions import recession_share
from macrovol.analysis.report.blocks import Section, Table, figure_text
from macrovol.analysis.report.measures import medians
from macrovol.analysis.report.subject import Subject, span

FEWEST_PERIODS = 8
RECESSIONS = "US recession indicator (NBER)"


def _outside(subject: Subject, periods: pd.PeriodIndex) -> dict[str, pd.Series]:
    """The recorded series. They have the baseline's frequency, which a variant may not share."""
    document = subject.record.get("comparisons") or {}
    code = {"monthly": "M", "quarterly": "Q", "annual": "Y"}.get(document.get("frequency", ""))
    recorded = document["series"] if code == periods.freqstr[0] else {}
    outside = {}
    for name, series in recorded.items():
        index = pd.to_datetime(list(series["values"])).to_period(code)
        outside[name] = pd.Series(list(series["values"].values()), index).reindex(periods)
    return outside | {RECESSIONS: recession_share(periods)}


def section(subject: Subject) -> Section | None:
    if not (entries := subject.having("log_uncertainty")):
        return None
    paths = medians(subject, entries[0])
    outside = {
        name: series.dropna()
        for name, series in _outside(subject, paths.index).items()
        if series.count() >= FEWEST_PERIODS and series.nunique() > 1
    }
    if not outside:
        return None
    table = pd.DataFrame({name: paths.corrwith(series) for name, series in outside.items()}).T
    first = table.iloc[:, 0]
    strongest = first[first.abs().nlargest(3).index]
    listed = ", ".join(f"{name} ({figure_text(value)})" for name, value in strongest.items())
    table.insert(0, "Sample", [span(series.index) for series in outside.values()], True)
    caption = (
        "Correlations of the posterior median of uncertainty with other series, run "
        f"{entries[0].marked_label}."
    )
    frame = table.rename_axis("Series").reset_index(allow_duplicates=True)
    return Section(
        "Other series",
        [Table("correlations", caption, frame)],
        [f"The strongest correlations of uncertainty ({first.name}): {listed}."],
    )
