"""The one way in for a file: tell its format and layout from its content, and read it."""

import re
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import pandas as pd

from macrovol.sources.errors import DataError, NoTableError, quoted
from macrovol.sources.names import fold
from macrovol.sources.publishers import bea, fred, fred_md, french, g17
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.candidates import Candidate, time_series_among
from macrovol.sources.tables.containers import unpack
from macrovol.sources.tables.formats.binary import binary_grids
from macrovol.sources.tables.formats.frames import frame_grid
from macrovol.sources.tables.layout import find_layout
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.shapes.across import find_top, turn
from macrovol.sources.tables.shapes.folded import unfold
from macrovol.sources.tables.shapes.paired import on_one_calendar
from macrovol.sources.tables.shapes.undated import with_dates
from macrovol.sources.tables.table import Grid, Table
from macrovol.sources.tables.text import decode, split

NO_OPTIONS = ReadingOptions()


def read_tables(content: bytes, origin: str, options: ReadingOptions = NO_OPTIONS) -> list[Table]:
    """The time series in a file: one table, or one for each sheet or member that has any."""
    files = unpack(content, origin)
    if len(files) == 1:
        return _read_file(files.popitem()[1], origin, options)
    if not files:
        raise NoTableError(f"{origin} holds no file.\nDownload it again.")
    # Publishers pack their notes beside the data.
    members = [
        Candidate(f"{origin}/{name}", partial(_read_file, data, f"{origin}/{name}", options))
        for name, data in files.items()
    ]
    return time_series_among(members, "Unpack it and give one file.")


def read_frame(frame: pd.DataFrame, origin: str) -> Table:
    """The time series in a DataFrame or Series, held to the same rules as a file's."""
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise DataError(
            f"{origin} is a {type(frame).__name__}.\nGive a DataFrame with dates. A sheet as it "
            "comes will do, as from pd.read_excel(path)."
        )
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


def _read_file(content: bytes, origin: str, options: ReadingOptions) -> list[Table]:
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


def _read_sheets(grids: list[Grid], origin: str, options: ReadingOptions) -> list[Table]:
    if not grids:
        raise NoTableError(f"{origin} has no visible sheet.\nName one with sheet.")
    if bea.read_accounts([replace(grid, rows=grid.rows[:20]) for grid in grids]):
        raise NoTableError(f"{origin} holds input-output accounts, not time series.")
    # Fernald's workbook repeats its series by year and in detail.
    fernald = [
        grid
        for grid in grids
        if grid.sheet == "quarterly" and any("dtfp_util" in row.cells for row in grid.rows[:5])
    ]

    def read(grid: Grid) -> list[Table]:
        return [_read_grid(grid, options)]

    grids = fernald or bea.wanted_nipa(grids)
    sheets = [
        Candidate(
            grid.origin,
            partial(read, grid),
            (len(grid.rows), grid.width),
            aside=len(grids) > 1 and not bea.nipa_number(grid) and find_top(grid) is not None,
        )
        for grid in grids
    ]
    return time_series_among(sheets, "Choose one with sheet.")


def _read_grid(grid: Grid, options: ReadingOptions) -> Table:
    if bea.nipa_number(grid):
        return bea.read_nipa(grid, options)
    if french.is_french(grid):
        return french.read_french(grid, options)
    grid, aliases = _upright(grid, options)
    layout = find_layout(grid)
    if fred_md.is_fred_md(layout):
        return fred_md.read_fred_md(grid, options, layout)
    table = read_ordinary(grid, options, layout)
    if all(name.startswith("IP.") for name in table.frame):
        return g17.with_g17_codes(table)
    return replace(
        table, aliases={key: name for key, name in aliases.items() if name in table.frame}
    )


def _upright(grid: Grid, options: ReadingOptions) -> tuple[Grid, dict[str, str]]:
    """The grid with one column of dates, whatever its shape, and other names of its series."""
    if dated := with_dates(grid, options.first_period):
        return dated, {}
    aliases: dict[str, str] = {}
    if top := find_top(grid):
        grid, aliases = turn(grid, top)
    elif paired := on_one_calendar(grid, options):
        return paired, {}
    # Columns that the user has named are series, and no parts of a year.
    return grid if options.column_names else unfold(grid, options.date_order), aliases


def _with_id(table: Table, origin: str) -> Table:
    """Name a lone series by its id: USREC.csv's "value" is USREC, and ALFRED's GDP_20200131 GDP."""
    column, *others = table.frame.columns
    if not others and (dated := re.fullmatch(r"(\w+)_\d{8}", column)):
        return replace(table, aliases={dated[1]: column})
    if others or table.metadata or fold(column) != "value":
        return table
    name = PurePath(origin).name.split(".")[0] or column
    return replace(
        table,
        frame=table.frame.set_axis([name], axis=1),
        aliases=dict.fromkeys([*table.aliases, column], name),
        faults={name: table.faults[column]} if table.faults else {},
    )
