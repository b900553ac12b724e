"""The commands that work through a Prefect server: serve, submit, status, cancel and schedule."""

import json
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from macrovol.cli import options
from macrovol.flows.errors import StudyError
from macrovol.locations import archive_url, store_url

if TYPE_CHECKING:
    from macrovol.flows.service.job import Options
    from macrovol.flows.study.reading import Study

app = typer.Typer()

RunnerStore = Annotated[
    str | None, typer.Option(metavar="URL", help="As the runner sees it. Default: the runner's.")
]
RunnerData = Annotated[
    str | None, typer.Option(metavar="DIR", help="As the runner sees it. Default: the runner's.")
]
JOB = typer.Argument(help="A job's id, or a study's name or file.", callback=options.by_name)
MOST_JOBS_SHOWN = 20


def _absolute(location: str | None) -> str | None:
    if location is None or "://" in location:
        return location
    return str(Path(location).expanduser().absolute())


def _prepare(study: str, overrides: list[str] | None, **choices: Any) -> tuple["Study", "Options"]:
    """Refuse here all that can be seen from here. Only the runner can check its own archive."""
    from macrovol.flows.evaluation.plan import design_of, plan_evaluation
    from macrovol.flows.execution.executor import check_cluster_options
    from macrovol.flows.planning.study_plan import plan_study
    from macrovol.flows.refresh.webhook import check_webhook
    from macrovol.flows.service.job import Options
    from macrovol.sources.archive import Archive
    from macrovol.sources.vintages import Vintage
    from macrovol.studies import open_study

    loaded = open_study(study, options.parse_overrides(overrides))
    for key in ("store", "data"):
        choices[key] = _absolute(choices[key])
    chosen = Options(**choices)
    check_cluster_options(chosen.scheduler, chosen.workers)
    check_webhook(chosen.webhook)
    if chosen.vintage:
        Vintage.parse(chosen.vintage)
    if chosen.evaluate:
        design_of(loaded.specifications)
    if not any(settings.sources() for settings in loaded.data_settings()):
        plan = plan_evaluation if chosen.evaluate else plan_study
        plan(loaded, Archive(archive_url(None), offline=True), baseline_only=chosen.baseline)
    return loaded, chosen


def _warn_of_no_runner(client: Any) -> None:
    from macrovol.cli.terminal import say
    from macrovol.flows.service.deployments import has_runner

    if not has_runner(client):
        say("No runner is online, so the work will wait. Start one with: macrovol serve", "yellow")


@app.command()
def serve(
    store: options.Store = None,
    data: options.Data = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", envvar="MACROVOL_SCHEDULER", help=options.SCHEDULER_HELP),
    ] = None,
    workers: options.Workers = None,
    limit: Annotated[int, typer.Option(min=1, help="The most jobs to run at once.")] = 4,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="For the server that starts if Prefect has none.")
    ] = 4200,
) -> None:
    """Run submissions and schedules until stopped."""
    from macrovol.cli.terminal import say
    from macrovol.flows.execution.executor import check_cluster_options
    from macrovol.flows.service import runner

    check_cluster_options(scheduler, workers)
    defaults = {
        "MACROVOL_STORE": _absolute(store_url(store)),
        "MACROVOL_DATA": _absolute(archive_url(data)),
        "MACROVOL_SCHEDULER": scheduler,
        "MACROVOL_WORKERS": workers,
    }
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    status = runner.serve(
        {key: str(value or "") for key, value in defaults.items()}, port, limit, say
    )
    raise typer.Exit(1 if status else 0)


