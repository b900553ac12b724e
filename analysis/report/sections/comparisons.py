"""Correlations of uncertainty with outside series and with recessions."""

import pandas as pd

from macrovol.analysis.recessions import US, recession_share
from macrovol.analysis.report.blocks import Section, Table, figure_text
from macrovol.analysis.report.measures import medians
from macrovol.analysis.report.outside import is_usable, outside_series
from macrovol.analysis.report.subject import Subject, span

RECESSIONS = "US recession indicator (NBER)"


def section(subject: Subject) -> Section | None:
    if not (entries := subject.having("log_uncertainty")):
        return None
    paths = medians(subject, entries[0])
    outside = outside_series(subject, paths.index)
    if is_usable(recessions := recession_share(paths.index, subject.recessions).dropna()):
        outside[RECESSIONS if subject.recessions is US else "Recession indicator"] = recessions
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
