"""Find the series that a study names, and keep the record of where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.archive import Archive, Loaded
from macrovol.sources.catalog import PUBLISHERS
from macrovol.sources.errors import DataError, listing, quoted
from macrovol.sources.formula import Formula
from macrovol.sources.names import NameIndex, fold, suggestion
from macrovol.sources.panels.frequency import at_own_frequency, convert
from macrovol.sources.panels.transforms import published_transform
from macrovol.sources.periods import coarsest, frequency_of
from macrovol.sources.settings import DataSettings, Origin, SeriesSettings
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import Vintage, candidates


class Selected(NamedTuple):
    """A series under its label, after any formula and before everything else."""

    values: pd.Series
    origin: str
    transform: str
    block: SeriesSettings


class Request(NamedTuple):
    """A series that a block asks for, and the tables to look in."""

    label: str
    wanted: Formula | str
    block: SeriesSettings
    tables: list[Loaded]


@dataclass
class Selector:
    settings: DataSettings
    archive: Archive
    base: Path
    as_of: str | None
    vintages: dict[str, str] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def select(self, further: Sequence[Selected] = ()) -> list[Selected]:
        """The series of every block, in order, and then `further` ones, less those excluded."""
        requests: list[Request] = []
        absent = []
        for block in self.settings.blocks():
            if block.optional and self._lacks(str(block.source)):
                labels = [label for label, _ in _requests(block, [])]
                absent += labels
                if set(labels) <= set(self.settings.exclude):
                    continue
                self.notes.append(
                    f"The panel is without the optional series {quoted(labels)}: the archive has "
                    f'no vintage of "{block.source}" to use. To add one, run: '
                    f"macrovol data add {block.source} FILE"
                )
                continue
            tables = [] if block.source == "fred" else self.tables(block, block.table)
            requests += [Request(*each, block, tables) for each in _requests(block, tables)]
        if absent and not requests:
            raise DataError("\n".join(["The panel has no series.", *self.notes]))
        requests = _without_named(requests)
        self._note_idle_transform(requests)
        labels = [request.label for request in requests] + [str(s.values.name) for s in further]
        read = {id(each.table): each.table for request in requests for each in request.tables}
        absent += [name for table in read.values() for name in table.metadata]
        excluded = _excluded(self.settings.exclude, labels + absent)
        further = [each for each in further if each.values.name not in excluded]
        if not (requests := [request for request in requests if request.label not in excluded]):
            raise DataError("data.exclude leaves no series.\nExclude fewer.")
        limits.check_panel_size(1, len(requests), "The panel")
        return [self._series(*request) for request in requests] + further

    def vintage(self, source: str, series: str = "") -> str:
        """Choose a source's vintage, and record the choice."""
        pin = self.settings.vintages.get(source)
        label = self.archive.resolve(source, pin, self.as_of, series)
        self.vintages[source] = max(label, self.vintages.get(source, label), key=Vintage.parse)
        if not pin and self.as_of and label[:7] < self.as_of[:7]:
            self.notes.append(
                f"The archive's newest vintage of {source} by {self.as_of} is {label}."
            )
        return label

    def _note_idle_transform(self, requests: list[Request]) -> None:
        """A block that was meant as an exception to data.transform drops the rest of the file."""
        settings = self.settings
        own = [each for each in requests if settings.file and each.block.file == settings.file]
        if not (settings.transform and own and all(each.block.transform for each in own)):
            return
        size = sum(each.table.frame.shape[1] for each in own[0].tables)
        if len(own) < size:
            self.notes.append(
                f"The blocks take only {len(own)} of the {size} series in {settings.file}. To "
                f'take the rest as "{settings.transform}", add an empty [[data.series]] block.'
            )

    def _lacks(self, source: str) -> bool:
        """Whether no vintage is at hand, and none can be downloaded."""
        if source in PUBLISHERS and not self.archive.offline:
            return False
        pin = self.settings.vintages.get(source)
        return not candidates(self.archive.vintages(source), pin, self.as_of)

    def tables(self, origin: Origin, title: str | None = None, series: str = "") -> list[Loaded]:
        """The tables of a file or of the right vintage of a source, narrowed by `title`."""
        options = origin.reading(self.settings if origin.file else None, self.settings.frequency)
        if origin.file:
            tables = self.archive.file_tables(self.path(origin.file), origin.file, options)
        else:
            source = str(origin.source)
            tables = self.archive.tables(source, self.vintage(source, series), options)
        if not title:
            return tables
        titles = [each.table.origin.rpartition("/")[2] for each in tables]
        chosen = [
            each for each, name in zip(tables, titles, strict=True) if fold(title) in fold(name)
        ]
        if not chosen:
            raise DataError(f'table = "{title}" matches nothing.\nChoose from {listing(titles)}.')
        return chosen

    def path(self, file: str) -> Path:
        return self.base / Path(file).expanduser()

    def use(self, loaded: Loaded) -> Table:
        """Record that the panel rests on a table."""
        self.hashes[loaded.file] = loaded.sha256
        self.notes += loaded.table.notes
        return loaded.table

    def _series(
        self, label: str, wanted: Formula | str, block: SeriesSettings, tables: list[Loaded]
    ) -> Selected:
        terms = {}
        for name in wanted.names if isinstance(wanted, Formula) else [wanted]:
            table, column = self._find(name, block, tables or self.tables(block, series=name))
            terms[name] = table.series(column)
        transform: str = block.transform or self.settings.transform or "level"
        if transform == "published":
            if isinstance(wanted, Formula):
                raise DataError(
                    f'The formula for "{label}" has no published transformation.\n'
                    'Give its block one, such as transform = "log-growth" or "level".'
                )
            transform = published_transform(table, column)
        if isinstance(wanted, Formula):
            frequency, missing = self.settings.frequency, self.settings.missing or "keep"
            for name, each in terms.items():
                terms[name] = at_own_frequency(each, frequency, missing, transform)
            frequencies = [frequency_of(each.index) for each in terms.values()]
            if len(set(frequencies)) > 1:
                common = coarsest(frequencies)
                for name, each in terms.items():
                    terms[name] = convert(each, common, block.aggregate, table.origin)
            values = wanted.evaluate(terms)
        else:
            values = terms[wanted]
        return Selected(values.rename(label), table.origin, transform, block)

    def _find(self, name: str, block: SeriesSettings, tables: list[Loaded]) -> tuple[Table, str]:
        hits = [(each, column) for each in tables if (column := each.table.find(name))]
        if not hits:
            known = [name for each in tables for name in (*each.table.frame, *each.table.aliases)]
            where = tables[0].table.origin if len(tables) == 1 else block.file or block.source
            hint = (
                " To subtract, put spaces round the minus." if block.formula and "-" in name else ""
            )
            raise DataError(f'{where} has no series "{name}".\n{suggestion(name, known)}{hint}')
        (first, column), *others = hits
        values = first.table.frame[column]
        if not all(values.equals(each.table.frame[other]) for each, other in others):
            raise DataError(
                f'Series "{name}" is in {" and in ".join(each.table.origin for each, _ in hits)}, '
                "with different values.\nChoose one with sheet or table."
            )
        if fold(name) != fold(column) and column not in first.table.aliases.values():
            self.notes.append(f'{first.table.origin} has "{name}" under the name "{column}".')
        return self.use(first), column


