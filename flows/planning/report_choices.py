"""Check a study's `[report]` against its VARs, before any sampling."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.runs import Plan
from macrovol.flows.study.settings import ReportSettings
from macrovol.flows.study.validation import suggest
from macrovol.models.structural.settings import StructuralSettings
from macrovol.sources.periods import parse_period


def report_choices(report: ReportSettings, runs: Iterable[Plan]) -> dict[str, Any]:
    """As the study's record holds them."""
    choices = report.model_dump(mode="json", exclude_defaults=True, exclude={"start", "end"})
    if report == ReportSettings():
        return choices
    traced = [
        run.model.build(run.model.of.with_stand_ins(run.data)).coords
        for run in runs
        if isinstance(run.model, StructuralSettings)
    ]
    for key, dim in (("series", "series"), ("shocks", "shock")) if traced else ():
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
