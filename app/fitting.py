"""Fit one model to a DataFrame, for notebooks."""

import functools
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.system
import pandas as pd
import xarray as xr

from macrovol.analysis.export import plain_text
from macrovol.fit_progress import ProgressLine
from macrovol.fitted import Fit, with_volatilities
from macrovol.flows.errors import StudyError
from macrovol.flows.planning.effects import Stored, with_effects
from macrovol.flows.planning.first_stage import plan_model, with_cautions
from macrovol.flows.planning.forecasts import Ahead
from macrovol.flows.planning.identified import Identification, identification
from macrovol.flows.planning.limits import lack_of_memory
from macrovol.flows.planning.panels import Panels, suited, unanchored
from macrovol.flows.sampling.in_process import run_all_here
from macrovol.flows.study.forecast import Forecasting
from macrovol.flows.study.identify import IdentifySettings
from macrovol.flows.study.settings import SamplerSettings, Section
from macrovol.flows.study.validation import validate, validate_model
from macrovol.locations import archive_url
from macrovol.models.protocol import ModelError
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.sources.archive import Archive
from macrovol.sources.panel import panel_from_frame
from macrovol.storage.errors import CautionWarning, ConvergenceWarning
from macrovol.storage.lookup import FORECAST, IDENTIFIED, STRUCTURAL
from macrovol.storage.run import IDENTIFICATION, OUTLOOK, Run
from macrovol.storage.store import Store


class Asked(Section):
    forecast: Forecasting


def _identification(
    table: Mapping[str, Any], data: xr.Dataset, panels: Panels
) -> Identification | None:
    """Outside series are a DataFrame, or else the keys of a study file."""
    outside = table.get("outside") if isinstance(table, Mapping) else None
    if not isinstance(outside, pd.DataFrame | pd.Series):
        settings = validate(IdentifySettings, table, "identify.")
        return identification(settings, {}, data, panels)
    scheme = validate(Scheme, {k: v for k, v in table.items() if k != "outside"}, "identify.")
    panel = panel_from_frame(pd.DataFrame(outside), standardize=False)
    if panel.attrs["frequency"] != data.attrs["frequency"]:
        raise StudyError(
            f"identify.outside is {panel.attrs['frequency']}, and the data is "
            f"{data.attrs['frequency']}. Resample it to the data's periods."
        )
    return Identification.of(scheme, panel)


def _with_moments(run: Run) -> xr.Dataset:
    return run.posterior.merge(run.group("moments") if "moments" in run.groups else {})


def _add_identified(tree: xr.DataTree, run: Run) -> None:
    """A bvar's own Cholesky responses go."""
    own = tree["posterior"].to_dataset()
    tree["posterior"] = own.drop_dims(["horizon", "shock"]) if "responses" in own else own
    sources = run.group("sample_stats").drop_vars("sweep")
    tree[STRUCTURAL] = _with_moments(run).merge(sources).load()
    found = run.group(IDENTIFICATION) if IDENTIFICATION in run.groups else xr.Dataset()
    tree[IDENTIFICATION] = found.assign(run.attrs["scores"]).load()
    _join_verdicts(tree, run)


def _add_forecast(tree: xr.DataTree, run: Run) -> None:
    tree[FORECAST] = run.posterior.load()
    explosive = run.attrs["scores"]["share_explosive"]
    tree[OUTLOOK] = run.group(OUTLOOK).assign(share_explosive=explosive).load()
    _join_verdicts(tree, run)


def _join_verdicts(tree: xr.DataTree, run: Run) -> None:
    verdict = tree.attrs["convergence"]
    problems = verdict["problems"] or run.attrs["convergence"]["problems"]
    tree.attrs["convergence"] = verdict | {"converged": not problems, "problems": problems}
    own_cautions = [each for each in run.attrs["cautions"] if "run" not in each]
    tree.attrs["cautions"] = [*tree.attrs["cautions"], *own_cautions]


def _require_forms(workers: object, **sections: object) -> None:
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise StudyError(f"workers is {workers!r}. Give a whole number, 1 or more.")
    for name, section in sections.items():
        if not isinstance(section, Mapping | None):
            raise StudyError(f"{name} is {section!r}. Give a dict of the settings of [{name}].")


