"""What a section is made of. All text is plain: each output format escapes it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from macrovol.analysis.escaping import latex_text, printable

LINE_LETTERS = 112  # of a table, across the page
WRAPPED = 24  # a longer text may take several lines


def figure_text(value: Any, pattern: str = ".2f") -> str:
    """A number with a true minus sign, and no sign on a rounded zero."""
    sign = "+" * pattern.startswith("+")
    return (
        "" if pd.isna(value) else format(value, f"{sign}z{pattern.lstrip('+')}").replace("-", "−")
    )


def band_text(summary: Any) -> str:
    """The median and the 68% band, with as many digits as the band's width bears."""
    median, low, high = (float(summary[key]) for key in ("q50", "q16", "q84"))
    if math.isnan(median):
        return ""
    is_wide = high - low > 1e-6 * (1 + abs(median))
    digits = min(max(1 - math.floor(math.log10(high - low)), 0), 5) if is_wide else 2
    return "{} ({}, {})".format(*(figure_text(x, f",.{digits}f") for x in (median, low, high)))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


@dataclass(frozen=True)
class Chart:
    name: str  # the stem of its exported files
    caption: str
    figure: Figure
    folded: bool = False  # shown on a click
    data: pd.DataFrame | None = None  # for the workbook, where it is not drawn as lines and bands


@dataclass(frozen=True)
class Table:
    """Numbers take their column's pattern in `formats`, or else two decimals."""

    name: str
    caption: str
    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False
    data: pd.DataFrame | None = None  # for the CSV file, where `frame` joins numbers into text

    @property
    def headings(self) -> list[str]:
        return [printable(str(name)) for name in self.frame.columns]

    @property
    def numeric(self) -> list[bool]:
        """Which columns align to the right."""
        return [
            column.dtype.kind in "iuf" or name in self.formats
            for name, column in self.frame.items()
        ]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        columns = [
            [figure_text(value, self.formats.get(name, ".2f")) for value in column]
            if column.dtype.kind in "iuf"
            else ["" if pd.isna(value) else printable(str(value)) for value in column]
            for name, column in self.frame.items()
        ]
        return list(zip(*columns, strict=True))

    def pieces(self) -> list["Table"]:
        """Its columns in as few even groups as fit the page, each after the rows' labels."""
        widths = []
        for heading, is_number, *cells in zip(self.headings, self.numeric, *self.rows, strict=True):
            longest = max(map(len, cells), default=0)
            word = 1.15 * max(map(len, re.split("[ /]", heading)))  # in bold
            widths.append(2.5 + max(longest if is_number else min(longest, WRAPPED), word, 5))
        labels = min(2, self.numeric.index(True)) if any(self.numeric) else 1
        rest = np.arange(labels, len(widths))
        for count in range(1, len(rest) + 1):
            groups = [[*range(labels), *group] for group in np.array_split(rest, count)]
            if all(sum(widths[at] for at in group) <= LINE_LETTERS for group in groups):
                return [replace(self, frame=self.frame.iloc[:, group]) for group in groups]
        return [self]

    def latex(self) -> str:
        """A floating table for each piece, for a document that loads booktabs."""
        first, *others = self.pieces()
        pieces = first, *(replace(each, caption=f"{self.caption} Continued.") for each in others)
        return "\n".join(piece._floating() for piece in pieces)

    def _floating(self) -> str:
        heading, *body = (
            " & ".join(map(latex_text, row)) + r" \\" for row in (self.headings, *self.rows)
        )
        alignment = "".join("r" if right else "l" for right in self.numeric)
        lines = [
            *(r"\begin{table}", r"\centering", rf"\caption{{{latex_text(self.caption)}}}"),
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", heading, r"\midrule", *body),
            *(r"\bottomrule", r"\end{tabular}", r"\end{table}", ""),
        ]
        return "\n".join(lines)


Block = str | Chart | Table  # text is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]
    findings: list[str] = field(default_factory=list)  # sentences for the top of the report
