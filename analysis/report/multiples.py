"""Charts with one small panel for each series."""

import math
from collections.abc import Iterable, Sequence

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts

MOST_PANELS = 40


def multiples(
    names: Iterable[str],
    legend: Sequence[str],
    converged: bool,
    columns: int = 5,
    labels: tuple[str, str] = ("", ""),
) -> tuple[charts.Sheet, dict[str, Axes]]:
    """Titled panels for the first `MOST_PANELS` names, with `labels` on the outer x and y axes."""
    shown = list(names)[:MOST_PANELS]
    columns = min(columns, len(shown))
    rows = math.ceil(len(shown) / columns)
    margins = 0.45 + 0.17 * bool(labels[1]), 0.22, 0.25 + 0.15 * bool(labels[0])
    sheet = charts.Sheet(
        (rows, columns),
        max(0.8, 1.8 / rows),
        legend,
        converged=converged,
        margins=margins,
        gaps=(0.42, 0.42),
    )
    placed = {}
    for at, name in enumerate(shown):
        axes = placed[name] = sheet.figure.add_subplot(sheet.grid[divmod(at, columns)])
        axes.set_title(charts.label(name, 78 // columns))
        axes.set_xlabel(labels[0] * (at + columns >= len(shown)))
        axes.set_ylabel(labels[1] * (at % columns == 0))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    return sheet, placed


def response_panels(
    summary: xr.Dataset, converged: bool, also: Sequence[str] = ()
) -> tuple[charts.Sheet, dict[str, Axes], list[Artist]]:
    """Bands of (horizon, series), and their legend's handles. `also` names what the caller adds."""
    sheet, placed = multiples(summary["series"].values, [*charts.BANDS, *also], converged)
    for name, axes in placed.items():
        charts.horizon_axis(axes)
        handles = charts.draw_bands(axes, summary.sel(series=name))
    return sheet, placed, handles


def decomposition_figure(parts: xr.DataArray, converged: bool) -> Figure:
    """Stacked parts (time, series, part) above and below zero, under a line for their sum."""
    names = [str(name) for name in parts["part"].values]
    sheet, placed = multiples(parts["series"].values, [*names, "sum"], converged, columns=2)
    time = charts.years(parts.indexes["time"])
    for name, axes in placed.items():
        values = parts.sel(series=name).transpose("part", "time").values
        colours = [charts.PALETTE[at % len(charts.PALETTE)] for at in range(len(names))]
        for signed in (values.clip(min=0), values.clip(max=0)):
            areas = axes.stackplot(time, signed, colors=colours, lw=0, step="mid")
        line = axes.plot(time, values.sum(axis=0), color="black", lw=0.45, drawstyle="steps-mid")
        charts.time_axis(axes, parts.indexes["time"])
    return sheet.finish([*areas, *line])
