"""Find and archive new vintages of the sources that feed a study."""

from dataclasses import dataclass, field

import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.study import Study
from macrovol.sources.archive import Archive
from macrovol.sources.catalog import PUBLISHERS
from macrovol.sources.errors import DataError
from macrovol.sources.formula import Formula
from macrovol.sources.vintages import Vintage, candidates


def month_of(label: str) -> str:
    return Vintage.parse(label).month


def moving_sources(study: Study, baseline_only: bool) -> dict[str, list[str]]:
    """The unpinned sources, each with the series to ask for if it is fetched by series."""
    sources: dict[str, set[str]] = {}
    for run in [study.baseline, *([] if baseline_only else study.specifications.values())]:
        later = run.var.data if run.var and not baseline_only else None
        for data in filter(None, [run.data, later]):
            needed = [block for block in data.series if not block.optional]
            awaited = data.model_copy(update={"series": needed}).sources()
            for source in set(awaited) - {*run.data.vintages, *data.vintages}:
                names = sources.setdefault(source, set())
                for block in data.series:
                    if block.source == source == "fred":
                        names.update(
                            Formula(block.formula).names if block.formula else block.names or ()
                        )
    if not sources:
        raise StudyError(
            f'"{study.name}" has no unpinned source, so no new vintage can change it. '
            "Use macrovol run, remove a pin from data.vintages, or archive your own file with "
            "macrovol data add NAME FILE and name that source in a [[data.series]] block."
        )
    return {source: sorted(names) for source, names in sorted(sources.items())}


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

    def _fetch(self, source: str, label: str | None) -> None:
        try:
            self.archive.fetch(source, label, self.sources[source])
        except DataError as error:
            self.problems.append(str(error))

    def download(self) -> None:
        """One vintage that cannot be had does not keep the others out."""
        for source, names in self.sources.items():
            if source not in PUBLISHERS:
                continue
            try:
                listed = self.archive.published(source, names)
            except DataError:
                listed = []  # the newest file may still be at a known address
            held = self.archive.vintages(source)
            if self.span and PUBLISHERS[source].has_history:
                # Publishers list only their recent vintages.
                months = {str(month) for month in pd.period_range(*self.span, freq="M")}
                newest = max(map(month_of, listed), default=self.span[1])
                unlisted = months - {month_of(label) for label in (*listed, *held)}
                if source == "fred-md":
                    listed = [*(month for month in unlisted if month < newest), *listed]
            wanted = self._wanted({month_of(label) for label in (*listed, *held)})
            missing = [label for label in listed if month_of(label) in wanted and label not in held]
            for label in sorted(missing):
                self._fetch(source, label)
            # A publisher can also replace its newest file without renaming it.
            if not self.span and (not listed or listed[-1] not in missing):
                self._fetch(source, None)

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
