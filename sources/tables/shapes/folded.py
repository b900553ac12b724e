"""Tables with a row for each year, and its months or quarters across."""

from dataclasses import replace

from macrovol.sources.errors import DataError, quoted
from macrovol.sources.names import skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import YEAR, part_of_year
from macrovol.sources.tables.labels import joined, spread, telling
from macrovol.sources.tables.layout import Layout, find_layout
from macrovol.sources.tables.numbers import is_number
from macrovol.sources.tables.table import HEAD_ROWS, Grid, Row

_MONTHS = [f"M{month}" for month in range(1, 13)]
_WHOLE_YEARS = (_MONTHS, ["Q1", "Q2", "Q3", "Q4"], _MONTHS[2::3], _MONTHS[::3])


def unfold(grid: Grid) -> Grid | None:
    """A row for each month or quarter, if the grid has this shape."""
    found = ((at, _parts(row)) for at, row in enumerate(grid.rows[:HEAD_ROWS]))
    at, parts = next((each for each in found if each[1]), (0, {}))
    if not parts:
        return None
    header = grid.rows[at]
    # The year in progress is short, even where only spaces divide the cells.
    rows = [*grid.rows[at:]]
    last = max((i for i, row in enumerate(rows) if YEAR.fullmatch(row.text(0))), default=0)
    rows[last] = Row(
        rows[last].number, rows[last].cells + [""] * (grid.width - len(rows[last].cells))
    )
    layout = find_layout(replace(grid, rows=rows))
    years = [text[:4] for text in layout.dates]
    if not all(YEAR.fullmatch(text.rstrip("*()pre ")) for text in layout.dates):
        return None  # seasonal dummies beside ordinary dates
    _check_order(grid, header, list(parts.values()))
    shift = len(layout.header.cells) - len(header.cells)
    parts = {column + shift: part for column, part in parts.items()}

    others = [column for column in layout.columns if column not in parts]
    names = _names(grid, at, layout, [column for column in others if column < min(parts)], years)
    notes = [*grid.notes, *layout.notes]
    notes.append(f"{grid.origin} was read as years down, and their parts across.")
    if numeric := [c for c in others if any(is_number(row.at(c)) for row in layout.body)]:
        titles = (layout.header.text(column) or f"column {column + 1}" for column in numeric)
        notes.append(f"{grid.origin}: left out {quoted(titles)}, as no month or quarter.")
    rows = [
        Row(row.number, [f"{year}{part}", name, row.at(column)])
        for row, year, name in zip(layout.body, years, names, strict=True)
        for column, part in parts.items()
    ]
    header = Row(header.number, ["date", "series", "value"])
    return replace(grid, rows=[header, *rows], notes=tuple(notes))


def _parts(row: Row) -> dict[int, str]:
    """The month or quarter over each column, if together they make a year."""
    if not 4 <= len(row.cells) <= HEAD_ROWS:
        return {}
    texts = [row.text(column) for column in range(len(row.cells))]
    if "q5" in map(str.lower, texts) or "v" in map(str.lower, texts):  # quintiles
        return {}
    numbers = [text.lstrip("0") for text in texts if text.isdecimal()]
    if numbers == [month[1:] for month in _MONTHS]:
        texts = [f"M{text}" if text.isdecimal() else text for text in texts]
    elif any(map(recognise, texts)):
        return {}
    parts = {column: part for column, text in enumerate(texts) if (part := part_of_year(text))}
    for year in _WHOLE_YEARS:
        if set(year) == {part for part in parts.values() if part[0] == year[0][0]}:
            return {column: part for column, part in parts.items() if part in year}
    return {}


def _check_order(grid: Grid, header: Row, parts: list[str]) -> None:
    if len(set(parts)) < len(parts):
        raise DataError(
            f"{grid.place(header)} has the months or quarters more than once.\n"
            "Put the tables one below the other, with a column that names their series."
        )
    ordered = sorted(parts, key=lambda part: int(part[1:]))
    if (start := ordered.index(parts[0])) and parts == ordered[start:] + ordered[:start]:
        raise DataError(
            f"{grid.place(header)}: the years do not start in January, so nothing tells in which "
            "calendar year each value falls.\nGive each value its own date."
        )


def _names(grid: Grid, at: int, layout: Layout, beside: list[int], years: list[str]) -> list[str]:
    """Each row's series: from its labels, or the BLS's line "Series Id:", or else "value"."""
    beside = sorted(beside, key=lambda column: is_number(layout.body[0].at(column)))
    if len(set(years)) == len(years):
        beside = [c for c in beside if not is_number(layout.body[0].at(c))]
        beside = [c for c in beside if len({row.text(c) for row in layout.body}) == 1]
    levels = spread([[row.text(column) for row in layout.body] for column in beside])
    if chosen := telling(levels, years):
        return joined([levels[level] for level in chosen])
    for row in grid.rows[:at]:
        label, _, rest = " ".join(map(row.text, range(len(row.cells)))).partition(":")
        if skeleton(label) == "seriesid" and rest.strip():
            return [rest.strip()] * len(years)
    return ["value"] * len(years)
