"""A table's cells as numbers."""

from contextlib import suppress
from itertools import chain

import numpy as np

from macrovol.sources.errors import counted, quoted
from macrovol.sources.names import fold
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.numbers import find_decimal, to_number, unflagged
from macrovol.sources.tables.table import Grid, Row


def read_values(
    body: list[Row], columns: dict[int, str], grid: Grid, options: ReadingOptions, notes: list[str]
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The values in the named `columns`, and the positions among them of cells that are text."""
    names = list(columns.values())
    padded = (row.cells + [""] * (max(columns) + 1 - len(row.cells)) for row in body)
    rows = [[cells[column] for column in columns] for cells in padded]
    if marks := {fold(mark) for mark in options.missing_marks or []}:
        marked = {cell for cell in set(chain(*rows)) if type(cell) is str and fold(cell) in marks}
        rows = [["" if cell in marked else cell for cell in cells] for cells in rows]
    decimal = options.decimal or find_decimal(chain(*rows), grid)

    values = np.full((len(rows), len(names)), np.nan)
    faults, percent, flagged = [], {}, []
    for i, cells in enumerate(rows):
        if decimal == "." and "_" not in "".join([cell for cell in cells if type(cell) is str]):
            with suppress(ValueError):  # most rows are plain numbers
                values[i] = [np.nan if cell == "" else float(cell) for cell in cells]
                continue
        numbers = [to_number(cell, decimal) for cell in cells]
        values[i] = np.array(numbers, dtype=float)
        for j, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
            if number is None:
                faults.append((i, j))
            elif isinstance(cell, str):
                if "%" in cell:
                    percent[names[j]] = cell
                if unflagged(cell) != cell:
                    flagged.append((names[j], cell))
    values[np.isin(values, np.array([to_number(mark, ".") for mark in marks], float))] = np.nan

    if percent:
        notes.append(
            f"{grid.origin}: percentages in {quoted(percent)} were read as printed, 1.5% as 1.5."
        )
    if flagged:
        notes.append(
            f"{grid.origin}: the flags on {counted(len(flagged), 'number')} in "
            f'{quoted(dict(flagged), 3)} were dropped, as in "{flagged[0][1]}".'
        )
    return values, faults
