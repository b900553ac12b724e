"""Name series from several labels: the columns beside them, or the rows above them."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

from macrovol.sources.names import fold

_FREQUENCY = re.compile(
    r"(?i)[adhmqswy](:.*)?|p\d[dmwy]|annual(ly)?|(dai|week|month|quarter|half.year|year)ly"
)


def are_frequencies(labels: Sequence[str]) -> bool:
    return all(_FREQUENCY.fullmatch(label) for label in set(labels))


def telling(
    levels: Sequence[Sequence[str]], given: Sequence[Hashable] | None = None, named: bool = True
) -> list[int]:
    """The first few `levels`, each a label for every item, that tell the items apart best.

    Items that differ in `given` need no telling apart, but still need a label if `named`. No level
    is chosen that could be spared.
    """
    if not levels:
        return []
    folded = [[fold(label) for label in level] for level in levels]
    apart = given or [None] * len(levels[0])

    def confusion(chosen: list[int]) -> int:
        keys = list(zip(apart, *(folded[level] for level in chosen), strict=True))
        return len(keys) - len(set(keys)) + sum(named and not any(key[1:]) for key in keys)

    chosen: list[int] = []
    least = confusion(chosen)
    for level in range(len(levels)):
        if least and (left := confusion([*chosen, level])) < least:
            chosen, least = [*chosen, level], left
    for level in list(chosen):
        if confusion(rest := [each for each in chosen if each != level]) == least:
            chosen = rest
    return chosen


def names_from(
    levels: Sequence[Sequence[str]], given: Sequence[Hashable], named: bool = False
) -> list[str]:
    """Each item's name from merged labels: empty, if none is needed or none is to be had."""
    *levels, _ = spread([*levels, ["item"] * len(given)])
    return joined([levels[level] for level in telling(levels, given, named)]) or [""] * len(given)


def joined(levels: Sequence[Sequence[str]]) -> list[str]:
    return [" ".join(filter(None, labels)) for labels in zip(*levels, strict=True)]


def spread(levels: Sequence[Sequence[str]]) -> list[list[str]]:
    """Repeat each merged label, which is written only beside the first of the items it covers.

    It reaches as far as a later level has labels and no earlier level has a new one.
    """
    items = [list(labels) for labels in zip(*levels, strict=True)]
    for before, labels in pairwise(items):
        if first := next((level for level, label in enumerate(labels) if label), 0):
            labels[:first] = before[:first]
    return [list(level) for level in zip(*items, strict=True)]
