"""The one way in for a file: tell its format and layout from its content, and read it."""

import re
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from macrovol.sources.errors import DataError, NoTableError, quoted
from macrovol.sources.names import fold
from macrovol.sources.publishers import bea, fred, fred_md, french, g17
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.binary import binary_grids, frame_grid
from macrovol.sources.tables.containers import unpack
from macrovol.sources.tables.layout import find_layout
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.table import Grid, Table
from macrovol.sources.tables.text import decode, split

NO_OPTIONS = ReadingOptions()


def read_tables(content: bytes, origin: str, options: ReadingOptions = NO_OPTIONS) -> list[Table]:
    """The time series in a file: one table, or one for each sheet that has any."""
    content = _only_file(content, origin)
    if (grids := binary_grids(content, origin, options.sheet)) is not None:
        tables = _read_sheets(grids, origin, options)
    else:
        text, notes = decode(content, origin, options.encoding)
        if text.lstrip().startswith("{"):
            tables = [fred.read_observations(text, origin)]
        elif g17.is_g17_text(text):
            tables = [g17.read_g17_text(text, origin)]
        else:
            tables = [_read_grid(split(text, origin, notes), options)]
    return [_with_id(table, origin) for table in tables]


def read_frame(frame: pd.DataFrame, origin: str) -> Table:
    """The time series in a DataFrame or Series, held to the same rules as a file's."""
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise DataError(f"{origin} is a {type(frame).__name__}.\nGive a DataFrame with dates.")
    return _read_grid(frame_grid(pd.DataFrame(frame), origin), NO_OPTIONS)


def read_grids(content: bytes, origin: str, options: ReadingOptions = NO_OPTIONS) -> list[Grid]:
    """The cells of a file that is not a table of time series."""
    content = _only_file(content, origin)
    if grids := binary_grids(content, origin, options.sheet):
        return grids
    text, notes = decode(content, origin, options.encoding)
    return [split(text, origin, notes)]


def _only_file(content: bytes, origin: str) -> bytes:
    files = unpack(content, origin)
    if len(files) != 1:
        raise DataError(
            f"{origin} holds {quoted(files) or 'no file'}.\nUnpack it and give one file."
        )
    return next(iter(files.values()))


def _read_sheets(grids: list[Grid], origin: str, options: ReadingOptions) -> list[Table]:
    if bea.read_accounts([replace(grid, rows=grid.rows[:20]) for grid in grids]):
        raise NoTableError(f"{origin} holds input-output accounts, not time series.")
    # Fernald's workbook repeats its series by year and in detail.
    fernald = [
        grid
        for grid in grids
        if grid.sheet == "quarterly" and any("dtfp_util" in row.cells for row in grid.rows[:5])
    ]
    tables, refusals = [], []
    for grid in fernald or bea.wanted_nipa(grids):
        try:
            tables.append(_read_grid(grid, options))
        except NoTableError as refusal:
            refusals.append((len(grid.rows), refusal))
        except DataError as error:
            if len(grids) == 1:
                raise
            raise DataError(f"{error} If the data are on another sheet, set sheet.") from None
    if not tables:
        nothing = (0, NoTableError(f"{origin} has no visible sheet.\nName one with sheet."))
        raise max(refusals, key=lambda each: each[0], default=nothing)[1]
    return tables


def _read_grid(grid: Grid, options: ReadingOptions) -> Table:
    if bea.nipa_number(grid):
        return bea.read_nipa(grid, options)
    if french.is_french(grid):
        return french.read_french(grid, options)
    layout = find_layout(grid)
    if fred_md.is_fred_md(layout):
        return fred_md.read_fred_md(grid, options, layout)
    table = read_ordinary(grid, options, layout)
    if all(name.startswith("IP.") for name in table.frame):
        return g17.with_g17_codes(table)
    return table


def _with_id(table: Table, origin: str) -> Table:
    """Name a lone series by its id: USREC.csv's "value" is USREC, and ALFRED's GDP_20200131 GDP."""
    column, *others = table.frame.columns
    if not others and (dated := re.fullmatch(r"(\w+)_\d{8}", column)):
        return replace(table, aliases={dated[1]: column})
    if others or fold(column) != "value":
        return table
    name = PurePath(origin).name.split(".")[0] or column
    return replace(
        table,
        frame=table.frame.set_axis([name], axis=1),
        aliases={column: name},
        faults={name: table.faults[column]} if table.faults else {},
    )
