"""A chart of any variable: the first run's bands, and other runs' lines over them."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from macrovol.analysis import charts
from macrovol.analysis.plotted import Plotted, across, panel_sizes
from macrovol.analysis.report import fans, response_charts
from macrovol.analysis.report.intervals import MOST_NAMED, QUANTILES, intervals
from macrovol.analysis.report.multiples import MOST_PANELS, multiples
from macrovol.storage.errors import StoreError

COLOURS = (*response_charts.COLOURS, *(charts.PALETTE[at] for at in (1, 7, 0, 4, 5, 2)))
MOST_RUNS = 1 + len(COLOURS)
GRID = {"horizon", "series", "shock"}
GRID_COLUMNS = 6
CHANCE = " (probability)"
MOST_EDGED = 80  # periods, past which other runs' bands would hide the lines

Runs = Mapping[str, Plotted]  # by their names in the legend


def room(first: Plotted, runs: int = 1) -> int:
    """How many panels a chart can have; or rows for each run, if it has no time or horizon."""
    return MOST_PANELS if across(first.values) else MOST_NAMED // runs


def require_drawable(runs: Runs) -> None:
    """Before any draw is read."""
    if not 1 <= len(runs) <= MOST_RUNS:
        raise StoreError(f"A chart takes 1 to {MOST_RUNS} runs, and this has {len(runs)}.")
    (lead, first), *_ = runs.items()
    for name, each in runs.items():
        values = each.values
        if values.dtype.kind not in "iufb":
            raise StoreError(f"{values.name} holds no numbers, so it has no chart. Query it.")
        if across(values) != across(first.values):
            raise StoreError(
                f"{values.name} has other dimensions in {name} than in {lead}. Chart them apart."
            )
        if across(values) == "horizon" and each.unit != first.unit:
            raise StoreError(
                f"The horizons of {name} are {each.unit}s, and those of {lead} are {first.unit}s. "
                "Chart them apart."
            )
        if each.count > (most := room(first, len(runs))):
            dim = max(sizes := panel_sizes(values), key=sizes.__getitem__)
            raise StoreError(
                f"This selection of {values.name} has {each.count:,} parts, and a chart holds "
                f'{most}. Choose fewer, as with {dim}="{_text(values[dim].values[0])}".'
            )


def _text(label: Any) -> str:
    return f"{pd.Timestamp(label):%Y-%m}" if getattr(label, "dtype", "") == "M8[ns]" else str(label)


def _parts(summary: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each panel's or row's own, under its labels."""
    sizes = panel_sizes(summary)
    for places in itertools.product(*map(range, sizes.values())):
        part = summary.isel(dict(zip(sizes, places, strict=True)))
        yield ", ".join(_text(part[dim].values[()]) for dim in sizes), part


def _heading(first: Plotted, width: float) -> str:
    """The variable, and the labels that all its panels share."""
    fixed = [f"{k} = {_text(x.values[()])}" for k, x in first.values.coords.items() if not x.ndim]
    name = str(first.values.name).replace("_", " ").capitalize()
    return charts.label(name + ": " * bool(fixed) + ", ".join(fixed), int(11 * width))


def _rows(runs: Runs, heading: str, converged: bool, width: float) -> Figure:
    by_part: dict[str, dict[str, list[float]]] = {}
    for name, each in runs.items():
        for title, part in _parts(each.summary):
            row = ", ".join(filter(None, [title, name * (len(runs) > 1 or not title)]))
            by_part.setdefault(title, {})[row] = [float(part[key]) for key in QUANTILES]
    rows = {row: values for part in by_part.values() for row, values in part.items()}
    frame = pd.DataFrame.from_dict(rows, "index", columns=QUANTILES)
    return intervals({"": frame}, converged, heading=heading, width=width)


def _is_grid(runs: Runs) -> bool:
    """Whether the report's grid of series and shocks can show them all."""
    first, *others = (each.summary for each in runs.values())
    return (
        set(first.dims) == GRID
        and across(first) == "horizon"
        and 1 < first.sizes["shock"] <= GRID_COLUMNS
        and len(others) <= len(response_charts.COLOURS)
        and all(set(x.dims) == GRID for x in others)
        and all(list(x[k].values) == list(first[k].values) for x in others for k in GRID)
    )


