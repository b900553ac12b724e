"""The commands for new vintages: refresh and revisions."""

from pathlib import Path
from typing import Annotated

import typer

from macrovol.cli import options
from macrovol.flows.errors import StudyError
from macrovol.locations import archive_url, store_url

app = typer.Typer()


@app.command()
def refresh(
    study: options.Study,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM", help="Backfill from this vintage.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM", help="Backfill to this vintage.")
    ] = None,
    webhook: options.Webhook = None,
    store: options.Store = None,
    data: options.Data = None,
    offline: options.Offline = False,
    vintage: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="Refresh this one vintage.")
    ] = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    baseline: options.Baseline = False,
) -> None:
    """Archive a study's new vintages, estimate it on each, and publish what converged."""
    from macrovol.cli.progress import ProgressDisplay
    from macrovol.cli.tables import print_files
    from macrovol.flows.execution.executor import Executor
    from macrovol.flows.refresh.vintages import Refresh, parse_span
    from macrovol.flows.refresh.webhook import reported
    from macrovol.sources.archive import Archive
    from macrovol.storage.store import Store
    from macrovol.studies import open_study

    if vintage and (first or last):
        raise StudyError("Give --vintage, or --from and --to, but not both.")
    span = parse_span(first or vintage, last or vintage)
    loaded = open_study(study, options.parse_overrides(overrides))
    with (
        ProgressDisplay() as display,
        reported(webhook, loaded.name, display.noted) as report,
        Executor(Store(store_url(store)), scheduler, workers, display) as executor,
    ):
        result = Refresh(loaded, Archive(archive_url(data), offline), executor, baseline).run(span)
        report(result)
    print("\n".join(result.lines()))
    print_files(result.files)
    raise typer.Exit(0 if result.succeeded else 1)


@app.command()
def revisions(
    study: Annotated[str, typer.Argument(help="A study's name or file.", callback=options.by_name)],
    component: Annotated[str | None, typer.Option(help="Default: the first.")] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write .csv, .json, .parquet, .xlsx or .nc.")
    ] = None,
    store: options.Store = None,
) -> None:
    """Print the real-time table as CSV: median uncertainty by date and published vintage."""
    from macrovol.analysis.revisions import real_time_table
    from macrovol.cli.results import emit
    from macrovol.stores import open_store

    emit(real_time_table(open_store(store), study, component).to_xarray(), "csv", output)
