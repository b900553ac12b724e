"""Find a table in a grid: its dates, its header, its rows, and what stands around them."""

import re
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError, counted, listing
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import DATE_NAME, DATING_NAME, find_dates
from macrovol.sources.tables.dates import Dated, parse_dates
from macrovol.sources.tables.headers import ATTRIBUTE, best_header, is_flag_name
from macrovol.sources.tables.numbers import is_missing, is_number, is_word
from macrovol.sources.tables.table import Grid, Row


class Layout(NamedTuple):
    header: Row  # with empty cells, if there is none
    head: list[Row]  # every row above the body
    attributes: dict[str, Row]  # rows such as FRED-MD's "Transform:", by their label
    body: list[Row]
    dates: list[str]  # one for each row of the body
    date_column: int
    columns: list[int]  # those that do not hold the date
    notes: list[str]

    def periods(self, grid: Grid, order: str | None, notes: list[str]) -> list[Dated]:
        return parse_dates(self.dates, lambda i: grid.place(self.body[i]), order, notes)


def find_layout(grid: Grid) -> Layout:
    rows = grid.rows
    dating, texts = find_dates(grid)
    others = sorted(set(range(grid.width)) - set(dating))
    dated = [recognise(text) is not None for text in texts]
    filled = _data_rows(grid, dated, others)
    first, last = filled[0], filled[-1]
    head = [rows[i] for i in range(first) if not dated[i]]
    used = [c for c in others if any(rows[i].at(c) != "" for i in filled)]
    header = best_header(head, dating[0], used)
    if header is None or not any(header.text(column) for column in others):
        header = Row(0, [""] * max(len(rows[i].cells) for i in filled))
    top = next((i for i in range(first) if rows[i] is header), -1)

    attributes, notes, unknown = {}, [], []
    for i in range(top + 1, last):
        row = rows[i]
        if dated[i] or row.cells == header.cells:
            continue
        label = texts[i] or (row.text(0) if 0 in dating else "")
        if i < first and (ATTRIBUTE.fullmatch(skeleton(label)) or not _numbers(row, used)):
            attributes[skeleton(label)] = row
        elif i < first and (_is_heading(label) if label else _has_codes(row, rows[first], used)):
            unknown.append(f'"{label}"' if label else f"the codes in {grid.line(row)}")
        elif not all(is_missing(row.at(column)) for column in used) or re.search(r"\d", texts[i]):
            raise _undated(grid, row, texts[i])
    if unknown:
        notes.append(f"{grid.origin}: left out {listing(unknown)}, above the first date.")

    if footer := [i for i in range(last + 1, len(rows)) if _numbers(rows[i], used)]:
        row, label = rows[footer[0]], texts[footer[0]]
        if not _is_caption(label):
            raise _undated(grid, row, label)
        count = counted(len(footer), "row")
        notes.append(f'{grid.place(row)}: left out {count} with no date, from "{label}" on.')

    kept = [i for i in range(first, last + 1) if dated[i]]
    body = [rows[i] for i in kept]
    header = aligned(header, body, dating[0], grid, notes)
    for column in dict.fromkeys(dating):
        name = header.text(column)
        left = (c for c in used if dating[0] < c < column < used[-1])
        among_values = any(is_number(body[0].at(c)) for c in left)
        if name and (among_values or not DATING_NAME.fullmatch(skeleton(name))):
            if column != dating[0]:
                notes.append(f'{grid.origin}: left out "{name}", a second column of dates.')
            elif all(is_number(row.at(column)) for row in body):
                notes.append(f'{grid.origin}: the numbers in "{name}" were read as the dates.')
    columns = sorted({*used, *filter(header.text, others)})
    dates = [texts[i] for i in kept]
    return Layout(header, head, attributes, body, dates, dating[0], columns, notes)


def _is_caption(label: str) -> bool:
    """Whether a row's label is words, or a code such as Haver's .T1, and no mistyped date."""
    words = re.match(r"\W*[^\W\d]{3}|\.[A-Z]", label)
    return bool(words) and not re.fullmatch(r"\w+\W+\d+\W*\w?\W*", label)


def _is_heading(label: str) -> bool:
    """A date that has turned into NaN or a spreadsheet's error is a fault, and no caption."""
    return _is_caption(label) and is_word(label) and not label.startswith("#")


def _has_codes(row: Row, below: Row, columns: list[int]) -> bool:
    """Whether the row has single digits above values that are not, as toolboxes code transforms."""
    return all(len(row.text(c)) == 1 < len(below.text(c)) for c in columns) and len(columns) > 1


def _data_rows(grid: Grid, dated: list[bool], columns: list[int]) -> list[int]:
    """The dated rows that hold anything, in and next to the stretch that holds numbers."""
    rows = grid.rows
    numeric = [
        i for i, row in enumerate(rows) if dated[i] and any(is_number(row.at(c)) for c in columns)
    ]
    if not numeric:
        raise NoTableError(
            f"{grid.origin} has dates, but no numbers beside or below them.\n"
            "Check that the export includes the values."
        )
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


def aligned(header: Row, body: list[Row], date_column: int, grid: Grid, notes: list[str]) -> Row:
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
    named = (c for c in range(names) if header.text(c) and not is_flag_name(header.text(c)))
    needed = max(named, default=names - 1) + 1
    short = [i for i, row in enumerate(body) if len(row.cells) < needed]
    misfits = [row for row in body if any(row.cells[names:])]
    if short and not _drops_empty_ends(grid, body, short):
        misfits.append(body[short[0]])
    if misfits:
        row = min(misfits)
        raise DataError(
            f"{grid.place(row)} has {counted(len(row.cells), 'cell')}, but the header has {names}."
            "\nCheck that the file is whole, and look for a missing or stray separator."
        )
    if short:
        notes.append(
            f"{grid.place(body[short[0]])}: the last cells are left off "
            f"{counted(len(short), 'row')}, and were read as missing."
        )
    return header


def _drops_empty_ends(grid: Grid, body: list[Row], short: list[int]) -> bool:
    """Whether the short rows are the writer's habit, and not a lost separator or a cut."""
    if grid.delimiter == " " or len(short) == len(body):  # nothing tells which cells are lacking
        return False
    last = len(body) - 1
    if short[-1] == last and last - 1 not in short and grid.cut_off and body[-1] is grid.rows[-1]:
        return False
    return len(short) > 2 or all(i in (0, last) or {i - 1, i + 1} & set(short) for i in short)


def _undated(grid: Grid, row: Row, text: str) -> DataError:
    problem = f'"{text}" is not a date' if text else "the row has no date"
    return DataError(
        f"{grid.place(row)}: {problem}.\n"
        "Write it like 1972-01-31, 1972-01 or 1972Q1, or delete the row."
    )
