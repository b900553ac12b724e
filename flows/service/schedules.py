"""A study's refresh as a Prefect deployment with a cron schedule."""

import contextlib
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitStrategy, ConcurrencyOptions
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from pydantic import ValidationError

from macrovol.flows.errors import StudyError
from macrovol.flows.service.deployments import REFRESH, deploy, upload
from macrovol.flows.service.job import Options, pack
from macrovol.flows.study.reading import Study
from macrovol.flows.study.validation import suggest


def cron_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError:
        raise StudyError(
            f'"{cron}" in "{timezone}" is not a schedule. Give five cron fields and a time zone, '
            'as in --cron "0 6 * * *" --timezone America/New_York.'
        ) from None


def schedules(client: SyncPrefectClient) -> dict[str, DeploymentResponse]:
    found = client.read_deployments(flow_filter=FlowFilter(name={"any_": [REFRESH]}))
    return {deployment.name: deployment for deployment in found}


def _drop_job(client: SyncPrefectClient, deployment: DeploymentResponse) -> None:
    with contextlib.suppress(ObjectNotFound):
        client.delete_artifact(deployment.parameters["job"])


def schedule(client: SyncPrefectClient, study: Study, options: Options, when: CronSchedule) -> None:
    """Create or replace the study's schedule. A firing is dropped while the one before runs."""
    replaced = schedules(client).get(study.name)
    parameters = upload(client, study.name, pack(study, options))
    deploy(
        client,
        REFRESH,
        study.name,
        parameters=parameters,
        schedules=[DeploymentScheduleCreate(schedule=when)],
        paused=False,
        concurrency_limit=1,
        concurrency_options=ConcurrencyOptions(
            collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
        ),
    )
    if replaced:
        # Prefect drops only the firings to come. Overdue ones would ask for the old files.
        waiting = FlowRunFilter(
            deployment_id={"any_": [replaced.id]},
            state={"type": {"any_": ["SCHEDULED", "PENDING"]}},
        )
        for firing in client.read_flow_runs(flow_run_filter=waiting):
            client.update_flow_run(firing.id, parameters=parameters)
        _drop_job(client, replaced)


def find_schedule(client: SyncPrefectClient, study: str) -> DeploymentResponse:
    if study not in (known := schedules(client)):
        advice = suggest(study, known) if known else "Nothing is scheduled."
        raise StudyError(f'"{study}" has no schedule. {advice}')
    return known[study]


def remove(client: SyncPrefectClient, deployment: DeploymentResponse) -> None:
    client.delete_deployment(deployment.id)
    _drop_job(client, deployment)


def describe(deployment: DeploymentResponse) -> list[str]:
    """The study, its times, and whether it is paused."""
    times: list[Any] = [each.schedule for each in deployment.schedules]
    when = "; ".join(f"{getattr(time, 'cron', time)} ({time.timezone})" for time in times)
    return [deployment.name, when, "paused" if deployment.paused else "active"]
