"""The numbers that a chart draws, read back from its figure, so that the two cannot differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch

from macrovol.analysis.framing import data_lines, is_dated


def _look(artist: Artist | None) -> tuple[bool, str]:
    """What ties it to an entry of the legend: whether it is a line, and its colour."""
    colour: Any = "none"
    if isinstance(artist, Line2D | LineCollection):
        colour = artist.get_color()
    elif isinstance(artist, Patch | Collection):
        colour = artist.get_edgecolor() if isinstance(artist, StepPatch) else artist.get_facecolor()
    colour = colour[0] if np.ndim(colour) == 2 else colour
    return isinstance(artist, Line2D | LineCollection | StepPatch), to_hex(colour, keep_alpha=True)


def _marks(axes: Axes) -> Iterator[tuple[Artist, str, Any]]:
    """Each line, edge of a band or set of points: with what its name must add, and its x and y."""
    yield from ((line, "", line.get_xydata()) for line in data_lines(axes))
    for each in axes.collections:
        if isinstance(each, PolyCollection) and each.get_paths():
            corners = np.concatenate([np.asarray(path.vertices) for path in each.get_paths()])
            heights = pd.Series(corners[:, 1]).groupby(corners[:, 0])
            yield each, ", low", heights.min().reset_index()
            yield each, ", high", heights.max().reset_index()
        elif isinstance(each, LineCollection):  # bars from zero
            yield each, "", [segment[-1] for segment in each.get_segments() if len(segment)]
        elif isinstance(each, PathCollection):
            yield each, "", each.get_offsets()
    for steps in (each for each in axes.patches if isinstance(each, StepPatch)):
        heights, edges, _ = steps.get_data()
        yield steps, "", np.column_stack([(edges[1:] + edges[:-1]) / 2, heights])


def drawn_table(figure: Figure) -> pd.DataFrame:
    """Dates or horizons down, and across each panel's lines and bands."""
    names = {
        _look(handle): text.get_text()
        for legend in figure.legends
        for handle, text in list(zip(legend.legend_handles, legend.texts, strict=True))[::-1]
    }
    columns: dict[str, pd.Series] = {}
    for axes in figure.axes:
        panel = str(axes.get_label() or axes.get_title("left"))
        for artist, ending, points in _marks(axes):
            x, y = np.asarray(points, float).reshape(-1, 2).T
            label = str(artist.get_label())
            label = names.get(_look(artist), "Value") if label[:1] in "_" else label
            name = stem = f"{panel}: " * bool(panel) + label + ending
            for number in range(2, len(columns) + 2):
                if name not in columns:
                    break
                name = f"{stem} ({number})"
            x = np.round(12 * x) if is_dated(axes) else x
            repeats = pd.Series(x).groupby(x).cumcount()  # points may share a place
            columns[name] = pd.Series(y, pd.MultiIndex.from_arrays([x, repeats]))
    if not columns:
        return pd.DataFrame()
    table = pd.concat(columns, axis=1).sort_index().droplevel(1).copy()  # in one block
    if all(map(is_dated, figure.axes)):
        months = (table.index.to_numpy() - 12 * 1970).astype(int).astype("datetime64[M]")
        return table.set_axis(pd.DatetimeIndex(months, name="Date")).reset_index()
    across = next(filter(None, (axes.get_xlabel() for axes in figure.axes)), "Across")
    return table.rename_axis(across).reset_index()
