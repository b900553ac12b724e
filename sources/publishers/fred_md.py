"""FRED-MD and FRED-QD: ordinary tables with rows of codes under the header."""

from dataclasses import replace

from macrovol.sources.errors import DataError
from macrovol.sources.names import NameIndex, skeleton
from macrovol.sources.periods import frequency_of
from macrovol.sources.settings import TRANSFORM_CODES, ReadingOptions
from macrovol.sources.tables.layout import Layout
from macrovol.sources.tables.numbers import is_missing, to_number
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.table import Grid, Row, Table

# The names that R and Stata rewrite.
_PUNCTUATED = NameIndex(["S&P 500", "S&P: indust", "S&P div yield", "S&P PE ratio"])


def is_fred_md(layout: Layout) -> bool:
    header = (skeleton(str(cell)) for cell in layout.header.cells)
    return _code_row(layout) is not None or "sasdate" in header


def read_fred_md(grid: Grid, options: ReadingOptions, layout: Layout) -> Table:
    header = layout.header
    header = Row(header.number, [_PUNCTUATED.find(str(cell)) or cell for cell in header.cells])
    table = read_ordinary(grid, options, layout._replace(header=header))
    columns = {header.text(column): column for column in layout.columns}
    columns = {name: column for name, column in columns.items() if name in table.frame}

    codes = {}
    if row := _code_row(layout):
        for name, column in columns.items():
            if is_missing(row.at(column)):
                continue
            if (code := _number(row, column)) not in TRANSFORM_CODES:
                raise DataError(
                    f'{grid.place(row)}: series "{name}" has the transformation code '
                    f'"{row.text(column)}".\nUse a code from 1 to 7.'
                )
            codes[name] = int(code)
    flags = layout.attributes.get("factors")
    return replace(
        table,
        layout="fred-qd" if frequency_of(table.frame.index) == "quarterly" else "fred-md",
        codes=codes,
        factor_series=[name for name in columns if _number(flags, columns[name])]
        if flags
        else None,
    )


def _code_row(layout: Layout) -> Row | None:
    rows = layout.attributes.items()
    return next((row for label, row in rows if label.startswith(("transform", "tcode"))), None)


def _number(row: Row, column: int) -> float:
    cell = row.at(column)
    return 0 if is_missing(cell) else to_number(cell, ".") or to_number(cell, ",") or 0
