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
        for key, style in (("q50", "-"), ("q16", ":"), ("q84", ":")):
            colour = COLOURS[legend.index(name)]
            axes.plot(path["horizon"].values, path[key].values, style, color=colour, lw=0.8)
    return [*bands, *(Line2D([], [], color=colour, lw=0.8) for colour in COLOURS[: len(legend)])]


def _legend(others: Sequence[str]) -> list[str]:
    return [*charts.BANDS, *(f"{charts.label(name, 32)}, 68% band" for name in others)]


def panels(lines: Lines, series: Sequence[str], converged: bool) -> Figure:
    """One shock, with a panel for each series."""
    others = list(lines)[1:]
    sheet, placed = multiples(series, _legend(others), converged)
    for name, axes in placed.items():
        handles = _draw(axes, lines, name, others, 4)
    return sheet.finish(handles)


def _wrapped(name: str, width: int) -> str:
    return textwrap.fill(charts.label(name), width, max_lines=3, placeholder="…")


def grid(
    columns: Mapping[str, Lines], rows: Sequence[str | None], unit: str, converged: bool
) -> Figure:
    """Series down and shocks across, with one scale for each series.

    A row of None shows the series that each column shocks.
    """
    others = list(dict.fromkeys(name for lines in columns.values() for name in list(lines)[1:]))
    titles = [_wrapped(f"Shock to {shock}", 98 // len(columns) - 3) for shock in columns]
    sheet = charts.Sheet(
        (len(rows), len(columns)),
        max(0.64, 2 / len(rows)),
        _legend(others),
        converged=converged,
        margins=(0.85, 0.22 + 0.14 * max(title.count("\n") for title in titles), 0.38),
        gaps=(0.18, 0.14),
    )
    placed = np.asarray(sheet.grid.subplots(sharex=True, sharey="row", squeeze=False))
    for column, (shock, lines) in enumerate(columns.items()):
        for axes, series in zip(placed[:, column], rows, strict=True):
            handles = _draw(axes, lines, series or shock, others, 6 if len(columns) < 4 else 4)
        placed[0, column].set_title(titles[column])
        placed[-1, column].set_xlabel(f"{unit.capitalize()}s")
    for axes, series in zip(placed[:, 0], rows, strict=True):
        axes.set_ylabel(_wrapped(series or "shocked uncertainty", 12), fontsize=7.5)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    sheet.figure.align_ylabels(placed[:, 0])
    return sheet.finish(handles)
