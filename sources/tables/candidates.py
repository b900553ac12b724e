"""Which of a workbook's sheets, or of an archive's files, are the time series."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from macrovol.sources import limits
from macrovol.sources.errors import DataError, IrregularError, NoTableError, counted
from macrovol.sources.tables.table import Table


class Candidate(NamedTuple):
    origin: str
    read: Callable[[], list[Table]]
    shape: tuple[int, int] | None = None  # rows and columns
    aside: bool = False  # its dates run across: beside one with dates down, it is a summary

    def rows(self) -> int:
        return self.shape[0] if self.shape else 0

    def __str__(self) -> str:
        if not self.shape:
            return self.origin
        return (
            f"{self.origin} ({counted(self.shape[0], 'row')}, {counted(self.shape[1], 'column')})"
        )


def time_series_among(candidates: list[Candidate], remedy: str) -> list[Table]:
    """The tables that can make a panel, with notes on those passed over.

    A faulty candidate is passed over only if it lists events or is far the shorter: otherwise it
    may be the one that was meant.
    """
    if len(candidates) == 1:
        return candidates[0].read()
    sound: list[tuple[Candidate, Table]] = []
    faulty: list[tuple[Candidate, DataError]] = []
    blank: list[tuple[Candidate, DataError]] = []
    for each in candidates:
        try:
            sound += [(each, table) for table in each.read()]
        except DataError as error:
            (blank if isinstance(error, NoTableError) else faulty).append((each, error))

    long = [pair for pair in sound if len(pair[1].frame) >= limits.FEWEST_PERIODS]
    main = [pair for pair in long if not pair[0].aside]
    tables = [table for _, table in main or long or sound]
    longest = max((each.rows() for each, _ in main or long), default=0)
    for each, fault in sorted(faulty, key=lambda pair: -pair[0].rows()):
        odd = (
            isinstance(fault, IrregularError) or 2 * each.rows() < longest or (each.aside and main)
        )
        if not (tables and odd):
            sizes = [f"{table.origin} ({table.size()})" for _, table in sound]
            sizes += [str(other) for other, _ in faulty]
            raise type(fault)(f"{fault}\nThe candidates are {'; '.join(sizes)}. {remedy}")
    if not tables:
        raise max(blank, key=lambda pair: pair[0].rows())[1]

    notes = [f"Passed over {str(fault).splitlines()[0]}" for _, fault in faulty]
    notes += [
        f"Passed over {table.origin} ({table.size()}). If that is meant: {remedy.lower()}"
        for _, table in sound
        if not any(table is taken for taken in tables)
    ]
    return [replace(table, notes=(*table.notes, *notes)) for table in tables]
