"""Which vintage each file is, when a user adds files by hand."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from macrovol.sources.archive import Archive
from macrovol.sources.catalog import PUBLISHERS, contradiction, inspect, label_in, label_of
from macrovol.sources.errors import DataError, NoTableError, UnsettledError, listing
from macrovol.sources.tables.containers import read_bytes, unpack
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import this_month


def _unpacked(paths: Sequence[Path]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for path in paths:
        for name, content in unpack(read_bytes(path, str(path)), path.name).items():
            if files.setdefault(name, content) != content:
                raise DataError(f'Two of the files are named "{name}".\nAdd them one at a time.')
    return files


def _without_notes(
    source: str, files: dict[str, bytes], say: Callable[[str], None]
) -> dict[str, bytes]:
    """Publishers pack their notes beside the data. Notes alone are left to be refused."""
    notes = []
    for name, content in files.items() if len(files) > 1 else ():
        try:
            inspect(source, name, content)
        except NoTableError:
            notes.append(name)
    if len(notes) == len(files):
        return files
    for name in notes:
        say(f"Passed over {name}: it holds no time series.")
    return {name: content for name, content in files.items() if name not in notes}


def _overtaken(archive: Archive, source: str, table: Table) -> str | None:
    """Why a table cannot be the newest: the archive has all its series to a later date."""
    last = table.frame.index[-1]
    for label in archive.vintages(source)[-1:]:
        with contextlib.suppress(UnsettledError):
            for held in (each.table.frame for each in archive.tables(source, label)):
                if set(table.frame) <= set(held) and held.index[-1].start_time > last.end_time:
                    return f"stops in {last}, while the vintage {label} runs to {held.index[-1]}"
    return None


def _guess(archive: Archive, source: str, name: str, content: bytes) -> str:
    """The vintage in a file's name, or that its data imply, or this month, if its dates agree."""
    tables = inspect(source, name, content)
    told = label_in(name) if source in PUBLISHERS else None
    told = told or next((label_of(table) for table in tables if source == "fred-md"), None)
    label = told or this_month()
    for table in tables:
        reason = contradiction(source, table, label)
        if reason := reason or (None if told else _overtaken(archive, source, table)):
            raise DataError(
                f"{name} {reason}, so it is hardly the vintage {label}.\n"
                f"Give its release month: macrovol data add {source} FILE --vintage YYYY-MM"
            )
    return label


def sort_into_vintages(
    archive: Archive,
    source: str,
    paths: Sequence[Path],
    vintage: str | None,
    say: Callable[[str], None],
) -> dict[str, dict[str, bytes]]:
    """Files from disk, unpacked, by vintage: `vintage`, or else each file's own.

    In a history, such as a zip of past vintages, `vintage` picks one. A member that is no vintage
    does not keep the others out, and `say` is told of it.
    """
    files = _unpacked(paths)
    dated = {name: label for name in files if (label := label_in(name))}
    is_history = source in ("fred-md", "fred-qd") and len(set(dated.values())) > 1
    if is_history:
        for name in sorted(files.keys() - dated.keys()):
            say(f"Passed over {name}: its name gives no vintage. If it is one, add it alone.")
        files = {name: files[name] for name in dated if vintage in (None, dated[name])}
        if not files:
            raise DataError(
                f"None of the files is the vintage {vintage}.\n"
                f"They are {listing(sorted(set(dated.values())), 14)}."
            )
        if others := sorted(dated.keys() - files.keys()):
            say(f"Passed over the other vintages: {listing(others)}.")
    else:
        files = _without_notes(source, files, say)
    if vintage:
        return {vintage: files}
    vintages: dict[str, dict[str, bytes]] = {}
    for name, content in files.items():
        try:
            vintages.setdefault(_guess(archive, source, name, content), {})[name] = content
        except DataError as error:
            if not is_history:
                raise
            say(f"Passed over {name}: {' '.join(str(error).splitlines())}")
    if not vintages:
        raise DataError(f"None of the files is a vintage of {source}.\nCheck them.")
    return dict(sorted(vintages.items()))
