"""The Bureau of Economic Analysis: consumption by product, its bridge, and input-output tables."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from macrovol.sources.errors import DataError
from macrovol.sources.names import skeleton
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.numbers import to_number
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.table import Grid, Row, Table

_MEASURES = {"2.4.3U": "quantity", "2.4.4U": "price", "2.4.5U": "nominal"}
_BRIDGE_LABELS = ["line", "category", "commodity", "description"]
_BRIDGE_VALUES = ["producers_value", "transport", "wholesale", "retail", "purchasers_value"]
_ACCOUNTS = {"pcebridge": "bridge", "thesupplytable": "supply", "theusetable": "use"}


def nipa_number(grid: Grid) -> str | None:
    """The number of the NIPA table that the grid holds, such as "2.4.3U"."""
    title = re.match(r"Table (\d[\d.]*[A-Z]*)\. ", grid.rows[0].text(0)) if grid.rows else None
    return title[1] if title and _row_starting(grid, "line") is not None else None


def wanted_nipa(grids: list[Grid]) -> list[Grid]:
    """Of a whole section's workbook, the quarterly tables of consumption by product."""
    return [grid for grid in grids if re.fullmatch("U2040[345]-Q", grid.sheet or "")] or grids


def read_nipa(grid: Grid, options: ReadingOptions) -> Table:
    """Read a table with lines down and periods across, naming series like "price 7".

    A line also answers to its series code, and to "price New domestic autos" where no other line
    has that label.
    """
    number = nipa_number(grid) or ""
    measure = _MEASURES.get(number, number)
    header, *rows = grid.rows[_row_starting(grid, "line") :]
    below = rows[0] if rows and not rows[0].text(0) else Row(0, [])
    dates, year = {}, ""
    for column in range(2, len(header.cells)):
        year = header.text(column) or (year if below.text(column) else "")
        if recognise(date := f"{year} {below.text(column)}".strip()):
            dates[column] = date
    lines = [row for row in rows if row.text(0).isdecimal()]
    names = [f"{measure} {row.text(0)}" for row in lines]
    turned = [Row(i + 1, [date, *(row.at(i) for row in lines)]) for i, date in dates.items()]
    origin = f"{grid.origin} (table {number})"
    table = read_ordinary(Grid(origin, [Row(0, ["date", *names]), *turned]), options)

    labels = [re.sub(r"( ?\([^)]*\d[^)]*\)|\\\d\\)+$", "", row.text(1)) for row in lines]
    pairs = [(f"{measure} {label}", name) for label, name in zip(labels, names, strict=True)]
    if 2 not in dates:
        pairs += [(row.text(2), name) for row, name in zip(lines, names, strict=True)]
    counts = Counter(alias for alias, _ in pairs)
    aliases = {alias: name for alias, name in pairs if counts[alias] == 1}
    return replace(table, layout="bea-pce", aliases=aliases)


def read_accounts(grids: list[Grid]) -> dict[tuple[str, int], pd.DataFrame]:
    """The bridge, supply and use tables of a workbook, by kind and year, in millions of dollars.

    A bridge has a row for each category and commodity. The others have commodity codes down and
    industry or final-use codes across, with 0 for an empty cell. A workbook's list of codes is the
    kind "codes" of each of its years.
    """
    accounts = {}
    for grid in grids:
        title = grid.rows[0].text(0) if grid.rows else ""
        kind = next((_ACCOUNTS[key] for key in _ACCOUNTS if skeleton(title).startswith(key)), None)
        year = re.search(r"\d{4}", title)
        top = _row_starting(grid, "nipaline" if kind == "bridge" else "code")
        if kind and year and top is not None:
            read = _bridge if kind == "bridge" else _matrix
            accounts[kind, int(year[0])] = read(grid, grid.rows[top], grid.rows[top + 1 :])
    for grid in grids:
        if grid.rows and skeleton(grid.rows[0].text(0)).startswith("industrycodes"):
            accounts |= {("codes", year): _codes(grid) for _, year in accounts}
    return accounts


def _codes(grid: Grid) -> pd.DataFrame:
    """By detailed code, its title and that of its summary group.

    The sheet is an outline: a row's code is in the column of its level, and its title in the next.
    """
    titles, summary = {}, ""
    for row in grid.rows:
        level = next((column for column in range(4) if row.text(column)), None)
        if level == 1:
            summary = row.text(2)
        elif level == 3 and summary:
            titles[row.text(3)] = row.text(4), summary
    return pd.DataFrame.from_dict(titles, orient="index", columns=["detailed", "summary"])


def _bridge(grid: Grid, header: Row, rows: list[Row]) -> pd.DataFrame:
    records = [
        [int(row.text(0)), *map(row.text, (1, 2, 3)), *_amounts(grid, row, range(4, 9))]
        for row in rows
        if row.text(0).isdecimal()
    ]
    return pd.DataFrame(records, columns=_BRIDGE_LABELS + _BRIDGE_VALUES)


def _matrix(grid: Grid, header: Row, rows: list[Row]) -> pd.DataFrame:
    columns = range(2, max(i for i, cell in enumerate(header.cells) if cell != "") + 1)
    rows = [row for row in rows if row.text(0) and row.text(1)]
    return pd.DataFrame(
        [_amounts(grid, row, columns) for row in rows],
        index=pd.Index([row.text(0) for row in rows], name="commodity"),
        columns=[header.text(column) for column in columns],
    )


def _amounts(grid: Grid, row: Row, columns: range) -> list[float]:
    amounts = []
    for column in columns:
        if (amount := to_number(row.at(column), ".")) is None:
            raise DataError(
                f'{grid.place(row)}: "{row.text(column)}" is not an amount.\nDownload it again.'
            )
        amounts.append(0.0 if pd.isna(amount) else amount)
    return amounts


def _row_starting(grid: Grid, word: str) -> int | None:
    return next((i for i, row in enumerate(grid.rows[:20]) if skeleton(row.text(0)) == word), None)
