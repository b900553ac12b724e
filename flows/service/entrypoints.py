"""The flows that the runner starts. Stored schedules name them, so they cannot move."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, get_client, get_run_logger, runtime
from prefect.states import Completed, Failed

from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation.execute import run_evaluation
from macrovol.flows.evaluation.plan import plan_evaluation
from macrovol.flows.execution.executor import Executor, execute
from macrovol.flows.planning.study_plan import plan_study
from macrovol.flows.refresh.vintages import Refresh
from macrovol.flows.refresh.webhook import reported
from macrovol.flows.service.deployments import REFRESH, SUBMISSION, download
from macrovol.flows.service.job import Options, unpack
from macrovol.flows.service.summary import Summary
from macrovol.flows.study.reading import Study
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError
from macrovol.storage.errors import StoreError
from macrovol.storage.store import Store

# Does a job's work with the given cluster, and says whether it succeeded and what came of it.
Work = Callable[[Study, Options, Archive, Summary, dict[str, Any]], tuple[bool, str]]


def _runners(variable: str) -> str:
    if not os.environ.get(variable):
        raise StudyError(f"The runner has no {variable}. Start it with: macrovol serve")
    return os.environ[variable]


def _cluster(options: Options) -> dict[str, Any]:
    if options.scheduler or options.workers:
        return {"scheduler": options.scheduler, "workers": options.workers}
    workers = int(os.environ.get("MACROVOL_WORKERS") or 0) or None
    return {"scheduler": os.environ.get("MACROVOL_SCHEDULER") or None, "workers": workers}


def _perform(job: str, work: Work) -> Any:
    logger = get_run_logger()
    with get_client(sync_client=True) as client, tempfile.TemporaryDirectory() as folder:
        try:
            study, options = unpack(download(client, job), Path(folder))
            store = Store(options.store or _runners("MACROVOL_STORE"))
            archive = Archive(options.data or _runners("MACROVOL_DATA"), options.offline)
            with Summary(client, runtime.flow_run.id, store, logger.info, study.name) as summary:
                succeeded, message = work(study, options, archive, summary, _cluster(options))
        except (StudyError, DataError, StoreError) as error:
            succeeded, message = False, str(error)
    return Completed(message=message) if succeeded else Failed(message=message)


def _run(
    study: Study, options: Options, archive: Archive, summary: Summary, cluster: dict[str, Any]
) -> tuple[bool, str]:
    given: dict[str, Any] = {"as_of": options.vintage, "baseline_only": options.baseline}
    if options.evaluate:
        plan, cluster = plan_evaluation(study, archive, **given), cluster | {"work": run_evaluation}
    else:
        plan = plan_study(study, archive, summary.store, **given)
    result = execute(plan, summary.store, observer=summary, **cluster)
    report = f" Report: {result.files['report']}" if "report" in result.files else ""
    return not result.failed, result.tally() + report


def _refresh(
    study: Study, options: Options, archive: Archive, summary: Summary, cluster: dict[str, Any]
) -> tuple[bool, str]:
    with (
        reported(options.webhook, study.name, summary.noted) as report,
        Executor(summary.store, observer=summary, **cluster) as executor,
    ):
        result = Refresh(study, archive, executor, options.baseline).run()
        report(result)
    return result.succeeded, " ".join(result.lines())


@flow(name=SUBMISSION, persist_result=False)
def submission(study: str, job: str) -> Any:
    """Run a submitted study."""
    return _perform(job, _run)


@flow(name=REFRESH, flow_run_name="{study}", persist_result=False)
def refresh(study: str, job: str) -> Any:
    """Estimate a study again if one of its sources has a new vintage."""
    return _perform(job, _refresh)
