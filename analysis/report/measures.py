"""A run's measures of uncertainty, and the layout in which every chart shows them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from macrovol.analysis.charts import Sheet, label, time_axis
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.storage.selection import as_periods

MOST_ROWS = 12
COLUMNS = {"whole": slice(0, 2), "total": slice(0, 1), "own part": slice(1, 2)}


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


def panels(
    found: list[Measure], legend: Sequence[str], heading: str = "", converged: bool = True
) -> tuple[Sheet, list[tuple[Axes, Measure]]]:
    """A row for each component, with a group's total beside its own part."""
    rows = list(dict.fromkeys(each.component for each in found))[:MOST_ROWS]
    height = 1.2 if len(rows) > 1 else 2.2
    sheet = Sheet((len(rows), 2), height, legend, heading=heading, converged=converged)
    placed: list[tuple[Axes, Measure]] = []
    for each in found:
        if each.component in rows:
            cell = sheet.grid[rows.index(each.component), COLUMNS[each.part]]
            axes = sheet.figure.add_subplot(cell)
            axes.set_title(label(each.component, 36) + each.name.removeprefix(each.component))
            time_axis(axes, each.summary.indexes["time"])
            placed.append((axes, each))
    return sheet, placed
