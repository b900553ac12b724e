"""`macrovol query`: any number in a store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from macrovol.cli import options
from macrovol.cli.store_options import Run, load_libraries, pairs
from macrovol.cli.terminal import say
from macrovol.storage.errors import StoreError

if TYPE_CHECKING:
    from collections.abc import Callable

    import xarray as xr

    from macrovol.storage.run import Run as StoredRun
    from macrovol.storage.selection import Bound
    from macrovol.storage.store import Store

app = typer.Typer()

BOUND = "NUMBER|DIM=VALUE"


def _quantiles(texts: list[str]) -> list[float]:
    try:
        return [float(part) for text in texts for part in text.replace(",", " ").split()]
    except ValueError:
        raise StoreError("--quantiles takes numbers from 0 to 1, as in 0.05,0.5,0.95.") from None


def _bound(texts: list[str] | None, option: str) -> "Bound":
    if not texts:
        return None
    try:
        (number,) = texts
        return float(number)
    except ValueError:
        return pairs(texts, option, f"1.5 or {option} time=1982Q2")


def _refuse_together(given: dict[str, Any]) -> None:
    if len(names := [name for name, value in given.items() if value]) > 1:
        raise StoreError(f"{names[0]} and {names[1]} do not go together. Choose one.")


def _asked(
    store: "Store", reference: str, variable: str, ask: "Callable[[StoredRun], xr.DataArray]"
) -> "xr.DataArray":
    """Ask a run, and say where the answer came from, or where to look for one."""
    from macrovol.storage.lookup import COMMON, IDENTIFIED, STRUCTURAL, has_result

    run = store[reference]
    try:
        array = ask(run)
    except StoreError:
        later = store.runs(where={"parent": run.id, "stage": "var"}).tail(1)
        is_held = has_result(run, variable) or any(has_result(x, variable) for x in run.later)
        for var in () if is_held else later.to_dict("records"):
            if variable in store.run(var["id"]).drawn:
                raise StoreError(
                    f'"{variable}" is in the VARs that read this run, such as {var["id"]} '
                    f"({var['label']}). Name one, or give the study with --all."
                ) from None
        raise
    holder = run if array.attrs["run"] == run.id else store.run(array.attrs["run"])
    if holder is not run:
        names = {IDENTIFIED: "identified shocks", STRUCTURAL: "effects"}
        what = names.get(holder.attrs["stage"], holder.attrs["stage"])
        say(f"From the run's {what}, {holder.id}.")
    is_papers = holder.attrs["stage"] == "effects" or (variable == "shocks" and holder is run)
    if (
        is_papers
        and {"shock", "source", "part"} & set(array.dims)
        and any(
            x.attrs["stage"] == STRUCTURAL and x.id != holder.id and has_result(x, variable)
            for x in run.later
        )
    ):
        say(f"These are the model's own shocks. {COMMON}{variable} has the series' shocks too.")
    return array


def _frequency(store: "Store", result: "xr.Dataset") -> str | None:
    """That of the result's runs, if they share one. A single date would not tell it."""
    from macrovol.cli.results import DATED
    from macrovol.storage.selection import as_periods

    if DATED.isdisjoint(result.coords):
        return None
    times = (run.group("observed_data").indexes["time"] for run in _runs_of(store, result))
    first, *others = {as_periods(time).freqstr for time in times}
    return None if others else first


def _runs_of(store: "Store", result: "xr.Dataset") -> list["StoredRun"]:
    ids = result["id"].values if "run" in result.dims else [result.attrs["run"]]
    return [store.run(str(each)) for each in ids]


def _units_note(store: "Store", result: "xr.Dataset", variable: str) -> str | None:
    from macrovol.analysis.inputs import in_standard_deviations

    if any(in_standard_deviations(run, variable, result) for run in _runs_of(store, result)):
        return (
            "The series were standardised, so a result that has units is in their standard "
            'deviations. The variable "scale" holds those.'
        )
    return None


@app.command()
def query(
    run: Run,
    variable: Annotated[
        str, Argument(metavar="VARIABLE", help="Such as uncertainty; macrovol show lists them.")
    ],
    sel: Annotated[
        list[str] | None,
        Option(metavar="DIM=VALUE", help="A label, a list A,B or a range FIRST:LAST. Repeatable."),
    ] = None,
    quantiles: Annotated[
        list[str] | None, Option(metavar="Q,Q,...", help="Default: 0.05,0.16,0.5,0.84,0.95.")
    ] = None,
    draws: Annotated[bool, Option("--draws", help="Every draw, and no summary.")] = False,
    above: Annotated[
        list[str] | None,
        Option(
            metavar=BOUND, help="The probability of exceeding a number, or other labels' value."
        ),
    ] = None,
    below: Annotated[
        list[str] | None, Option(metavar=BOUND, help="The probability of falling short of it.")
    ] = None,
    every: Annotated[
        bool, Option("--all", help="RUN is a study: summarise the variable in each of its runs.")
    ] = False,
    form: Annotated[
        Literal["table", "csv", "json"] | None,
        Option("--format", help="Of standard output. Default: table."),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write .csv, .json, .parquet, .xlsx or .nc.")
    ] = None,
    store: options.Store = None,
) -> None:
    """Summarise a variable, or get its draws or the probability of an event."""
    load_libraries()
    from macrovol.analysis.export import check_suffix
    from macrovol.cli.results import emit, plain_warnings, print_result
    from macrovol.storage.summaries import QUANTILES, summarize
    from macrovol.stores import open_store

    event = {"--above" if above else "--below": above or below}
    _refuse_together({"--quantiles": quantiles, "--draws": draws} | event)
    _refuse_together({"--all": every, "--draws": draws} | event)
    _refuse_together({"--format": form, "--output": output})
    if output:
        check_suffix(output)
    labels = pairs(sel, "--sel", "time=2008Q1:2009Q4")
    for name in {"quantiles", "above", "below"}.intersection(labels):
        raise StoreError(f'"{name}" is not a dimension. Use the option --{name}.')
    levels = _quantiles(quantiles) if quantiles else QUANTILES
    results = open_store(store)
    with plain_warnings():
        if every:
            result = results.collect(run, variable, levels, **labels)
        elif above or below:
            bounds = _bound(above, "--above"), _bound(below, "--below")
            share = _asked(
                results, run, variable, lambda x: x.probability(variable, *bounds, **labels)
            )
            result = share.to_dataset(promote_attrs=True)
        else:
            array = _asked(results, run, variable, lambda x: x.select(variable, **labels))
            if quantiles or ("draw" in array.dims and not draws):
                result = summarize(array, levels)
            else:
                name = "value" if array.name in array.coords else str(array.name)
                result = array.to_dataset(name=name, promote_attrs=True)
    if note := _units_note(results, result, variable):
        say(note)
    if output or form in ("csv", "json"):
        emit(result, form or "csv", output)
    else:
        print_result(result, _frequency(results, result))
