"""Find the column, or the columns, that date a grid's rows."""

import re
from collections import Counter

from macrovol.sources.errors import NoTableError
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.numbers import is_number
from macrovol.sources.tables.table import Grid, Row, text_of

DATE_NAME = re.compile(
    r"(sas|obs|observation|ref|[mq])?(dates?|time|period|timeperiod|datetime|timestamp)"
    r"|year|month|quarter|qtr|day|yearmonth|yearquarter|yyyymm(dd)?|y[mq]|datum|fecha|jahr|année"
)
_YEAR_NAME = re.compile("year|yr|yyyy|jahr|année|annee|año")
_PART_NAMES = {
    "m": "month|mon|mo|mm|monat|mois|mes",
    "q": "quarter|qtr|q|quartal|trimestre",
    ":": "period",
}
DATING_NAME = re.compile("|".join([DATE_NAME.pattern, _YEAR_NAME.pattern, *_PART_NAMES.values()]))
_HEAD_ROWS = 100


def find_dates(grid: Grid) -> tuple[list[int], list[str]]:
    """The columns that date the rows, the main one first, and each row's date as text."""
    rows = grid.rows
    sample = rows[:: max(1, len(rows) // 60)]
    width = max(len(row.cells) for row in sample)
    named = _named_columns(rows)
    worded, numeric = Counter[int](), Counter[int]()
    for row in sample:
        for column, cell in enumerate(row.cells):
            if is_number(cell):
                if (column < 2 or column in named or column == width - 1) and recognise(
                    text_of(cell)
                ):
                    numeric[column] += 1
            elif cell and recognise(text_of(cell)):
                worded[column] += 1

    def dates_in(column: int) -> int:
        return worded[column] + numeric[column]

    def plausible(column: int) -> bool:
        numbers = sum(is_number(row.at(column)) for row in sample)
        leading = column == 0 or (column == 1 and _counts_rows(rows))
        nameless = not rows[0].text(column)  # as French has it
        return 2 * numeric[column] > numbers and (column in named or leading or nameless)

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

    def preference(column: int) -> tuple[bool, bool, bool, int]:
        year = _YEAR_NAME.fullmatch(named.get(column, ""))
        return not year, column in named, worded[column] > 0, -column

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
    return {column: name for column, name in names if DATE_NAME.fullmatch(name)}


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
        elif part:
            texts.append(f"{year}{kind if part.isdigit() else ' '}{part}".strip())
        else:
            texts.append(f"{year}-?" if recognise(year) else year)
    return texts
