"""Tables with no dates, whose first period comes from a setting or from a tag in the file."""

import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from macrovol.sources.errors import DataError, NoTableError
from macrovol.sources.periods import parse_period
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import find_dates
from macrovol.sources.tables.dates import are_dates
from macrovol.sources.tables.numbers import is_number, is_word
from macrovol.sources.tables.table import HEAD_ROWS, Grid, Row

_TAG = re.compile(r"< ?(\d{4}(?: ?[QM] ?\d\d?)?) ?>", re.IGNORECASE)  # as JMulTi writes it


def with_dates(grid: Grid, first_period: str | None) -> Grid | None:
    """The grid with dates in front, if it has a tag such as <1947 Q1> or `first_period` is set."""
    rows = grid.rows
    for at, row in enumerate(rows[:HEAD_ROWS]):
        if str(row.at(0))[:1] == "<" and (tag := _TAG.fullmatch(row.words())):
            first_period = first_period or tag[1].replace(" ", "")
            grid = replace(grid, rows=rows[at + 1 :])
            break
    if not first_period:
        return None
    rows = [row for row in map(_uncommented, grid.rows) if any(cell != "" for cell in row.cells)]
    grid = replace(grid, rows=rows)
    start, stop = _body(grid)
    _refuse_own_dates(grid, start, stop)
    body = rows[start:stop]
    steps = [below.number - row.number for row, below in pairwise(body)]
    if steps and max(steps) > min(steps):
        raise DataError(
            f"{grid.place(body[steps.index(max(steps))])} is followed by a blank row, which may or "
            "may not stand for a period.\nDelete it, or write NA in its cells."
        )
    try:
        first = parse_period(first_period)
    except DataError as error:
        raise DataError(f"{grid.origin}: {error}") from None
    periods = pd.period_range(first, periods=len(body))
    note = (
        f"{grid.origin} has no dates: {grid.line(body[0])} was taken as {periods[0]}, and "
        f"{grid.line(body[-1])} as {periods[-1]}."
    )
    dates = [""] * start + list(periods.astype(str))
    dated = [Row(row.number, [date, *row.cells]) for date, row in zip(dates, rows, strict=False)]
    return replace(grid, rows=dated, notes=(*grid.notes, note))


def _uncommented(row: Row) -> Row:
    """Without a comment, unless it follows "#", as NumPy's header does."""
    if row.text(0) == "#" or row.text(0).startswith("# "):
        name = row.text(0)[2:]
        return Row(row.number, [name, *row.cells[1:]] if name else row.cells[1:])
    commented = row.text(0) in ("%", "//") or row.text(0).startswith("/*")
    return Row(row.number, []) if commented else row


def _body(grid: Grid) -> tuple[int, int]:
    """From the first row of values to the last, where the columns that hold numbers have any."""
    rows = grid.rows
    lower = rows[len(rows) // 2 :]
    columns = [
        column
        for column in range(grid.width)
        if sum(is_number(row.at(column)) - is_word(row.at(column)) for row in lower[:HEAD_ROWS]) > 0
    ]

    def holds_values(row: Row) -> bool:
        words = sum(is_word(row.at(column)) for column in columns)
        if not words:
            return any(row.at(column) != "" for column in columns)
        return words < sum(is_number(row.at(column)) for column in columns)

    found = [i for i, row in enumerate(rows) if holds_values(row)]
    if not found:
        raise NoTableError(
            f"{grid.origin} has no rows of numbers.\nCheck that it is the right file."
        )
    return found[0], found[-1] + 1


def _refuse_own_dates(grid: Grid, start: int, stop: int) -> None:
    try:
        _, texts = find_dates(grid)
    except NoTableError:
        return
    dates = [text for text in texts[start:stop] if recognise(text)]
    if 2 * len(dates) > stop - start and (not is_number(dates[0]) or are_dates(dates)):
        raise DataError(
            f'{grid.origin} has dates of its own, from "{dates[0]}" on.\nLeave first_period unset.'
        )
