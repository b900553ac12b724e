"""What every reader takes and gives."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from macrovol.sources.errors import DataError, counted, quoted
from macrovol.sources.names import NameIndex, fold, tidy
from macrovol.sources.periods import condensed, frequency_of

Cell = str | float
"""Text, with "" for an empty cell, or a number that the file stored as one."""
HEAD_ROWS = 100  # how far down a header is looked for


def text_of(cell: Cell) -> str:
    return tidy(cell) if isinstance(cell, str) else repr(cell).removesuffix(".0")


class Row(NamedTuple):
    number: int  # as the user's editor counts
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return text_of(self.at(column))

    def words(self) -> str:
        return " ".join(filter(None, map(text_of, self.cells)))


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet that are not blank."""

    origin: str
    rows: list[Row]
    sheet: str | None = None
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    cut_off: bool = False  # the text stops in mid-line
    made_of: Literal["rows", "columns", "dates"] = "rows"  # what each row was in the file

    @cached_property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=0)

    def line(self, row: Row) -> str:
        if self.made_of == "rows":
            return f"{'line' if self.delimiter else 'row'} {row.number}"
        return f"column {row.number}" if self.made_of == "columns" else f"at {row.text(0)}"

    def place(self, row: Row) -> str:
        return f"{self.origin}, {self.line(row)}"


@dataclass(frozen=True)
class Table:
    """Series as floats on an ascending PeriodIndex, unbroken unless daily."""

    origin: str
    frame: pd.DataFrame
    layout: str = "table"
    codes: dict[str, int] = field(default_factory=dict)  # published transformation codes
    factor_series: list[str] | None = None  # those the publisher takes factors from, if not all
    aliases: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)  # raised only if the series is used
    notes: tuple[str, ...] = ()
    coarser: dict[str, str] = field(default_factory=dict)  # frequencies other than the frame's
    metadata: tuple[str, ...] = ()  # columns left out that a study may still exclude by name

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(self.frame.columns)

    @cached_property
    def _aliases(self) -> NameIndex:
        return NameIndex(self.aliases)

    def find(self, name: str) -> str | None:
        """The column that `name` means, under any spelling or former name."""
        if column := self._names.find(name):
            return column
        if alias := self._aliases.find(name):
            return self.aliases[alias]
        return self._names.find_renamed(name) if self.layout in ("fred-md", "fred-qd") else None

    def series(self, column: str) -> pd.Series:
        if column in self.faults:
            raise DataError(self.faults[column])
        values = self.frame[column]
        return condensed(values, self.coarser[column]) if column in self.coarser else values

    def size(self) -> str:
        index = self.frame.index
        return (
            f"{self.frame.shape[1]:,} {frequency_of(index)} series, "
            f"{counted(len(index), 'period')} from {index[0]} to {index[-1]}"
        )

    def checked_frame(self) -> pd.DataFrame:
        """Every series, provided that none has a fault."""
        if self.faults:
            raise DataError(next(iter(self.faults.values())))
        return self.frame


def check_distinct(names: list[str], origin: str, remedy: str = "Rename or remove one.") -> None:
    counts = Counter(map(fold, names))
    if repeated := {fold(name): name for name in names if counts[fold(name)] > 1}:
        raise DataError(
            f"{origin}: more than one series is named {quoted(repeated.values())}.\n{remedy}"
        )
