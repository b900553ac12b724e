"""The last touches to a drawn panel: a scale that 2020 does not set, and labels that fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, MaxNLocator, ScalarFormatter
from numpy.typing import NDArray

PANDEMIC = (2019.6, 2021.6)  # a smoothed volatility rises before it, and growth rebounds after
FLATTENING = 1.8  # how many times wider it must make the scale, to be cut off
HEADROOM = 0.3  # of the other years' range
LETTER, GAP = 0.067, 0.05  # inches, of a tick's label and between two
TICK, LINE = 0.1, 0.15  # inches, of a tick with its space, and of a line of an axis's label


class Years(Formatter):
    """Marks an axis as dated. Its positions are numbers of years."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        months = [divmod(round(12 * value), 12) for value in values]
        is_fine = any(month for _, month in months)
        return [f"{year}-{month + 1:02}" if is_fine else str(year) for year, month in months]


def is_dated(axes: Axes) -> bool:
    return isinstance(axes.xaxis.get_major_formatter(), Years)


def data_lines(axes: Axes) -> list[Line2D]:
    """Without lines of reference, which span the panel."""
    return [line for line in axes.lines if line.get_transform() is axes.transData]


def _points(axes: Axes) -> Iterator[NDArray[Any]]:
    yield from (np.asarray(line.get_xydata()) for line in data_lines(axes))
    for area in axes.collections:
        if isinstance(area, PolyCollection):
            yield from (np.asarray(path.vertices) for path in area.get_paths())


def _mark_beyond(axes: Axes, edge: float, sign: int) -> None:
    """Print the extreme of the first solid line that leaves the panel by this edge."""
    for line in (each for each in data_lines(axes) if each.get_linestyle() != ":"):
        dates, values = np.asarray(line.get_xydata()).T
        if (sign * values > sign * edge).any():
            peak = values[at := np.nanargmax(sign * values)]
            number = format(peak, ",.0f" if abs(peak) >= 100 else ".3g").replace("-", "−")
            arrow, side = ("▲", "top") if sign > 0 else ("▼", "bottom")
            style: dict[str, Any] = {
                "ha": "right",
                "va": side,
                "size": 6.5,
                "color": line.get_color(),
            }
            axes.annotate(
                number + arrow, (dates[at], edge), (-3, 0), "data", "offset points", **style
            )
            return


def cut_off_pandemic(axes: Axes) -> None:
    """Scale to the other years if 2020 would flatten them, and print how far it goes.

    A panel that is mostly about those years, or whose scale was set, is left as it is.
    """
    first, last = axes.get_xlim()
    if not (axes.get_autoscaley_on() and last - first > 8 and (drawn := list(_points(axes)))):
        return
    x, y = np.concatenate(drawn).T
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    usual = y[(x < PANDEMIC[0]) | (x >= PANDEMIC[1])]
    if not (usual.size and 0 < FLATTENING * np.ptp(usual) < np.ptp(y)):
        return
    spread, main = np.ptp(usual), np.asarray(drawn[0])[:, 1]
    edges = []
    for sign in (-1, 1):
        top, peak = np.max(sign * usual), np.nanmax(sign * main)
        # The main line is left whole if it needs only a little more room.
        room = max(HEADROOM * spread, (peak - top + spread / 20) * (peak < top + 0.6 * spread))
        edges.append(sign * min(top + room, np.max(sign * y) + spread / 20))
        _mark_beyond(axes, edges[-1], sign)
    axes.set_ylim(*edges)


def thin_ticks(axes: Axes, inches: float) -> None:
    """Take fewer ticks across a panel of this width, until their labels stand apart."""
    locator, (first, last) = axes.xaxis.get_major_locator(), axes.get_xlim()
    if not isinstance(locator, MaxNLocator):
        return
    for bins in range(9, 0, -1):
        ticks = [tick for tick in locator.tick_values(first, last) if first <= tick <= last]
        texts = Years().format_ticks(ticks) if is_dated(axes) else [f"{x:g}" for x in ticks]
        needed = LETTER * max(map(len, texts), default=0) + GAP
        if len(ticks) < 2 or (ticks[1] - ticks[0]) / (last - first) * inches >= needed:
            return
        locator.set_params(nbins=min(bins, len(ticks) - 1), min_n_ticks=1)


def room_at_left(axes: Axes) -> float:
    """The inches that a panel's numbers and its label need beside it."""
    formatter, (low, high) = axes.yaxis.get_major_formatter(), sorted(axes.get_ylim())
    if not isinstance(formatter, ScalarFormatter):
        return 0.0
    ticks = list(axes.get_yticks())
    texts = zip(ticks, formatter.format_ticks(ticks), strict=True)
    widths = (len(x) + 0.3 * ("−" in x) - 0.5 * ("." in x) for at, x in texts if low <= at <= high)
    return LETTER * max(widths, default=0) + TICK + LINE * len(axes.get_ylabel().splitlines())
