"""Long tables, which have a row for each series and period."""

import re

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.names import fold, skeleton, unify
from macrovol.sources.tables.headers import is_flag_name
from macrovol.sources.tables.labels import are_frequencies, telling
from macrovol.sources.tables.layout import Layout
from macrovol.sources.tables.table import Grid

_KEY_NAME = re.compile("(series|variable)(id|name|code)?|name|id|code|ticker|refarea|country")
_VALUE_NAME = re.compile("(obs)?values?|observation")

Period = tuple[str, int | str]  # its frequency, and what tells it from others of that frequency


def value_columns(layout: Layout, columns: list[int]) -> list[int]:
    return _called(_VALUE_NAME, layout, columns)


def key_columns(
    layout: Layout, columns: list[int], labels: list[int], periods: list[Period]
) -> list[int]:
    """The columns that name each row's series: none, in a wide table."""

    def clashes(keys: list[int]) -> int:
        names = ([fold(row.text(key)) for row in layout.body] for key in keys)
        return len(periods) - len(set(zip(periods, *names, strict=True)))

    named, values = _called(_KEY_NAME, layout, columns), value_columns(layout, columns)
    keys = []
    if (named and values) or (3 * clashes([]) >= len(periods) and (named or labels)):
        keys = [min(named or labels, key=lambda column: clashes([column]))]
        for column in labels:
            # A second label, such as the variable beside the country, divides most of the rows.
            if 3 * (clashes(keys) - clashes([*keys, column])) >= len(periods):
                keys.append(column)
    if values and clashes(keys):
        # Codes can be numbers, and a label can tell just a few of the series apart.
        others = _descriptive(layout, [c for c in [*labels, *columns] if c not in (*keys, *values)])
        given = list(zip(periods, *(_texts(layout, key) for key in keys), strict=True))
        further = [others[i] for i in telling([_texts(layout, c) for c in others], given, False)]
        keys += [] if clashes(keys + further) else further
    if len({frequency for frequency, _ in periods}) > 1:
        keys += _across_frequencies(layout, keys, labels, periods)
    return sorted(keys)


def _across_frequencies(
    layout: Layout, keys: list[int], labels: list[int], periods: list[Period]
) -> list[int]:
    """The labels that tell a country's quarterly output, say, from its monthly prices."""
    names = [tuple(row.text(key) for key in keys) for row in layout.body]
    items = [(name, frequency) for name, (frequency, _) in zip(names, periods, strict=True)]
    rows = list(dict(zip(items, range(len(items)), strict=True)).values())  # one of each
    steady = [
        column
        for column in _descriptive(layout, [column for column in labels if column not in keys])
        if not are_frequencies(texts := _texts(layout, column))
        and len(set(zip(items, texts, strict=True))) == len(rows)
    ]
    levels = [[layout.body[i].text(column) for i in rows] for column in steady]
    return [steady[i] for i in telling(levels, [names[i] for i in rows], False)]


def series_names(layout: Layout, keys: list[int], grid: Grid) -> list[str]:
    """Each row's series."""
    names = [" ".join(row.text(key) for key in keys).strip() for row in layout.body]
    if "" in names:
        row = layout.body[names.index("")]
        raise DataError(f"{grid.place(row)}: the row names no series.\nFill in or delete it.")
    return unify(names)


def long_name(series: str, column: str, columns: int) -> str:
    return series if columns == 1 else f"{series} {column}"


def widen(frame: pd.DataFrame, series: list[str], origin: str) -> pd.DataFrame:
    order = list(dict.fromkeys(series))
    limits.check_panel_size(frame.index.nunique(), len(order) * frame.shape[1], origin)
    frame = frame.set_index(pd.Index(series), append=True)
    if frame.index.has_duplicates:
        period, name = frame.index[frame.index.duplicated()][0]
        raise DataError(
            f'{origin}: duplicate dates; series "{name}" has more than one row for {period}.\n'
            "Keep one row for each series and period."
        )
    pairs = [(column, name) for name in order for column in frame]
    names = [long_name(name, column, frame.shape[1]) for column, name in pairs]
    return frame.unstack()[pairs].set_axis(names, axis=1)


def _called(pattern: re.Pattern[str], layout: Layout, columns: list[int]) -> list[int]:
    return [c for c in columns if pattern.fullmatch(skeleton(layout.header.text(c)))]


def _texts(layout: Layout, column: int) -> list[str]:
    return [row.text(column) for row in layout.body]


def _descriptive(layout: Layout, columns: list[int]) -> list[int]:
    """Those that can hold labels of series, unlike values, flags or the odd remark."""
    return [
        column
        for column in dict.fromkeys(columns)
        if not is_flag_name(layout.header.text(column))
        and "" not in (texts := set(_texts(layout, column)))
        and 3 * len(texts) <= len(layout.body)
    ]
