"""The house style of charts, their common parts, and their files."""

import contextlib
import io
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

INK, ACCENT, ALARM, SHADE = "#1f4e79", "#c55a11", "#b3261e", "#e3e3e3"
# Paul Tol's "muted" scheme, whose colours stay distinct under colour blindness.
PALETTE = (
    *("#cc6677", "#332288", "#ddcc77", "#117733", "#88ccee"),
    *("#882255", "#44aa99", "#999933", "#aa4499"),
)
WIDTH = 7.0  # inches: the text width of a paper
LONGEST_LABEL = 44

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
    "figure.labelsize": 8,
    "figure.titlesize": 10,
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


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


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
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))


def draw_bands(axes: Axes, x: Any, summary: xr.Dataset) -> list[Artist]:
    """The median, and the 68% and 90% bands. Returns them in that order, for a legend."""
    outer, inner = (
        axes.fill_between(
            x, summary[low].values, summary[high].values, color=INK, alpha=alpha, lw=0
        )
        for low, high, alpha in (("q5", "q95", 0.14), ("q16", "q84", 0.26))
    )
    return [*axes.plot(x, summary["q50"].values, color=INK), inner, outer]


def legend_below(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    texts = [label(name) for name in names]
    columns = max(1, min(len(texts), 118 // (max(map(len, texts)) + 7)))
    figure.legend(handles, texts, loc="outside lower center", ncols=columns, columnspacing=1.4)


def stamp_unconverged(figure: Figure, title: str = "") -> None:
    """A chart travels without its report, so it carries the verdict itself."""
    figure.suptitle(f"{title} NOT CONVERGED".strip(), x=0.01, ha="left", color=ALARM, weight="bold")


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The figure as "svg", "png" or "pdf", with no date in it, so equal charts are equal files."""
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=dpi, metadata=metadata)
    return image.getvalue()
