"""Tables pasted side by side, each with its own column of dates."""

import re
from bisect import bisect
from dataclasses import replace
from itertools import takewhile

import pandas as pd

from macrovol.sources.names import skeleton
from macrovol.sources.periods import frequency_of, span
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import DATING_NAME, counts_rows
from macrovol.sources.tables.dates import calendar_of, on_calendar, surely_dates
from macrovol.sources.tables.layout import find_layout
from macrovol.sources.tables.numbers import is_missing, is_number, is_word
from macrovol.sources.tables.table import Cell, Grid, Row, text_of

# Dates that say something about a row, and do not date its values.
_NOT_A_PERIOD = re.compile("releas|publi|updat|vintage|realtime|revis|announc|matur|expir|^end")


def on_one_calendar(grid: Grid, options: ReadingOptions) -> Grid | None:
    """The blocks under one column of dates, if the grid has several."""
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


def _blocks(grid: Grid) -> dict[int, list[int]]:
    """The columns that each column of dates stands beside, if any of them holds numbers."""
    rows = grid.rows
    sample = [*rows[:40], *rows[40 : -12 : max(1, len(rows) // 40)], *rows[40:][-12:]]
    columns = range(1 if counts_rows(rows) else 0, grid.width)
    dating = [column for column in columns if _holds_dates(rows, sample, column)]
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


def _holds_dates(rows: list[Row], sample: list[Row], column: int) -> bool:
    """Whether the column is mostly distinct dates. Numbers count only under a fitting name."""
    cells = [row.at(column) for row in sample if not is_missing(row.at(column))]
    titles = list(takewhile(lambda cell: is_word(cell) and not recognise(str(cell)), cells))
    cells = cells[len(titles) :]
    names = [skeleton(str(title)).rstrip("0123456789") for title in titles]
    words = [word for title in titles for word in re.split(r"[\W\d_]", str(title).lower())]
    numbers = 2 * sum(map(is_number, cells)) > len(cells)
    if column and any(map(_NOT_A_PERIOD.search, names)):
        return False
    if numbers and column and words and not any(map(DATING_NAME.fullmatch, names + words)):
        return False
    dates = {cell for cell in cells if recognise(text_of(cell))}
    if len(dates) < 2 or 2 * len(dates) <= len(cells):
        return False
    is_calendar = calendar_of if any(map(DATING_NAME.fullmatch, names)) else surely_dates
    return not numbers or bool(is_calendar([row.text(column) for row in rows]))
