"""Files of Kenneth French's data library: a preamble, then blocks of returns."""

import re
from dataclasses import replace
from itertools import takewhile

from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.table import Grid, Row, Table

_PREAMBLE = re.compile(r"this file was created .*(CRSP|Bloomberg)", re.IGNORECASE)


def is_french(grid: Grid) -> bool:
    return (
        any(_PREAMBLE.match(str(cell)) for row in grid.rows[:3] for cell in row.cells)
        and _header(grid) is not None
    )


def read_french(grid: Grid, options: ReadingOptions) -> Table:
    """Read the first block, which has the finest frequency and weights by value."""
    header, *rest = grid.rows[_header(grid) :]
    block = list(takewhile(lambda row: not _is_heading(row), rest))
    marks = ["-99.99", "-999", *(options.missing_marks or [])]
    options = options.model_copy(update={"missing_marks": marks})
    return replace(read_ordinary(replace(grid, rows=[header, *block]), options), layout="french")


def _header(grid: Grid) -> int | None:
    rows = enumerate(grid.rows[:-1])
    return next(
        (i for i, row in rows if len(row.cells) > 1 and not _is_heading(grid.rows[i + 1])), None
    )


def _is_heading(row: Row) -> bool:
    return not any(re.fullmatch(r"\d{4,8}", row.text(end)) for end in (0, len(row.cells) - 1))
