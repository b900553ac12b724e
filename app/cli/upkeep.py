"""The commands that look after a store: verify and remove."""

import sys
from typing import Annotated

import typer
from typer import Argument, Option

from macrovol.cli import options
from macrovol.storage.errors import StoreError

app = typer.Typer()

MOST_LISTED = 10


@app.command()
def verify(
    runs: Annotated[
        list[str] | None,
        Argument(
            metavar="[RUN]...", help="Runs or studies. Default: all.", callback=options.by_name
        ),
    ] = None,
    store: options.Store = None,
) -> None:
    """Check every file of the stored runs against its checksum. Exit status 1 if any is lost."""
    from macrovol.cli.results import tell
    from macrovol.storage.maintenance import faults
    from macrovol.stores import open_store

    results = open_store(store)
    ids = [] if runs else results.ids()
    for name in runs or ():
        if results.is_study(name):
            ids += [entry["id"] for entry in results.study(name)["runs"]]
        else:
            ids.append(results.resolve(name))
    found = {run_id: faults(results, run_id) for run_id in dict.fromkeys(ids)}
    for run_id, files in found.items():
        if files is None:
            tell(f"Run {run_id} has not started, or was removed.")
        for file in (files or [])[:MOST_LISTED]:
            print(f"{run_id}: {file} is missing or damaged")
        if files and len(files) > MOST_LISTED:
            print(f"{run_id}: and {len(files) - MOST_LISTED:,} more files")
    checked = [files for files in found.values() if files is not None]
    print(f"{checked.count([])} of {len(checked)} runs are intact.")
    if any(checked):
        tell("Run their studies again to repair the others, or use macrovol remove.")
        raise typer.Exit(1)


@app.command()
def remove(
    runs: Annotated[
        list[str],
        Argument(metavar="RUN...", help="Starts of ids, or STUDY/LABEL.", callback=options.by_name),
    ],
    with_dependants: Annotated[
        bool, Option("--dependants", help="Also remove the runs that read these.")
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
    store: options.Store = None,
) -> None:
    """Delete runs and their checkpoints for good."""
    from macrovol.cli.results import print_frame, tell
    from macrovol.storage.lookup import FORECAST, NOWCAST, TRACING, TRACK
    from macrovol.storage.maintenance import dependants, remove_run
    from macrovol.stores import open_store

    results = open_store(store)
    for name in runs:
        if results.is_study(name) and name not in results.ids():
            raise StoreError(
                f'"{name}" is a study. Name each run to remove, by its id or as {name}/LABEL.'
            )
    ids, table = list(dict.fromkeys(map(results.resolve, runs))), results.runs()
    readers = dependants(table, ids)
    own = table["stage"].isin([*TRACING, FORECAST, NOWCAST, TRACK])  # they go with their models
    parts = set(table["id"][own])
    if (others := [run for run in readers if run not in parts]) and not with_dependants:
        raise StoreError(
            f"Other runs read this, {len(others)} in all, such as {others[0]}. "
            "Add --dependants to remove them too."
        )
    doomed = table.set_index("id").reindex(ids + readers).reset_index()
    doomed["studies"] = [
        ", ".join((results.writer(run_id).attributes() or {}).get("studies", ()))
        for run_id in doomed["id"]
    ]
    print_frame(doomed[["id", "studies", "label", "status"]])
    if not yes:
        if not sys.stdin.isatty():
            raise StoreError("Nothing was removed. Add --yes to remove these runs.")
        if not typer.confirm("Remove these runs for good?", err=True):
            raise StoreError("Nothing was removed.")
    try:
        for run_id in reversed(ids + readers):
            remove_run(results, run_id)
    except OSError as error:
        raise StoreError(f"Cannot remove {run_id}: {error}. Check the permissions.") from None
    tell("Removed. A study that needs these runs will sample them again.")
