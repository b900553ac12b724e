"""Results go to standard output and messages to standard error. No text is read as markup."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from macrovol.analysis.escaping import printable_lines

UNWRAPPED = 100_000


def console(stderr: bool = False) -> Console:
    """Lines are wrapped only for a terminal, so that redirected output stays whole."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else UNWRAPPED
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(message: str, style: str | None = None) -> None:
    console(stderr=True).print(printable_lines(message), style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """The first columns are text, and the rest are aligned as numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(headings):
        justify: Any = "left" if place < text_columns else "right"
        table.add_column(heading, justify=justify, overflow="fold", no_wrap=heading != "run")
    for row in rows:
        table.add_row(*map(printable_lines, row))
    console().print(table)


def number(value: Any, pattern: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, pattern)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
