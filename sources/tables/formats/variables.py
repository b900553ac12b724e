"""The variables of a MATLAB or R workspace, put together into tables."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from macrovol.sources.errors import DataError, NoTableError, counted
from macrovol.sources.names import NameIndex, suggestion
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.dates import are_dates
from macrovol.sources.tables.formats.frames import frame_grid, rows_of
from macrovol.sources.tables.table import Grid, text_of

_DATES = re.compile(r"(?i)date|time|year|period|^(t|tt|cal)$")
_NAMES = re.compile(r"(?i)name|series|label|var|mnem")
_FEWEST_ROWS = 3


def variable_grids(variables: Mapping[str, Any], origin: str, sheet: str | None) -> list[Grid]:
    """A grid for each data frame, and one for the arrays of each length. `sheet` picks a variable.

    An array takes its dates from a vector of its length, and its names from one of its width.
    """
    leaves = dict(_leaves(variables, ""))
    frames = {name: each for name, each in leaves.items() if isinstance(each, pd.DataFrame)}
    arrays = {name: _matrix(each) for name, each in leaves.items() if name not in frames}
    dates = {name: texts for name, each in arrays.items() if (texts := _dates(name, each))}
    lengths = set(map(len, dates.values()))
    numbers = {
        name: each.T if len(each) not in lengths and each.shape[1] in lengths else each
        for name, each in arrays.items()
        if name not in dates and each.dtype.kind in "biuf" and len(each) >= _FEWEST_ROWS
    }
    labels = {
        name: list(map(str, each[:, 0]))
        for name, each in arrays.items()
        if name not in dates and each.dtype.kind == "U" and each.shape[1] == 1
    }
    if not (known := [*frames, *numbers]):
        raise NoTableError(f"{origin} holds no table or matrix of numbers.\nExport it as CSV.")
    if sheet and not (sheet := NameIndex(known).find(wanted := sheet)):
        raise DataError(f'{origin} has no variable "{wanted}".\n{suggestion(wanted, known)}')

    groups: dict[int | str, list[str]] = {}
    for name in [sheet] if sheet else known:
        groups.setdefault(name if name in frames else len(numbers[name]), []).append(name)
    grids = []
    for key, names in groups.items():
        where = origin if len(known) == len(names) else f'{origin}, variable "{names[0]}"'
        if isinstance(key, str):
            grids.append(frame_grid(frames[key], where))
            continue
        calendars = {name: texts for name, texts in dates.items() if len(texts) == key}
        grids.append(_array_grid({n: numbers[n] for n in names}, calendars, labels, where))
    return grids


def _array_grid(
    arrays: dict[str, np.ndarray],
    calendars: dict[str, list[str]],
    labels: dict[str, list[str]],
    origin: str,
) -> Grid:
    notes, titles = [], {}
    for name, array in arrays.items():
        width = array.shape[1]
        fitting = [key for key, each in labels.items() if len(set(each)) == len(each) == width > 1]
        if source := min(fitting, key=lambda key: not _NAMES.search(key), default=None):
            notes.append(f'{origin}: "{source}" names the columns of "{name}".')
        numbered = [f"{name} {k + 1}" for k in range(width)] if width > 1 else [name]
        titles[name] = labels[source] if source else numbered
    names = [title for each in titles.values() for title in each]
    if len(set(names)) < len(names):
        names = [f"{name} {title}" for name, each in titles.items() for title in each]
    frame = pd.DataFrame(np.hstack(list(arrays.values())).astype(float), columns=names)
    if calendars:
        # Of several, such as the years and the full dates, the one that tells most rows apart.
        source = max(calendars, key=lambda name: len(set(calendars[name])))
        title = "date" if len(set(calendars[source])) == len(frame) else "year"
        frame.insert(0, title, calendars[source], allow_duplicates=True)
        notes.append(f'{origin}: "{source}" dates the {counted(len(frame), "row")}.')
    return replace(frame_grid(frame, origin), notes=tuple(notes))


def _leaves(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """The tables and arrays, with those inside structures and lists named like "data.gdp"."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}." if len(variables) > 1 else prefix)
        elif isinstance(value, pd.DataFrame) or (isinstance(value, np.ndarray) and value.ndim < 3):
            yield f"{prefix}{name}", value


def _matrix(array: np.ndarray) -> np.ndarray:
    """With a vector as one column."""
    return array.reshape(-1, 1) if array.ndim < 2 or len(array) == 1 else array


def _dates(name: str, array: np.ndarray) -> list[str]:
    """The array as dates, if it is a vector of them or has columns of years and their parts."""
    if len(array) < _FEWEST_ROWS or not 0 < array.shape[1] < 3 or array.dtype.kind not in "iufU":
        return []
    named = _DATES.search(name.rpartition(".")[2])
    if array.dtype.kind != "U" and ((array > 610_000) & (array < 830_000)).all() and named:
        array = (array - 719_529).astype("datetime64[D]")  # MATLAB counts days from the year 0
    texts = [":".join(map(text_of, row.cells)) for row in rows_of(array.tolist(), 0)]
    if len(texts) < len(array) or not all(map(recognise, texts)):
        return []
    return texts if are_dates(texts, bool(named)) else []
