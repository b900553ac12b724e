"""Charts of impulse responses: one run's bands, and other runs' lines over them."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.analysis.report.multiples import multiples

COLOURS = (charts.ACCENT, charts.PALETTE[3], charts.PALETTE[8])
Lines = Mapping[
    str, xr.Dataset
]  # summaries over (horizon, series), by their legend. The first has bands


def _draw(axes: Axes, lines: Lines, series: str, legend: Sequence[str], ticks: int) -> list[Artist]:
    """Gives the handles of the bands and then of the further lines in `legend`."""
    (_, main), *others = lines.items()
    charts.horizon_axis(axes, ticks)
    bands = charts.draw_bands(axes, main.sel(series=series))
    for name, other in others:
        path = other.sel(series=series, horizon=slice(int(main["horizon"][-1])))
        charts.draw_line(axes, path, name, COLOURS[legend.index(name)])
    return [*bands, *(Line2D([], [], color=colour, lw=0.8) for colour in COLOURS[: len(legend)])]


def _legend(others: Sequence[str]) -> list[str]:
    return [*charts.BANDS, *(f"{charts.label(name, 32)}, 68% band" for name in others)]


def _labels(unit: str) -> tuple[str, str]:
    return f"{unit.capitalize()}s" * bool(unit), ""


def panels(
    lines: Lines,
    series: Sequence[str],
    converged: bool,
    columns: int = 5,
    unit: str = "",
    heading: str = "",
) -> Figure:
    """One shock, with a panel for each series."""
    others = list(lines)[1:]
    sheet, placed = multiples(series, _legend(others), converged, columns, _labels(unit), heading)
    for name, axes in placed.items():
        handles = _draw(axes, lines, name, others, 4)
    return sheet.finish(handles)


def within_set(
    summary: xr.Dataset,
    bounds: xr.DataArray,
    series: Sequence[str],
    converged: bool,
    unit: str = "",
    heading: str = "",
) -> Figure:
    """One shock's bands, and the `bounds` (bound, horizon, series) of its identified set."""
    legend = [*charts.BANDS, "Identified set at the posterior mean"]
    sheet, placed = multiples(series, legend, converged, 3, _labels(unit), heading)
    for name, axes in placed.items():
        bands = _draw(axes, {"": summary}, name, [], 4)
        edges = bounds.sel(series=name).transpose("horizon", "bound")
        lines = axes.plot(edges["horizon"].values, edges.values, "--", color="black", lw=0.8)
        for line, bound in zip(lines, edges["bound"].values, strict=True):
            line.set_label(f"Identified set, {bound}")
    return sheet.finish([*bands, lines[0]])


def _wrapped(name: str, width: int) -> str:
    return textwrap.fill(charts.label(name), width, max_lines=3, placeholder="…")


def grid(
    columns: Mapping[str, Lines],
    rows: Sequence[str | None],
    unit: str,
    converged: bool,
    heading: str = "",
) -> Figure:
    """Series down and shocks across, with one scale for each series.

    A row of None shows the series that each column shocks.
    """
    if len(columns) == 1:  # a column as wide as the page would flatten its lines
        ((shock, lines),) = columns.items()
        heading = charts.label(f"Shock to {shock}", 70)
        return panels(lines, [row or shock for row in rows], converged, 3, unit, heading)
    others = list(dict.fromkeys(name for lines in columns.values() for name in list(lines)[1:]))
    titles = [_wrapped(f"Shock to {shock}", 98 // len(columns) - 3) for shock in columns]
    sheet = charts.Sheet(
        (len(rows), len(columns)),
        max(0.64, 2 / len(rows)),
        _legend(others),
        heading=heading,
        converged=converged,
        margins=(0.85, 0.22 + 0.14 * max(title.count("\n") for title in titles), 0.38),
        gaps=(0.18, 0.14),
    )
    placed = np.asarray(sheet.grid.subplots(sharex=True, sharey="row", squeeze=False))
    for column, (shock, lines) in enumerate(columns.items()):
        for axes, series in zip(placed[:, column], rows, strict=True):
            axes.set_label(f"{series or shock}, shock to {shock}")
            handles = _draw(axes, lines, series or shock, others, 6 if len(columns) < 4 else 4)
        placed[0, column].set_title(titles[column])
        placed[-1, column].set_xlabel(f"{unit.capitalize()}s")
    for axes, series in zip(placed[:, 0], rows, strict=True):
        name = series or "shocked uncertainty"
        letters = min(max([12, *map(len, name.split())]), 17)  # a long code is shrunk, not broken
        axes.set_ylabel(_wrapped(name, letters), fontsize=7.5 if letters == 12 else 82 / letters)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    sheet.figure.align_ylabels(placed[:, 0])
    return sheet.finish(handles)
