"""The verdict that opens a report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from macrovol.analysis.report.blocks import counted
from macrovol.analysis.report.subject import Entry, Subject
from macrovol.storage.run import COMPLETE

MOST_LISTED = 10


@dataclass(frozen=True)
class Verdict:
    """`good` is of the sampling. `remarks` are on quantities that do not decide that."""

    good: bool
    headline: str
    details: list[str]
    remarks: list[str]
    cautions: Sequence[str] = ()

    @property
    def style(self) -> str:
        return "bad" if not self.good else "caution" if self.cautions else "good"


def _trouble(entry: Entry) -> str:
    if entry.status == COMPLETE:
        return f"{entry.label} did not converge: {' '.join(entry.convergence['problems'])}"
    if error := entry.attrs.get("error"):
        return f"{entry.label} failed: {error}"
    return f"{entry.label} is {entry.status}, so it is left out. Run the study again."


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LISTED
    return lines[:MOST_LISTED] + [f"And {more:,} more."] * (more > 0)


def _of_experiments(
    scores: list[dict[str, Any]], details: list[str], remarks: list[str]
) -> Verdict:
    total, failed, unconverged = (
        sum(each[key] for each in scores) for key in ("replications", "failed", "unconverged")
    )
    headline = f"Of {counted(total, 'replication')}, {failed:,} failed and {unconverged:,} "
    headline += "did not converge."
    if wrong := sum(each.get("calibrated") is False for each in scores):
        headline += f" Calibration fails in {counted(wrong, 'experiment')}."
    return Verdict(not (details or wrong), headline, details + _capped(remarks), [])


def _of_sampling(subject: Subject, unreadable: list[str]) -> Verdict:
    complete = {entry.label for entry in subject.entries if entry.status == COMPLETE}
    entries = [
        entry
        for entry in subject.entries
        if entry.has_own_verdict
        or (entry.label not in complete and entry.label.rpartition("/")[0] in complete)
    ] or subject.entries
    troubled = sorted(
        (entry for entry in entries if not entry.converged),
        key=lambda entry: entry.id != subject.record["baseline"],
    )
    remarks = [
        f"{entry.label}: {' '.join(entry.convergence['cautions'])}"
        for entry in entries
        if entry.converged and entry.convergence["cautions"]
    ]
    details = [*unreadable, *_capped(list(map(_trouble, troubled)))]
    if troubled:
        counts = Counter(entry.verdict.lower() for entry in troubled)
        listed = ", ".join(f"{count:,} {state}" for state, count in counts.items())
        return Verdict(
            False, f"Of {counted(len(entries), 'run')}: {listed}.", details, _capped(remarks)
        )
    if experiments := [entry.attrs["scores"] for entry in entries if entry.stage == "montecarlo"]:
        return _of_experiments(experiments, details, remarks)
    judged = [entry.convergence for entry in entries if entry.convergence["rhat"]]
    if unreadable:
        headline = "Some stored draws cannot be read, so this report is incomplete."
    elif all(entry.stage == "solution" for entry in entries):
        headline = "Every economy has one stable solution."
    elif not judged:
        headline = "The run that this one reads converged."
    else:
        rhat, ess = max(each["rhat"] for each in judged), min(each["ess_bulk"] for each in judged)
        runs = "The run" if len(entries) == 1 else f"All {len(entries):,} runs"
        headline = (
            f"{runs} converged: the main results have R-hat up to {rhat:.3f} and a bulk ESS from "
            f"{ess:,.0f}."
        )
    return Verdict(not unreadable, headline, details, _capped(remarks))


def verdict_of(subject: Subject, unreadable: list[str], cautions: Sequence[str] = ()) -> Verdict:
    """`unreadable` holds the errors met in reading the draws."""
    return replace(_of_sampling(subject, unreadable), cautions=_capped(list(cautions)))
