"""Charts of single numbers with their bands: a row for each, and a panel for each kind."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from macrovol.analysis import charts

MOST_NAMED, ROW = 60, 0.18  # rows, and the inches of one
QUANTILES = ["q5", "q16", "q50", "q84", "q95"]


def intervals(
    panels: Mapping[str, pd.DataFrame],
    converged: bool,
    *,
    reference: str = "",
    heading: str = "",
    width: float = charts.WIDTH,
) -> Figure:
    """`panels` are by title, with the same rows and with QUANTILES across.

    `reference` names a dashed line at the first row's median. Rows past MOST_NAMED lose all names.
    """
    rows = next(iter(panels.values())).index
    is_named = len(rows) <= MOST_NAMED
    names = [charts.label(name, int(6.3 * width)) for name in rows] if is_named else [""]
    left = 0.2 + 0.06 * max(map(len, names))
    letters = int((width - left) / len(panels) / 0.072) - 2
    titles = [textwrap.fill(charts.label(title, 130), letters) for title in panels]
    has_bands = any(frame["q5"].notna().any() for frame in panels.values())
    sheet = charts.Sheet(
        (1, len(panels)),
        ROW * (min(len(rows), MOST_NAMED) + 1) if is_named else 4,
        [*charts.BANDS, *[reference] * bool(reference)] if has_bands else ["Value"],
        heading=heading,
        converged=converged,
        margins=(left, 0.22 + 0.14 * max(title.count("\n") for title in titles), 0.25),
        gaps=(0.25, 0),
        width=width,
    )
    y, weight = np.arange(len(rows)), 1 if is_named else MOST_NAMED / len(rows) / 2
    for at, (title, frame) in enumerate(zip(titles, panels.values(), strict=True)):
        axes = sheet.figure.add_subplot(sheet.grid[0, at])
        outer = axes.hlines(y, frame["q5"], frame["q95"], charts.BAND, lw=1.2 * weight, alpha=0.6)
        inner = axes.hlines(y, frame["q16"], frame["q84"], charts.BAND, lw=3.6 * weight, alpha=0.6)
        dots = axes.plot(frame["q50"], y, "o", color=charts.INK, ms=max(3.5 * weight, 1))
        if reference:
            axes.axvline(frame["q50"].iloc[0], color=charts.ACCENT, lw=0.7, ls="--")
        if frame.min(axis=None) < 0 < frame.max(axis=None):
            axes.axvline(0, color="0.3", lw=0.5)
        axes.set(title=title, ylim=(len(rows) - 0.3, -0.7))
        axes.set_yticks(y if is_named else [], names if is_named and not at else [])
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="y", color="0.92", lw=0.5)
        axes.set_axisbelow(True)
        axes.margins(x=0.06)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    dashed = Line2D([], [], color=charts.ACCENT, lw=0.7, ls="--")
    return sheet.finish([*dots, inner, outer, dashed])
