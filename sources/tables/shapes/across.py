"""Tables with their dates across the top, and a row for each series."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError, counted, quoted
from macrovol.sources.limits import FEWEST_PERIODS
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import Reading, recognise
from macrovol.sources.tables.date_columns import (
    DATING_NAME,
    YEAR,
    find_dates,
    joined_dates,
    part_of_year,
    with_years,
)
from macrovol.sources.tables.dates import are_dates, calendar_of, run_unbroken
from macrovol.sources.tables.labels import names_from
from macrovol.sources.tables.layout import aligned
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.shapes.row_names import name_rows
from macrovol.sources.tables.table import HEAD_ROWS, Cell, Grid, Row, text_of

_FEWEST_DATES = 3
_PREFIX = re.compile(r"(?i)^(x|yr?|_)(?=[12]\d{3})")  # R and Stata start no name with a digit


class Top(NamedTuple):
    """The row that dates the columns."""

    at: int
    dates: dict[int, str]


class Turned(NamedTuple):
    grid: Grid
    aliases: dict[str, str]  # the other labels that each single out a row


def find_top(grid: Grid) -> Top | None:
    """The dates across the grid, unless it also has them down the side."""
    rows = grid.rows
    try:
        (column, *_), down = find_dates(grid)
    except NoTableError:
        column, down = 0, []
    # A later column of odd dates gives each series' start or time of release.
    named = any(DATING_NAME.fullmatch(skeleton(row.text(column))) for row in rows[:HEAD_ROWS])
    enough = max(FEWEST_PERIODS, len(rows) / 2)
    if column and not named and (_count_dates(down) < enough or calendar_of(down) is None):
        down = []
    if _count_dates(down) >= FEWEST_PERIODS:
        return None
    best = Top(0, {})
    for at, row in enumerate(rows[: min(HEAD_ROWS, len(rows) - 1)]):
        split = _split_dates(row, rows[at + 1])
        top = Top(at + 1, split) if split else Top(at, _dates(row))
        if len(top.dates) > 2 * len(best.dates):  # a line above the table can hold a few dates
            best = top
        elif best.dates and not top.dates and any(is_number(row.at(c)) for c in best.dates):
            break
    return best if best.dates and _count_dates(down[best.at :]) < 2 else None


def turn(grid: Grid, top: Top) -> Turned:
    notes = list(grid.notes)
    body, headings = _series_rows(grid, top, notes)
    header = aligned(grid.rows[top.at], body, 0, grid, notes)
    shift = len(header.cells) - len(grid.rows[top.at].cells)
    head = grid.rows[: grid.rows.index(body[0])]
    dates = _dated_columns({c + shift: text for c, text in top.dates.items()}, head[top.at :], body)
    if odd := [
        header.text(column) or f"column {column + 1}"
        for column in range(grid.width)
        if column not in dates
        and (column > min(dates) or header.text(column)[:1].isdigit())
        and any(is_number(row.at(column)) for row in body)
    ]:
        notes.append(f"{grid.origin}: left out {quoted(odd)}, with numbers and no date.")

    beside = [*range(min(dates)), *range(max(dates) + 1, grid.width)]
    names, aliases = name_rows(grid, header, body, headings, beside, _units(dates, body), notes)
    # The dates come round again for each region or measure that another row of the header names.
    groups = names_from([[row.text(column) for column in dates] for row in head], [*dates.values()])
    rows = _transposed(grid, dates, groups, body, names)
    return Turned(replace(grid, rows=rows, notes=tuple(notes), made_of="columns"), aliases)


def _transposed(
    grid: Grid, dates: dict[int, str], groups: list[str], body: list[Row], names: list[str]
) -> list[Row]:
    """A row for each date, and a column for each name in each group."""
    columns: dict[str, dict[str, int]] = {}
    for (column, date), group in zip(dates.items(), groups, strict=True):
        if columns.setdefault(group, {}).setdefault(date, column) != column:
            raise DataError(
                f"{grid.origin}: duplicate dates; columns {columns[group][date] + 1} and "
                f"{column + 1} are both for {date}.\nKeep one, or tell them apart in the header."
            )
    numbers = {date: column + 1 for column, date in dates.items()}
    series: dict[str, list[Cell]] = {}
    for group, own in columns.items():
        for name, row in zip(names, body, strict=True):
            cells = [row.at(own[date]) if date in own else "" for date in numbers]
            title = f"{group} {name}".strip() or "value"
            if other := series.get(title):  # the same series at another frequency
                cells = [b if is_missing(a) else a for a, b in zip(other, cells, strict=True)]
            series[title] = cells
    lines = zip(numbers.items(), *series.values(), strict=True)
    return [Row(1, ["date", *series]), *(Row(n, [date, *cells]) for (date, n), *cells in lines)]


def _dated_columns(dates: dict[int, str], head: list[Row], body: list[Row]) -> dict[int, str]:
    """With the columns that share a merged date, and without those that hold its flags."""
    header, *below = head
    found: dict[int, str] = {}
    for column in range(min(dates), max(max(dates) + 1, *(len(row.cells) for row in head))):
        before = found.get(column - 1)
        merged = not header.text(column) and any(row.text(column) for row in below)
        text = dates.get(column) or (before if merged else None)
        if text and (text != before or any(is_number(row.at(column)) for row in body)):
            found[column] = text
    return found


def _dates(row: Row, most: int | None = None) -> dict[int, str]:
    """The row's dates by column, if it has enough of them, and they are not just numbers."""
    texts = with_years([_PREFIX.sub("", text_of(cell)) for cell in row.cells[:most]])
    dates = {column: text for column, text in enumerate(texts) if recognise(text)}
    if len(set(dates.values())) < _FEWEST_DATES:
        return {}
    if 2 * len(dates) < sum(map(bool, texts[min(dates) : max(dates) + 1])):
        return {}
    return {} if all(map(is_number, dates.values())) and not are_dates(dates.values()) else dates


