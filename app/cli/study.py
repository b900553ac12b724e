"""The commands that start from a study: demo, init, check and run."""

import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from macrovol.cli import options
from macrovol.locations import store_url
from macrovol.presets import presets

if TYPE_CHECKING:
    import xarray as xr


app = typer.Typer()


def _contents(data: "xr.Dataset") -> str:
    """What was made of the data, so that a lost series or an unread group shows before the run."""
    from macrovol.sources.errors import counted, listing

    parts = [f"{data.sizes['series']} series"]
    for name, heading in (("transform", "transformations"), ("group", "groups")):
        if name in data:
            counts = Counter(data[name].values).items()
            parts.append(f"{heading}: {listing(f'{label} ({count})' for label, count in counts)}")
    if "controls" in data:
        parts.append(counted(data.sizes["control"], "control"))
    return "; ".join(parts)


@app.command()
def demo(store: options.Store = None, workers: options.Workers = None) -> None:
    """Estimate US uncertainty from the data that ships with macrovol."""
    run(str(presets()["demo"]), store=store, offline=True, workers=workers)


@app.command()
def init(
    preset: Annotated[str, typer.Argument(help=f"One of: {', '.join(presets())}.")],
    file: Annotated[Path | None, typer.Argument(help="Default: PRESET.toml.")] = None,
) -> None:
    """Write a commented study file to edit."""
    from macrovol.studies import copy_preset

    for path in copy_preset(preset, file or Path(f"{preset}.toml")):
        print(path)


@app.command()
def check(
    study: options.Study,
    store: options.Store = None,
    data: options.Data = None,
    offline: options.Offline = False,
    vintage: options.Vintage = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    baseline: options.Baseline = False,
    evaluate: options.Evaluate = False,
) -> None:
    """Validate a study, load its data, list its runs, and estimate time and disk."""
    from macrovol.cli.tables import SHORT_ID
    from macrovol.cli.terminal import duration, print_table, say
    from macrovol.flows.planning.limits import require_room
    from macrovol.flows.planning.speed import slowness
    from macrovol.flows.sampling.lifecycle import is_finished
    from macrovol.storage.store import Store
    from macrovol.studies import make_evaluation, make_plan

    results = Store(store_url(store))
    changes = options.parse_overrides(overrides)
    given = study, data, offline, vintage, changes, baseline
    plan = make_evaluation(*given) if evaluate else make_plan(*given, None, results)
    results.check_format(plan.study.name)
    require_room(results, list(plan.runs.values()))
    for note in plan.notes:
        say(f"Note: {note}", "yellow")
    for caution in plan.cautions:
        say(f"Caution: {caution}", "yellow")
    first = plan.runs[plan.baseline or next(iter(plan.runs))]
    say(f'Data of "{first.label}": {_contents(first.data)}.')
    pending = [run for run in plan.runs.values() if not is_finished(results, run)]
    rows = []
    for planned in plan.runs.values():
        periods = planned.data.indexes["time"].to_period()
        rows.append(
            [
                planned.id[:SHORT_ID],
                planned.label,
                "to run" if planned in pending else "stored",
                f"{periods[0]} to {periods[-1]}",
                str(planned.data.sizes["series"]),
                planned.extent,
            ]
        )
    print_table(["id", "run", "state", "sample", "series", "sweeps"], rows, text_columns=4)
    cores = workers or os.cpu_count() or 1
    chained = (run for run in pending if run.stage not in ("montecarlo", "evaluation"))
    longest = max((run.estimate.seconds / run.progress[0] for run in chained), default=0)
    seconds = slowness() * max(longest, sum(run.estimate.seconds for run in pending) / cores)
    megabytes = sum(run.estimate.disk_bytes for run in pending) / 1e6
    print(
        f"{len(pending)} of {len(plan.runs)} runs to do: roughly {duration(seconds)} of sampling "
        f"on {cores} core{'s' * (cores > 1)}, and {megabytes:,.0f} MB."
    )
    if any(run.extent.endswith("+") for run in pending):
        print("A run marked + is counted to the end of its next round, and goes on if it must.")


@app.command()
def run(
    study: options.Study,
    store: options.Store = None,
    data: options.Data = None,
    offline: options.Offline = False,
    vintage: options.Vintage = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    baseline: options.Baseline = False,
) -> None:
    """Run a study. Finished runs are reused, and unfinished ones resumed."""
    from macrovol.cli.progress import ProgressDisplay
    from macrovol.cli.tables import print_closing, print_files
    from macrovol.flows.execution.executor import execute
    from macrovol.storage.store import Store
    from macrovol.studies import plan_to_run

    with ProgressDisplay() as display:
        results = Store(store_url(store))
        changes = options.parse_overrides(overrides)
        plan = plan_to_run(study, data, offline, vintage, changes, baseline, results)
        result = execute(plan, results, scheduler=scheduler, workers=workers, observer=display)
    print_closing(result)
    print_files(result.files)
    raise typer.Exit(1 if result.failed else 0)
