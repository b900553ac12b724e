"""The sources that have a publisher, and what a file must be to count as one of theirs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from macrovol.sources.errors import DataError, NoTableError
from macrovol.sources.publishers.bea import read_accounts
from macrovol.sources.reading import read_grids, read_tables
from macrovol.sources.tables.containers import read_bytes, unpack
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import this_month


class Publisher(NamedTuple):
    title: str
    layout: str | None = None  # that of its files, where it is recognisable
    one_file: bool = False  # so that any other file for a vintage is a correction
    has_history: bool = False  # past vintages can be downloaded
    takes_names: bool = False  # of series, files or countries to download


PUBLISHERS = {
    "fred-md": Publisher("FRED-MD", "fred-md", one_file=True, has_history=True),
    "fred-qd": Publisher("FRED-QD", "fred-qd", one_file=True, has_history=True),
    "fred": Publisher("FRED and ALFRED series", has_history=True, takes_names=True),
    "g17": Publisher("G.17 industrial production", "g17", one_file=True, has_history=True),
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
    tables = read_tables(content, name)
    if source not in PUBLISHERS:
        return tables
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
    """The vintage in a file name such as 2020-01.csv, FRED-MD_2025m12.csv or 2026-rev-08-md.csv."""
    match = re.search(r"(?<!\d)((?:19|20)\d\d)(-rev-|[-_m])(0[1-9]|1[0-2])(?!\d)", name.lower())
    if not match:
        return None
    return f"{match[1]}-{match[3]}" + ("-rev1" if re.search(r"(?<![a-z])rev", name.lower()) else "")


def label_of(table: Table) -> str | None:
    """The vintage that a table's content implies: FRED-MD runs to the month before its release."""
    return str(table.frame.index[-1] + 1) if table.layout == "fred-md" else None


def sort_into_vintages(
    source: str, paths: Sequence[Path], vintage: str | None
) -> dict[str, dict[str, bytes]]:
    """Files from disk, unpacked, by vintage: `vintage`, or what each file tells, or this month.

    Of several files with dates in their names, such as a zip of past vintages, `vintage` picks one.
    """
    files: dict[str, bytes] = {}
    for path in paths:
        for name, content in unpack(read_bytes(path, str(path)), path.name).items():
            if files.setdefault(name, content) != content:
                raise DataError(f'Two of the files are named "{name}".\nAdd them one at a time.')
    dated = {name: label_in(name) for name in files}
    if source in ("fred-md", "fred-qd") and len(set(dated.values()) - {None}) > 1:
        files = {
            name: files[name] for name in files if dated[name] and vintage in (None, dated[name])
        }
    if vintage:
        return {vintage: files}
    vintages: dict[str, dict[str, bytes]] = {}
    for name, content in files.items():
        label = dated[name] if source in PUBLISHERS else None
        if label is None and source == "fred-md":
            label = label_of(inspect(source, name, content)[0])
        vintages.setdefault(label or this_month(), {})[name] = content
    return dict(sorted(vintages.items()))