def _lead(axes: Axes, first: Plotted, part: xr.Dataset) -> None:
    if first.past is not None:
        past = first.past.sel(series=part["series"].item()).to_series().dropna()
        axes.plot(charts.years(past.index), past.to_numpy(), color="black", lw=0.9)
        part = fans.joined(past, part)
    is_known = part["q50"].notnull().values
    if not (is_known[1:] & is_known[:-1]).any():  # as a quarterly series among months
        part = part.isel({str(across(first.values)): is_known})
    charts.draw_bands(axes, part)
    if is_known.sum() == 1:
        x = charts.positions(part)
        axes.vlines(x, part["q5"], part["q95"], color=charts.BAND, lw=3)
        axes.plot(x, part["q50"], ".", color=charts.INK)


def _dates(runs: Runs) -> pd.DatetimeIndex:
    """All that are drawn, in order."""
    drawn = [next(iter(runs.values())).past, *(each.values for each in runs.values())]
    return pd.DatetimeIndex(sorted({t for x in drawn if x is not None for t in x.indexes["time"]}))


def _paths(runs: Runs, heading: str, converged: bool, width: float) -> Figure:
    (lead, first), *others = runs.items()
    parts = {name: dict(_parts(each.summary)) for name, each in runs.items()}
    titles = list(dict.fromkeys(title for each in parts.values() for title in each))
    is_short = first.values.sizes[across(first.values)] <= MOST_EDGED
    has_edges = is_short and len(others) <= len(response_charts.COLOURS)
    alone = charts.BANDS[0] if first.has_draws else "Value"
    legend = [lead if others else alone, *charts.BANDS[1:] * first.has_draws]
    handles: list[Artist] = charts.band_keys()[: len(legend)]
    for (name, each), colour in zip(others, COLOURS, strict=False):
        legend.append(charts.label(name, 32) + ", 68% band" * (has_edges and each.has_draws))
        handles.append(Line2D([], [], color=colour))
    is_dated = across(first.values) == "time"
    most = (1 + (len(titles) > 2) + (len(titles) > 12)) if is_dated else 3 + (len(titles) > 12)
    columns = most if width == charts.WIDTH else 1 + (len(titles) > 4 and not is_dated)
    labels = ("" if is_dated else f"{first.unit.capitalize()}s", "")
    legend += [charts.RECESSIONS] * is_dated
    sheet, placed = multiples(titles, legend, converged, columns, labels, heading, width)
    for title, axes in placed.items():
        if title in parts[lead]:
            _lead(axes, first, parts[lead][title])
        for (name, each), colour in zip(others, COLOURS, strict=False):
            if title in parts[name]:
                path = parts[name][title].dropna(str(across(first.values)), subset=["q50"])
                charts.draw_line(axes, path, name, colour, has_edges and each.has_draws)
        if str(first.values.name).endswith(CHANCE):
            axes.set_ylim(-0.03, 1.03)
        if is_dated:
            charts.time_axis(axes, _dates(runs))
        else:
            charts.horizon_axis(axes, 6)
    return sheet.finish(handles)


def _dated(each: Plotted) -> Plotted:
    """An evaluation's origins are drawn as any other dates."""
    is_by_origin = across(each.values) == "origin"
    return Plotted(each.source, each.values.rename(origin="time")) if is_by_origin else each


def _as_chance(each: Plotted) -> Plotted:
    """The median of draws that are 0 or 1 says little. Their mean is a probability."""
    name = str(each.values.name)
    if not (each.has_draws and name.startswith("is_")):
        return each
    mean = each.summary["mean"].rename(name + CHANCE).assign_attrs(each.values.attrs)
    return Plotted(each.source, mean)


def variable_chart(runs: Runs, width: float = charts.WIDTH) -> Figure:
    """Call it inside `charts.house_style`."""
    require_drawable(runs)
    runs = {name: _as_chance(each) for name, each in runs.items()}
    first = next(iter(runs.values()))
    heading, converged = _heading(first, width), first.converged
    runs = {name + " (not converged)" * (not x.converged): _dated(x) for name, x in runs.items()}
    first = next(iter(runs.values()))
    if not across(first.values):
        return _rows(runs, heading, converged, width)
    if width == charts.WIDTH and _is_grid(runs):
        columns = {
            str(shock): {name: each.summary.sel(shock=shock) for name, each in runs.items()}
            for shock in first.values["shock"].values
        }
        series = list(map(str, first.values["series"].values))
        return response_charts.grid(columns, series, first.unit, converged, heading)
    return _paths(runs, heading, converged, width)
