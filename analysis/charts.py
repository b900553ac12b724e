"""The house style of charts, their common parts, and their files."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, MultipleLocator

from macrovol.analysis import framing
from macrovol.analysis.escaping import printable
from macrovol.analysis.recessions import NONE, US, Calendar

INK, BAND, ACCENT, ALARM, SHADE = "#173f66", "#2f7fc1", "#c55a11", "#b3261e", "#dedede"
# Paul Tol's "muted" scheme, whose colours stay distinct under colour blindness.
PALETTE = (
    *("#cc6677", "#44aa99", "#ddcc77", "#117733", "#88ccee"),
    *("#882255", "#332288", "#999933", "#aa4499"),
)
BANDS = ("Posterior median", "68% band", "90% band")
INNER, OUTER = 0.34, 0.18  # the opacity of the bands
RECESSIONS = US.name  # in a legend, it stands for whichever are shaded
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


_calendar = ContextVar("calendar", default=NONE)


@contextlib.contextmanager
def house_style(recessions: Calendar = NONE) -> Iterator[None]:
    """Draw and render inside it. The user's own matplotlib settings have no effect there."""
    before = _calendar.set(recessions)
    try:
        with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has more fonts
            yield
    finally:
        _calendar.reset(before)


class HouseFigure(Figure):
    """It keeps its style in a user's hands, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with house_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return render(self, "png", dpi=200), {"width": round(100 * self.get_figwidth())}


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
        width: float = WIDTH,
    ) -> None:
        self.names, self.width = [label(name) for name in legend], width
        self.legend_rows = self._rows(self.names)
        (rows, columns), (left, top, bottom), (across, down) = shape, margins, gaps
        top += 0.3 * bool(heading or not converged)
        bottom += 0.12 + 0.155 * self.legend_rows
        height = top + rows * (panel_height + down) - down + bottom
        panel_width = (width - left - RIGHT_MARGIN + across) / columns - across
        self.figure = HouseFigure(figsize=(width, height))
        self.grid = self.figure.add_gridspec(
            *shape,
            left=left / width,
            right=1 - RIGHT_MARGIN / width,
            top=1 - top / height,
            bottom=bottom / height,
            wspace=across / panel_width,
            hspace=down / panel_height,
            width_ratios=widths,
        )
        # A chart travels without its report, so it carries the verdict itself.
        text = heading if converged else f"{heading} NOT CONVERGED".strip()
        colour = "black" if converged else ALARM
        place = (min(left, 0.85) / width, 1 - 0.2 / height)
        self.figure.text(*place, text, size=9, weight="bold", color=colour)

    def finish(self, handles: Sequence[Artist]) -> Figure:
        """The figure, with one handle for each name in its legend."""
        for axes in self.figure.axes:
            if framing.is_dated(axes):
                framing.cut_off_pandemic(axes)
        self._make_room()
        for axes in self.figure.axes:
            framing.thin_ticks(axes, axes.get_position().width * self.width)
        entries = [x for x in zip(handles, self.names, strict=False) if x[1] != RECESSIONS]
        keys, names = [key for key, _ in entries], [name for _, name in entries]
        is_shaded = any(x.get_label() == RECESSIONS for a in self.figure.axes for x in a.patches)
        if is_shaded and self._rows([*names, _calendar.get().name]) <= self.legend_rows:
            keys, names = [*keys, Patch(color=SHADE)], [*names, _calendar.get().name]
        self.figure.legend(keys, names, loc="lower center", ncols=self._columns(names))
        return self.figure

    def _make_room(self) -> None:
        """Widen the left margin for long numbers, which would lose their sign at the edge."""
        places = {axes: axes.get_position() for axes in self.figure.axes}
        lacking = (framing.room_at_left(x) / self.width - at.x0 for x, at in places.items())
        if (shift := max(lacking, default=0)) > 0:
            left, right = min(x.x0 for x in places.values()), 1 - RIGHT_MARGIN / self.width
            scale = 1 - shift / (right - left)
            for axes, at in places.items():
                x0 = left + shift + scale * (at.x0 - left)
                axes.set_position((x0, at.y0, scale * at.width, at.height))

    def _columns(self, names: Sequence[str]) -> int:
        """As many of a legend as fit across the page, by a count of letters."""
        widths, line = [len(name) + 7 for name in names], int(LINE_LETTERS * self.width / WIDTH)
        return max(1, len(names) if sum(widths) <= line else line // max(widths))

    def _rows(self, names: Sequence[str]) -> int:
        return math.ceil(len(names) / self._columns(names))


def label(text: object, most: int = LONGEST_LABEL) -> str:
    """A user's name, fit for a chart."""
    whole = printable(str(text))
    return whole if len(whole) <= most else f"{whole[: most // 2]}…{whole[-((most - 1) // 2) :]}"