@app.command()
def submit(
    study: options.Study,
    store: RunnerStore = None,
    data: RunnerData = None,
    offline: options.Offline = False,
    vintage: options.Vintage = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    baseline: options.Baseline = False,
    evaluate: options.Evaluate = False,
) -> None:
    """Hand a study and its files to a Prefect server, print the job's id, and return."""
    from macrovol.cli.terminal import say
    from macrovol.flows.service import submissions
    from macrovol.flows.service.connection import connected

    loaded, chosen = _prepare(
        study,
        overrides,
        store=store,
        data=data,
        offline=offline,
        vintage=vintage,
        scheduler=scheduler,
        workers=workers,
        baseline=baseline,
        evaluate=evaluate,
    )
    with connected() as client:
        job = submissions.short_id(submissions.submit(client, loaded, chosen))
        print(job)
        say(f'Submitted "{loaded.name}". Follow it with: macrovol status {job}')
        _warn_of_no_runner(client)


@app.command()
def status(
    job: Annotated[str | None, JOB] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the server's recent jobs, with the progress of each run of the unfinished ones."""
    from macrovol.cli.tables import print_jobs
    from macrovol.flows.service import submissions
    from macrovol.flows.service.connection import connected

    with connected() as client:
        if job:
            shown = [submissions.describe(client, submissions.find_job(client, job), True)]
        else:
            shown = [
                submissions.describe(client, each, submissions.is_active(each))
                for place, each in enumerate(submissions.jobs(client))
                if place < MOST_JOBS_SHOWN or submissions.is_active(each)
            ]
    if as_json:
        print(json.dumps(shown, indent=1))
    else:
        print_jobs(shown)


@app.command()
def cancel(job: Annotated[str, JOB]) -> None:
    """Stop a job's chains at a checkpoint. Submitting the study again resumes them."""
    from macrovol.cli.terminal import say
    from macrovol.flows.service import submissions
    from macrovol.flows.service.connection import connected

    with connected() as client:
        found = submissions.find_job(client, job)
        if submissions.cancel(client, found):
            say(f"Cancelling {submissions.short_id(found)}. Submit the study again to resume.")
        else:
            say(f"{submissions.short_id(found)} has ended already: {found.state_name}.")


@app.command()
def schedule(
    study: Annotated[str | None, typer.Argument(help="A study file, or a study's name.")] = None,
    cron: Annotated[str, typer.Option(help="When to look for new vintages.")] = "0 6 * * *",
    timezone: Annotated[str, typer.Option(help="The time zone of --cron.")] = "UTC",
    show: Annotated[bool, typer.Option("--list", help="List the schedules.")] = False,
    pause: Annotated[bool, typer.Option("--pause", help="Pause the study's schedule.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Resume it.")] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Remove it. Results stay.")] = False,
    webhook: options.Webhook = None,
    store: RunnerStore = None,
    data: RunnerData = None,
    offline: options.Offline = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    baseline: options.Baseline = False,
) -> None:
    """Refresh a study on a schedule, daily by default. Scheduling it again replaces it."""
    from macrovol.cli.terminal import print_table
    from macrovol.flows.refresh.releases import moving_sources
    from macrovol.flows.service import schedules
    from macrovol.flows.service.connection import connected
    from macrovol.studies import study_name

    if show + pause + resume + remove > 1 or (study is None and not show):
        raise StudyError(
            "Give a study and at most one of --pause, --resume and --remove; or --list."
        )
    creating = not (show or pause or resume or remove)
    if study and creating:  # first, so that nobody starts a server only to be refused
        loaded, chosen = _prepare(
            study,
            overrides,
            store=store,
            data=data,
            offline=offline,
            scheduler=scheduler,
            workers=workers,
            baseline=baseline,
            webhook=webhook,
        )
        moving_sources(loaded, baseline)
        times = schedules.cron_schedule(cron, timezone)
    with connected() as client:
        if creating:
            schedules.schedule(client, loaded, chosen, times)
            _warn_of_no_runner(client)
        elif study and not show:
            found = schedules.find_schedule(client, study_name(study))
            if remove:
                schedules.remove(client, found)
            else:
                (client.pause_deployment if pause else client.resume_deployment)(found.id)
        rows = map(schedules.describe, schedules.schedules(client).values())
        print_table(["study", "schedule", "state"], rows, text_columns=3)
