"""What submissions and schedules both put on the server."""

import contextlib
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, WorkPoolCreate
from prefect.client.schemas.filters import ArtifactFilter
from prefect.exceptions import ObjectAlreadyExists

from macrovol.flows.errors import StudyError
from macrovol.flows.service.connection import POOL

# The flows' names, and their functions in `entrypoints`. Stored schedules depend on both.
SUBMISSION, REFRESH = "macrovol-submission", "macrovol-refresh"
ENTRYPOINTS = {SUBMISSION: "submission", REFRESH: "refresh"}


def ensure_pool(client: SyncPrefectClient) -> None:
    if any(pool.name == POOL for pool in client.read_work_pools()):
        return
    from prefect.workers.process import ProcessWorker

    template = ProcessWorker.get_default_base_job_template()
    with contextlib.suppress(ObjectAlreadyExists):
        client.create_work_pool(
            WorkPoolCreate(name=POOL, type="process", base_job_template=template)
        )


def has_runner(client: SyncPrefectClient) -> bool:
    return any(
        worker.status.value == "ONLINE" for worker in client.read_workers_for_work_pool(POOL)
    )


def deploy(client: SyncPrefectClient, flow: str, name: str, **options: Any) -> UUID:
    """Create or replace a deployment. The runner imports its code from its own macrovol."""
    ensure_pool(client)
    return client.create_deployment(
        client.create_flow_from_name(flow),
        name,
        entrypoint=f"macrovol.flows.service.entrypoints.{ENTRYPOINTS[flow]}",
        work_pool_name=POOL,
        enforce_parameter_schema=False,
        **options,
    )


def upload(client: SyncPrefectClient, study: str, packed: str) -> dict[str, str]:
    """Store a job as an artifact, since parameters are limited to 512 kB. Gives the parameters."""
    artifact = ArtifactCreate(type="macrovol-job", description=study, data={"zip": packed})
    return {"study": study, "job": str(client.create_artifact(artifact).id)}


def download(client: SyncPrefectClient, job: str) -> str:
    found = client.read_artifacts(artifact_filter=ArtifactFilter(id={"any_": [job]}))
    if not found:
        raise StudyError("The study's files are no longer on the server. Send the study again.")
    data: Any = found[0].data
    return str(data["zip"])
