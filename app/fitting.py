"""Fit one model to a DataFrame, for notebooks."""

import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.in_process import run_here
from macrovol.flows.plan import plan_model
from macrovol.flows.settings import SamplerSettings
from macrovol.flows.validation import validate, validate_model
from macrovol.models.protocol import ModelError
from macrovol.sources.panel import panel_from_frame
from macrovol.storage.errors import ConvergenceWarning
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
    in `attrs["convergence"]`; a run that did not converge also warns.
    """
    settings = validate_model({"kind": "hcsv", **(model or {})})
    sampling = validate(SamplerSettings, sampler or {}, "sampler.")
    panel = panel_from_frame(
        data,
        groups=groups,
        controls=controls,
        standardize=settings.standardize if standardize is None else standardize,
        missing=missing or settings.missing,
    )
    try:
        plans = plan_model("fit", settings, sampling, panel)
    except ModelError as error:
        raise StudyError(str(error)) from None
    for note in plans[-1].notes:
        warnings.warn(note, stacklevel=2)
    with tempfile.TemporaryDirectory(prefix="macrovol-") as folder:
        runs = [run_here(Store(folder), plan, "fit") for plan in plans]
        tree = runs[-1].tree.load()
    if problems := tree.attrs["convergence"]["problems"]:
        message = f"The run did not converge: {' '.join(problems)}"
        warnings.warn(message.replace("--set ", ""), ConvergenceWarning, stacklevel=2)
    return tree
