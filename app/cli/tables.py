"""Tables of runs, and the verdict that closes a study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from macrovol.cli.terminal import number, print_table, say

if TYPE_CHECKING:
    import pandas as pd

    from macrovol.flows.execution.outcomes import StudyResult

SHORT_ID = 8
QUIET = {"var": "second-stage VAR{}", "effects": "run{} of effects"}
FIGURES = {
    "rhat": ("R-hat", ".3f"),
    "ess_bulk": ("ESS", ".0f"),
    "seconds": ("secs", ".0f"),
}


def verdict_of(row: Mapping[Any, Any]) -> str:
    if row["status"] != "complete":
        return str(row["status"])
    verdict, count = "converged" if row["converged"] else "NOT CONVERGED", row.get("cautions") or 0
    return f"{verdict}, {count:.0f} caution{'s' * (count > 1)}" if count > 0 else verdict


def print_runs(runs: "pd.DataFrame", *columns: str) -> None:
    """Each run's id, label, verdict and figures, after any further columns of the catalogue."""
    if runs.duplicated(["study", "vintage", "label"]).any():  # as after a change to the study
        runs, columns = runs.assign(created=runs["created"].str[:16]), (*columns, "created")
    figures = {key: form for key, form in FIGURES.items() if key in runs}
    texts = runs[[*columns, "label"]].astype(object).fillna("")
    print_table(
        ["id", *columns, "run", "verdict", *(heading for heading, _ in figures.values())],
        (
            [row["id"][:SHORT_ID], *text, verdict_of(row)]
            + [number(row[key], pattern) for key, (_, pattern) in figures.items()]
            for row, text in zip(runs.to_dict("records"), texts.values, strict=True)
        ),
        text_columns=len(columns) + 3,
    )


def print_closing(result: "StudyResult") -> None:
    """Downstream runs are many and exact, so only those that need attention get a row."""
    runs = result.runs()
    fine = runs["converged"].eq(True) & runs["status"].eq("complete")
    quiet = fine & runs["stage"].isin(list(QUIET))
    print_runs(runs[~quiet])
    for stage, name in QUIET.items():
        if count := (quiet & runs["stage"].eq(stage)).sum():
            print(f"and {count} {name.format('s' * int(count > 1))}, which `macrovol runs` lists")
    print_trouble(result)


def print_trouble(result: "StudyResult") -> None:
    """Each run that needs attention, and then the tally."""
    for outcome in result.listed:
        if outcome.error:
            say(f"Failed: {outcome.label}: {outcome.error}", "red")
        elif verdict := result.store.run(outcome.id).attrs["convergence"]:
            for problem in verdict["problems"][:1]:  # `show` has the rest
                say(f"Not converged: {outcome.label}: {problem}", "red")
            if verdict["cautions"] and verdict["converged"]:
                say(f"Note: {outcome.label}: {' '.join(verdict['cautions'])}", "yellow")
    for caution in result.cautions():
        say(f"Caution: {caution}", "yellow")
    say(f"{result.tally()} Store: {result.store.url}")


def print_jobs(jobs: list[dict[str, Any]]) -> None:
    columns = ["id", "study", "state", "since"]
    print_table(columns, ([job[key] for key in columns] for job in jobs), len(columns))
    for job in jobs:
        if job["runs"] or (job["message"] and len(jobs) == 1):
            print(f"\n{job['id']} {job['study']}: {job['message'] or job['state']}")
        if job["runs"]:
            rows = (
                [run["id"][:SHORT_ID], run["run"], run["state"], f"{run['percent']}%"]
                + [number(run[key], FIGURES[key][1]) for key in ("rhat", "ess_bulk")]
                for run in job["runs"]
            )
            print_table(["id", "run", "state", "done", "R-hat", "ESS"], rows, text_columns=3)
        for run in job["runs"]:
            if run["message"]:
                say(f"{run['run']}: {run['message']}", "red")


def print_files(files: Mapping[str, str]) -> None:
    for name, url in files.items():
        say(f"{name.capitalize()}: {url}")
