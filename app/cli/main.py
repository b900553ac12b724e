"""The `macrovol` command. Exit status: 0 done, 1 a run failed, 2 bad input."""

import io
import sys
from typing import Annotated

import typer

import macrovol
from macrovol.analysis.escaping import printable_lines
from macrovol.cli import data, evaluate, montecarlo, refresh, service, store, study
from macrovol.flows.collecting import collect_seldom
from macrovol.flows.errors import StudyError
from macrovol.sources.errors import DataError
from macrovol.storage.errors import StoreError, is_remote_error

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(study.app)
app.add_typer(evaluate.app)
app.add_typer(montecarlo.app)
app.add_typer(refresh.app)
app.add_typer(service.app)
app.add_typer(store.app)
app.add_typer(data.app, name="data")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(macrovol.__version__)
        raise typer.Exit


@app.callback()
def describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Estimate large Bayesian macro models in batches. Start with: macrovol demo"""


def main() -> None:
    collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks is no error
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="macrovol")
    except (StudyError, DataError, StoreError) as error:
        print(printable_lines(str(error)), file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if not (isinstance(error, OSError) or is_remote_error(error)):
            raise
        advice = "Check the addresses of the store and the archive, and your access to them."
        print(printable_lines(f"{type(error).__name__}: {error}\n{advice}"), file=sys.stderr)
        sys.exit(1)
