"""Find the column, or the columns, that date a grid's rows."""

import re
from collections import Counter

from macrovol.sources.errors import NoTableError, UndatedError
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import MONTHS, ROMAN, recognise
from macrovol.sources.tables.dates import calendar_of
from macrovol.sources.tables.numbers import is_number
from macrovol.sources.tables.table import HEAD_ROWS, Grid, Row, text_of

DATE_NAME = re.compile(
    r"(sas|obs|observation|ref|[mq])?(dates?|time|period|timeperiod|datetime|timestamp)"
    r"|year|month|quarter|qtr|day|yearmonth|yearquarter|yyyymm(dd)?|y[mq]|datum|fecha|jahr|année"
)
YEAR_NAME = re.compile("year|yr|yyyy|jahr|année|annee|año")
_PART_NAMES = {
    "m": "month|mon|mo|mm|monat|mois|mes",
    "q": "quarter|qtr|q|quartal|trimestre",
    ":": "period",
}
DATING_NAME = re.compile("|".join([DATE_NAME.pattern, YEAR_NAME.pattern, *_PART_NAMES.values()]))
INDEX_NAME = re.compile(r"unnamed0|x|1|index|level0|row|obs|no|id|")
YEAR = re.compile(r"[12]\d{3}(\.0+)?")
_QUARTER = re.compile(
    r"(?:q|qtr\.?|quarter|t) ?0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?(?:q|qtr|quart\w+)"
)
_MONTH = re.compile(r"m(0?[1-9]|1[0-2])")
_WHOLE_YEAR = re.compile(r"m13|q05|a01|s03|annual.*|year")  # the codes are the BLS's


def find_dates(grid: Grid) -> tuple[list[int], list[str]]:
    """The columns that date the rows, the main one first, and each row's date as text."""
    rows = grid.rows
    if not rows:
        raise NoTableError(f"{grid.origin} is empty.\nSave or export it again.")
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
        leading = column == 0 or (column == 1 and counts_rows(rows))
        nameless = not rows[0].text(column)  # as French has it
        return 2 * numeric[column] > numbers and (
            column in named
            or ((leading or nameless) and calendar_of(r.text(column) for r in rows) is not None)
        )

    found = [column for column in range(width) if worded[column] or plausible(column)]
    most = max(map(dates_in, found), default=0)
    found = [column for column in found if 2 * dates_in(column) > most]
    parts = _date_parts(rows)
    whole = [column for column in found if column not in parts.values()]
    if parts and not any(column in named or worded[column] for column in whole):
        return list(parts.values()), _joined(rows, parts)
    if not whole:
        raise _no_dates(grid, sample)

    def preference(column: int) -> tuple[bool, bool, bool, int]:
        year = YEAR_NAME.fullmatch(named.get(column, ""))
        return not year, column in named, worded[column] > 0, -column

    main = max(whole, key=preference)
    spare = [column for column in whole if column in named or worded[column]]
    # Haver writes 20011 for 2001Q1 in front, under a heading such as "20011 20044".
    titles = (row.text(0) for row in rows[:HEAD_ROWS] if any(row.cells[1:]))
    if 0 in whole and not any(title[:1].isalpha() for title in titles):
        spare.append(0)
    return [main, *spare, *parts.values()], with_years([row.text(main) for row in rows])


def part_of_year(text: str) -> str | None:
    """The month or quarter that a label such as "Jan", "M01" or "Qtr1" names, as "M1" or "Q1"."""
    text = text.lower().rstrip(".")
    if text in MONTHS or _MONTH.fullmatch(text):
        return f"M{MONTHS.get(text) or int(text[1:])}"
    if match := _QUARTER.fullmatch(text):
        return f"Q{match[1] or match[2]}"
    return f"Q{ROMAN[text]}" if text in ROMAN else None


def with_years(texts: list[str]) -> list[str]:
    """Complete "2001 Q1", "Q2", "Q3": a year can be written only with its first period."""
    whole, year, last = [], "", 0
    for text in texts:
        written, _, rest = text.partition(" ") if text[:1].isdigit() else ("", "", text)
        part = part_of_year(rest) if rest else None
        if part and not written and year and int(part[1:]) > last:
            text = f"{year} {part}"
        else:
            year = written if part and YEAR.fullmatch(written) else ""
        last = int(part[1:]) if part else 0
        whole.append(text)
    return whole


