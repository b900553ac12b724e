"""Estimate a study again for each new vintage of its sources, and publish what converged."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

from macrovol.analysis.cautions.listing import stored_lines
from macrovol.analysis.diagnostics import wants_draws
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.executor import Executor, study_record
from macrovol.flows.execution.reporting import forecast_headline, write_outputs
from macrovol.flows.planning.runs import DOWNSTREAM, RunPlan
from macrovol.flows.planning.study_plan import StudyPlan, plan_study
from macrovol.flows.planning.weighted import WeightedPlan
from macrovol.flows.refresh.gate import reason_to_hold
from macrovol.flows.refresh.ledger import Attempt, Ledger
from macrovol.flows.refresh.releases import Releases, month_of, moving_sources, optional_sources
from macrovol.flows.refresh.track import add_tracks
from macrovol.flows.sampling.warm_start import warmed
from macrovol.flows.study.reading import Study
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError


@dataclass(frozen=True)
class RefreshResult:
    """`attempts` are this refresh's. `problems` are downloads that failed."""

    study: str
    attempts: list[Attempt]
    problems: list[str]
    latest: str | None
    still_held: list[Attempt]
    files: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)  # of the vintages that it published
    forecast: list[str] = field(default_factory=list)  # the headline, if it published the newest

    @property
    def succeeded(self) -> bool:
        return not self.problems and all(each.status == "published" for each in self.attempts)

    def lines(self) -> list[str]:
        lines = [f"{a.vintage}: {a.status}. {a.message}".strip() for a in self.attempts]
        lines += [*self.forecast, *self.problems]
        if not lines:
            lines = ["Nothing new."]
        lines += [f"{a.vintage} is still held. {a.message}" for a in self.still_held]
        lines += [f"Caution: {line}" for line in self.cautions]
        where = f"is the vintage {self.latest}" if self.latest else "does not exist yet"
        return [*lines, f"{self.study}@latest {where}."]


def parse_span(first: str | None, last: str | None) -> tuple[str, str] | None:
    if first is None and last is None:
        return None
    if first is None or last is None or month_of(first) > month_of(last):
        raise StudyError("A backfill needs --from and --to, the earlier vintage first.")
    return month_of(first), month_of(last)


def study_hash(study: Study, baseline_only: bool) -> str:
    """Of what the user controls: the settings, and the files that they name."""
    aside = ("description", "compare", "evaluate", "refresh", "report")
    document = {key: value for key, value in study.document.items() if key not in aside}
    digest = hashlib.sha256(json.dumps([document, baseline_only], sort_keys=True).encode())
    for name in study.files():
        digest.update(study.read_file(name))
    return digest.hexdigest()[:16]


