"""Tables pasted side by side, each with its own column of dates."""

import re
from bisect import bisect
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import pandas as pd

from macrovol.sources.names import skeleton
from macrovol.sources.periods import frequency_of, span
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import (
    DATE_NAME,
    DATING_NAME,
    INDEX_NAME,
    YEAR_NAME,
    counts_rows,
    joined_dates,
    part_kind,
)
from macrovol.sources.tables.dates import are_dates, on_calendar, run_unbroken
from macrovol.sources.tables.layout import find_layout
from macrovol.sources.tables.numbers import is_missing, is_number, is_word
from macrovol.sources.tables.table import HEAD_ROWS, Cell, Grid, Row, text_of

# Dates that say something about a row, and do not date its values.
_NOT_A_PERIOD = re.compile("releas|publi|updat|vintage|realtime|revis|announc|matur|expir|^end")
_DATE_TITLE = re.compile(f"{DATE_NAME.pattern}|{YEAR_NAME.pattern}")
_QUALIFIED = re.compile(r"(?i)dates?[\W_]\w+|\w+[\W_]dates?")


def on_one_calendar(grid: Grid, options: ReadingOptions) -> Grid | None:
    """The blocks under one column of dates, if the grid has several."""
    grid = _with_whole_dates(grid)
    blocks = _blocks(grid)
    if len(blocks) < 2:
        return None
    notes = [*grid.notes]
    columns = [column for block in blocks.values() for column in block]
    head: dict[int, dict[int, Cell]] = {}
    body: dict[pd.Period, dict[int, Cell]] = {}
    for date_column, block in blocks.items():
        cut = (Row(row.number, [row.at(c) for c in (date_column, *block)]) for row in grid.rows)
        rows = [row for row in cut if any(cell != "" for cell in row.cells)]
        origin = f"{grid.origin}, dates in column {date_column + 1}"
        part = replace(grid, rows=rows, origin=origin)
        layout = find_layout(part)
        notes += layout.notes
        for row in layout.head:
            label, *cells = row.cells
            # A ticker often stands over the dates of its series.
            if cells[0] == "" and not DATING_NAME.fullmatch(skeleton(row.text(0))):
                label, cells[0] = "", label
            head.setdefault(row.number, {-1: label}).update(zip(block, cells, strict=True))
        for positions, index in layout.periods(part, options.date_order, notes):
            on_calendar(pd.DataFrame(index=index), part.origin)
            for i, period in zip(positions, index, strict=True):
                cells = layout.body[i].cells[1:]
                body.setdefault(period, {}).update(zip(block, cells, strict=True))

    def cells_of(cells: dict[int, Cell]) -> list[Cell]:
        return [cells.get(column, "") for column in columns]

    rows = [Row(number, [cells[-1], *cells_of(cells)]) for number, cells in sorted(head.items())]
    for code in sorted({period.freqstr for period in body}):
        index = pd.PeriodIndex([period for period in body if period.freqstr == code])
        periods = index if frequency_of(index) == "daily" else span(index)
        rows += [Row(0, [str(period), *cells_of(body.get(period, {}))]) for period in periods]
    notes.append(f"{grid.origin} has {len(blocks)} columns of dates; each series follows its own.")
    return replace(grid, rows=rows, notes=tuple(notes), made_of="dates")


def _with_whole_dates(grid: Grid) -> Grid:
    """Where several blocks each have a year and a month or quarter, with those two made one."""
    for at, header in enumerate(grid.rows[:HEAD_ROWS]):
        names = [_stem(cell) if str(cell)[:1].isalpha() else "" for cell in header.cells]
        kinds = {
            column: kind
            for column, (name, following) in enumerate(pairwise(names))
            if name and YEAR_NAME.fullmatch(name) and (kind := part_kind(following))
        }
        if len(kinds) < 2:
            continue
        rows = [Row(row.number, [row.at(c) for c in range(grid.width)]) for row in grid.rows]
        for column, kind in kinds.items():
            years, parts = ([row.text(c) for row in rows[at + 1 :]] for c in (column, column + 1))
            dates = ["date", *joined_dates(years, parts, kind)]
            for row, date in zip(rows[at:], dates, strict=True):
                row.cells[column : column + 2] = date, ""
        return replace(grid, rows=rows)
    return grid


def _blocks(grid: Grid) -> dict[int, list[int]]:
    """The columns that each column of dates stands beside, if any of them holds numbers."""
    rows = grid.rows
    sample = [*rows[:40], *rows[40 : -12 : max(1, len(rows) // 40)], *rows[40:][-12:]]
    titles = _column(sample, 0).titles
    indexed = counts_rows(rows) and INDEX_NAME.fullmatch(skeleton(titles[-1] if titles else ""))
    columns = range(1 if indexed else 0, grid.width)
    dating: list[int] = []
    first = None
    for column in columns:
        seen = _column(sample, column)
        if _holds_dates(rows, seen, first):
            dating.append(column)
            first = first or seen
    if len(dating) < 2:
        return {}
    others = sorted(set(columns) - set(dating))
    numeric = {column for column in others if any(is_number(row.at(column)) for row in rows)}
    dates_follow = bool(numeric) and min(numeric) < dating[0] and max(numeric) < dating[-1]
    blocks: dict[int, list[int]] = {}
    for column in others:
        before = bisect(dating, column)
        owner = min(before, len(dating) - 1) if dates_follow else max(before - 1, 0)
        blocks.setdefault(dating[owner], []).append(column)
    return {column: block for column, block in blocks.items() if numeric.intersection(block)}


class _Column(NamedTuple):
    """A sample of a column."""

    number: int
    titles: list[str]
    cells: list[Cell]
    numeric: bool
    named: bool  # as dates


def _column(sample: list[Row], column: int) -> _Column:
    cells = [cell for row in sample if not is_missing(cell := row.at(column))]
    titles = [str(c) for c in takewhile(lambda c: is_word(c) and not recognise(str(c)), cells)]
    cells = cells[len(titles) :]
    named = any(_DATE_TITLE.fullmatch(_stem(each)) or _QUALIFIED.fullmatch(each) for each in titles)
    return _Column(column, titles, cells, 2 * sum(map(is_number, cells)) > len(cells), named)


def _holds_dates(rows: list[Row], column: _Column, first: _Column | None) -> bool:
    """Whether the column is mostly distinct dates. `first` is the first column that is so."""
    number, titles, cells, numeric, named = column
    # Under any other name, numbers are dates only if the first column's are numbers too.
    unnamed = numeric and not named and number > 0
    if unnamed and not (first and first.numeric and first.cells != cells):
        return False
    own_title = number and titles and not (first and titles[-1] in first.titles)
    if own_title and _NOT_A_PERIOD.search(_stem(titles[-1])):
        return False
    dates = {text for cell in cells if recognise(text := text_of(cell))}
    if len(dates) < 2 or 2 * len(dates) <= len(cells):
        return False
    if named or not numeric:
        return True
    texts = [row.text(number) for row in rows]
    if unnamed:  # a population in thousands can rise by 30 a month, as a workbook's days do
        return all(len(date) != 5 for date in dates) and run_unbroken(texts)
    return are_dates(texts)


def _stem(name: Cell) -> str:
    """Without the number that R or pandas gives a repeated name."""
    return skeleton(str(name)).rstrip("0123456789")