def years(time: pd.DatetimeIndex) -> Any:
    """Dates as numbers of years, which matplotlib lays out several times faster."""
    return np.asarray(time.year + (time.month - 1) / 12)


def year_axis(axes: Axes, first: float, last: float, ticks: int = 7) -> None:
    """Whole years across, or months where there would be too few."""
    axes.set_xlim(first, last)
    whole = MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    months = next((step for step in (1, 3, 6) if 12 * (last - first) < 3 * step), None)
    axes.xaxis.set_major_locator(MultipleLocator(months / 12) if months else whole)
    axes.xaxis.set_major_formatter(framing.Years())


def time_axis(axes: Axes, time: pd.DatetimeIndex) -> None:
    """Span these dates, and shade the recessions that `house_style` was given."""
    first, last = years(time)[[0, -1]]
    for peak, trough in (years(pd.to_datetime(list(pair))) for pair in _calendar.get().spans):
        if trough > first and peak < last:
            axes.axvspan(peak, trough, color=SHADE, linewidth=0, zorder=0, label=RECESSIONS)
    year_axis(axes, first, last)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))


def reference_line(axes: Axes, level: float = 0) -> None:
    axes.axhline(level, color="0.3", lw=0.5)


def horizon_axis(axes: Axes, ticks: int = 4) -> None:
    """Whole periods across, and a line at no response."""
    reference_line(axes)
    axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 4, 6, 10], integer=True))


def positions(summary: xr.Dataset) -> Any:
    """Of its dates or its horizons, across a panel."""
    return years(summary.indexes["time"]) if "time" in summary.dims else summary["horizon"].values


def draw_line(axes: Axes, summary: xr.Dataset, name: str, colour: str, band: bool = True) -> None:
    """Another run's median, between the dotted edges of its 68% band."""
    x = positions(summary)
    axes.plot(x, summary["q50"].values, color=colour, lw=0.85, label=name)
    for key in ("16", "84") if band else ():
        axes.plot(x, summary[f"q{key}"].values, ":", color=colour, lw=0.8, label=f"{name}, {key}%")


def draw_bands(axes: Axes, summary: xr.Dataset) -> list[Artist]:
    """The median, and the 68% and 90% bands, by time or horizon. Returns the handles for BANDS."""
    x = positions(summary)
    outer, inner = (
        axes.fill_between(x, summary[low].data, summary[high].data, color=BAND, alpha=alpha, lw=0)
        for low, high, alpha in (("q5", "q95", OUTER), ("q16", "q84", INNER))
    )
    return [*axes.plot(x, summary["q50"].values, color=INK), inner, outer]


def band_keys() -> list[Artist]:
    """The handles for BANDS, where no panel may have drawn them."""
    areas = (Patch(color=BAND, alpha=alpha, lw=0) for alpha in (INNER, OUTER))
    return [Line2D([], [], color=INK), *areas]


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The figure as "svg", "png" or "pdf", with no date in it, so equal charts are equal files."""
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=dpi, metadata=metadata)
    return image.getvalue()
