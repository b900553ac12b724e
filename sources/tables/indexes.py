"""The file of sector indexes: a row for each sector, and a column for each index."""

import math

import pandas as pd

from macrovol.sources.errors import DataError, quoted
from macrovol.sources.names import NameIndex, fold
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.numbers import find_decimal, is_number, is_word, to_number
from macrovol.sources.tables.table import Grid, Row


def read_indexes(grids: list[Grid], sectors: list[str], options: ReadingOptions) -> pd.DataFrame:
    """The rows of those `sectors` that the file lists. Columns with no number are passed over."""
    names = NameIndex(sectors)
    grid, key, rows = max(
        (
            (grid, column, [row for row in grid.rows if names.find(row.text(column))])
            for grid in grids
            for column in range(grid.width or 1)
        ),
        key=lambda found: len({fold(row.text(found[1])) for row in found[2]}),
    )
    if not rows:
        raise DataError(
            f"{grids[0].origin} names none of the sectors, such as {quoted(sectors, 3)}.\n"
            'Give it a column "sector" with the names of the groups, and one for each index.'
        )
    marks = {fold(mark) for mark in options.missing_marks or ()}
    columns = [
        column
        for column in range(max(len(row.cells) for row in rows))
        if column != key and any(is_number(row.at(column)) for row in rows)
    ]
    header = _header(grid, rows[0], columns)
    for row in rows:
        if grid.delimiter and any(cell != "" for cell in row.cells[len(header.cells) :]):
            raise DataError(
                f"{grid.place(row)} has more cells than the header.\nPut quotes round any cell "
                "that holds the delimiter."
            )
    columns = [column for column in columns if header.text(column)]
    decimal = options.decimal or find_decimal((r.at(c) for r in rows for c in columns), grid)

    def value(row: Row, column: int) -> float:
        number = to_number("" if fold(row.text(column)) in marks else row.at(column), decimal)
        if number is None or math.isinf(number):
            raise DataError(
                f'{grid.place(row)}: "{row.text(column)}" under "{header.text(column)}" is not a '
                "number.\nCorrect it, or leave the cell empty."
            )
        return number

    values: dict[str | None, list[float]] = {}
    for row in rows:
        if (sector := names.find(row.text(key))) in values:
            raise DataError(f'{grid.place(row)}: "{sector}" has a second row.\nKeep one.')
        values[sector] = [value(row, column) for column in columns]
    return pd.DataFrame(values.values(), list(values), [header.text(c) for c in columns])


def _header(grid: Grid, first: Row, columns: list[int]) -> Row:
    """Of the rows above the first sector, the last with the most words over the numbers."""

    def headings(row: Row) -> list[str]:
        words = (row.at(c) for c in columns if is_word(row.at(c)))
        return [fold(str(word)) for word in words]

    above = grid.rows[: grid.rows.index(first)]
    header = max(reversed(above), key=lambda row: len(headings(row)), default=first)
    if header is first or not (found := headings(header)):
        raise DataError(
            f"{grid.origin} has no named column of numbers.\n"
            "Give it a header, such as: sector,research,finance"
        )
    if len(set(found)) < len(found):
        raise DataError(f"{grid.place(header)}: two indexes have one name.\nRename one.")
    return header
