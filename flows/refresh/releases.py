"""Find and archive new vintages of the sources that feed a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.study.reading import Study
from macrovol.sources.archive import Archive
from macrovol.sources.catalog import PUBLISHERS
from macrovol.sources.errors import DataError
from macrovol.sources.formula import Formula
from macrovol.sources.settings import SeriesSettings
from macrovol.sources.vintages import Vintage, candidates, this_month

FAILURES_SHOWN = 3


def month_of(label: str) -> str:
    return Vintage.parse(label).month


def _fetched(block: SeriesSettings) -> Sequence[str]:
    """The series to ask for by name."""
    if block.source != "fred":
        return ()
    return Formula(block.formula).names if block.formula else block.names or ()


def moving_sources(study: Study, baseline_only: bool) -> dict[str, list[str]]:
    """The unpinned sources, each with the series to ask for if it is fetched by series."""
    sources: dict[str, set[str]] = {}
    for run in [study.baseline, *([] if baseline_only else study.specifications.values())]:
        own = run.model_copy(update={"var": None}) if baseline_only else run
        for data in (run.data, *own.later_data()):
            needed = [block for block in data.series if not block.optional]
            awaited = data.model_copy(update={"series": needed}).sources()
            for source in set(awaited) - {*run.data.vintages, *data.vintages}:
                names = sources.setdefault(source, set())
                for block in data.series:
                    names.update(_fetched(block) if block.source == source else ())
    if not sources:
        raise StudyError(
            f'"{study.name}" has no unpinned source, so no new vintage can change it. '
            "Use macrovol run, remove a pin from data.vintages, or archive your own file with "
            "macrovol data add NAME FILE and name that source in a [[data.series]] block."
        )
    return {source: sorted(names) for source, names in sorted(sources.items())}


def optional_sources(study: Study) -> dict[str, list[str]]:
    """The unpinned sources of optional blocks. A refresh downloads them, and waits for none."""
    sources: dict[str, list[str]] = {}
    for data in study.data_settings():
        for block in data.series:
            if block.optional and block.source and block.source not in data.vintages:
                sources.setdefault(block.source, []).extend(_fetched(block))
    return {source: sorted(set(names)) for source, names in sources.items()}


@dataclass
class Releases:
    """`span` limits the months to a backfill's. `known` are those that were tried before."""

    archive: Archive
    sources: dict[str, list[str]]
    known: set[str]
    span: tuple[str, str] | None
    problems: list[str] = field(default_factory=list)

    def _wanted(self, months: set[str]) -> set[str]:
        """A first refresh takes the newest month. Later ones catch up, and look for corrections."""
        if self.span:
            return {month for month in months if self.span[0] <= month <= self.span[1]}
        if not self.known:
            return set(sorted(months)[-1:])
        return {month for month in months if month in self.known or month > max(self.known)}

    def _unlisted(self, source: str, listed: list[str]) -> set[str]:
        """A backfill's months that may be had though the publisher does not list them.

        Some list only their recent vintages, and FRED lists none without a key.
        """
        publisher = PUBLISHERS[source]
        if not (self.span and publisher.has_history) or (listed and publisher.lists_all):
            return set()
        last = min(self.span[1], max(map(month_of, listed), default=this_month()))
        months = pd.period_range(self.span[0], last, freq="M")
        return set(map(str, months)) - set(map(month_of, listed))

    def _download(self, source: str, names: list[str]) -> None:
        try:
            listed = self.archive.published(source, names)
        except DataError:
            listed = []  # the newest file may still be at a known address
        held = [
            label
            for label in self.archive.vintages(source)
            if all(self.archive.holds(source, label, name) for name in names)
        ]
        offered = [*listed, *self._unlisted(source, listed) - set(map(month_of, held))]
        wanted = self._wanted({month_of(label) for label in (*offered, *held)})
        missing = sorted(each for each in offered if month_of(each) in wanted and each not in held)
        # A publisher can also replace its newest file without renaming it.
        newest = [None] if not self.span and (not listed or listed[-1] not in missing) else []
        failures = {}
        for label in (*missing, *newest):
            try:
                self.archive.fetch(source, label, names)
            except DataError as error:
                failures[label or "the newest"] = str(error)
        self.problems += list(failures.values())[:FAILURES_SHOWN]
        if rest := list(failures)[FAILURES_SHOWN:]:
            self.problems.append(f"Nor could these vintages of {source}: {', '.join(rest)}.")

    def download(self) -> None:
        """One vintage that cannot be had does not keep the others out."""
        for source, names in self.sources.items():
            if source in PUBLISHERS:
                self._download(source, names)

    def months(self) -> list[str]:
        """The months to consider, oldest first."""
        labels = (label for source in self.sources for label in self.archive.vintages(source))
        months = {month_of(label) for label in labels}
        return sorted(self._wanted(months if self.span else months | self.known))

    def inputs(self, month: str) -> dict[str, list[str]]:
        """Each source's newest vintage by that month, and the files in it."""
        return {
            source: [label, *self.archive.shelf.files(source, label)]
            for source in self.sources
            for label in candidates(self.archive.vintages(source), None, month)[:1]
        }
