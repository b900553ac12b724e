"""Fan charts: the recent past, a forecast's bands, and other forecasts' lines over them."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from macrovol.analysis import charts
from macrovol.analysis.report.multiples import multiples
from macrovol.analysis.report.response_charts import COLOURS


class Fan(NamedTuple):
    """One series. `lines` are summaries over time, by their legend, and the first has the bands."""

    past: pd.Series
    lines: Mapping[str, xr.Dataset]


def joined(past: pd.Series, summary: xr.Dataset) -> xr.Dataset:
    """The forecast, from the last period before it, and only where its series has periods."""
    ahead = summary.reset_coords(drop=True).dropna("time", subset=["q50"])
    past = past[past.index < summary.indexes["time"][0]]  # an earlier vintage's starts sooner
    start = xr.Dataset(
        dict.fromkeys(summary, ("time", past.values[-1:])), {"time": past.index[-1:]}
    )
    return xr.concat([start, ahead], "time")


def fans(panels: Mapping[str, Fan], main: str, converged: bool) -> Figure:
    """`panels` are by their titles. `main` names the forecast that has the bands."""
    others = list(dict.fromkeys(name for fan in panels.values() for name in list(fan.lines)[1:]))
    legend = ["Past", f"{main}: median", *charts.BANDS[1:]]
    legend += [f"{charts.label(name, 32)}, 68% band" for name in others]
    sheet, placed = multiples(panels, legend, converged, columns=2 if len(panels) < 9 else 3)
    for title, axes in placed.items():
        past, ((_, first), *rest) = panels[title].past.dropna(), panels[title].lines.items()
        handles = axes.plot(charts.years(past.index), past.to_numpy(), color="black", lw=0.9)
        handles += charts.draw_bands(axes, joined(past, first))  # type: ignore[arg-type]
        for name, summary in rest:
            charts.draw_line(axes, joined(past, summary), name, COLOURS[others.index(name)])
        span = charts.years(panels[title].past.index[:1].append(first.indexes["time"][-1:]))
        charts.year_axis(axes, span[0], span[1], 6)
    return sheet.finish([*handles, *(Line2D([], [], color=x) for x in COLOURS[: len(others)])])
