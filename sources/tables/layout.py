"""Find a table in a grid: its dates, its header, its rows, and what stands around them."""

import re
from collections import Counter
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError, counted
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.table import Grid, Row, text_of

_DATE_NAME = re.compile(
    r"(sas|obs|observation|ref|[mq])?(dates?|time|period|timeperiod|datetime|timestamp)"
    r"|year|month|quarter|qtr|day|yearmonth|yearquarter|yyyymm(dd)?|y[mq]|datum|fecha|jahr|année"
)
_YEAR_NAME = re.compile("year|yr|yyyy|jahr|année|annee|año")
_PART_NAMES = {"m": "month|mon|mo|mm|monat|mois|mes", "q": "quarter|qtr|q|quartal|trimestre"}
_PART_NAMES[":"] = "period"
# Rows between the header and the data that describe the series.
_ATTRIBUTE = re.compile("transform(ation)?s?|t?codes?|factors|units?|multiplier|scale|groups?")
_HEAD_ROWS = 100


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
    dating, texts = _find_dates(grid)
    others = [
        column for column in range(max(len(row.cells) for row in rows)) if column not in dating
    ]

    def has_values(row: Row) -> bool:
        return any(is_number(row.at(column)) for column in others)

    dated = [recognise(text) is not None for text in texts]
    filled = [i for i, row in enumerate(rows) if dated[i] and has_values(row)]
    if not filled:
        raise NoTableError(f"{grid.origin} has dates but no numbers.\nSave or export it again.")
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
        if not re.match(r"[^\W\d]{3}", label) or re.fullmatch(r"\w+\W+\d+\W*\w?\W*", label):
            raise _undated(grid, row, label)
        count = counted(len(footer), "row")
        notes.append(f'{grid.place(row)}: left out {count} with no date, from "{label}" on.')

    kept = [i for i in range(first, last + 1) if dated[i]]
    body = [rows[i] for i in kept]
    header = _aligned(header, body, dating[0], grid)
    columns = [column for column in others if column in used or header.text(column)]
    return Layout(header, attributes, body, [texts[i] for i in kept], columns, notes)


def _numbers(row: Row, columns: list[int]) -> bool:
    """Whether the row holds values, a row number in front aside."""
    return any(is_number(row.at(column)) for column in columns if column or len(columns) == 1)


def _find_dates(grid: Grid) -> tuple[list[int], list[str]]:
    """The columns that date the rows, the main one first, and each row's date as text."""
    rows = grid.rows
    sample = rows[:: max(1, len(rows) // 60)]
    width = max(len(row.cells) for row in sample)
    named = _named_columns(rows)
    worded, numeric = Counter[int](), Counter[int]()
    for row in sample:
        for column, cell in enumerate(row.cells):
            if is_number(cell):
                if (column < 2 or column in named) and recognise(text_of(cell)):
                    numeric[column] += 1
            elif cell and recognise(text_of(cell)):
                worded[column] += 1

    def dates_in(column: int) -> int:
        return worded[column] + numeric[column]

    def plausible(column: int) -> bool:
        numbers = sum(is_number(row.at(column)) for row in sample)
        leading = column == 0 or _counts_rows(rows)
        return 2 * numeric[column] > numbers and (column in named or leading)

    found = [column for column in range(width) if worded[column] or plausible(column)]
    most = max(map(dates_in, found), default=0)
    found = [column for column in found if 2 * dates_in(column) > most]
    parts = _date_parts(rows)
    whole = [column for column in found if column not in parts.values()]
    if parts and not any(column in named or worded[column] for column in whole):
        return list(parts.values()), _joined(rows, parts)
    if not whole:
        raise NoTableError(
            f"{grid.origin} has no column of dates, or no rows of data.\nPut dates such as "
            "1972-01 or 1972Q1 down one column, and the series across, under their names."
        )

    def preference(column: int) -> tuple[bool, bool, int]:
        return not _YEAR_NAME.fullmatch(named.get(column, "")), column in named, -column

    main = max(whole, key=preference)
    spare = [column for column in whole if column in named or worded[column]]
    return [main, *spare, *parts.values()], [row.text(main) for row in rows]


def _named_columns(rows: list[Row]) -> dict[int, str]:
    names = (
        (column, skeleton(cell))
        for row in rows[:_HEAD_ROWS]
        for column, cell in enumerate(row.cells)
        if isinstance(cell, str) and cell[:1].isalpha()
    )
    return {column: name for column, name in names if _DATE_NAME.fullmatch(name)}


def _counts_rows(rows: list[Row]) -> bool:
    """Whether the first column numbers the rows, as R and pandas have it."""
    numbers = [int(row.text(0)) for row in rows[:_HEAD_ROWS] if row.text(0).isdecimal()]
    return bool(numbers) and numbers[0] < 2 and numbers[-1] - numbers[0] == len(numbers) - 1


def _date_parts(rows: list[Row]) -> dict[str, int]:
    """The columns of a date that is split into year, month or quarter, and perhaps day."""
    for at, row in enumerate(rows[: min(_HEAD_ROWS, len(rows) - 1)]):
        names = {skeleton(str(c)): i for i, c in enumerate(row.cells) if str(c)[:1].isalpha()}
        year = next((i for name, i in names.items() if _YEAR_NAME.fullmatch(name)), None)
        if year is None:
            continue
        below = rows[(at + len(rows)) // 2]
        parts = {
            kind: column
            for kind, pattern in _PART_NAMES.items()
            for name, column in names.items()
            if re.fullmatch(pattern, name)
            and re.fullmatch(r"[mq]?\d\d?|[^\W\d]+\.?", below.text(column).lower())
        }
        if parts:
            return {"year": year} | parts | ({"day": names["day"]} if "day" in names else {})
    return {}


def _joined(rows: list[Row], parts: dict[str, int]) -> list[str]:
    kind = next(kind for kind in _PART_NAMES if kind in parts)
    texts, year = [], ""
    for row in rows:
        part = row.text(parts[kind])
        # A year is often written only beside its first period.
        year = row.text(parts["year"]) or (year if part else "")
        if "day" in parts:
            texts.append(f"{year}-{part}-{row.text(parts['day'])}")
        else:
            texts.append(f"{year}{kind if part.isdigit() else ' '}{part}".strip() if part else year)
            if not part and recognise(year):
                texts[-1] = f"{year} (no {'quarter' if kind == 'q' else 'month'})"
    return texts


def _header_score(row: Row, date_column: int, used: list[int]) -> tuple[bool, ...]:
    """Tells the row of names from titles, group headings, units and codes."""
    label = skeleton(row.text(date_column))
    names = [name for column in used if (name := row.text(column))]
    return (
        len(names) >= max(1, len(used) - 1) and not _ATTRIBUTE.fullmatch(label),
        _DATE_NAME.fullmatch(label) is not None and len(names) >= len(used) - (0 in used),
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
        and not _DATE_NAME.fullmatch(skeleton(header.text(date_column)))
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
