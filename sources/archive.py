"""The archive of vintages: look them up, read them, and add to them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.catalog import PUBLISHERS, inspect, label_of
from macrovol.sources.errors import DataError, NoTableError, listing
from macrovol.sources.names import suggestion
from macrovol.sources.publishers.bea import read_accounts
from macrovol.sources.reading import NO_OPTIONS, read_grids, read_tables
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.shelf import Shelf, check_name, sha256
from macrovol.sources.tables.containers import read_bytes
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import Vintage, candidates

if TYPE_CHECKING:
    from macrovol.sources.downloads.client import Experience

Value = TypeVar("Value")


class Loaded(NamedTuple):
    """A table, and the file that it came from."""

    table: Table
    file: str
    sha256: str


class Added(NamedTuple):
    vintage: str
    new: bool  # False if the archive already held these very files


class Archive:
    """Vintages under `root`, a folder or an fsspec URL. What is parsed is kept on the instance."""

    def __init__(self, root: str | Path, offline: bool = False) -> None:
        self.shelf = Shelf(root)
        self.root = self.shelf.root
        self.offline = offline
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._cache:
            self._cache[key] = compute()
        value: Value = self._cache[key]
        return value

    def sources(self) -> list[str]:
        return self.shelf.sources()

    def vintages(self, source: str) -> list[str]:
        """The archived vintages of a source, oldest first."""
        return self.shelf.vintages(source)

    def holds(self, source: str, vintage: str, series: str) -> bool:
        return any(each.table.find(series) for each in self.tables(source, vintage))

    def resolve(
        self, source: str, pin: str | None = None, as_of: str | None = None, series: str = ""
    ) -> str:
        """The vintage to use: `pin`, or else the newest up to `as_of`. Downloads it if need be.

        FRED's series are fetched one by one, so there the vintage must also hold `series`.
        """
        held = self.vintages(source)
        for label in candidates(held, pin, as_of):
            if not series or self.holds(source, label, series):
                return label
        if source in PUBLISHERS and not self.offline:
            return self.fetch(source, pin or as_of, [series] if series else []).vintage
        if source not in PUBLISHERS and not held:
            known = sorted({*PUBLISHERS, *self.sources()})
            raise DataError(
                f'There is no source "{source}" in the archive {self.root}. '
                f"{suggestion(source, known)}\nTo make it one, run: macrovol data add {source} FILE"
            )
        what = f'{source} series "{series}"' if series else source
        when = f" for {pin}" if pin else f" from {as_of} or before" if as_of else ""
        others = f" It has {listing(reversed(held), 14)}." if held and not series else ""
        option = f" --vintage {pin or as_of}" if pin or as_of else ""
        fetch = "Run without --offline to download it, or add" if source in PUBLISHERS else "Add"
        raise DataError(
            f"The archive {self.root} has no vintage of {what}{when}.{others}\n"
            f"{fetch} the file with: macrovol data add {source} FILE{option}"
        )

    def tables(
        self, source: str, vintage: str, options: ReadingOptions = NO_OPTIONS
    ) -> list[Loaded]:
        """Every table of time series in a vintage."""
        loaded, refusal = [], NoTableError(f"{source}/{vintage} is not in {self.root}.")
        for name in self.shelf.files(source, vintage):
            key = f"{source}/{vintage}/{name}"
            try:
                loaded += self._parsed(self._content(source, vintage, name), key, options)
            except NoTableError as error:  # such as a note that someone left beside the data
                refusal = error
        if not loaded:
            raise refusal
        return loaded

    def file_tables(self, path: Path, origin: str, options: ReadingOptions) -> list[Loaded]:
        """The tables in a user's file, called `origin` in messages."""
        return self._parsed(read_bytes(path, origin), origin, options)

    def accounts(self, vintage: str) -> dict[tuple[str, int], pd.DataFrame]:
        """BEA's "bridge", "supply" and "use" tables in a vintage of `bea-io`, by kind and year."""
        return self.cached(
            ("accounts", vintage),
            lambda: {
                key: table
                for name, content in self._contents("bea-io", vintage).items()
                for key, table in read_accounts(read_grids(content, name)).items()
            },
        )

    def hashes(self, source: str, vintage: str) -> dict[str, str]:
        """Of a vintage's files, by their paths in the archive."""
        contents = self._contents(source, vintage)
        return {f"{source}/{vintage}/{name}": sha256(data) for name, data in contents.items()}

    def published(self, source: str, names: Sequence[str] = ()) -> list[str]:
        """The vintages that the publisher lists, oldest first; none if it keeps no list."""
        from macrovol.sources.downloads.dispatch import published

        self._require_online()
        return published(self._experience, source, names)

    def fetch(
        self,
        source: str,
        vintage: str | None = None,
        names: Sequence[str] = (),
        url: str | None = None,
    ) -> Added:
        """Download a vintage, by default the newest, and archive it if it is new."""
        from macrovol.sources.downloads.dispatch import download

        self._require_online()
        self.shelf.check_format()
        release = download(self._experience, source, vintage, names, url)
        if release.is_snapshot:
            # A file with no date of its own is a new vintage only if it has changed.
            for label in self.vintages(source)[-1:]:
                if set(release.files.values()) <= set(self._contents(source, label).values()):
                    return Added(label, new=False)
        return self.add(source, release.vintage, release.files)

    def add(self, source: str, vintage: str, files: Mapping[str, bytes]) -> Added:
        """Check files and archive them. Changed files become a correction beside the vintage."""
        check_name(source, "source")
        limits.check_unpacked_size(sum(map(len, files.values())), f"{source} {vintage}")
        wanted = Vintage.parse(vintage)
        one_file = source in PUBLISHERS and PUBLISHERS[source].one_file
        if not files or (one_file and len(files) > 1):
            raise DataError(f"A vintage of {source} cannot have {len(files)} files.\nGive one.")
        subjects = [_subject(source, name, data, wanted) for name, data in files.items()]

        for _ in range(10):  # another writer can take the label first
            issues = candidates(self.vintages(source), wanted.month, None)
            held: dict[str, bytes] = {}
            for label in issues:
                held = self._contents(source, label)
                if set(files.values()) <= set(held.values()):
                    return Added(label, new=False)
            fresh = {name: data for name, data in files.items() if data not in held.values()}
            kept = {
                name: data
                for name, data in held.items()
                if data in files.values()
                or not (one_file or name in files or _is_superseded(source, name, data, subjects))
            }
            if issues and kept == held:
                label, done = issues[-1], self.shelf.extend(source, issues[-1], fresh)
            else:
                after = Vintage.parse(issues[-1]).revision + 1 if issues else 0
                free = not wanted.revision and issues and str(wanted) not in issues
                label = str(wanted if free else max(wanted, Vintage(wanted.month, after)))
                done = self.shelf.create(source, label, kept | fresh)
            if done:
                return Added(label, new=True)
        raise DataError(
            f"{source}/{label} in {self.root} is in the way, yet holds no finished vintage.\n"
            "Delete that folder and try again."
        )

    def _parsed(self, content: bytes, file: str, options: ReadingOptions) -> list[Loaded]:
        digest = sha256(content)
        key = ("tables", file, digest, options.model_dump_json())
        tables = self.cached(key, lambda: read_tables(content, file, options))
        return [Loaded(table, file, digest) for table in tables]

    def _content(self, source: str, vintage: str, name: str) -> bytes:
        return self.cached((source, vintage, name), lambda: self.shelf.read(source, vintage, name))

    def _contents(self, source: str, vintage: str) -> dict[str, bytes]:
        names = self.shelf.files(source, vintage)
        return {name: self.shelf.read(source, vintage, name) for name in names}

    @cached_property
    def _experience(self) -> "Experience":
        from macrovol.sources.downloads.client import Experience

        return Experience()

    def _require_online(self) -> None:
        if self.offline:
            raise DataError("Nothing can be downloaded offline.\nRun without --offline.")


def _subject(source: str, name: str, content: bytes, vintage: Vintage | None = None) -> set[str]:
    """Check a file, and say what it holds: publishers rename files, so a name does not tell."""
    check_name(name, "file")
    tables = inspect(source, name, content)
    for table in tables if source in ("fred-md", "fred-qd") else []:
        last, implied = table.frame.index[-1], label_of(table)
        if vintage and (implied or str(last.asfreq("M", "start"))) > vintage.month:
            advice = f"It looks like {implied}." if implied else "Give its release month."
            raise DataError(
                f"{name} runs to {last}, so it cannot be the vintage {vintage}.\n{advice}"
            )
    return {column for table in tables for column in table.frame} or {name}


def _is_superseded(source: str, name: str, content: bytes, subjects: list[set[str]]) -> bool:
    """Whether a new file has all the series of this archived one."""
    try:
        held = _subject(source, name, content)
    except DataError:
        return False
    return any(held <= subject for subject in subjects)
