"""Execute planned runs: start what they need, run their flow, and record what a study ran."""

import json
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from macrovol.flows.errors import StudyError
from macrovol.flows.execution.outcomes import Observer, Outcome, StudyResult
from macrovol.flows.execution.reporting import write_outputs
from macrovol.flows.planning import limits
from macrovol.flows.planning.runs import Plan
from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.flows.sampling import lifecycle
from macrovol.storage.errors import StoreError
from macrovol.storage.layout import FORMAT_VERSION
from macrovol.storage.store import STUDY_RECORD, Store

if TYPE_CHECKING:
    from macrovol.flows.cluster.preflight import Compiler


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
        self._compiler: Compiler | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._services.close()

    def _start(self, pending: Sequence[Plan]) -> "Compiler":
        from macrovol.flows.execution.prefect_server import prefect_server

        enter, waiting = self._services.enter_context, self.observer.waiting
        waiting("Starting Prefect and Dask")
        scratch = Path(enter(tempfile.TemporaryDirectory("-macrovol", ignore_cleanup_errors=True)))
        connect = enter(prefect_server(scratch))

        from macrovol.flows.cluster.backends import open_cluster
        from macrovol.flows.cluster.preflight import Compiler, check_workers

        background = enter(ThreadPoolExecutor(1))
        cluster = enter(open_cluster(self.scheduler, self.workers, scratch))
        check_workers(cluster, self.store, waiting)
        if self.scheduler and (memory := cluster.client.run(limits.worker_memory_limit)):
            limits.require_memory(self.store, pending, min(memory.values()), "a worker")
        # One run of each kind compiles while Prefect starts, and the others as their turn comes.
        compiler, unfinished = Compiler(cluster, self.store), {run.id for run in pending}
        ready = [run for run in pending if not (run.parent and run.parent.id in unfinished)]
        kinds = {run.model.kind: run for run in reversed(ready)}
        compiling = [background.submit(compiler.prepare, run) for run in kinds.values()]
        enter(connect())
        waiting("Compiling the sampler, which takes a minute the first time")
        wait(compiling)
        return compiler

    def require_room(self, runs: Sequence[Plan]) -> None:
        """A cluster's memory is not known until it is reached."""
        if self.scheduler is None:
            limits.require_memory(self.store, runs)
        limits.require_disk(self.store, runs)

    def run(self, study: str, runs: Iterable[Plan]) -> dict[str, Outcome]:
        """Reuse the finished runs and bring the others to completion. Gives outcomes by id."""
        plans = {run.id: run for run in runs}
        self.observer.planned(list(plans.values()))
        outcomes, pending = {}, []
        for run in plans.values():
            if lifecycle.is_finished(self.store, run):
                lifecycle.label_run(self.store, run, study)
                lifecycle.bring_up_to_date(self.store, run.id)
                outcomes[run.id] = Outcome(run.id, run.label, "reused")
                self.observer.ended(outcomes[run.id])
            else:
                pending.append(run)
        if pending:
            self.require_room(pending)
            self._compiler = self._compiler or self._start(pending)
            from macrovol.flows.execution.study_flow import StudyFlow

            self.observer.waiting("Sampling")
            outcomes |= StudyFlow(study, pending, self._compiler, self.observer).run()
        return {run_id: outcomes[run_id] for run_id in plans}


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
    if dropped := earlier - set(plan.runs):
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
    plan: StudyPlan,
    store: Store,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
    work: Callable[[Executor, StudyPlan], list[Outcome]] = _run_all,
) -> StudyResult:
    """Run a study and write its report. With nothing to sample, no server starts."""
    name = plan.study.name
    with Executor(store, scheduler, workers, observer) as executor:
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
        files = write_outputs(store, record)
    except OSError as error:  # such as a full disk, which must not hide what became of the runs
        executor.observer.noted(f"The report was not written: {error}. Try: macrovol report")
        files = {}
    return StudyResult(name, store, outcomes, plan.baseline, files)
