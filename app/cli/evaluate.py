"""`macrovol evaluate`."""

from functools import partial
from typing import TYPE_CHECKING

import typer

from macrovol.cli import options
from macrovol.locations import store_url

if TYPE_CHECKING:
    from macrovol.flows.execution.outcomes import StudyResult

app = typer.Typer()


def _print_league(result: "StudyResult") -> bool:
    """A row for each model, at the first horizon. False if one has no score at all."""
    from macrovol.analysis.evaluation.league import WITHOUT_2020, ranking
    from macrovol.cli.terminal import number, print_table, say

    if result.failed:
        return False
    league = result.store[f"{result.name}/league"]
    table, counts = league.group("scores").load(), result.runs().set_index("label")
    ranked = ranking(table)
    rows = [
        [
            label,
            *(f"{counts.loc[label, key]:.0f}" for key in ("origins", "failed", "unconverged")),
            number(row["crps_ratio"], ".3f"),
            number(row["joint_log_score_gain"], "+.2f"),
        ]
        for label, row in ranked.iterrows()
    ]
    headings = ["model", "origins", "failed", "not converged", "CRPS ratio", "log score gain"]
    print_table(headings, rows, text_columns=1)
    say(
        f"Against {ranked.attrs['against']}, at horizon {ranked.attrs['horizon']}"
        + f", {WITHOUT_2020}" * (ranked.attrs["period"] == WITHOUT_2020)
        + f". For every score: macrovol show {result.name}/league"
    )
    return len(ranked) == len(league.attrs["settings"]["model"]["reads"])


@app.command()
def evaluate(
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
    """Estimate each specification at past dates, and score its forecasts on what followed."""
    from macrovol.cli.progress import ProgressDisplay
    from macrovol.cli.tables import print_files, print_trouble
    from macrovol.flows.evaluation.execute import run_evaluation
    from macrovol.flows.execution.executor import execute
    from macrovol.storage.store import Store
    from macrovol.studies import make_evaluation

    with ProgressDisplay() as display:
        changes = options.parse_overrides(overrides)
        display.waiting("Preparing each origin's data")
        result = execute(
            partial(make_evaluation, study, data, offline, vintage, changes, baseline),
            Store(store_url(store)),
            scheduler=scheduler,
            workers=workers,
            observer=display,
            work=run_evaluation,
        )
    is_whole = _print_league(result)
    print_trouble(result)
    print_files(result.files)
    raise typer.Exit(0 if is_whole else 1)
