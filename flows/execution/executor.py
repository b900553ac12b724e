"""Execute planned runs: start what they need, run their flow, and record what a study ran."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from macrovol.flows.errors import StudyError
from macrovol.flows.execution.outcomes import Observer, Outcome, StudyResult
from macrovol.flows.execution.reporting import write_outputs
from macrovol.flows.planning import limits
from macrovol.flows.planning.effects import Stored
from macrovol.flows.planning.rounds import enlarged, in_turn
from macrovol.flows.planning.runs import Plan
from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.flows.sampling import lifecycle
from macrovol.storage.errors import StoreError
from macrovol.storage.layout import FORMAT_VERSION
from macrovol.storage.store import STUDY_RECORD, Store

if TYPE_CHECKING:
    from macrovol.flows.cluster.connection import Cluster
    from macrovol.flows.cluster.preflight import Compiler

ROOMY_CORES = 4


def check_cluster_options(scheduler: str | None, workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise StudyError(f"The number of workers is {workers}. Give 1 or more.")
    if workers and scheduler not in (None, "slurm"):
        raise StudyError("Give --scheduler or --workers, not both: a cluster has its own workers.")


class Executor:
    """Prefect and Dask start when a run first needs sampling, and stop when this is closed."""

    def __init__(
        self,
        store: Store,
        scheduler: str | None = None,
        workers: int | None = None,
        observer: Observer | None = None,
    ) -> None:
        check_cluster_options(scheduler, workers)
        store.check_format()
        self.store, self.scheduler, self.workers = store, scheduler, workers
        self.observer = observer or Observer()
        self._services = ExitStack()
        self._cluster: Cluster | None = None
        self._compiler: Compiler | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._services.close()

    def launch(self) -> "Cluster":
        """Start the cluster, and Prefect's server too unless they would compete for the cores.

        It waits for neither.
        """
        if self._cluster:
            return self._cluster
        from macrovol.flows.execution.prefect_server import prefect_server

        enter = self._services.enter_context
        scratch = Path(enter(tempfile.TemporaryDirectory("-macrovol", ignore_cleanup_errors=True)))
        is_crowded = self.scheduler is None and (os.cpu_count() or 1) < ROOMY_CORES
        self._connect = enter(prefect_server(scratch, later=is_crowded))

        from macrovol.flows.cluster.backends import open_cluster
        from macrovol.flows.execution.runner import MOST_RUNS_IN_FLIGHT

        self._threads = enter(ThreadPoolExecutor(MOST_RUNS_IN_FLIGHT))  # they end with the cluster
        self._cluster = enter(open_cluster(self.scheduler, self.workers, scratch))
        return self._cluster

    def _start(self, pending: Sequence[Plan]) -> "Compiler":
        waiting = self.observer.waiting
        waiting("Starting Prefect and Dask")
        cluster = self.launch()
        from macrovol.flows.cluster.preflight import Compiler, check_workers

        check_workers(cluster, self.store, waiting)
        if self.scheduler and (memory := cluster.client.run(limits.worker_memory_limit)):
            limits.require_memory(self.store, pending, min(memory.values()), "a worker")
        return Compiler(cluster, self.store)

    def _sample(self, study: str, pending: Sequence[Plan]) -> dict[str, Outcome]:
        is_first = self._compiler is None
        self._compiler = self._compiler or self._start(pending)
        from macrovol.flows.execution.prefect_server import is_temporary
        from macrovol.flows.execution.runner import Runner

        runner = Runner(study, pending, self._compiler, self.observer)
        if is_first:
            if is_temporary():  # a user's own server may refuse us, which must come first
                runner.start_early(self._threads)
            self._services.enter_context(self._connect())
        from macrovol.flows.execution.study_flow import run_flow

        run_flow(runner)
        return runner.outcomes

    def require_room(self, runs: Sequence[Plan]) -> None:
        """A cluster's memory is not known until it is reached."""
        if self.scheduler is None:
            limits.require_memory(self.store, runs)
        limits.require_disk(self.store, runs)

    def run(self, study: str, runs: Iterable[Plan]) -> dict[str, Outcome]:
        """Reuse the finished runs and bring the others to completion.

        Gives outcomes by the ids as planned. Each has its run's final id. It goes round again while
        a run that grows has too few draws for one that reads it.
        """
        plans, outcomes = list(runs), dict[str, Outcome]()
        while plans:
            for key, outcome in self._run(study, plans).items():
                first = outcomes.setdefault(key, outcome)
                if outcome.action != "reused" or outcome.id != first.id:
                    outcomes[key] = outcome
            plans = enlarged(plans, Stored(self.store).attributes)
        return outcomes

    def _run(self, study: str, runs: Iterable[Plan]) -> dict[str, Outcome]:
        asked, stored = {run.id: run for run in runs}, Stored(self.store)
        plans = dict(zip(asked, in_turn(asked.values(), stored.attributes), strict=True))
        self.observer.planned(list(plans.values()))
        outcomes, pending, unsettled = {}, [], set[str]()
        for run in plans.values():
            is_provisional = run.parent is not None and run.parent.id in unsettled
            if is_provisional or (run.grows and not run.is_done_in(stored.attributes(run.id))):
                unsettled.add(run.id)
            if not is_provisional and lifecycle.is_finished(self.store, run):
                lifecycle.label_run(self.store, run, study)
                lifecycle.bring_up_to_date(self.store, run.id)
                outcomes[run.id] = Outcome(run.id, run.label, "reused")
                self.observer.ended(outcomes[run.id])
            else:
                pending.append(run)
        if pending:
            self.require_room(pending)
            outcomes |= self._sample(study, pending)
        return {key: outcomes[run.id] for key, run in plans.items()}