class Refresh:
    def __init__(
        self, study: Study, archive: Archive, executor: Executor, baseline_only: bool = False
    ) -> None:
        self.study, self.archive, self.executor = study, archive, executor
        self.baseline_only, self.store = baseline_only, executor.store
        self.ledger = Ledger(self.store, study.name)
        self.hash = study_hash(study, baseline_only)
        self.sources = moving_sources(study, baseline_only)

    def run(self, span: tuple[str, str] | None = None) -> RefreshResult:
        self.store.check_format(self.study.name)
        tried = self.ledger.attempts()
        releases = Releases(self.archive, self.sources, set(tried), span)
        if not self.archive.offline:
            self.executor.observer.waiting("Looking for new vintages")
            releases.download()
            optional = {
                k: v for k, v in optional_sources(self.study).items() if k not in self.sources
            }
            Releases(self.archive, optional, set(tried), span).download()
        months = releases.months()
        if not months:
            when = f" from {span[0]} to {span[1]}" if span else ""
            problem = (
                f"The archive {self.archive.root} has no vintage of {', '.join(self.sources)}"
                f"{when}. Add one with: macrovol data add SOURCE FILE"
            )
            raise DataError("\n".join([*releases.problems, problem]))

        due = []
        for month in months:
            attempt = Attempt(
                month, releases.inputs(month), self.hash, self.study.refresh.most_draws
            )
            if attempt.is_due(tried.get(month), asked=span is not None, newest=month == months[-1]):
                self.ledger.note(attempt)
                due.append(attempt)

        settled = self._estimate(due) if due else []
        latest, files = self.ledger.latest(), {}
        if latest and any(attempt.status == "published" for attempt in settled):
            self.executor.observer.waiting("Writing the report")
            files = write_outputs(self.store, latest)
        for attempt in settled:
            self.ledger.note(attempt)
        newest = latest["as_of"] if latest else None
        waiting = [
            attempt
            for month, attempt in tried.items()
            if attempt.status == "held" and month >= (newest or "")
            if month not in {each.vintage for each in due}
        ]
        cautions = stored_lines(
            self.store,
            (
                (f"{attempt.vintage} {run['label']}", run["id"])
                for attempt in reversed(settled)
                if attempt.status == "published"
                for run in self.store.study(f"{self.study.name}@{attempt.vintage}")["runs"]
            ),
        )
        name, problems = self.study.name, releases.problems
        is_new = any((each.vintage, each.status) == (newest, "published") for each in settled)
        forecast = forecast_headline(self.store, latest) if latest and is_new else []
        return RefreshResult(name, settled, problems, newest, waiting, files, cautions, forecast)

    def _earlier_runs(self, month: str) -> dict[str, str]:
        """Ids by label in the vintage published before, unless the study has changed since."""
        record = self.ledger.before(month)
        if record is None or record["study_hash"] != self.hash:
            return {}
        return {run["label"]: run["id"] for run in record["runs"]}

    def _plan(self, month: str, earlier: dict[str, str]) -> StudyPlan:
        settings = self.study.refresh

        def adjust(run: RunPlan) -> RunPlan:
            if settings.warm_start and run.label in earlier:
                run = warmed(self.store, run, earlier[run.label], settings.warm_warmup)
            if "most_draws" in settings.model_fields_set:
                limit = {"most_draws": settings.most_draws}
                run = replace(run, sampler=run.sampler.model_copy(update=limit))
            return run.with_draws((self.store.writer(run.id).attributes() or {}).get("draws", 0))

        return plan_study(
            self.study,
            self.archive,
            self.store,
            as_of=month,
            baseline_only=self.baseline_only,
            adjust=adjust,
        )

    def _problems(self, run_id: str) -> list[str]:
        verdict = self.store.run(run_id).attrs["convergence"]
        return list(verdict["problems"]) if verdict else ["Someone else is extending the run."]

    def _converge(self, runs: list[RunPlan]) -> None:
        """Sample the runs side by side. One of a fixed size doubles it until it converges."""
        most = self.study.refresh.most_draws
        while runs:
            outcomes = self.executor.run(self.study.name, runs)
            runs = [
                run.with_draws(min(most, 2 * run.draws))
                for run in runs
                if run.stage == "model" and not run.grows and run.draws < most
                if not outcomes[run.id].error and self._problems(run.id)
            ]

    def _estimate(self, due: list[Attempt]) -> list[Attempt]:
        settled: dict[str, Attempt] = {}
        earlier = {attempt.vintage: self._earlier_runs(attempt.vintage) for attempt in due}
        plans: dict[str, StudyPlan] = {}
        for attempt in due:
            month = attempt.vintage
            try:
                plan = self._plan(month, earlier[month])
                # Vintages that arrive together are each checked against the last good one.
                passed = max(plans, default="")
                newer = passed > (self.ledger.before(month) or {}).get("as_of", "")
                before = plans[passed] if newer else None
                reason = reason_to_hold(plan, self.store, earlier[month], before)
            except DataError as error:
                reason = " ".join(str(error).splitlines())
            if reason:
                settled[month] = replace(attempt, status="held", message=reason)
            else:
                plans[month] = plan
        for note in plans[max(plans)].notes if plans else ():
            self.executor.observer.noted(note)

        # Downstream runs wait for the final size of the runs that they read.
        planned = (run for plan in plans.values() for run in plan.runs.values())
        self._converge(
            [run for run in planned if isinstance(run, RunPlan) and run.stage not in DOWNSTREAM]
        )
        for attempt in due:
            if attempt.vintage in plans:
                plan = self._plan(attempt.vintage, earlier[attempt.vintage])
                settled[attempt.vintage] = self._settle(attempt, plan)
        return [settled[attempt.vintage] for attempt in due]

    def _settle(self, attempt: Attempt, plan: StudyPlan) -> Attempt:
        """Publish a vintage if its leading run converged and none of its runs failed."""
        for run in (run for run in plan.runs.values() if run.stage not in DOWNSTREAM):
            attrs: dict[str, Any] = self.store.writer(run.id).attributes() or {}
            if attrs.get("status") != "complete":
                reason = attrs.get("error") or "It did not finish."
                return replace(attempt, status="failed", message=f"{run.label}: {reason}")
        leader = plan.baseline or next(r.id for r in plan.runs.values() if r.stage == "model")
        if problems := self._problems(leader):
            message = (
                f"The run {leader} has not converged with {plan.runs[leader].size['draws']} draws "
                f"a chain. {problems[0].split('. ')[0]}. "
                "Raise refresh.most_draws, or mend the model."
            )
            if plan.runs[leader].grows and not wants_draws(problems):
                message = f"The run {leader} has not converged. {' '.join(problems)}"
            return replace(attempt, status="held", message=message)
        for key, outcome in self.executor.run(self.study.name, plan.runs.values()).items():
            if outcome.error:
                return replace(
                    attempt, status="failed", message=f"{outcome.label}: {outcome.error}"
                )
            run = plan.runs[key]
            is_leading = isinstance(run, WeightedPlan) and self.store.model_of(outcome.id) == leader
            if is_leading and (problems := self._problems(outcome.id)):
                return replace(attempt, status="held", message=f"{outcome.label}: {problems[0]}")
        record = study_record(plan := plan.settled(self.store))
        add_tracks(self.store, self.archive, plan, record)
        self.ledger.publish(record | {"study_hash": self.hash})
        return replace(attempt, status="published", message=f"Run {leader}.")
