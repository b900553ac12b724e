"""Uncertainty beside dated events, other measures, and the series' average volatility."""

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from macrovol.analysis import charts
from macrovol.analysis.recessions import recession_share
from macrovol.analysis.report.beside import standardized_pairs
from macrovol.analysis.report.blocks import Block, Chart, Section, Table
from macrovol.analysis.report.measures import measures, medians
from macrovol.analysis.report.outside import is_usable, outside_series
from macrovol.analysis.report.sections.comparisons import RECESSIONS
from macrovol.analysis.report.subject import Entry, Subject

AVERAGE = "Average volatility"
LABEL_SPACING = 1 / 55  # of the axis: about the height of a line of text


def _events(subject: Subject, entry: Entry) -> list[Block]:
    measure = measures(subject, entry)[0]
    time = measure.summary.indexes["time"]
    events = pd.to_datetime(pd.Series(subject.record.get("report", {}).get("events"), dtype=str))
    events = events[events.between(time[0], time[-1] + (time[-1] - time[-2]), "left")].sort_values()
    if events.empty:
        return []
    legend = [*charts.BANDS, "US recessions"]
    sheet = charts.Sheet((1, 1), 2.2, legend, converged=entry.converged, margins=(0.45, 1.2, 0.25))
    axes = sheet.figure.add_subplot(sheet.grid[0, 0])
    handles = charts.draw_bands(axes, measure.summary)
    charts.time_axis(axes, time)
    place, gap = -np.inf, LABEL_SPACING * np.ptp(axes.get_xlim())
    for name, year in zip(events.index, charts.years(pd.DatetimeIndex(events)), strict=True):
        place = max(year, place + gap)
        axes.axvline(year, color="0.25", lw=0.5)
        text = axes.text(place, 1.02, charts.label(name, 22), transform=axes.get_xaxis_transform())
        text.set(rotation=90, ha="center", va="bottom", size=7)
    caption = f"Uncertainty ({measure.name}) and the study's events, run {entry.marked_label}."
    return [Chart("events", caption, sheet.finish([*handles, Patch(color=charts.SHADE)]))]


def _average(subject: Subject, entry: Entry, first: pd.Series) -> list[Block]:
    logs = subject.run(entry).group("moments")["log_variance_mean"]
    average = pd.Series(np.exp(logs.values / 2).mean(axis=1), first.index)
    others = {f"Uncertainty ({first.name})": first} | outside_series(subject, first.index)
    if is_usable(recessions := recession_share(first.index).dropna()):
        others[RECESSIONS] = recessions
    rows = [(name, average.corr(other), first.corr(other)) for name, other in others.items()]
    caption = (
        "Correlations of the average of all series' volatilities, each at its posterior mean log "
        f"variance, beside those of uncertainty, run {entry.marked_label}."
    )
    frame = pd.DataFrame(rows, columns=["Series", AVERAGE, f"Uncertainty ({first.name})"])
    return [Table("average-volatility", caption, frame, folded=True)]


def section(subject: Subject) -> Section | None:
    if not (entries := subject.having("log_uncertainty")):
        return None
    entry = entries[0]
    first, blocks = medians(subject, entry).iloc[:, 0], _events(subject, entry)
    if outside := outside_series(subject, first.index):
        caption = (
            f"The posterior median of uncertainty ({first.name}) beside each other series, both "
            f"standardised, with their correlation, run {entry.marked_label}."
        )
        figure = standardized_pairs(first, "Uncertainty", outside, entry.converged)
        blocks.append(Chart("other-measures", caption, figure))
    if entry.model["kind"] == "hcsv":
        blocks += _average(subject, entry, first)
    return Section("Uncertainty in context", blocks) if blocks else None
