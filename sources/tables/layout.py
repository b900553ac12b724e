"""Find a table in a grid: its dates, its header, its rows, and what stands around them."""

import re
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError, counted
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import DATE_NAME, DATING_NAME, find_dates
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.table import Grid, Row

# Rows between the header and the data that describe the series.
_ATTRIBUTE = re.compile("transform(ation)?s?|t?codes?|factors|units?|multiplier|scale|groups?")


class Layout(NamedTuple):
    header: Row
    attributes: dict[str, Row]  # rows such as FRED-MD's "Transform:", by their label
    body: list[Row]
    dates: list[str]  # one for each row of the body
    columns: list[int]  # those that do not hold the date
    notes: list[str]


def find_layout(grid: Grid) -> Layout:
    rows = grid.rows
    if not rows:
        raise NoTableError(f"{grid.origin} is empty.\nSave or export it again.")
    dating, texts = find_dates(grid)
    others = [
        column for column in range(max(len(row.cells) for row in rows)) if column not in dating
    ]
    dated = [recognise(text) is not None for text in texts]
    filled = _data_rows(grid, dated, others)
    first, last = filled[0], filled[-1]
    above = [i for i in range(first) if not dated[i]]
    used = [c for c in others if any(rows[i].at(c) != "" for i in filled)]
    top = max(above, key=lambda i: (_header_score(rows[i], dating[0], used), i), default=None)
    if top is None or not any(rows[top].text(column) for column in others):
        raise DataError(f"{grid.origin} has no header.\nAdd a first row that names the columns.")
    header = rows[top]

    attributes = {}
    for i in range(top + 1, last):
        row = rows[i]
        if dated[i] or row.cells == header.cells:
            continue
        if i < first and (_ATTRIBUTE.fullmatch(skeleton(texts[i])) or not _numbers(row, used)):
            attributes[skeleton(texts[i])] = row
        elif not all(is_missing(row.at(column)) for column in used) or re.search(r"\d", texts[i]):
            raise _undated(grid, row, texts[i])

    notes = []
    if footer := [i for i in range(last + 1, len(rows)) if _numbers(rows[i], used)]:
        row, label = rows[footer[0]], texts[footer[0]]
        if not re.match(r"\W*[^\W\d]{3}", label) or re.fullmatch(r"\w+\W+\d+\W*\w?\W*", label):
            raise _undated(grid, row, label)
        count = counted(len(footer), "row")
        notes.append(f'{grid.place(row)}: left out {count} with no date, from "{label}" on.')

    kept = [i for i in range(first, last + 1) if dated[i]]
    body = [rows[i] for i in kept]
    header = _aligned(header, body, dating[0], grid)
    for column in dict.fromkeys(dating):
        name = header.text(column)
        if name and not DATING_NAME.fullmatch(skeleton(name)):
            if column != dating[0]:
                notes.append(f'{grid.origin}: left out "{name}", a second column of dates.')
            elif is_number(body[0].at(column)):
                notes.append(f'{grid.origin}: the numbers in "{name}" were read as the dates.')
    columns = [column for column in others if column in used or header.text(column)]
    return Layout(header, attributes, body, [texts[i] for i in kept], columns, notes)


def _data_rows(grid: Grid, dated: list[bool], columns: list[int]) -> list[int]:
    """The dated rows that hold anything, in and next to the stretch that holds numbers."""
    rows = grid.rows
    numeric = [
        i for i, row in enumerate(rows) if dated[i] and any(is_number(row.at(c)) for c in columns)
    ]
    if not numeric:
        raise NoTableError(f"{grid.origin} has dates but no numbers.\nSave or export it again.")
    start = max((i for i in range(numeric[0]) if not dated[i]), default=0)
    stop = next((i for i in range(numeric[-1], len(rows)) if not dated[i]), len(rows))
    return [
        i
        for i in range(start, stop)
        if dated[i] and not all(is_missing(rows[i].at(column)) for column in columns)
    ]


def _numbers(row: Row, columns: list[int]) -> bool:
    """Whether the row holds values, a row number in front aside."""
    return any(is_number(row.at(column)) for column in columns if column or len(columns) == 1)


def _header_score(row: Row, date_column: int, used: list[int]) -> tuple[bool, ...]:
    """Tells the row of names from titles, group headings, units and codes."""
    label = skeleton(row.text(date_column))
    names = [name for column in used if (name := row.text(column))]
    return (
        len(names) >= max(1, len(used) - 1) and not _ATTRIBUTE.fullmatch(label),
        DATE_NAME.fullmatch(label) is not None and len(names) >= len(used) - (0 in used),
        not all(map(is_number, names)),
        len(set(names)) == len(used),
        len(set(names)) == len(names),
        bool(label),
    )


def _aligned(header: Row, body: list[Row], date_column: int, grid: Grid) -> Row:
    """The header over the columns that it names, provided that every row fits under it."""
    if grid.delimiter is None:
        return header
    names = len(header.cells)
    # R's write.table leaves out the header cell over the row names.
    if (
        all(len(row.cells) == names + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and not DATE_NAME.fullmatch(skeleton(header.text(date_column)))
    ):
        return Row(header.number, ["", *header.cells])
    needed = max(column for column, cell in enumerate(header.cells) if cell) + 1
    for row in body:
        if len(row.cells) < needed or any(row.cells[names:]):
            raise DataError(
                f"{grid.place(row)} has {len(row.cells)} cells, but the header has {names}.\n"
                "Check that the file is whole, and look for a missing or stray separator."
            )
    return header


def _undated(grid: Grid, row: Row, text: str) -> DataError:
    problem = f'"{text}" is not a date' if text else "the row has no date"
    return DataError(
        f"{grid.place(row)}: {problem}.\n"
        "Write it like 1972-01-31, 1972-01 or 1972Q1, or delete the row."
    )
