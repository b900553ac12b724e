"""Name the series of a table that has one in each row."""

import re
from collections import Counter
from itertools import takewhile

from macrovol.sources.errors import quoted
from macrovol.sources.names import fold, skeleton
from macrovol.sources.tables.labels import are_frequencies, joined, spread, telling
from macrovol.sources.tables.numbers import is_number
from macrovol.sources.tables.table import Grid, Row

_REMARKS = re.compile("note|comment|source|flag|status|updat|decimals")


def name_rows(
    grid: Grid,
    header: Row,
    body: list[Row],
    headings: list[str],
    columns: list[int],
    units: list[str],
    notes: list[str],
) -> tuple[list[str], dict[str, str]]:
    """Each row's name from the labels in `columns`, and the other labels that single out a row.

    Rows share a name only if their `units` of time differ. A lone row may have none.
    """
    labels = [[row.text(column) for row in body] for column in columns]
    leading = len(list(takewhile(lambda pair: pair[0] == pair[1], enumerate(columns))))
    levels = [headings, *spread(labels[:leading]), *labels[leading:]]
    titles = ["", *(skeleton(header.text(column)) for column in columns)]

    def is_coded(level: int) -> bool:
        return all(is_number(label) for label in levels[level] if label)

    def rank(level: int) -> tuple[bool, ...]:
        return (
            not (titles[level] == "seriesname" and len(set(levels[level])) == len(body)),
            bool(_REMARKS.search(titles[level])),
            is_coded(level),
            are_frequencies(levels[level]),
            level == 0,
        )

    # Rows that differ in nothing but their frequency are one series.
    mixed = len(set(units)) > 1
    usable = (i for i, level in enumerate(levels) if not (mixed and are_frequencies(level)))
    order = sorted(usable, key=rank)
    chosen = {order[i] for i in telling([levels[level] for level in order])}
    if all(map(is_coded, chosen)):  # a line number alone says little
        chosen.update([i for i in order if not is_coded(i) and len(set(levels[i])) > 1][:1])
    names = joined([levels[level] for level in sorted(chosen)]) or [""] * len(body)

    counts = Counter(zip(map(fold, names), units, strict=True))
    alike = []
    for i, (name, row) in enumerate(zip(names, body, strict=True)):
        if counts[fold(name), units[i]] > 1 or (not name and any(names)):
            names[i] = f"{name} ({grid.line(row)})" if name else grid.line(row)
            alike.append(names[i])
    if alike:
        notes.append(f"{grid.origin}: no label tells {quoted(alike, 3)} from the other series.")
    return names, _aliases(names, labels)


def _aliases(names: list[str], levels: list[list[str]]) -> dict[str, str]:
    distinct = (level for level in levels if len(set(level)) == len(level))
    pairs = dict.fromkeys(pair for level in distinct for pair in zip(level, names, strict=True))
    counts = Counter(label for label, _ in pairs)
    return {
        label: name
        for label, name in pairs
        if label and label != name and counts[label] == 1 and not is_number(label)
    }
