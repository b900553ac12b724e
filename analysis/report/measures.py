"""A run's measures of uncertainty, and the layout in which every chart shows them."""

from typing import NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrovol.analysis.charts import label, new_figure, time_axis
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.storage.selection import as_periods

MOST_ROWS = 12


class Measure(NamedTuple):
    name: str
    component: str
    part: str  # "whole" for a component that no total holds, else "total" or "own part"
    summary: xr.Dataset


def measures(subject: Subject, entry: Entry) -> list[Measure]:
    """Each component, with a group's total before the group's own part."""
    own = subject.summary(entry, "uncertainty")
    totals = {}
    if entry.has("total_log_uncertainty"):
        total = subject.summary(entry, "total_uncertainty")
        totals = {name: total.isel(group=at) for at, name in enumerate(total["group"].values)}
    found = []
    for at, name in enumerate(own["component"].values):
        if name in totals:
            found.append(Measure(f"{name}, total", name, "total", totals[name]))
            found.append(Measure(f"{name}, own part", name, "own part", own.isel(component=at)))
        else:
            found.append(Measure(name, name, "whole", own.isel(component=at)))
    return found


def medians(subject: Subject, entry: Entry) -> pd.DataFrame:
    """Posterior medians: a row for each period, and a column for each measure."""
    found = measures(subject, entry)
    periods = as_periods(found[0].summary.indexes["time"])
    return pd.DataFrame({each.name: each.summary["q50"].values for each in found}, periods)


def panels(found: list[Measure], extra: float = 0.4) -> tuple[Figure, list[tuple[Axes, Measure]]]:
    """A row for each component, in which a total and its own part share a scale."""
    rows = list(dict.fromkeys(each.component for each in found))[:MOST_ROWS]
    figure = new_figure(extra + max(2.4, 1.6 * len(rows)))
    grid = figure.add_gridspec(len(rows), 2)
    placed: list[tuple[Axes, Measure]] = []
    for each in found:
        if each.component in rows:
            column = {"whole": slice(None), "total": 0, "own part": 1}[each.part]
            beside = placed[-1][0] if each.part == "own part" else None
            axes = figure.add_subplot(grid[rows.index(each.component), column], sharey=beside)  # type: ignore[index]
            axes.set_title(label(each.name))
            time_axis(axes, each.summary.indexes["time"])
            placed.append((axes, each))
    return figure, placed
