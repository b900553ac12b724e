"""Charts with one small panel for each series."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts
from macrovol.models.structural.settings import OTHERS

MOST_PANELS = 40
REST = "#b5b5b5"


def multiples(
    names: Iterable[str],
    legend: Sequence[str],
    converged: bool,
    columns: int = 5,
    labels: tuple[str, str] = ("", ""),
    heading: str = "",
    width: float = charts.WIDTH,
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
        heading=heading,
        converged=converged,
        margins=margins,
        gaps=(0.5, 0.42 + 0.08 * bool(labels[0] and len(shown) % columns)),
        width=width,
    )
    placed = {}
    for at, name in enumerate(shown):
        axes = placed[name] = sheet.figure.add_subplot(sheet.grid[divmod(at, columns)])
        axes.set_label(name)
        axes.set_title(
            charts.label(name, int(78 * width / charts.WIDTH) // columns),
            size=7 if columns > 4 else 8.5,
        )
        axes.set_xlabel(labels[0] * (at + columns >= len(shown)))
        axes.set_ylabel(labels[1] * (at % columns == 0))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    return sheet, placed


def _stacked(axes: Axes, x: Any, parts: xr.DataArray, **style: Any) -> list[Any]:
    """Areas for (part, x). What is left over is grey."""
    colours = [
        REST if name == OTHERS else charts.PALETTE[at % len(charts.PALETTE)]
        for at, name in enumerate(parts["part"].values)
    ]
    return list(
        axes.stackplot(x, parts.transpose("part", ...).values, colors=colours, lw=0, **style)
    )


def shares_figure(shares: xr.DataArray, unit: str, converged: bool) -> Figure:
    """Stacked percentages (horizon, series, part). What is left over would dwarf the rest."""
    shares = shares.drop_sel(part=OTHERS, errors="ignore")
    names = [str(name) for name in shares["part"].values]
    sheet, placed = multiples(
        shares["series"].values, names, converged, 4, (f"{unit.capitalize()}s", "Percent")
    )
    if shares.sizes["horizon"] == 1:  # an area needs some width
        shares = xr.concat(
            [shares.assign_coords(horizon=[edge]) for edge in (-0.5, 0.5)], "horizon"
        )
    for name, axes in placed.items():
        areas = _stacked(axes, shares["horizon"].values, shares.sel(series=name))
        charts.horizon_axis(axes)
        axes.set_ylim(0, min(100, max(1, 1.25 * float(shares.sel(series=name).sum("part").max()))))
    return sheet.finish(areas)


def decomposition_figure(parts: xr.DataArray, converged: bool) -> Figure:
    """Stacked parts (time, series, part) above and below zero, under a line for their sum."""
    names = [str(name) for name in parts["part"].values]
    sheet, placed = multiples(parts["series"].values, [*names, "sum"], converged, columns=2)
    time = charts.years(parts.indexes["time"])
    stroke = min(0.45, max(0.12, 100 / len(time)))  # so that a dense line hides no area
    for name, axes in placed.items():
        values = parts.sel(series=name)
        for signed in (values.clip(min=0), values.clip(max=0)):
            areas = _stacked(axes, time, signed, step="mid")
        line = axes.plot(time, values.sum("part"), color="black", lw=stroke, drawstyle="steps-mid")
        charts.time_axis(axes, parts.indexes["time"])
    return sheet.finish([*areas, *line])