def only_table(tables: list[Loaded]) -> Loaded:
    if len(tables) > 1:
        origins = "; ".join(f"{each.table.origin} ({each.table.size()})" for each in tables)
        raise DataError(
            f"There are several tables: {origins}.\n"
            "Choose one with sheet or table, or list the series in names."
        )
    return tables[0]


def _without_named(requests: list[Request]) -> list[Request]:
    """A block that takes a whole table leaves a label to another block on the same table."""
    named, keys = set(), []
    for label, _, block, tables in requests:
        keys.append((fold(label), *(each.table.origin for each in tables)))
        if block.names or block.formula:
            named.add(keys[-1])
    return [
        request
        for request, key in zip(requests, keys, strict=True)
        if request.block.names or request.block.formula or key not in named
    ]


def _excluded(names: list[str], labels: list[str]) -> set[str]:
    index = NameIndex(dict.fromkeys(labels))
    excluded = set()
    for name in names:
        if not (label := index.find_renamed(name)):
            raise DataError(
                f'data.exclude names "{name}", which is not in the panel.\n'
                f"{suggestion(name, labels)}"
            )
        excluded.add(label)
    return excluded


def _requests(block: SeriesSettings, tables: list[Loaded]) -> list[tuple[str, Formula | str]]:
    """Each series of a block: its label, and the formula or name that it stands for."""
    if block.formula:
        formula = Formula(block.formula)
        return [(str(block.name), formula.names[0] if formula.is_one_name else formula)]
    if block.names:
        return [(block.name or name, name) for name in block.names]
    if not tables:
        raise DataError(
            'A block with source = "fred" must list its series, as in names = ["GDPC1"].'
        )
    if block.file or len({each.file for each in tables}) == 1:
        tables = [only_table(tables)]
    return [(name, name) for each in tables for name in each.table.frame]
