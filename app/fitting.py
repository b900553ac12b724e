"""Fit one model to a DataFrame, for notebooks."""

import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.effects import Stored, with_effects
from macrovol.flows.planning.first_stage import plan_model, with_cautions
from macrovol.flows.planning.limits import lack_of_memory
from macrovol.flows.planning.panels import suited
from macrovol.flows.sampling.in_process import run_here
from macrovol.flows.study.settings import SamplerSettings
from macrovol.flows.study.validation import validate, validate_model
from macrovol.models.protocol import ModelError
from macrovol.sources.panel import panel_from_frame
from macrovol.storage.errors import CautionWarning, ConvergenceWarning
from macrovol.storage.store import Store


def fit(
    data: pd.DataFrame,
    *,
    groups: Mapping[Any, Any] | pd.Series | None = None,
    controls: pd.DataFrame | None = None,
    model: Mapping[str, Any] | None = None,
    sampler: Mapping[str, Any] | None = None,
    standardize: bool | None = None,
    missing: str | None = None,
) -> xr.DataTree:
    """Sample in this process, and return the run's groups in memory. Nothing is left on disk.

    `data` has dates down and series across, already transformed. `model` and `sampler` are those
    sections of a study file, and the kind is "hcsv" unless `model` names another. The verdict is
    in `attrs["convergence"]` and the cautions in `attrs["cautions"]`. A run that did not converge
    also warns, as does each caution.

    A VAR's responses, variance shares, shocks and decomposition are in the group `structural`, and
    any further effects that its paper reports in the group `effects`.
    """
    try:
        settings = validate_model({"kind": "hcsv", **(model or {})})
    except StudyError as error:
        hint = '\nThe kind is "hcsv" unless you name another, as in model={"kind": "bvar"}.'
        raise StudyError(f"{error}{hint * ('kind' not in (model or {}))}") from None
    sampling = validate(SamplerSettings, sampler or {}, "sampler.")

    def panel(choice: bool | None) -> xr.Dataset:
        return panel_from_frame(
            data,
            groups=groups,
            controls=controls,
            standardize=settings.standardize if choice is None else choice,
            missing=missing or settings.missing,
        )

    chosen, _, prepared = suited(settings, standardize, panel)
    try:
        *before, plan = plan_model("fit", chosen, sampling, prepared)
        plan = with_cautions(plan)
    except ModelError as error:
        raise StudyError(str(error)) from None
    plan, effects = with_effects(plan, Stored())
    returned = sum(each.estimate.disk_bytes for each in (plan, *effects))
    if problem := lack_of_memory(returned):  # every draw is returned in memory
        raise StudyError(f"The result is too large. {problem}")
    for note in plan.notes:
        warnings.warn(note, stacklevel=2)
    for caution in plan.cautions:
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    with tempfile.TemporaryDirectory(prefix="macrovol-") as folder:
        runs = [run_here(Store(folder), each, "fit") for each in (*before, plan)]
        tree = runs[-1].tree.load()
        for each in effects:
            run = run_here(Store(folder), each, "fit")
            tree[each.stage] = run.posterior.merge(run.group("moments")).load()
    for caution in tree.attrs["cautions"][len(plan.cautions) :]:
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    if problems := tree.attrs["convergence"]["problems"]:
        message = f"The run did not converge: {' '.join(problems)}"
        warnings.warn(message.replace("--set ", ""), ConvergenceWarning, stacklevel=2)
    return tree
