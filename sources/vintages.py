"""Vintage labels: "2020-03", and "2020-03-rev1" for its first correction."""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from macrovol.sources.errors import DataError

LABEL = re.compile(r"(\d{4}-(?:0[1-9]|1[0-2]))(?:-rev([1-9]\d*))?")


class Vintage(NamedTuple):
    """Orders by release month, with corrections after what they correct."""

    month: str
    revision: int = 0

    @classmethod
    def parse(cls, label: str) -> "Vintage":
        if not (match := LABEL.fullmatch(label)):
            raise DataError(f'"{label}" is not a vintage. Write its release month, like "2020-03".')
        return cls(match[1], int(match[2] or 0))

    def __str__(self) -> str:
        return f"{self.month}-rev{self.revision}" if self.revision else self.month


def this_month() -> str:
    return datetime.date.today().strftime("%Y-%m")


def candidates(labels: Iterable[str], pin: str | None, as_of: str | None) -> list[str]:
    """The labels that answer a request, best first.

    A pin means that very vintage, so that a study's data never move; a correction stands in only
    where the first issue is absent. Otherwise the newest is best, up to the month `as_of`.
    """
    vintages = sorted(map(Vintage.parse, labels))
    if pin:
        wanted = Vintage.parse(pin)
        issues = [each for each in vintages if each.month == wanted.month]
        return [str(each) for each in issues if each == wanted or not wanted.revision]
    last = Vintage.parse(as_of).month if as_of else "9999-12"
    return [str(each) for each in reversed(vintages) if each.month <= last]
