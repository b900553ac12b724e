"""Check a study's `[report]` against its VARs, before any sampling."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.beside import with_beside
from macrovol.flows.planning.runs import Plan
from macrovol.flows.study.settings import ReportSettings
from macrovol.flows.study.validation import suggest
from macrovol.models.structural.identification.settings import IdentifiedSettings
from macrovol.models.structural.settings import StructuralSettings
from macrovol.sources.periods import parse_period


def recession_months(report: ReportSettings) -> str | list[list[str]]:
    """Each peak and trough as the last month of its period."""
    if isinstance(report.recessions, str):
        return report.recessions
    spans = [[str(parse_period(x).asfreq("M", "end")) for x in pair] for pair in report.recessions]
    for (peak, trough), given in zip(spans, report.recessions, strict=True):
        if trough <= peak:
            raise StudyError(f"report.recessions has {list(given)}. Put a peak before its trough.")
    return spans


def report_choices(report: ReportSettings, runs: Iterable[Plan]) -> dict[str, Any]:
    """As the study's record holds them."""
    choices = report.model_dump(mode="json", exclude_defaults=True, exclude={"start", "end"})
    if "recessions" in choices:
        choices["recessions"] = recession_months(report)
    if not (report.series or report.shocks or report.units or report.start or report.end):
        return choices
    traced = [
        run.model.build(with_beside(run.model.of.with_stand_ins(run.data), run.data)).coords
        for run in runs
        if isinstance(run.model, StructuralSettings | IdentifiedSettings)
    ]
    for key, dim in (
        (("series", "series"), ("units", "series"), ("shocks", "shock")) if traced else ()
    ):
        known = list(dict.fromkeys(name for coords in traced for name in coords[dim]))
        for name in choices.get(key, ()):
            if name not in known:
                raise StudyError(f'report.{key} names "{name}". {suggest(name, known)}')
    if report.start or report.end:
        first = parse_period(report.start).start_time.isoformat() if report.start else None
        last = parse_period(report.end).end_time.date().isoformat() if report.end else None
        samples = (pd.Series(0, pd.DatetimeIndex(coords["time"])) for coords in traced)
        if traced and not any(len(sample[first:last]) > 1 for sample in samples):
            raise StudyError(
                "No VAR's sample has two periods between report.start and report.end. Widen them."
            )
        choices["window"] = [first, last]
    return choices
