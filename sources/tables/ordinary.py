"""Read an ordinary table, wide or long, with its dates down the side."""

import re
from itertools import pairwise

import pandas as pd

from macrovol.sources.errors import DataError, NoTableError, UnsettledError, counted, quoted
from macrovol.sources.names import fold, skeleton
from macrovol.sources.periods import frequency_of
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables import long
from macrovol.sources.tables.date_columns import INDEX_NAME
from macrovol.sources.tables.frequencies import merge_frequencies
from macrovol.sources.tables.headers import describes, is_flag_name, stacked_names
from macrovol.sources.tables.layout import Layout, find_layout
from macrovol.sources.tables.marks import suspected_marks
from macrovol.sources.tables.numbers import (
    is_missing,
    is_number,
)
from macrovol.sources.tables.table import Grid, Table, check_distinct
from macrovol.sources.tables.values import read_values


def read_ordinary(grid: Grid, options: ReadingOptions, layout: Layout | None = None) -> Table:
    layout = layout or find_layout(grid)
    header, body = layout.header, layout.body
    notes = [*grid.notes, *layout.notes]
    groups = layout.periods(grid, options.date_order, notes)
    periods: list[long.Period] = [("half-yearly", text) for text in layout.dates]
    for positions, index in groups:
        frequency = frequency_of(index)
        for i, ordinal in zip(positions, index.asi8.tolist(), strict=True):
            periods[i] = frequency, ordinal

    columns = [column for column in layout.columns if not _numbers_rows(layout, column)]
    labels = [column for column in columns if _holds_words(layout, column)]
    keys = long.key_columns(layout, columns, labels, periods)
    if keys:
        metadata = []
        named = long.value_columns(layout, columns)
        columns = named[-1:] or sorted(set(columns) - {*labels, *keys})
    else:
        metadata = _metadata(layout, columns, labels)
        columns = sorted(set(columns) - {*labels, *metadata})
        for skipped, why in (labels, "with text and no numbers"), (metadata, "as flags or codes"):
            if skipped:
                titles = (header.text(c) or f"column {c + 1}" for c in skipped)
                notes.append(f"{grid.origin}: left out {quoted(titles)}, {why}.")
    if not columns:
        raise NoTableError(f"{grid.origin} has no column of numbers.\nSave or export it again.")
    names = _names(layout, columns, grid, options, notes)
    series = long.series_names(layout, keys, grid) if keys else []

    values, faults = read_values(body, dict(zip(columns, names, strict=True)), grid, options, notes)
    frames = {}
    for positions, index in groups:
        frame = pd.DataFrame(values[positions], index=index, columns=names)
        if keys:
            frame = long.widen(frame, [series[i] for i in positions], grid.origin)
        frames[frequency_of(index)] = frame
    frame, chosen, merging = merge_frequencies(frames, options.frequency, grid.origin)
    if not faults and any(is_flag_name(header.text(column)) for column in labels if not keys):
        frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]

    messages: dict[str, str] = {}
    for row, column in faults:
        name = long.long_name(series[row], names[column], len(names)) if keys else names[column]
        if name not in messages and chosen.get(name) in (None, periods[row][0]):
            messages[name] = (
                f'{grid.place(body[row])}: series "{name}" has the text '
                f'"{body[row].text(columns[column])[:40]}" where a number belongs.\nCorrect the '
                "cell, list it in missing_marks, or drop the series with "
                f'data.exclude = ["{name}"].'
            )
    return Table(
        grid.origin,
        frame,
        faults=messages,
        notes=(*suspected_marks(frame, grid.origin), *notes, *merging),
        coarser={name: own for name, own in chosen.items() if own != frequency_of(frame.index)},
        metadata=tuple(map(header.text, metadata)),
    )


def _numbers_rows(layout: Layout, column: int) -> bool:
    """Whether the column is the index that R or pandas wrote in front."""
    name = layout.header.text(column)
    if column not in (0, 1, len(layout.header.cells) - 1) or not INDEX_NAME.fullmatch(
        skeleton(name)
    ):
        return False
    if column and not any(layout.header.cells):
        return False
    texts = [row.text(column) for row in layout.body]
    if not all(text.isdecimal() for text in texts):
        return False
    if column == 0 and skeleton(name) in ("", "unnamed0"):
        return len(set(texts)) == len(texts)
    return float(texts[0]) <= 3 and all(float(b) - float(a) == 1 for a, b in pairwise(texts))


def _holds_words(layout: Layout, column: int) -> bool:
    """Whether the column has labels or remarks, and nothing that was meant as a value."""
    if any(is_number(row.at(column)) for row in layout.body):
        return False
    texts = [row.text(column) for row in layout.body if not is_missing(row.at(column))]
    return bool(texts) and not all(re.match(r"\W*\d", text) for text in texts)


def _metadata(layout: Layout, columns: list[int], labels: list[int]) -> list[int]:
    """Columns for flags that hold none, and the constant ones of a long table of one series."""
    body, header = layout.body, layout.header
    value = long.value_columns(layout, columns)
    is_long = bool(value and labels) and len(body) > 2
    return [
        column
        for column in sorted(set(columns) - {*labels, *value})
        if (is_long and all(row.at(column) == body[0].at(column) for row in body))
        or (
            (is_flag_name(name) if (name := header.text(column)) else any(header.cells))
            and all(is_missing(row.at(column)) for row in body)
        )
    ]


def _names(
    layout: Layout, columns: list[int], grid: Grid, options: ReadingOptions, notes: list[str]
) -> list[str]:
    header = layout.header
    names = [header.text(column) for column in columns]
    if options.column_names:
        if len(names := options.column_names) != len(columns):
            raise DataError(
                f"{grid.origin} has {counted(len(columns), 'column')} of values, but column_names "
                f"has {counted(len(names), 'name')}.\nName each one, and not the dates."
            )
    elif not any(header.cells):
        raise UnsettledError(
            f"{grid.origin} has no header.\nAdd a first row that names the columns, or name its "
            f'{counted(len(columns), "column")} of values, as in column_names = ["gdp", ...].'
        )
    elif len({fold(name) for name in names if name}) < len(names) or describes(
        header, layout.date_column, columns
    ):
        stacked = stacked_names(layout.head, layout.date_column, columns)
        if stacked and stacked != names:
            names = stacked
            notes.append(f"{grid.origin}: the header's rows name the series {quoted(names, 3)}.")
    if "" in names:
        raise UnsettledError(
            f"{grid.origin}: column {columns[names.index('')] + 1} has values but no name.\nName "
            "or delete it, and check that the other names stand over their own columns."
        )
    check_distinct(names, grid.origin, "Rename or remove one, or set column_names.")
    return names