def study_record(plan: StudyPlan) -> dict[str, Any]:
    """Which runs make up a study."""
    return {
        "format_version": FORMAT_VERSION,
        "name": plan.study.name,
        "started": lifecycle.now(),
        "as_of": plan.as_of,
        "baseline": plan.baseline,
        "baseline_label": plan.baseline_label,
        "runs": [{"id": r.id, "label": r.label, "stage": r.stage} for r in plan.runs.values()],
        "comparisons": plan.comparisons,
        "notes": plan.notes,
        "report": plan.report,
        "document": plan.study.document,
    }


def write_record(store: Store, study: str, name: str, record: dict[str, Any]) -> None:
    try:
        store.study_folder(study).write(name, json.dumps(record, indent=1).encode())
    except OSError as error:
        raise StoreError(
            f"Cannot write to the store {store.url}: {error}. Choose another with --store."
        ) from None


def _next_record(plan: StudyPlan, store: Store, observer: Observer) -> dict[str, Any]:
    """Running only the baseline of an unchanged study does not drop its sweep from the report."""
    record = study_record(plan)
    try:
        before = store.study(plan.study.name)
    except (StoreError, OSError):
        return record
    earlier = {run["id"] for run in before["runs"]}
    if earlier > set(plan.runs) and before["document"] == record["document"]:
        return before
    if dropped := list(filter(Stored(store).attributes, earlier - set(plan.runs))):
        observer.noted(
            f"The study's report will no longer show {len(dropped)} of its earlier runs. They "
            "stay in the store; give the study another name to keep both reports."
        )
    return record


def _refuse_newer(plan: StudyPlan, store: Store) -> None:
    """Before anything is written, since a run that is refused later would only count as failed."""
    store.check_format(plan.study.name)
    with suppress(OSError):  # writing the record says what to do about that
        for run in plan.runs.values():
            if not run.is_done_in(store.writer(run.id).attributes()):
                store.check_checkpoints(run.id)


def _run_all(executor: Executor, plan: StudyPlan) -> list[Outcome]:
    return list(executor.run(plan.study.name, plan.runs.values()).values())


def execute(
    plan: StudyPlan | Callable[[], StudyPlan],
    store: Store,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
    work: Callable[[Executor, StudyPlan], list[Outcome]] = _run_all,
) -> StudyResult:
    """Run a study and write its report. With nothing to sample, no server starts.

    Given a way to make the plan, it expects to sample, and local workers start during planning.
    """
    with Executor(store, scheduler, workers, observer) as executor:
        if callable(plan):
            if scheduler is None:
                executor.launch()
            plan = plan()
        name, plan = plan.study.name, plan.settled(store)
        _refuse_newer(plan, store)
        executor.require_room(list(plan.runs.values()))
        record = _next_record(plan, store, executor.observer)
        write_record(store, name, STUDY_RECORD, record)
        for note in plan.notes:
            executor.observer.noted(note)
        for line in plan.cautions:
            executor.observer.cautioned(line)
        outcomes = work(executor, plan)
    executor.observer.waiting("Writing the report")
    try:
        planned, plan = plan, plan.settled(store)
        if plan.runs.keys() != planned.runs.keys():
            record = _next_record(plan, store, Observer()) | {"started": record["started"]}
            write_record(store, name, STUDY_RECORD, record)
        files = write_outputs(store, record)
    except OSError as error:  # such as a full disk, which must not hide what became of the runs
        executor.observer.noted(f"The report was not written: {error}. Try: macrovol report")
        files = {}
    return StudyResult(name, store, outcomes, plan.baseline, files)
