"""Tables with their dates across the top, and a row for each series."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError, counted, quoted
from macrovol.sources.names import fold, skeleton
from macrovol.sources.spellings import Reading, recognise
from macrovol.sources.tables.date_columns import (
    DATING_NAME,
    YEAR,
    find_dates,
    joined_dates,
    part_of_year,
)
from macrovol.sources.tables.dates import surely_dates
from macrovol.sources.tables.labels import joined, spread, telling
from macrovol.sources.tables.layout import aligned
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.table import HEAD_ROWS, Cell, Grid, Row

_FEWEST_DATES = 3
_PREFIX = re.compile(r"(?i)^(x|yr?|_)(?=[12]\d{3})")  # R and Stata start no name with a digit
_REMARKS = re.compile(r"note|comment|source|flag|status|updat|decimals")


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
    # A later column of a few dates gives times of release, or the like.
    named = any(DATING_NAME.fullmatch(skeleton(row.text(column))) for row in rows[:HEAD_ROWS])
    enough = 2 if column == 0 or named else max(12, len(rows) / 2)
    if _count_dates(down) >= max(12, enough):
        return None
    for at, row in enumerate(rows[: min(HEAD_ROWS, len(rows) - 1)]):
        split = _split_dates(row, rows[at + 1])
        top = Top(at + 1, split) if split else Top(at, _dates(row))
        if top.dates:
            return top if _count_dates(down[top.at :]) < enough else None
    return None


def turn(grid: Grid, top: Top) -> Turned:
    header, rows, notes = grid.rows[top.at], grid.rows[top.at + 1 :], list(grid.notes)
    body, headings = _series_rows(grid, top, rows, notes)
    written = header
    header = aligned(header, body, 0, grid, notes)
    shift = len(header.cells) - len(written.cells)
    dates = {
        column + shift: text
        for column, text in top.dates.items()
        # A period's flags can have a column of their own, under the same date.
        if text != top.dates.get(column - 1) or any(is_number(r.at(column + shift)) for r in body)
    }
    first = min(dates)
    if odd := [
        header.text(column) or f"column {column + 1}"
        for column in range(grid.width)
        if column not in dates
        and (column > first or header.text(column)[:1].isdigit())
        and any(is_number(row.at(column)) for row in body)
    ]:
        notes.append(f"{grid.origin}: left out {quoted(odd)}, with numbers and no date.")

    beside = [*range(first), *range(max(dates) + 1, grid.width)]
    titles = [*(header.text(column) for column in beside), "heading"]
    levels = spread([[row.text(column) for row in body] for column in range(first)])
    levels += [*([row.text(column) for row in body] for column in beside[first:]), headings]
    units = [_unit(next((dates[c] for c in dates if is_number(row.at(c))), "")) for row in body]
    names = _names(grid, body, titles, levels, units, notes)

    series: dict[str, list[Cell]] = {}
    for name, row in zip(names, body, strict=True):
        cells = [row.at(column) for column in dates]
        if other := series.get(name):  # the same series at another frequency
            cells = [new if is_missing(old) else old for old, new in zip(other, cells, strict=True)]
        series[name] = cells
    turned = [
        Row(column + 1, [text, *cells])
        for (column, text), *cells in zip(dates.items(), *series.values(), strict=True)
    ]
    rows = [Row(1, ["date", *series]), *turned]
    return Turned(
        replace(grid, rows=rows, notes=tuple(notes), made_of="columns"), _aliases(names, levels)
    )


def _dates(row: Row, most: int | None = None) -> dict[int, str]:
    """The row's dates by column, if it has enough of them, and they are not just numbers."""
    texts = [_PREFIX.sub("", row.text(column)) for column in range(len(row.cells))[:most]]
    dates = {column: text for column, text in enumerate(texts) if recognise(text)}
    if len(set(dates.values())) < _FEWEST_DATES:
        return {}
    if 2 * len(dates) < sum(map(bool, texts[min(dates) : max(dates) + 1])):
        return {}
    return {} if all(map(is_number, dates.values())) and not surely_dates(dates.values()) else dates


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


def _series_rows(
    grid: Grid, top: Top, rows: list[Row], notes: list[str]
) -> tuple[list[Row], list[str]]:
    """The rows with values, and the last heading above each."""
    body, headings, heading, empty = [], [], "", []
    first, last = min(top.dates), max(top.dates)
    for row in rows:
        label = " ".join(filter(None, map(row.text, range(first))))
        if all(row.at(column) == grid.rows[top.at].at(column) for column in top.dates):
            continue
        if len(_dates(row, first + 16)) > 4:
            raise DataError(
                f"{grid.place(row)} starts a second table, with other dates.\n"
                "Keep each table in its own file or sheet."
            )
        if any(is_number(row.at(column)) for column in range(first, last + 2)):
            body.append(row)
            headings.append(heading)
        elif sum(bool(row.text(column)) for column in range(first)) > 1 or row.text(last):
            empty += [label] * (bool(label) and len(row.cells) > last)
        else:
            heading = label or heading
    if not body:
        raise NoTableError(
            f"{grid.origin} has dates across the top, but no numbers below them.\n"
            "Check that the export includes the values."
        )
    if empty:
        count = counted(len(empty), "row")
        notes.append(f"{grid.origin}: left out {count} with no values: {quoted(empty, 2)}.")
    return body, headings


def _unit(date: str) -> Hashable:
    """The length of period that a date names."""
    try:
        return read(Reading()).unit if (read := recognise(date)) else None
    except ValueError:
        return None


def _names(
    grid: Grid,
    body: list[Row],
    titles: list[str],
    levels: list[list[str]],
    units: list[Hashable],
    notes: list[str],
) -> list[str]:
    """Each row's name. Rows share one only if they are of different frequencies."""
    if len(set(units) - {None}) < 2:
        units = [None] * len(body)

    def rank(level: int) -> tuple[bool, ...]:
        title = skeleton(titles[level])
        return (
            not (title == "seriesname" and len(set(levels[level])) == len(body)),
            bool(_REMARKS.search(title)),
            all(is_number(label) for label in levels[level] if label),
            title in ("freq", "frequency"),
        )

    order = sorted(range(len(levels)), key=rank)
    chosen = [order[i] for i in telling([levels[level] for level in order], units)]
    chosen.sort(key=lambda level: (level + 1) % len(levels))  # a heading goes first
    names = joined([levels[level] for level in chosen]) or [""] * len(body)
    if names == [""]:
        return ["value"]
    counts = Counter(zip(map(fold, names), units, strict=True))
    alike = []
    for i, (name, row) in enumerate(zip(names, body, strict=True)):
        if not name or counts[fold(name), units[i]] > 1:
            names[i] = f"{name} ({grid.line(row)})" if name else grid.line(row)
            alike.append(names[i])
    if alike:
        notes.append(f"{grid.origin}: no label tells {quoted(alike, 3)} from the other series.")
    return names


def _aliases(names: list[str], levels: list[list[str]]) -> dict[str, str]:
    pairs = {
        pair
        for level in levels[:-1]
        if len(set(level)) == len(level)
        for pair in zip(level, names, strict=True)
    }
    counts = Counter(label for label, _ in pairs)
    return {
        label: name
        for label, name in sorted(pairs)
        if label and label != name and counts[label] == 1 and not is_number(label)
    }
