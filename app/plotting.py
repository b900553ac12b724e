"""Charts of a fit or a stored run in one call: our own, and ArviZ's."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from macrovol.analysis import charts
from macrovol.analysis.plotted import Plotted, Source, selected
from macrovol.analysis.recessions import calendar_of
from macrovol.analysis.variable_chart import require_drawable, variable_chart
from macrovol.fitted import TreeReader, portable
from macrovol.flows.planning.report_choices import recession_months
from macrovol.flows.study.settings import ReportSettings
from macrovol.flows.study.validation import validate
from macrovol.storage.catalogue import describe
from macrovol.storage.errors import DamagedRun, StoreError
from macrovol.storage.run import DATA_GROUPS, Run

Result = xr.DataTree | Run


def _require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise StoreError(
            f'Give a result of mv.fit or a stored run, such as store["demo"], and not a '
            f"{type(result).__name__}."
        )


def _named(results: Any) -> dict[str, Source]:
    """Runs go by their labels, with their vintages or ids if those repeat. Fits are numbered."""
    is_many = isinstance(results, Mapping | list | tuple) and not isinstance(results, xr.DataTree)
    given = results if is_many else [results]
    every = list(given.values() if isinstance(given, Mapping) else given)
    for result in every:
        _require_result(result)
    sources = [TreeReader(x) if isinstance(x, xr.DataTree) else x for x in every]
    if isinstance(given, Mapping):
        return dict(zip(map(str, given), sources, strict=True))
    rows = [describe(each.attrs) for each in sources]
    for keys in (["label"], ["study", "label"], ["label", "vintage"], ["kind"]):
        names = [" ".join(str(row[key]) for key in keys) for row in rows]
        if len(set(names)) == len(names):
            return dict(zip(names, sources, strict=True))
    return {
        f"{row['label']} {at}": x for at, (row, x) in enumerate(zip(rows, sources, strict=True), 1)
    }


def plot(
    results: Result | Sequence[Result] | Mapping[str, Result],
    variable: str,
    /,
    recessions: str | Sequence[Sequence[str]] = "auto",
    **labels: Any,
) -> Figure:
    """Chart a variable with its 68% and 90% bands, as the report would.

    Time or the horizon runs across, with a panel for each other label. A variable that has
    neither gets a row for each label. A forecast follows its recent past, and an indicator such
    as `is_outlier` is drawn as its probability.

    Parameters
    ----------
    results
        A result of `fit` or a stored run. A list of them is overlaid, and the first has the shaded
        bands. A dict also names them in the legend.
    variable
        Any that `run.select` takes. Where only its mean is kept, that is drawn.
    recessions
        "us", "none", or peaks and troughs, such as [("2008Q1", "2009Q2")]. "auto" shades those of
        the US if a stored run's data come from a US source.
    **labels
        For any dimension: a label, a list, or a range such as "2008Q1:2009Q4".

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it. Elsewhere, call its `savefig`.

    Examples
    --------
    >>> store = mv.open_store("results")
    >>> figure = mv.plot([store["demo"], store["demo/gaussian"]], "uncertainty", time="2000:")
    >>> figure.savefig("uncertainty.pdf")
    """
    choice = recession_months(validate(ReportSettings, {"recessions": recessions}))
    sources, runs = _named(results), {}
    for name, source in sources.items():
        try:
            runs[name] = Plotted(source, selected(source, variable, labels))
        except StoreError as error:
            if len(sources) == 1 or isinstance(error, DamagedRun):
                raise
            raise StoreError(f'In "{name}": {error}') from None
    require_drawable(runs)
    with charts.house_style(calendar_of(next(iter(sources.values())).attrs, choice)):
        return variable_chart(runs)


def to_arviz(result: Result, /, group: str = "posterior") -> Any:
    """Give a result's draws in the form that the installed ArviZ takes.

    Parameters
    ----------
    result
        A result of `fit`, or a stored run. A stored run's draws are read when they are used.
    group
        The group that stands as the posterior, such as a fit's "structural" or "forecast".

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The first before ArviZ 1.0, and the second from then on.

    Examples
    --------
    >>> import arviz as az
    >>> draws = mv.to_arviz(mv.open_store("results")["demo"])
    >>> table = az.summary(draws, var_names=["variance"])
    """
    _require_result(result)
    try:
        arviz = importlib.import_module("arviz")
    except ImportError:
        raise ImportError("mv.to_arviz needs ArviZ. Install it with: pip install arviz") from None
    groups = portable(result.tree if isinstance(result, Run) else result)
    drawn = [path[1:] for path, dataset in groups.items() if "draw" in dataset.dims]
    if group not in drawn:
        raise StoreError(f'There are no draws in "{group}". Choose from: {", ".join(drawn)}.')
    beside = (*DATA_GROUPS, *["sample_stats"] * (group == "posterior"))
    chosen = {name: groups[f"/{name}"] for name in beside if f"/{name}" in groups}
    draws = groups[f"/{group}"]
    chosen["posterior"] = draws[[name for name in draws.data_vars if "draw" in draws[name].dims]]
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**chosen)
    return xr.DataTree.from_dict(chosen)
