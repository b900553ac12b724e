"""Read an ordinary table, wide or long."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, NoTableError, quoted
from macrovol.sources.names import fold, skeleton, unify
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.dates import on_calendar, parse_dates
from macrovol.sources.tables.layout import Layout, find_layout
from macrovol.sources.tables.numbers import find_decimal, is_missing, is_number, to_number
from macrovol.sources.tables.table import Grid, Table, check_distinct

_KEY_NAME = re.compile("(series|variable)(id|name|code)?|name|id|code|ticker|refarea|country")
_VALUE_NAME = re.compile("(obs)?values?|observation")
_INDEX_NAME = re.compile(r"unnamed0|x|1|index|level0|row|obs|no|id|")
_SENTINELS = (-99.99, -999.0, -9999.0, -99999.0)


def read_ordinary(grid: Grid, options: ReadingOptions, layout: Layout | None = None) -> Table:
    layout = layout or find_layout(grid)
    header, body = layout.header, layout.body
    notes = [*grid.notes, *layout.notes]
    index = parse_dates(layout.dates, lambda i: grid.place(body[i]), options.date_order)
    columns = [column for column in layout.columns if not _numbers_rows(layout, column)]
    labels = [column for column in columns if _holds_words(layout, column)]
    keys, columns = _long_columns(layout, columns, labels, index)
    if labels and not keys:
        skipped = quoted(header.text(column) for column in labels)
        notes.append(f"{grid.origin}: left out {skipped}, with text and no numbers.")
    if not columns:
        raise NoTableError(f"{grid.origin} has no column of numbers.\nSave or export it again.")
    for column in columns:
        if not header.text(column):
            raise DataError(
                f"{grid.place(header)}: column {column + 1} has values but no name.\nName or "
                "delete it, and check that the other names stand over their own columns."
            )
    names = [header.text(column) for column in columns]
    check_distinct(names, grid.origin)

    series = _series_names(layout, keys, grid)

    def name_of(row: int, column: int) -> str:
        if not keys:
            return names[column]
        return series[row] if len(names) == 1 else f"{series[row]} {names[column]}"

    values, faults = _values(layout, columns, grid, options, notes)
    messages: dict[str, str] = {}
    for row, column in faults:
        name = name_of(row, column)
        messages.setdefault(
            name,
            f'{grid.place(body[row])}: series "{name}" has the text '
            f'"{body[row].text(columns[column])[:40]}" where a number belongs.\nCorrect the cell, '
            f'list it in missing_marks, or drop the series with data.exclude = ["{name}"].',
        )
    frame = pd.DataFrame(values, index=index, columns=names)
    if keys:
        frame = _widen(frame, series, grid)
    return Table(grid.origin, on_calendar(frame, grid.origin), faults=messages, notes=tuple(notes))


def _numbers_rows(layout: Layout, column: int) -> bool:
    """Whether the column is the index that R or pandas wrote in front."""
    name = layout.header.text(column)
    if column not in (0, 1, len(layout.header.cells) - 1) or not _INDEX_NAME.fullmatch(
        skeleton(name)
    ):
        return False
    texts = [row.text(column) for row in layout.body]
    if not all(text.isdecimal() for text in texts):
        return False
    if column == 0 and skeleton(name) in ("", "unnamed0"):
        return len(set(texts)) == len(texts)
    return int(texts[0]) <= 3 and bool((np.diff([int(text) for text in texts]) == 1).all())


def _holds_words(layout: Layout, column: int) -> bool:
    """Whether the column has labels or remarks, and nothing that was meant as a value."""
    if any(is_number(row.at(column)) for row in layout.body):
        return False
    texts = [row.text(column) for row in layout.body if not is_missing(row.at(column))]
    return bool(texts) and not all(re.match(r"\W*\d", text) for text in texts)


def _long_columns(
    layout: Layout, columns: list[int], labels: list[int], index: pd.PeriodIndex
) -> tuple[list[int], list[int]]:
    """The columns that name each row's series (none in a wide table), and those with values."""

    def called(pattern: re.Pattern[str]) -> list[int]:
        return [c for c in columns if pattern.fullmatch(skeleton(layout.header.text(c)))]

    def clashes(keys: list[int]) -> int:
        names = ([fold(row.text(key)) for row in layout.body] for key in keys)
        return len(index) - len(set(zip(index.asi8, *names, strict=True)))

    numbers = [column for column in columns if column not in labels]
    named, values = called(_KEY_NAME), called(_VALUE_NAME)
    stacked = 3 * index.duplicated().sum() >= len(index)
    if not (named and values) and not (stacked and (named or labels)):
        return [], numbers
    keys = [min(named or labels, key=lambda column: clashes([column]))]
    for column in labels:
        # A second label, such as the variable beside the country, divides most of the rows.
        if 3 * (clashes(keys) - clashes([*keys, column])) >= len(index):
            keys.append(column)
    return sorted(keys), values[-1:] or [column for column in numbers if column not in keys]


def _series_names(layout: Layout, keys: list[int], grid: Grid) -> list[str]:
    """Each row's series in a long table."""
    names = []
    for row in layout.body if keys else []:
        if not (name := " ".join(row.text(key) for key in keys).strip()):
            raise DataError(f"{grid.place(row)}: the row names no series.\nFill in or delete it.")
        names.append(name)
    return unify(names)


def _values(
    layout: Layout, columns: list[int], grid: Grid, options: ReadingOptions, notes: list[str]
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The cells as numbers, and the positions of those that are text."""
    cells = [row.at(column) for row in layout.body for column in columns]
    marks = {fold(mark) for mark in options.missing_marks or []}
    if marks:
        cells = ["" if isinstance(cell, str) and fold(cell) in marks else cell for cell in cells]
    decimal = options.decimal or find_decimal(cells, grid)
    numbers = [to_number(cell, decimal) for cell in cells]
    faults = [divmod(i, len(columns)) for i, number in enumerate(numbers) if number is None]
    values = np.array(numbers, dtype=float).reshape(len(layout.body), len(columns))
    values[np.isin(values, np.array([to_number(mark, ".") for mark in marks], float))] = np.nan

    percent = Counter(i % len(columns) for i, c in enumerate(cells) if type(c) is str and "%" in c)
    if percent:
        names = quoted(layout.header.text(columns[column]) for column in percent)
        notes.append(f"{grid.origin}: percentages in {names} were read as printed, 1.5% as 1.5.")
    for sentinel in _SENTINELS:
        if (values == sentinel).any():
            notes.append(
                f"{grid.origin} holds the value {sentinel:g}. If that marks a missing value, "
                f"set missing_marks = [{sentinel:g}]."
            )
    return values, faults


def _widen(frame: pd.DataFrame, series: list[str], grid: Grid) -> pd.DataFrame:
    order = list(dict.fromkeys(series))
    limits.check_panel_size(frame.index.nunique(), len(order) * frame.shape[1], grid.origin)
    frame = frame.set_index(pd.Index(series), append=True)
    if frame.index.has_duplicates:
        period, name = frame.index[frame.index.duplicated()][0]
        raise DataError(
            f'{grid.origin}: duplicate dates; series "{name}" has more than one row for {period}.\n'
            "Keep one row for each series and period."
        )
    pairs = [(column, name) for name in order for column in frame]
    wide = frame.unstack()[pairs]
    wide.columns = order if frame.shape[1] == 1 else [f"{name} {column}" for column, name in pairs]
    return wide
