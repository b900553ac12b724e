"""The Federal Reserve's G.17 release of industrial production."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.tables.numbers import to_number
from macrovol.sources.tables.table import Table

_YEAR_LINE = re.compile(r'\s*"?([A-Za-z][\w.@]*)"?\s+((?:19|20)\d\d)((?:\s+\S+)*)\s*')
_TITLE_LINE = re.compile(r'\s*"?([A-Za-z][\w.@]*): .*')
_SERIES_ID = re.compile(r"IP\.(\w+)\.S")


def is_g17_text(text: str) -> bool:
    """Whether a series' title line is followed by a line of its values."""
    lines = [line for line in text[:5000].split("\n") if line.strip()]
    return any(
        (title := _TITLE_LINE.fullmatch(first))
        and (year := _YEAR_LINE.fullmatch(second))
        and title[1] == year[1]
        for first, second in pairwise(lines)
    )


def read_g17_text(text: str, origin: str) -> Table:
    """Read `ip_sa.txt`: for each series a title, then a line of monthly values for each year."""
    series: dict[str, dict[int, list[float | None]]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.startswith("```") or _TITLE_LINE.fullmatch(line):
            continue
        match = _YEAR_LINE.fullmatch(line)
        if not match and not series:
            continue
        values = [to_number(cell, ".") for cell in match[3].split()] if match else []
        if not match or None in values or len(values) > 12:
            raise DataError(
                f"{origin}, line {number}: expected a series code, a year and up to 12 numbers.\n"
                "Download the file again."
            )
        years = series.setdefault(match[1], {})
        year = int(match[2])
        # Only a series' last year is short: elsewhere there is no telling which months are meant.
        if years and (year - 1 != max(years) or len(years[year - 1]) < 12):
            raise DataError(
                f'{origin}, line {number}: {year} of series "{match[1]}" does not follow a whole '
                f"{year - 1}.\nDownload the file again."
            )
        years[year] = values

    first = min(min(years) for years in series.values())
    months = 12 * (max(max(years) for years in series.values()) - first + 1)
    limits.check_panel_size(months, len(series), origin)
    panel = np.full((months, len(series)), np.nan)
    for column, years in enumerate(series.values()):
        values = [value for year in years.values() for value in year]
        start = 12 * (min(years) - first)
        panel[start : start + len(values), column] = values
    index = pd.period_range(f"{first}-01", periods=months, freq="M")
    frame = pd.DataFrame(panel, index=index, columns=list(series))
    return Table(origin, frame.loc[: frame.last_valid_index()], layout="g17")


def with_g17_codes(table: Table) -> Table:
    """Let a Data Download Program file's IP.B50001.S answer to B50001, as in the text file."""
    aliases = {match[1]: name for name in table.frame if (match := _SERIES_ID.fullmatch(name))}
    return replace(table, layout="g17", aliases=aliases)
