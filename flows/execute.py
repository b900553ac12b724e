"""Execute a planned study: start what it needs, run its flow, and record what it ran."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from macrovol.flows import lifecycle
from macrovol.flows.errors import StudyError
from macrovol.flows.outcomes import Observer, Outcome, StudyResult
from macrovol.flows.plan import StudyPlan
from macrovol.flows.reporting import write_outputs
from macrovol.flows.runs import RunPlan
from macrovol.storage.errors import StoreError
from macrovol.storage.layout import FORMAT_VERSION
from macrovol.storage.store import STUDY_RECORD, Store


def record_study(plan: StudyPlan, store: Store) -> dict[str, Any]:
    """Say which runs make up the study now. It also shows early that the store can be written."""
    record = {
        "format_version": FORMAT_VERSION,
        "name": plan.study.name,
        "started": lifecycle.now(),
        "as_of": plan.as_of,
        "baseline": plan.baseline,
        "runs": [{"id": r.id, "label": r.label, "stage": r.stage} for r in plan.runs.values()],
        "comparisons": plan.comparisons,
        "notes": plan.notes,
        "document": plan.study.document,
    }
    try:
        store.study_folder(plan.study.name).write(
            STUDY_RECORD, json.dumps(record, indent=1).encode()
        )
    except OSError as error:
        raise StoreError(
            f"Cannot write to the store {store.url}: {error}. Choose another with --store."
        ) from None
    return record


def _sample(
    plan: StudyPlan,
    pending: list[RunPlan],
    store: Store,
    scheduler: str | None,
    workers: int | None,
    observer: Observer,
) -> list[Outcome]:
    from macrovol.flows.prefect_server import prefect_server

    observer.waiting("Starting Prefect and Dask")
    with (
        tempfile.TemporaryDirectory(prefix="macrovol-", ignore_cleanup_errors=True) as scratch,
        prefect_server(Path(scratch)) as connect,
    ):
        from macrovol.flows.cluster import connect_cluster
        from macrovol.flows.tasks import compile_kernels

        with (
            ThreadPoolExecutor(1) as background,
            connect_cluster(scheduler, workers, Path(scratch)) as cluster,
        ):
            kinds = {run.model.kind: (run,) for run in pending if run.parent is None}
            compiling = background.submit(
                cluster.gather, compile_kernels, list(kinds.values()), "compile", 0
            )
            with connect():
                from macrovol.flows.study_flow import StudyFlow

                observer.waiting("Compiling the sampler, which takes a minute the first time")
                compiling.exception()  # a run that cannot start reports that itself
                observer.waiting("Sampling")
                return StudyFlow(plan, store, cluster, observer).run(pending)


def execute(
    plan: StudyPlan,
    store: Store,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
) -> StudyResult:
    """Finished runs are reused and unfinished ones resumed. With none to run, nothing starts."""
    if scheduler and workers:
        raise StudyError("Give --scheduler or --workers, not both: a cluster has its own workers.")
    observer = observer or Observer()
    record = record_study(plan, store)
    observer.planned(plan)
    outcomes, pending = {}, []
    for run in plan.runs.values():
        if lifecycle.is_finished(store, run):
            lifecycle.label_run(store, run, plan.study.name)
            outcomes[run.id] = Outcome(run.id, run.label, "reused")
            observer.ended(outcomes[run.id])
        else:
            pending.append(run)
    if pending:
        outcomes |= {o.id: o for o in _sample(plan, pending, store, scheduler, workers, observer)}
    ordered = [outcomes[run_id] for run_id in plan.runs]
    files = write_outputs(store, record)
    return StudyResult(plan.study.name, store, ordered, plan.baseline, files)
