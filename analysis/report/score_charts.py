"""Charts of forecasts against their outcomes. `due` are the dates that were forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import bdtrik

from macrovol.analysis import charts
from macrovol.analysis.report.multiples import multiples

BINS = 10
COLOURS = (charts.INK, charts.ACCENT, *(charts.PALETTE[at] for at in (1, 8, 7, 4)))


def _dated(axes: Axes, due: pd.DatetimeIndex) -> None:
    """A single date gets a month on either side."""
    margin = pd.DateOffset(months=int(len(due) == 1))
    charts.time_axis(axes, pd.DatetimeIndex([due[0] - margin, due[-1] + margin]))


def gains(panels: Mapping[str, xr.DataArray], due: pd.DatetimeIndex, converged: bool) -> Figure:
    """Each panel has its gains (model, origin), which the chart cumulates."""
    models = [str(name) for name in next(iter(panels.values()))["model"].values]
    sheet, placed = multiples(panels, models, converged, columns=2)
    for title, axes in placed.items():
        sums = panels[title].cumsum("origin").transpose("model", "origin").values
        lines = [
            axes.plot(charts.years(due), path, color=colour, lw=0.9)[0]
            for path, colour in zip(sums, COLOURS, strict=False)
        ]
        charts.reference_line(axes)
        _dated(axes, due)
    return sheet.finish(lines)


def pits(values: xr.DataArray, horizon: int, converged: bool) -> Figure:
    """A histogram for each model and series. Overlapping forecasts are not independent, so only
    those of one period ahead get a band."""
    rows, columns = values.sizes["model"], values.sizes["series"]
    legend = ["Share of the outcomes, times 10", *["95% band for right forecasts"] * (horizon == 1)]
    sheet = charts.Sheet(
        (rows, columns),
        0.55,
        legend,
        converged=converged,
        margins=(1.25, 0.22, 0.25),
        gaps=(0.2, 0.12),
    )
    edges = np.linspace(0, 1, BINS + 1)
    for row, column in np.ndindex(rows, columns):
        own = values.isel(model=row, series=column).dropna("origin")
        axes, count = sheet.figure.add_subplot(sheet.grid[row, column]), max(own.size, 1)
        heights = np.histogram(own, edges)[0] * BINS / count
        handles: list = [axes.stairs(heights, edges, fill=True, color=charts.BAND, alpha=0.8)]
        if horizon == 1:
            low, high = (
                np.ceil(np.nan_to_num(bdtrik([0.025, 0.975], count, 1 / BINS))) * BINS / count
            )
            handles.append(axes.axhspan(low, high, color=charts.SHADE, lw=0, zorder=0))
        charts.reference_line(axes, 1)
        axes.set_ylim(0, max(2.5, heights.max()))
        axes.set_yticks([])
        axes.set_xticks([0, 0.5, 1] if row == rows - 1 else [], ["0", "½", "1"] * (row == rows - 1))
        axes.set_title(charts.label(own["series"].item(), 70 // columns) * (row == 0))
        name = charts.label(own["model"].item(), 18) * (column == 0)
        axes.set_ylabel(name, rotation=0, ha="right", va="center")
    return sheet.finish(handles)


def past(panels: Mapping[str, xr.Dataset], due: pd.DatetimeIndex, converged: bool) -> Figure:
    """Each panel has a series' `percentiles` and `outcome` by origin."""
    legend = ["Forecast: median", *charts.BANDS[1:], "Outcome"]
    sheet, placed = multiples(panels, legend, converged, columns=1 if len(panels) < 5 else 2)
    for title, axes in placed.items():
        own = panels[title].load().rename(origin="time").assign_coords(time=due.values)
        bands = own["percentiles"].sel(percentile=[5, 16, 50, 84, 95]).dropna("time")
        names = [f"q{each}" for each in bands["percentile"].values]
        summary = bands.assign_coords(percentile=names).to_dataset("percentile")
        handles = charts.draw_bands(axes, summary)
        handles += axes.plot(charts.years(due), own["outcome"], ".", color="black", ms=2)
        _dated(axes, due)
    return sheet.finish(handles)
