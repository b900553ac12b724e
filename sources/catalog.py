"""The sources that have a publisher, and what a file must be to count as one of theirs."""

import contextlib
import re
from typing import NamedTuple

import pandas as pd

from macrovol.sources.errors import DataError, NoTableError, UnsettledError
from macrovol.sources.publishers.bea import read_accounts
from macrovol.sources.reading import read_grids, read_tables
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import this_month


class Publisher(NamedTuple):
    title: str
    layout: str | None = None  # that of its files, where it is recognisable
    one_file: bool = False  # so that any other file for a vintage is a correction
    has_history: bool = False  # past vintages can be downloaded
    takes_names: bool = False  # of series, files or countries to download
    lists_all: bool = False  # its list of vintages, where it gives one, leaves none out
    longest_delay: int | None = None  # months by which a whole file can fall short of its vintage


PUBLISHERS = {
    "fred-md": Publisher("FRED-MD", "fred-md", one_file=True, has_history=True, longest_delay=3),
    "fred-qd": Publisher("FRED-QD", "fred-qd", one_file=True, has_history=True, longest_delay=7),
    "fred": Publisher("FRED and ALFRED series", has_history=True, takes_names=True, lists_all=True),
    "g17": Publisher(
        "G.17 industrial production",
        "g17",
        one_file=True,
        has_history=True,
        lists_all=True,
        longest_delay=5,
    ),
    "french": Publisher("Kenneth French's data library", "french", takes_names=True),
    "bea-pce": Publisher("BEA consumption by product", "bea-pce"),
    "bea-io": Publisher("BEA bridge and input-output tables"),
    "oecd-gdp": Publisher("OECD quarterly real GDP", one_file=True, takes_names=True),
    "fernald": Publisher("Fernald's total factor productivity", one_file=True),
}


def inspect(source: str, name: str, content: bytes) -> list[Table]:
    """Parse a file on its way into the archive, refusing what does not belong to `source`."""
    if source == "bea-io":
        if not read_accounts(read_grids(content, name)):
            raise NoTableError(f"{name} holds no bridge, supply or use table.\nCheck the file.")
        return []
    if source not in PUBLISHERS:
        with contextlib.suppress(UnsettledError):  # a study's settings will say how to read it
            return read_tables(content, name)
        return []
    tables = read_tables(content, name)
    publisher = PUBLISHERS[source]
    for table in tables:
        if publisher.layout not in (None, table.layout):
            raise DataError(
                f"{name} is not in the layout of {publisher.title}.\n"
                "Check the file, or add it under a source name of your own."
            )
        for fault in table.faults.values():
            raise DataError(f"{fault.splitlines()[0]}\nGet a clean copy of the file.")
    return tables


def label_in(name: str) -> str | None:
    """The vintage in a file name such as 2020-01.csv, FRED-QD_2019m1.csv or 2026-rev-08-md.csv."""
    name = name.lower()
    month = r"(?:-rev-|[-_m])(0[1-9]|1[0-2])|m([1-9])"
    if not (match := re.search(rf"(?<!\d)((?:19|20)\d\d)(?:{month})(?!\d)", name)):
        return None
    revision = "-rev1" if re.search(r"(?<![a-z])rev", name) else ""
    return f"{match[1]}-{int(match[2] or match[3]):02}{revision}"


def label_of(table: Table) -> str | None:
    """The vintage that a table's content implies: FRED-MD runs to the month before its release."""
    return str(table.frame.index[-1] + 1) if table.layout == "fred-md" else None


def contradiction(source: str, table: Table, label: str) -> str | None:
    """How a table's last date speaks against its being this vintage, if it does."""
    last, month = table.frame.index[-1], pd.Period(label[:7], "M")
    delay = PUBLISHERS[source].longest_delay if source in PUBLISHERS else None
    if label[:7] != this_month() and last.asfreq("M", "start") > month:
        return f"runs to {last}"
    if delay and last.asfreq("M", "end") + delay < month:
        return f"stops in {last}"
    return None