def joined_dates(years: list[str], parts: list[str], kind: str = "") -> list[str]:
    """Dates from years and their months or quarters. `kind` goes before a bare number."""
    texts, year = [], ""
    for written, part in zip(years, parts, strict=True):
        # A year is often written only beside its first period.
        year = written.removesuffix(".0") or (year if part else "")
        if not part:
            texts.append(f"{year}-?" if recognise(year) else year)
        elif _WHOLE_YEAR.fullmatch(part.lower()):
            texts.append(year)
        elif part.isdigit():
            texts.append(f"{year}{kind}{part}")
        else:
            texts.append(f"{year} {part_of_year(part) or part}".strip())
    return texts


def _no_dates(grid: Grid, sample: list[Row]) -> NoTableError:
    if not any(is_number(cell) for row in sample for cell in row.cells):
        return NoTableError(
            f"{grid.origin} has no rows of data, only text.\nCheck that it is the right file."
        )
    last = next((row.text(0) for row in reversed(sample) if any(map(is_number, row.cells))), "")
    hint = f' ("{last[:40]}" is not one)' if last and not is_number(last) else ""
    return UndatedError(
        f"{grid.origin} has no column of dates{hint}, and none across the top.\nWrite dates like "
        '1972-01 or 1972Q1, or give the first row\'s period, as in first_period = "1972Q1".'
    )


def _named_columns(rows: list[Row]) -> dict[int, str]:
    names = (
        (column, skeleton(cell))
        for row in rows[:HEAD_ROWS]
        for column, cell in enumerate(row.cells)
        if isinstance(cell, str) and cell[:1].isalpha()
    )
    return {column: name for column, name in names if DATE_NAME.fullmatch(name)}


def counts_rows(rows: list[Row]) -> bool:
    """Whether the first column numbers the rows, as R and pandas have it."""
    texts = (row.text(0) for row in rows[:HEAD_ROWS])
    numbers = [float(text) for text in texts if text.isdecimal()]
    return bool(numbers) and numbers[0] < 2 and numbers[-1] - numbers[0] == len(numbers) - 1


def part_kind(name: str) -> str | None:
    """What goes between a year and the numbers in a column of this name, if they are its parts."""
    return next((kind for kind, each in _PART_NAMES.items() if re.fullmatch(each, name)), None)


def _date_parts(rows: list[Row]) -> dict[str, int]:
    """The columns of a date that is split into year, month or quarter, and perhaps day."""
    for at, row in enumerate(rows[: min(HEAD_ROWS, len(rows) - 1)]):
        names = {skeleton(str(c)): i for i, c in enumerate(row.cells) if str(c)[:1].isalpha()}
        year = next((i for name, i in names.items() if YEAR_NAME.fullmatch(name)), None)
        if year is None:
            continue
        below = rows[(at + len(rows)) // 2]
        parts = {
            kind: column
            for name, column in names.items()
            if (kind := part_kind(name))
            and re.fullmatch(r"[mqs]?\d\d?|qtr ?\d|[^\W\d]+\.?", below.text(column).lower())
        }
        if parts:
            return {"year": year} | parts | ({"day": names["day"]} if "day" in names else {})
    # Whatever their headings, years and then "Q1" or "Jan" are a date.
    lower = rows[len(rows) // 3 :][:HEAD_ROWS]
    for column in range(3):
        labels = [label for row in lower if (label := part_of_year(row.text(column + 1)))]
        years = sum(bool(YEAR.fullmatch(row.text(column))) for row in lower)
        if len(set(labels)) > 2 and 2 * len(labels) > len(lower) and 20 * years > len(labels):
            return {"year": column, ":": column + 1}
    return {}


def _joined(rows: list[Row], parts: dict[str, int]) -> list[str]:
    kind = next(kind for kind in _PART_NAMES if kind in parts)
    years, within = ([row.text(parts[key]) for row in rows] for key in ("year", kind))
    if "day" not in parts:
        return joined_dates(years, within, kind)
    texts, year = [], ""
    for row, written, month in zip(rows, years, within, strict=True):
        year = written or (year if month else "")
        texts.append(f"{year}-{month}-{row.text(parts['day'])}")
    return texts
