"""Tables with a row for each year, and its months or quarters across."""

from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from macrovol.sources.errors import DataError, quoted
from macrovol.sources.names import skeleton
from macrovol.sources.periods import frequency_of
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import YEAR, part_of_year
from macrovol.sources.tables.labels import names_from
from macrovol.sources.tables.layout import Layout, find_layout
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.table import HEAD_ROWS, Cell, Grid, Row

_MONTHS = [f"M{month}" for month in range(1, 13)]
_WHOLE_YEARS = (_MONTHS, ["Q1", "Q2", "Q3", "Q4"], _MONTHS[2::3], _MONTHS[::3])
_WIDEST = 1000


class Value(NamedTuple):
    date: tuple[str, int]  # the year, and the number of its part
    text: str
    labels: tuple[str, str, str]  # of its table, its row and its column
    row: int
    cell: Cell


def unfold(grid: Grid, date_order: str | None) -> Grid:
    """A long table with a row for each month or quarter, or else the grid as it is."""
    rows = grid.rows
    head = takewhile(lambda row: not (recognise(row.text(0)) and row.text(2)), rows[:HEAD_ROWS])
    first = next((at for at, row in enumerate(head) if _parts(row)), None)
    if first is None:
        return _with_doubt(grid)
    header, parts = rows[first], _parts(rows[first])
    tops = [at for at, row in enumerate(rows) if row.cells == header.cells]
    notes = [
        *grid.notes,
        f"{grid.origin} was read as a table of years by their months or quarters.",
    ]
    values, above, title = [], rows[:first], ""
    for top, stop in zip(tops, [*tops[1:], len(rows)], strict=True):
        layout = find_layout(replace(grid, rows=_padded(rows[top:stop])))
        (positions, index), *_ = layout.periods(grid, date_order, notes)
        if frequency_of(index) != "annual" or len(positions) < len(layout.body):
            return grid  # seasonal dummies beside ordinary dates
        title = _series_id(above) or (above[-1].words() if above and len(tops) > 1 else title)
        values += _values(grid, layout, list(index.astype(str)), parts, above, title, notes)
        above = [row for row in rows[top:stop] if row.number > layout.body[-1].number]

    # A title over each page of one table, unlike the BLS's id, names no series.
    repeats = len({(each.date, each.labels[1:]) for each in values}) < len(values)
    start = 0 if repeats or _series_id(rows[:first]) else 1
    filled = [each.date for each in values if not is_missing(each.cell)]
    earliest, latest = min(filled, default=("", 0)), max(filled, default=("", 0))
    long = [
        Row(row, [text, " ".join(filter(None, labels[start:])) or "value", cell])
        for date, text, labels, row, cell in values
        if earliest <= date <= latest
    ]
    rows = [Row(header.number, ["date", "series", "value"]), *long]
    return replace(grid, rows=rows, notes=tuple(dict.fromkeys(notes)))


def _values(
    grid: Grid,
    layout: Layout,
    years: list[str],
    parts: dict[int, str],
    above: list[Row],
    title: str,
    notes: list[str],
) -> list[Value]:
    header, body = layout.header, layout.body
    groups = names_from([[row.text(c) for c in parts] for row in above], list(parts.values()))
    _check_order(grid, header, [*zip(groups, parts.values(), strict=True)])
    parts = _parts(header) or parts  # R's row names move the header
    others = [column for column in layout.columns if column not in parts]
    numeric = [column for column in others if any(is_number(row.at(column)) for row in body)]
    beside = sorted((c for c in others if c < min(parts)), key=numeric.__contains__)
    if len(set(years)) == len(years):
        beside = [c for c in beside if len({row.text(c) for row in body}) == 1]
    names = names_from([[row.text(column) for row in body] for column in beside], years, True)
    notes += layout.notes
    if numeric:
        titles = (header.text(column) or f"column {column + 1}" for column in numeric)
        notes.append(f"{grid.origin}: left out {quoted(titles)}, as no month or quarter.")
    return [
        Value((year, int(part[1:])), year + part, (title, name, group), row.number, row.at(column))
        for row, year, name in zip(body, years, names, strict=True)
        for (column, part), group in zip(parts.items(), groups, strict=True)
    ]


def _parts(row: Row) -> dict[int, str]:
    """The month or quarter over each column, if together they make a year."""
    if not 4 <= len(row.cells) <= _WIDEST:
        return {}
    texts = [row.text(column) for column in range(len(row.cells))]
    if _numbered(row, 12):
        texts = [f"M{text}" if text.isdecimal() else text for text in texts]
    elif {"q5", "v"} & set(map(str.lower, texts)) or any(map(recognise, texts)):
        return {}  # quintiles, or data
    parts = {column: part for column, text in enumerate(texts) if (part := part_of_year(text))}
    for year in _WHOLE_YEARS:
        if set(year) == {part for part in parts.values() if part[0] == year[0][0]}:
            return {column: part for column, part in parts.items() if part in year}
    # Initials, another language or a slip of the pen: enough months stand in their places.
    initials = "".join(text[0] if text.isalpha() else " " for text in texts).lower()
    starts = [c - _MONTHS.index(p) for c, p in parts.items() if p in _MONTHS and texts[c].isalpha()]
    start = next((c for c in starts if starts.count(c) >= 5), initials.find("jfmamjjasond"))
    if start < 0:
        return {}
    return {
        c: month
        for c, month in enumerate(_MONTHS, start)
        if row.text(c) and parts.get(c, month) == month
    }


def _numbered(row: Row, last: int) -> bool:
    """Whether the row is words, and the numbers from 1 to `last`."""
    numbers = [row.text(c).lstrip("0") for c, cell in enumerate(row.cells) if is_number(cell)]
    return numbers == [str(number + 1) for number in range(last)]


def _with_doubt(grid: Grid) -> Grid:
    for header, row in zip(grid.rows[:20], grid.rows[1:], strict=False):
        if len(header.cells) < 9 and YEAR.fullmatch(row.text(0)):
            if recognise(header.text(0)) or not _numbered(header, 4):
                break
            note = (
                f"{grid.place(header)}: the columns 1 to 4 were read as four series. If they are "
                "quarters, call them Q1 to Q4."
            )
            return replace(grid, notes=(*grid.notes, note))
    return grid


def _padded(rows: list[Row]) -> list[Row]:
    """The year in progress is short, even where only spaces divide the cells."""
    last = max(rows, key=lambda row: row.text(0) if YEAR.fullmatch(row.text(0)) else "")
    cells = last.cells + [""] * (len(rows[0].cells) - len(last.cells))
    return [Row(row.number, cells) if row is last else row for row in rows]


def _check_order(grid: Grid, header: Row, columns: list[tuple[str, str]]) -> None:
    if len(set(columns)) < len(columns):
        raise DataError(
            f"{grid.place(header)} has the months or quarters more than once.\n"
            "Name the series of each set in a row above them."
        )
    parts = list(dict.fromkeys(part for _, part in columns))
    ordered = sorted(parts, key=lambda part: int(part[1:]))
    if (start := ordered.index(parts[0])) and parts == ordered[start:] + ordered[:start]:
        raise DataError(
            f"{grid.place(header)}: the years do not start in January, so nothing tells in which "
            "calendar year each value falls.\nGive each value its own date."
        )


def _series_id(above: list[Row]) -> str:
    pairs = (row.words().partition(":") for row in above)
    return next((name.strip() for label, _, name in pairs if skeleton(label) == "seriesid"), "")
