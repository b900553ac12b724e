"""A Hierarchical VAR's shocks over time, and their correlations with outside series."""

import pandas as pd
from matplotlib.figure import Figure

from macrovol.analysis import charts
from macrovol.analysis.report.blocks import Block, Chart, Section, Table, figure_text
from macrovol.analysis.report.hierarchy import Hierarchy, featured_hierarchy
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.outside import shock_correlations
from macrovol.analysis.report.subject import Subject


def _paths(model: Hierarchy) -> Figure:
    summary = model.subject.summary(model.entry, "shocks")
    sheet, placed = multiples(model.shocks, charts.BANDS, model.converged, columns=2)
    for shock, axes in placed.items():
        handles = charts.draw_bands(axes, summary.sel(shock=shock))
        handles[0].set(linewidth=0.6)
        charts.time_axis(axes, summary.indexes["time"])
    return sheet.finish(handles)


def _correlations(model: Hierarchy, data: pd.DataFrame) -> tuple[Table, str]:
    frame = data[["Series", "Sample"]].copy()
    for shock in model.shocks:
        pairs = zip(data[shock], data[f"p ({shock})"], strict=True)
        frame[shock] = [f"{figure_text(value)} ({p:.2f})" for value, p in pairs]
    caption = (
        "Correlations of each shock's posterior median with outside series. The p-values in "
        "brackets allow for autocorrelation, but not for the error in the shocks."
    )
    best = data.loc[data[model.shocks[0]].abs().idxmax()]
    finding = (
        f"Of the outside series, the {model.shocks[0]} shock correlates most with "
        f"{best['Series']} ({figure_text(best[model.shocks[0]])})."
    )
    formats = dict.fromkeys(model.shocks, "")
    return Table("shock-correlations", caption, frame, formats, data=data), finding


def section(subject: Subject) -> Section | None:
    if not (model := featured_hierarchy(subject)):
        return None
    caption = f"The named shocks, in standard deviations, run {model.entry.marked_label}."
    blocks: list[Block] = [Chart("shocks", caption, _paths(model))]
    findings = []
    if len(known := shock_correlations(subject, subject.summary(model.entry, "shocks"))):
        table, finding = _correlations(model, known)
        blocks.append(table)
        findings.append(finding)
    return Section("Aggregate shocks", blocks, findings)
