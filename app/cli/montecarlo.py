"""`macrovol montecarlo`."""

from typing import TYPE_CHECKING

import typer

from macrovol.cli import options
from macrovol.locations import store_url

if TYPE_CHECKING:
    from macrovol.flows.execution.outcomes import StudyResult

app = typer.Typer()

COUNTS = {"replications": "replications", "failed": "failed", "unconverged": "not converged"}
FIGURES = {"rmse": "RMSE", "coverage_90": "90% cover", "correlation": "correlation"}


def _print_experiments(result: "StudyResult") -> bool:
    """A row for each, with the scores of its first variable. False if one has none at all."""
    from macrovol.cli.tables import SHORT_ID
    from macrovol.cli.terminal import number, print_table, say

    rows, alarms, scored = [], [], True
    for outcome in (each for each in result.outcomes if not each.error):
        if (attrs := result.store.run(outcome.id).attrs)["stage"] == "montecarlo":
            scores, name = attrs["scores"], attrs["scored"][0]
            scored &= scores["failed"] < scores["replications"]
            rows.append(
                [outcome.id[:SHORT_ID], outcome.label, name, *(str(scores[key]) for key in COUNTS)]
                + [number(scores.get(f"{name}.{key}"), ".3f") for key in FIGURES]
                + [number(scores.get("uniformity_p"), ".2g")]
            )
            if scores.get("calibrated") is False:
                alarms.append(f"Not calibrated: {outcome.label}: its ranks are not uniform.")
    headings = ["id", "experiment", "variable", *COUNTS.values(), *FIGURES.values(), "ranks' p"]
    print_table(headings, rows, text_columns=3)
    for alarm in alarms:
        say(alarm, "red")
    return scored


@app.command()
def montecarlo(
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
    """Simulate, estimate and score many times, to see whether a model recovers the truth."""
    from macrovol.cli.progress import ProgressDisplay
    from macrovol.cli.tables import print_files, print_trouble
    from macrovol.flows.execution.executor import execute
    from macrovol.flows.montecarlo.execute import run_experiments
    from macrovol.storage.store import Store
    from macrovol.studies import make_plan

    with ProgressDisplay() as display:
        changes = options.parse_overrides(overrides)
        plan = make_plan(study, data, offline, vintage, changes, baseline, montecarlo=True)
        result = execute(
            plan,
            Store(store_url(store)),
            scheduler=scheduler,
            workers=workers,
            observer=display,
            work=run_experiments,
        )
    scored = _print_experiments(result)
    print_trouble(result)
    print_files(result.files)
    raise typer.Exit(0 if scored and not result.failed else 1)
