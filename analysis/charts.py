"""The house style of charts, their common parts, and their files."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from macrovol.analysis.escaping import printable
from macrovol.analysis.recessions import RECESSIONS

INK, BAND, ACCENT, ALARM, SHADE = "#173f66", "#2f7fc1", "#c55a11", "#b3261e", "#dedede"
# Paul Tol's "muted" scheme, whose colours stay distinct under colour blindness.
PALETTE = (
    *("#cc6677", "#44aa99", "#ddcc77", "#117733", "#88ccee"),
    *("#882255", "#332288", "#999933", "#aa4499"),
)
BANDS = ("Posterior median", "68% band", "90% band")
WIDTH = 7.0  # inches: the text width of a paper
RIGHT_MARGIN = 0.15
LONGEST_LABEL, LINE_LETTERS = 44, 118

STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a label with dollar signs is not mathematics
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.columnspacing": 1.4,
    "legend.borderaxespad": 0.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "macrovol",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw and render inside it. The user's own matplotlib settings have no effect there."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has more fonts
        yield


class Sheet:
    """A figure with a grid of panels, an optional heading, and a legend below. Sizes are inches.

    The margins are fixed, since matplotlib's own layout takes longer than the drawing does.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        panel_height: float,
        legend: Sequence[str],
        *,
        heading: str = "",
        converged: bool = True,
        margins: tuple[float, float, float] = (0.45, 0.22, 0.25),  # left, top and bottom
        gaps: tuple[float, float] = (0.45, 0.46),  # between columns and between rows
        widths: Sequence[float] | None = None,
    ) -> None:
        self.names = [label(name) for name in legend]
        self.columns = _legend_columns(self.names)
        (rows, columns), (left, top, bottom), (across, down) = shape, margins, gaps
        top += 0.3 * bool(heading or not converged)
        bottom += 0.12 + 0.155 * math.ceil(len(legend) / self.columns)
        height = top + rows * (panel_height + down) - down + bottom
        panel_width = (WIDTH - left - RIGHT_MARGIN + across) / columns - across
        self.figure = Figure(figsize=(WIDTH, height))
        self.grid = self.figure.add_gridspec(
            *shape,
            left=left / WIDTH,
            right=1 - RIGHT_MARGIN / WIDTH,
            top=1 - top / height,
            bottom=bottom / height,
            wspace=across / panel_width,
            hspace=down / panel_height,
            width_ratios=widths,
        )
        # A chart travels without its report, so it carries the verdict itself.
        text = heading if converged else f"{heading} NOT CONVERGED".strip()
        colour = "black" if converged else ALARM
        place = (left / WIDTH, 1 - 0.2 / height)
        self.figure.text(*place, text, size=9, weight="bold", color=colour)

    def finish(self, handles: Sequence[Artist]) -> Figure:
        """The figure, with one handle for each name in its legend."""
        self.figure.legend(handles, self.names, loc="lower center", ncols=self.columns)
        return self.figure


def _legend_columns(names: Sequence[str]) -> int:
    """As many as fit across the page, by a count of letters."""
    widths = [len(name) + 7 for name in names]
    return len(names) if sum(widths) <= LINE_LETTERS else max(1, LINE_LETTERS // max(widths))


def label(text: object, most: int = LONGEST_LABEL) -> str:
    """A user's name, fit for a chart."""
    whole = printable(str(text))
    return whole if len(whole) <= most else f"{whole[: most // 2]}…{whole[-((most - 1) // 2) :]}"


def years(time: pd.DatetimeIndex) -> Any:
    """Dates as numbers of years, which matplotlib lays out several times faster."""
    return np.asarray(time.year + (time.month - 1) / 12)


def time_axis(axes: Axes, time: pd.DatetimeIndex) -> None:
    """Span these dates, and shade the US recessions among them."""
    first, last = years(time)[[0, -1]]
    for peak, trough in (years(pd.to_datetime(list(pair))) for pair in RECESSIONS):
        if trough > first and peak < last:
            axes.axvspan(peak, trough, color=SHADE, linewidth=0, zorder=0)
    axes.set_xlim(first, last)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))


def reference_line(axes: Axes, level: float = 0) -> None:
    axes.axhline(level, color="0.3", lw=0.5)


def horizon_axis(axes: Axes, ticks: int = 4) -> None:
    """Whole periods across, and a line at no response."""
    reference_line(axes)
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 4, 6, 10], integer=True))


def draw_bands(axes: Axes, summary: xr.Dataset) -> list[Artist]:
    """The median, and the 68% and 90% bands, by time or horizon. Returns the handles for BANDS."""
    x = years(summary.indexes["time"]) if "time" in summary.dims else summary["horizon"].values
    outer, inner = (
        axes.fill_between(x, summary[low].data, summary[high].data, color=BAND, alpha=alpha, lw=0)
        for low, high, alpha in (("q5", "q95", 0.18), ("q16", "q84", 0.34))
    )
    return [*axes.plot(x, summary["q50"].values, color=INK), inner, outer]


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The figure as "svg", "png" or "pdf", with no date in it, so equal charts are equal files."""
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=dpi, metadata=metadata)
    return image.getvalue()
