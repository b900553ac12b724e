"""The commands that look at a store."""

import json
import re
from typing import Annotated

import typer
from typer import Option

from macrovol.cli import browse, options, query, report, upkeep
from macrovol.cli.store_options import Run, load_libraries, pairs

app = typer.Typer()


@app.command()
def runs(
    store: options.Store = None,
    study: Annotated[
        str | None, Option(metavar="NAME", help="Only this study's runs.", callback=options.by_name)
    ] = None,
    vintage: Annotated[str | None, Option(metavar="YYYY-MM", help="Only this vintage's.")] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Only runs with this setting or status. Repeatable."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Every column, as JSON.")] = False,
) -> None:
    """List the stored runs with their convergence verdicts."""
    load_libraries()
    from macrovol.analysis.escaping import printable
    from macrovol.cli.tables import print_runs
    from macrovol.stores import open_store

    wanted = pairs(where, "--where", "model.variant=M1")
    table = open_store(store).runs(study, vintage=vintage, where=wanted)
    if as_json:
        print(table.to_json(orient="records", indent=1))
    else:
        labels = table["label"].map(printable, na_action="ignore")
        print_runs(table.assign(label=labels), "study", "vintage")


@app.command()
def show(
    run: Run,
    store: options.Store = None,
    as_json: Annotated[bool, Option("--json", help="The run's attributes, as JSON.")] = False,
) -> None:
    """Show a run's verdict, variables, settings and provenance."""
    from macrovol.analysis.cautions.review import Review
    from macrovol.cli.description import describe_run
    from macrovol.stores import open_store

    results = open_store(store)
    found = results[run]
    cautions = Review(results).of(found.id)
    attrs = found.attrs | {"cautions": cautions}
    print(json.dumps(attrs, indent=1) if as_json else describe_run(found, cautions))


@app.command()
def derive(
    run: Run,
    overrides: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="horizon, lags, tightness, own_lag, draws, series, start, end, shock, "
            "uncertainty, first_stage, shocks or shock_date. Repeatable.",
        ),
    ] = None,
    store: options.Store = None,
) -> None:
    """Estimate a stored VAR again with changes, from the store alone. Prints the new run's id."""
    from macrovol import derivation
    from macrovol.cli.results import plain_warnings, tell
    from macrovol.flows.study.reading import parse_override
    from macrovol.stores import open_store

    changes = dict(map(parse_override, overrides or ()))
    # These are names, even where TOML would read a number, as in an id that starts 1e34.
    texts = pairs(overrides, "--set", "horizon=40")
    for key in ("first_stage", "shock"):
        if isinstance(changes.get(key), int | float):
            changes[key] = texts[key]
    with plain_warnings():
        new = derivation.derive(open_store(store), run, **changes)
    for problem in new.attrs["convergence"]["problems"]:
        tell(f"Not converged: {re.sub(r'(sampler|var)[.]draws', 'draws', problem)}")
    print(new.id)


for module in (query, report, browse, upkeep):
    app.add_typer(module.app)