def fit(
    data: pd.DataFrame,
    *,
    groups: Mapping[Any, Any] | pd.Series | None = None,
    controls: pd.DataFrame | None = None,
    model: Mapping[str, Any] | str | None = None,
    sampler: Mapping[str, Any] | None = None,
    standardize: bool | None = None,
    missing: str | None = None,
    identify: Mapping[str, Any] | None = None,
    forecast: Mapping[str, Any] | None = None,
    exogenous: pd.DataFrame | pd.Series | Sequence[str] | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Estimate one model on a DataFrame, with no server. Nothing is left on disk.

    A run that did not converge warns, as does each caution.

    Parameters
    ----------
    data
        Dates down and series across, already transformed.
    groups
        Each series' group, for the models that have groups.
    controls
        Observed controls, with dates down.
    model
        That section of a study file, or only a kind, such as "bvar". The default kind is "hcsv".
    sampler
        That section of a study file, such as {"draws": "auto"}.
    standardize, missing
        As in [data]. With missing="keep", a VAR's group `nowcast` has what the data lack.
    identify
        That section of a study file. Its `outside` may be a DataFrame.
    forecast
        That section of a study file.
    exogenous
        A bvar's further regressors, or the names of columns of `data`. Their rows after the sample
        serve the forecast.
    workers
        The chains that run at once. The default is one a core, and the draws do not depend on it.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    xarray.DataTree
        The verdict is in `attrs["convergence"]`, and the cautions are in `attrs["cautions"]`.
        Beside `posterior`, a VAR has its responses, variance shares, shocks and decomposition in
        `structural`, and its paper's own in `effects`. With `identify`, `structural` has the
        identified shocks, and `identification` the pass rates and the effective draws. With
        `forecast`, the group `forecast` has the forecasts, and `outlook` each scenario's strain.

    Examples
    --------
    >>> growth = mv.open_store("results")["demo"].select("y", series="IPDMAT,USCONS").to_pandas()
    >>> tree = mv.fit(growth, model={"kind": "bvar", "lags": 2}, forecast={"horizon": 8})
    >>> figure = mv.plot(tree, "responses", shock="IPDMAT")
    >>> tree.to_netcdf("fit.nc")
    """
    model = {"kind": model} if isinstance(model, str) else model
    _require_forms(workers, model=model, sampler=sampler, identify=identify)
    try:
        settings = validate_model({"kind": "hcsv", **(model or {})})
    except StudyError as error:
        hint = '\nThe kind is "hcsv" unless you name another, as in model={"kind": "bvar"}.'
        raise StudyError(f"{error}{hint * ('kind' not in (model or {}))}") from None
    sampling = validate(SamplerSettings, sampler or {}, "sampler.")

    stated = validate(Asked, {"forecast": forecast}).forecast

    @functools.cache
    def panel(choice: bool | None) -> xr.Dataset:
        return panel_from_frame(
            data,
            groups=groups,
            controls=controls,
            standardize=settings.standardize if choice is None else choice,
            missing=missing or settings.missing,
            exogenous=exogenous,
            draws_gaps=settings.draws_gaps,
            anchored=True,
        )

    chosen, choice, prepared = suited(settings, standardize, lambda x: unanchored(panel(x)))
    try:
        *before, plan = plan_model("fit", chosen, sampling, prepared)
        plan = with_cautions(plan)
    except ModelError as error:
        raise StudyError(str(error)) from None
    panels = Panels(Archive(archive_url(None)), Path(), None)
    scheme = None if identify is None else _identification(identify, prepared, panels)
    ahead = Ahead.read(stated, panel(choice), panels, "forecast")
    plan, effects = with_effects(plan, Stored(), identify=scheme, ahead=ahead)
    returned = sum(each.estimate.disk_bytes for each in (plan, *effects))
    if problem := lack_of_memory(returned):  # every draw is returned in memory
        raise StudyError(f"The result is too large. {problem}")
    identified = [each for each in effects if each.stage == IDENTIFIED]
    for note in (note for each in (plan, *identified) for note in each.notes):
        warnings.warn(note, stacklevel=2)
    for caution in plan.cautions:
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    with tempfile.TemporaryDirectory(prefix="macrovol-") as folder:
        plans, threads = [*before, plan, *effects], workers or dask.system.CPU_COUNT
        try:
            with ProgressLine(progress) as line:
                runs = run_all_here(Store(folder), plans, "fit", threads, line.advanced)
        except ModelError as error:
            raise StudyError(str(error)) from None
        tree = runs[len(before)].tree.load()
        for run in runs[len(before) + 1 :]:
            if run.attrs["stage"] == IDENTIFIED:
                _add_identified(tree, run)
            elif run.attrs["stage"] == FORECAST:
                _add_forecast(tree, run)
            else:
                tree[run.attrs["stage"]] = _with_moments(run).load()
    for caution in tree.attrs["cautions"][len(plan.cautions) :]:
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    if problems := tree.attrs["convergence"]["problems"]:
        message = f"The run did not converge: {' '.join(problems)}"
        warnings.warn(message.replace("--set ", ""), ConvergenceWarning, stacklevel=2)
    groups_found = {node.path: plain_text(node.to_dataset()) for node in tree.subtree}
    groups_found["/posterior"] = with_volatilities(groups_found["/posterior"])
    return Fit.from_dict(groups_found)
