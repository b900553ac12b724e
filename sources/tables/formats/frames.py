"""DataFrames and other values in memory, as cells."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable
from typing import Any

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.table import Cell, Grid, Row


def frame_grid(frame: pd.DataFrame, origin: str) -> Grid:
    """A DataFrame's cells, with its index in front unless that only numbers the rows."""
    limits.check_cells(frame.size, origin)
    index = frame.index
    integers = pd.api.types.is_integer_dtype(index) and len(index) > 0
    if any(index.names) or not integers or recognise(str(index.min())):
        dated = index.nlevels == 1 and any(recognise(str(each)) for each in index[:5])
        names = ["date"] if dated else [name or "index" for name in index.names]
        frame = frame.reset_index(allow_duplicates=True, names=names)
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    rows = rows_of([header, *frame.astype(object).to_numpy().tolist()], first=0)
    # With no dates, a row of missing values still stands for its period.
    filled = {row.number: row for row in rows}
    rows = [filled.get(n) or Row(n, ["NA"] * len(header)) for n in range(len(frame) + 1)]
    return Grid(origin, rows if filled else [])


def rows_of(values: Iterable[Iterable[Any]], first: int) -> list[Row]:
    rows = (Row(number, [_cell(each) for each in row]) for number, row in enumerate(values, first))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | numbers.Real | decimal.Decimal):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period) and value.freqstr not in ("M", "Q-DEC", "Y-DEC"):
        value = value.start_time
    return value.strftime("%Y-%m-%d") if isinstance(value, datetime.date) else str(value)
