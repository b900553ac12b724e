"""The commands that look at a store."""

from typing import Annotated

import typer

from macrovol.cli import options

app = typer.Typer()


@app.command()
def runs(
    store: options.Store = None,
    as_json: Annotated[bool, typer.Option("--json", help="Every column, as JSON.")] = False,
) -> None:
    """List the stored runs with their convergence verdicts."""
    from macrovol.cli.tables import print_runs
    from macrovol.stores import open_store

    table = open_store(store).runs()
    if as_json:
        print(table.to_json(orient="records", indent=1))
    else:
        print_runs(table, "study", "vintage")
