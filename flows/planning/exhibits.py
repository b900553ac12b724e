"""What a study's `[report]` adds from the data and the file alone, for the study's record."""

from typing import Any

from macrovol.flows.planning.runs import Plan
from macrovol.flows.study.settings import ReportSettings
from macrovol.sources.factors import CRITERIA, DYNAMIC_CRITERIA, choose_factors
from macrovol.sources.periods import parse_period


def exhibit_choices(report: ReportSettings, baseline: Plan) -> dict[str, Any]:
    choices: dict[str, Any] = {}
    if report.events:
        starts = {name: parse_period(text).start_time for name, text in report.events.items()}
        choices["events"] = {name: f"{day:%Y-%m-%d}" for name, day in starts.items()}
    if report.factor_counts:
        y = baseline.data["y"].values
        choices["factor_counts"] = {
            kind: {name: choose_factors(y, name) for name in criteria}
            for kind, criteria in (("static", CRITERIA), ("dynamic", DYNAMIC_CRITERIA))
        }
    return choices
