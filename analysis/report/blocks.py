"""What a section is made of. All text is plain: each output format escapes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from macrovol.analysis.escaping import latex_text, printable


def figure_text(value: Any, pattern: str = ".2f") -> str:
    """A number with a true minus sign, and no sign on a rounded zero."""
    return "" if pd.isna(value) else format(value, f"z{pattern}").replace("-", "−")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


@dataclass(frozen=True)
class Chart:
    name: str  # the stem of its exported files
    caption: str
    figure: Figure
    folded: bool = False  # shown on a click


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

    def latex(self) -> str:
        """A floating table, for a document that loads booktabs."""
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
