"""Submit a study, look at the work on the server, and cancel it."""

from datetime import UTC, datetime, timedelta
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Cancelling

from macrovol.flows.errors import StudyError
from macrovol.flows.service.deployments import REFRESH, SUBMISSION, deploy, upload
from macrovol.flows.service.job import Options, pack
from macrovol.flows.service.summary import read_summary
from macrovol.flows.study.reading import Study
from macrovol.flows.study.validation import suggest

MOST_LISTED = 200


def short_id(flow_run: FlowRun) -> str:
    """The end of the id: its start is a time stamp, which jobs sent together share."""
    return flow_run.id.hex[-8:]


def submit(client: SyncPrefectClient, study: Study, options: Options) -> FlowRun:
    parameters = upload(client, study.name, pack(study, options))
    deployment = deploy(client, SUBMISSION, "macrovol")
    return client.create_flow_run_from_deployment(
        deployment, parameters=parameters, name=study.name
    )


def jobs(client: SyncPrefectClient) -> list[FlowRun]:
    """Submissions and the firings of schedules so far, newest first."""
    soon = datetime.now(UTC) + timedelta(seconds=30)  # clocks differ
    return client.read_flow_runs(
        flow_filter=FlowFilter(name={"any_": [SUBMISSION, REFRESH]}),
        flow_run_filter=FlowRunFilter(expected_start_time={"before_": soon}),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=MOST_LISTED,
    )


def is_active(flow_run: FlowRun) -> bool:
    return not (flow_run.state and flow_run.state.is_final())


def find_job(client: SyncPrefectClient, reference: str) -> FlowRun:
    """By id, or by study: its one unfinished job, or else its newest."""
    every = jobs(client)
    matches = [
        job for job in every if reference in (short_id(job), str(job.id), job.parameters["study"])
    ]
    if not matches:
        names = {name for job in every for name in (job.parameters["study"], short_id(job))}
        advice = suggest(reference, sorted(names)) if names else "Nothing has been submitted."
        raise StudyError(f'The server has no job "{reference}". {advice}')
    if len(active := list(filter(is_active, matches))) > 1:
        ids = ", ".join(map(short_id, active))
        raise StudyError(f'"{reference}" has several unfinished jobs: {ids}. Give one\'s id.')
    return (active or matches)[0]


def describe(client: SyncPrefectClient, job: FlowRun, with_runs: bool) -> dict[str, Any]:
    return {
        "id": short_id(job),
        "study": job.parameters["study"],
        "state": job.state_name,
        "finished": not is_active(job),
        "since": f"{job.start_time or job.expected_start_time:%Y-%m-%d %H:%M} UTC",
        "message": (job.state and job.state.message) or "",
        "runs": read_summary(client, job.id) if with_runs else [],
    }


def cancel(client: SyncPrefectClient, job: FlowRun) -> bool:
    """False if it had ended already. A running job's chains stop at a checkpoint."""
    if not is_active(job):
        return False
    message = "Cancelled. Submit the study again to resume."
    state = Cancelled if job.state and job.state.is_scheduled() else Cancelling
    client.set_flow_run_state(job.id, state(message=message))
    return True
