"""An evaluation's dates: its origins, the vintage that each reads, and the outcomes' releases."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.refresh.releases import Releases, month_of, moving_sources, optional_sources
from macrovol.flows.study.evaluate import EvaluateSettings
from macrovol.flows.study.reading import Study
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError, counted, listing
from macrovol.sources.periods import parse_period

USUAL_WAIT = 3  # the months from a period's end to its first release, at most


def period_of(text: str, frequency: str, end: str) -> pd.Period:
    return parse_period(text).asfreq(frequency, end)


def origins_of(design: EvaluateSettings, known: pd.PeriodIndex) -> pd.PeriodIndex:
    """`known` are the periods that the data has."""
    first, *rest = design.origins
    start = period_of(first, known.freq, "start")
    end = period_of(rest[0], known.freq, "end") if rest else known[-1] - design.horizons[0]
    if start > end and rest:
        raise StudyError(f"evaluate.origins runs from {start} back to {end}. Swap the two.")
    if not known[0] < start <= known[-1] - design.horizons[0] or end > known[-1]:
        raise StudyError(
            f"evaluate.origins runs from {start}{f' to {end}' * len(rest)}, and the data from "
            f"{known[0]} to {known[-1]}. An origin is the last period that its forecast knows, so "
            "choose origins within the data, with some periods left to score."
        )
    return pd.period_range(start, end)[:: design.step]


def _month(period: pd.Period, later: int = 0) -> str:
    return str(period.asfreq("M", "end") + later)


class Vintages(NamedTuple):
    """The months in which each of a study's unpinned sources has a vintage, up to `as_of`."""

    issued: dict[str, set[str]]
    as_of: str
    problems: list[str]  # downloads that failed

    @property
    def months(self) -> list[str]:
        return sorted({month for own in self.issued.values() for month in own})

    @classmethod
    def of(
        cls, study: Study, archive: Archive, as_of: str | None, spans: list[tuple[str, str]]
    ) -> "Vintages":
        """Unless the archive is offline, it first gets those within the `spans` of months."""
        unread = {"var": None, "identify": None}
        own = {
            label: each.model_copy(update=unread) for label, each in study.specifications.items()
        }
        study = replace(study, baseline=next(iter(own.values())), specifications=own)
        try:
            sources = moving_sources(study, baseline_only=False)
        except StudyError:
            raise StudyError(
                "evaluate.real_time and evaluate.outcome need vintages, and the study has no "
                "unpinned source. Remove them, or archive your file's vintages with macrovol data "
                "add NAME FILE --vintage YYYY-MM and name that source in a [[data.series]] block."
            ) from None
        problems = []
        for span in () if archive.offline else spans:
            releases = Releases(archive, optional_sources(study) | sources, set(), span)
            releases.download()
            problems += releases.problems
        last, every = (as_of or "9999-12")[:7], [*sources, *optional_sources(study)]
        months = {source: set(map(month_of, archive.vintages(source))) for source in every}
        return cls({x: {m for m in own if m <= last} for x, own in months.items()}, last, problems)

    def read_at(
        self, origins: pd.PeriodIndex, delay: int
    ) -> tuple[dict[pd.Period, str], list[str]]:
        """The month whose data each origin reads, if a vintage came out for it; and any notes."""
        months = self.months
        found = {
            origin: _month(origin, delay)
            for origin in origins
            if any(_month(origin, min(1, delay)) <= x <= _month(origin, delay) for x in months)
            if _month(origin, delay) <= self.as_of
        }
        sources = listing(self.issued)
        if not found:
            raise StudyError(
                f"The archive has no vintage of {sources} for any origin from {origins[0]} to "
                f"{origins[-1]}, which would be {_month(origins[0], delay)} to "
                f"{_month(origins[-1], delay)}. It has {listing(self.months, 14) or 'none'}. Run "
                "without --offline, add them with macrovol data add, or change evaluate.delay."
            )
        lacking = [str(origin) for origin in origins if origin not in found]
        note = (
            f"The archive has no vintage of {sources} for {counted(len(lacking), 'origin')}, left "
            f"out: {listing(lacking)}."
        )
        return found, [*self.problems, *[note] * bool(lacking)]


def _issues(
    months: list[str], values_in: Callable[[str], pd.DataFrame], notes: list[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    for month in months:
        try:
            yield month, values_in(month)
        except DataError as error:
            notes.append(f"The vintage {month} gives no outcomes: {str(error).splitlines()[0]}")


def released(
    number: int,
    like: pd.DataFrame,
    issued: Mapping[str, set[str]],
    values_in: Callable[[str], pd.DataFrame],
) -> tuple[pd.DataFrame, list[str]]:
    """Each cell of `like` in its source's `number`-th vintage to have it, and any notes.

    `issued` has the months of those vintages by series. Any other series has only one.
    """
    found, counts = like.to_numpy(copy=True), np.zeros(like.shape)
    found[:, like.columns.isin(list(issued))] = np.nan
    months = sorted({x for own in issued.values() for x in own if x >= _month(like.index[0])})
    late, notes, before = set[str](), list[str](), np.full(like.shape[1], "0000-00")
    for month, issue in _issues(months, values_in, notes):
        is_new = np.array([month in issued.get(name, ()) for name in like])
        values = np.where(is_new, issue.reindex_like(like), np.nan)
        counts += (is_held := np.isfinite(values))
        np.copyto(found, values, where=is_held & (counts == number))
        has_gap = before < str(pd.Period(month) - USUAL_WAIT)  # in which it lacks some releases
        new = like.index[(is_held & has_gap & (counts <= number)).any(axis=1)]
        late |= {str(x) for x in new if _month(x, USUAL_WAIT) < month}
        before[is_new] = month
    if late:
        notes.append(
            f"The archive lacks the early releases of {counted(len(late), 'period')}, so later "
            f"ones stand in as their outcomes: {listing(sorted(late))}."
        )
    return pd.DataFrame(found, like.index, like.columns), notes
