"""The file that assigns series to groups."""

import re
from collections.abc import Iterable

from macrovol.sources.errors import DataError
from macrovol.sources.names import NameIndex, fold, skeleton
from macrovol.sources.tables.table import Grid, Row

_GROUP_NAMES = ("groups?(name)?", "sectors?", "category|class|block|gruppe|groupe|grupo")
_SERIES_NAME = re.compile("(series|variable)(id|name|code)?|name|code|id|ticker|fred")
_NO_GROUP = re.compile(r"|na|#?n/a|nan|null|#\w+[!?]|[-.]+")


def read_groups(grids: list[Grid], series: list[str]) -> dict[str, str]:
    """The group of each of `series` that the file lists. It may list others too."""
    index = NameIndex(series)
    found = [(grid, *columns) for grid in grids if (columns := _find_columns(grid, index))]
    if not found:
        raise DataError(
            f'{grids[0].origin} has no columns "series" and "group".\n'
            "Give it that header, and a row for each series."
        )
    grid, rows, names, groups = max(found, key=lambda each: _matches(each[1], each[2], index))
    assigned: dict[str, tuple[str, Row]] = {}
    listed = {fold(row.text(names)) for row in rows}
    for row in rows:
        name, group = index.find_renamed(row.text(names)), row.text(groups)
        if name is None or _NO_GROUP.fullmatch(group.lower()):
            continue
        if fold(name) in listed and fold(name) != fold(row.text(names)):
            continue  # the series has a row under its very name, so this is another one
        earlier, first = assigned.setdefault(name, (group, row))
        if fold(earlier) != fold(group):
            raise DataError(
                f'{grid.place(row)}: series "{name}" is in "{group}", but in "{earlier}" at '
                f"{grid.place(first)}.\nKeep one row for each series."
            )
    return {name: group for name, (group, _) in assigned.items()}


def match_groups(pairs: Iterable[tuple[object, object]], series: list[str]) -> dict[str, str]:
    """`read_groups` for pairs of a series and its group that are already in memory."""
    rows = [Row(i, [str(name), str(group)]) for i, (name, group) in enumerate(pairs, start=1)]
    return read_groups([Grid("groups", [Row(0, ["series", "group"]), *rows])], series)


def _matches(rows: list[Row], column: int, index: NameIndex) -> int:
    return sum(index.find_renamed(row.text(column)) is not None for row in rows)


def _find_columns(grid: Grid, index: NameIndex) -> tuple[list[Row], int, int] | None:
    """The rows below the header, the column of series and the column of groups."""
    for pattern in _GROUP_NAMES:
        # The last header wins, since a row of headings can stand above it.
        for at, row in reversed(list(enumerate(grid.rows[:20]))):
            names = [skeleton(row.text(column)) for column in range(len(row.cells))]
            groups = next((i for i, name in enumerate(names) if re.fullmatch(pattern, name)), None)
            others = [i for i, name in enumerate(names) if name and i != groups]
            if groups is None or not others or any(index.find(names[i]) for i in others):
                continue
            rows = grid.rows[at + 1 :]
            scores = {
                i: (_matches(rows, i, index), bool(_SERIES_NAME.fullmatch(names[i])))
                for i in others
            }
            return rows, max(scores, key=scores.__getitem__), groups
    # Two columns need no header.
    filled = sorted({i for row in grid.rows for i, cell in enumerate(row.cells) if cell != ""})
    if len(filled) == 2:
        first, second = sorted(filled, key=lambda column: -_matches(grid.rows, column, index))
        if _matches(grid.rows, first, index):
            return grid.rows, first, second
    return None
