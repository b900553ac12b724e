"""Tell the row of names from the rows round it, and join the rows of a stacked header."""

import re

from macrovol.sources.names import fold, skeleton
from macrovol.sources.spellings import recognise
from macrovol.sources.tables.date_columns import DATE_NAME
from macrovol.sources.tables.labels import joined, spread, telling
from macrovol.sources.tables.numbers import is_missing, is_number
from macrovol.sources.tables.table import Row

# Labels of rows that can hold codes for the series.
ATTRIBUTE = re.compile("transform(ation)?s?|t?codes?|factors|units?|multiplier|scale|groups?")
# Labels of other rows that describe the series and do not name them.
_DESCRIPTION = re.compile(
    r"(bbk|pre)?unit(s?|eng|multiplier|ofmeasure)|einheit|dimension|currency|decimals|dezimal\w+"
    r"|(data)?source(s?|datasetid)|quelle|freq(uency)?|frq|agg|(series|data)?type|seasonal\w+"
    r"|(important|foot)?notes?|comments?|kommentar|standvom|(last)?updated?|nextrelease"
    r"|(release|publication|start|end)date|series(start|end)|noobs|collection(month)?|periodunit"
)
_UNIT_WORDS = re.compile(
    r"[%$€£¥]|\d+ ?= ?100|\b(per ?cent(age)?|pct|index|units?|(thousand|[mb]illion)s?|[mb]n)\b"
)
_UNIT_FILLERS = re.compile(
    r"[\W\d_]|\b(of|in|per|us|usd|eur|gbp|dollars|euros?|points?|change|chained|annum|p\.a"
    r"|n?sa(ar)?|[mbk]|[qmy]o[qmy]|persons|tonnes)\b"
)
_TIMESTAMP = re.compile(r"\d{4}.* \d\d?:\d\d")
_FLAG_NAME = re.compile(r"(^|[\W_])(flags?|footnotes?|status|symbol)([\W_]|$)")


def is_flag_name(name: str) -> bool:
    return _FLAG_NAME.search(name.lower()) is not None


def best_header(head: list[Row], date_column: int, used: list[int]) -> Row | None:
    """The row most like one of names, and the lowest among equals."""

    def score(row: Row) -> tuple[bool, ...]:
        label = skeleton(row.text(date_column))
        names = [name for column in used if (name := row.text(column))]
        whole = len(names) >= len(used) - (0 in used)
        return (
            len(names) >= max(1, len(used) - 1) and not ATTRIBUTE.fullmatch(label),
            whole and not describes(row, date_column, used),
            DATE_NAME.fullmatch(label) is not None and whole,
            not all(map(is_number, names)),
            any(str(cell).lower().endswith(("_flags", " flags")) for cell in row.cells),
            len(set(names)) == len(used),
            len(set(names)) == len(names),
            bool(label),
        )

    rows = (row for row in reversed(head) if not all(map(is_missing, row.cells)))
    return max(rows, key=score, default=None)


def describes(row: Row, date_column: int, columns: list[int]) -> bool:
    """Whether the row gives units, times of release or the like."""
    label = skeleton(row.text(date_column) or row.text(0))
    cells = [cell for column in columns if (cell := row.text(column))]
    if DATE_NAME.fullmatch(label):
        return len(cells) > 1 and all(map(_is_unit, cells))
    times = (_TIMESTAMP.search(c) or (recognise(c) and not is_number(c)) for c in cells)
    return (
        bool(_DESCRIPTION.fullmatch(label))
        or 2 * sum(map(_is_unit, cells)) > len(cells)
        or 2 * sum(map(bool, times)) > len(cells)
    )


def stacked_names(head: list[Row], date_column: int, columns: list[int]) -> list[str] | None:
    """A distinct name for each of `columns` from the rows above them, if they have one.

    Units and the like can be a part of it, but not the whole.
    """
    rows = [
        row
        for row in head
        if not ATTRIBUTE.fullmatch(skeleton(row.text(date_column)))
        and not all(is_number(row.at(c)) for c in columns if row.text(c))
    ]
    levels = spread([[row.text(column) for column in columns] for row in rows])
    described = [describes(row, date_column, columns) for row in rows]
    order = sorted(range(len(rows)), key=described.__getitem__)
    chosen = sorted(order[i] for i in telling([levels[i] for i in order]))
    if all(described[i] for i in chosen):
        plain = [i for i in order if not described[i] and all(levels[i])]
        chosen = sorted([*chosen, plain[-1]]) if plain else []
    names = joined([levels[i] for i in chosen])
    return names if len({fold(name) for name in names if name}) == len(columns) else None


def _is_unit(cell: str) -> bool:
    if re.fullmatch(r"\([^()]*[^()\d][^()]*\)|\[[^\[\]]+\]", cell[:80]):
        return True
    rest, found = _UNIT_WORDS.subn(" ", re.sub(r"[$€£¥] ?/.*", "$", cell.lower()))
    return found > 0 and not _UNIT_FILLERS.sub("", rest)