def _split_dates(upper: Row, lower: Row) -> dict[int, str]:
    """Dates from a row of years above one of months or quarters."""
    start = next((c for c in range(len(upper.cells)) if YEAR.fullmatch(upper.text(c))), None)
    if start is None:
        return {}
    columns = range(start, len(lower.cells))
    years, parts = ([row.text(column) for column in columns] for row in (upper, lower))
    numbers = {part.lstrip("0") for part in parts if part}
    kind = next((k for k, n in (("q", 4), ("m", 12)) if numbers == _counting(n)), "")
    if not kind and len(set(map(part_of_year, parts)) - {None}) < _FEWEST_DATES:
        return {}
    texts = (text.removesuffix("-?") for text in joined_dates(years, parts, kind))
    return {column: text for column, text in zip(columns, texts, strict=True) if recognise(text)}


def _counting(last: int) -> set[str]:
    return {str(number + 1) for number in range(last)}


def _count_dates(texts: list[str]) -> int:
    return sum(recognise(text) is not None for text in set(texts))


def _series_rows(grid: Grid, top: Top, notes: list[str]) -> tuple[list[Row], list[str]]:
    """The rows with values, and the last heading above each."""
    body: list[Row] = []
    headings, heading, empty = [], "", []
    header = grid.rows[top.at]
    first, last = min(top.dates), max(top.dates)
    for row in grid.rows[top.at + 1 :]:
        label = " ".join(filter(None, map(row.text, range(first))))
        if all(row.at(column) == header.at(column) for column in top.dates):
            heading = heading if row.cells == header.cells else label
            continue
        dates = _dates(row, first + 2 * FEWEST_PERIODS).values()
        if len(dates) > 4 and (run_unbroken(dates) or not all(map(is_number, dates))):
            if not body:  # the same periods, spelt another way
                continue
            raise DataError(
                f"{grid.place(row)} starts a second table, with other dates.\n"
                "Keep each table in its own file or sheet."
            )
        if any(is_number(row.at(column)) for column in range(first, last + 2)):
            body.append(row)
            headings.append(heading)
        elif sum(bool(row.text(column)) for column in range(first)) > 1 or row.text(last):
            if label and len(row.cells) > last and (body or is_missing(row.at(first))):
                empty.append(label)
        else:
            heading = label or heading
    if not body:
        raise NoTableError(
            f"{grid.origin} has dates across the top, but no numbers below them.\n"
            "Check that the export includes the values."
        )
    if empty:
        count = counted(len(empty), "row")
        notes.append(f"{grid.origin}: left out {count} with no numbers: {quoted(empty, 2)}.")
    return body, headings


def _units(dates: dict[int, str], body: list[Row]) -> list[str]:
    """The length of each row's periods, if the rows differ in that and none has two."""
    units = {}
    for column, text in dates.items():
        with suppress(ValueError):
            units[column] = date(Reading()).unit if (date := recognise(text)) else ""
    if len(set(units.values())) > 1:
        found = [{unit for c, unit in units.items() if is_number(row.at(c))} for row in body]
        if all(len(each) == 1 for each in found):
            return [each.pop() for each in found]
    return [""] * len(body)
