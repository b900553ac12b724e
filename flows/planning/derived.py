"""A new VAR from a stored one. The store holds all that it needs: no input file is read."""

import json
from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr
from pydantic import Field

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.runs import Reference, RunPlan
from macrovol.flows.planning.second_stage import own_lags_among, rehearse, shock_settings, subset
from macrovol.flows.planning.study_plan import with_cautions
from macrovol.flows.study.settings import Sample, SamplerSettings
from macrovol.flows.study.validation import suggest, validate
from macrovol.models.bvar.settings import PRINCIPAL, BvarSettings, SecondStageSettings
from macrovol.models.levels import OwnLag
from macrovol.models.protocol import ModelError
from macrovol.storage.run import COMPLETE, Run
from macrovol.storage.selection import as_periods
from macrovol.storage.store import Store

SPECIFICATION = {"lags", "tightness", "own_lag", "horizon"}
SECOND_STAGE = {"shock", "uncertainty", "first_stage"}


class Changes(Sample):
    """What may differ from the stored VAR. The model checks the values of its own settings."""

    horizon: int | None = None
    lags: int | None = None
    tightness: float | None = None
    own_lag: OwnLag | None = None
    draws: int | None = Field(None, ge=1, le=10**7)
    series: tuple[str, ...] = ()
    shock: str | None = None
    uncertainty: Literal["median", "draws"] | None = None
    first_stage: str | None = None


def _variables(source: Run) -> xr.Dataset:
    """The stored variables, less the uncertainty that a second stage appended."""
    attrs, data = source.attrs, source.group("observed_data").load()
    count = data.sizes["series"] - len(attrs["settings"]["model"].get("components", ()))
    data = data.assign_coords(series=data["series"].values.astype(object))
    return data.isel(series=slice(count)).assign_attrs(
        vintages=attrs["vintages"], hashes=attrs["file_hashes"]
    )


def _first_stage(store: Store, source: Run, changes: Changes) -> tuple[Reference, xr.DataArray]:
    """The draws to read: as many as the stored VAR read, unless another run is named."""
    if changes.first_stage:
        run = store[changes.first_stage]
        reference = Reference(run.id, run.attrs["chains"], run.attrs["draws"])
    else:
        reference = Reference(**source.attrs["parent"])
        run = store.run(reference.id)
    if run.status != COMPLETE or not {"log_uncertainty", "log_variance"} & set(run.drawn):
        raise StudyError(
            f"The first stage {run.id} must be a complete run of a model of uncertainty. "
            "Finish it, or name another with first_stage."
        )
    if "log_uncertainty" in run.drawn:
        return reference, run.select("log_uncertainty")
    return reference, run.select("log_variance")[0, 0, :, 0].expand_dims(component=[PRINCIPAL])


def _with_changes(model: dict[str, Any], changes: Changes, data: xr.Dataset) -> dict[str, Any]:
    given = changes.model_dump(include=SPECIFICATION, exclude_none=True)
    return own_lags_among(model, data) | given


def _second_stage(
    store: Store, source: Run, changes: Changes, data: xr.Dataset, model: dict[str, Any]
) -> tuple[SecondStageSettings, xr.Dataset, Reference, dict[str, str]]:
    parent, paths = _first_stage(store, source, changes)
    var, components = dict(source.attrs["settings"]["var"]), list(paths["component"].values)
    var |= changes.model_dump(include={"shock", "uncertainty"}, exclude_none=True)
    if var["shock"] not in components:
        raise StudyError(f'shock is "{var["shock"]}". {suggest(var["shock"], components)}')
    own, first = source.group("observed_data").indexes["time"], paths.indexes["time"]
    if as_periods(own).freq != as_periods(first).freq:
        raise StudyError(f"The first stage {parent.id} has another frequency. Name another.")
    data = data.sel(time=data["time"].isin(first))
    if changes.series:
        var["size"] = ", ".join(changes.series)
    if 0 < data.sizes["time"] < len(own):
        var["sample"] = "{}-{}".format(*as_periods(data.indexes["time"])[[0, -1]])
    model |= shock_settings(components, var["shock"]) | {"uncertainty": var["uncertainty"]}
    return validate(SecondStageSettings, _with_changes(model, changes, data)), data, parent, var


def plan_derived(store: Store, source: Run, given: Mapping[str, Any]) -> RunPlan:
    """The plan has the id that a study would give the same VAR, so neither repeats the other."""
    for key in given.keys() & BvarSettings.model_fields.keys() - Changes.model_fields.keys():
        raise StudyError(
            f'"{key}" cannot be changed in a stored VAR. Change it in the study file, and run the '
            f"study again. These can be: {', '.join(Changes.model_fields)}."
        )
    attrs, changes = source.attrs, validate(Changes, given)
    if attrs["settings"]["model"]["kind"] != "bvar":
        table = store.runs(where={"parent": source.id})
        remedy = (
            f"Name one of its VARs, such as {table['id'][0]}."
            if len(table)
            else "Name any stored VAR, and put it on this run with first_stage."
        )
        raise StudyError(f"Run {source.id} is not a VAR. {remedy}")
    size = {"chains": attrs["chains"], "draws": changes.draws or attrs["draws"]}
    sampler = SamplerSettings(**attrs["settings"]["sampler"], **size)
    data = subset(_variables(source), "series", changes.series, changes)
    table = dict(attrs["settings"]["model"])
    sample = changes.model_dump(include={"start", "end"}, exclude_none=True)
    settings = {"data": attrs["settings"]["data"] | sample}
    model: BvarSettings
    try:
        if attrs["stage"] == "var":
            model, data, parent, settings["var"] = _second_stage(
                store, source, changes, data, table
            )
        elif unusable := sorted(SECOND_STAGE.intersection(given)):
            raise StudyError(f'"{unusable[0]}" is for second-stage VARs only. Leave it out.')
        else:
            model, parent = validate(BvarSettings, _with_changes(table, changes, data)), None
        model, estimate = rehearse(model, data, sampler, "")
    except ModelError as error:
        raise StudyError(f"In the new VAR: {error}") from None
    texts = (v if isinstance(v, str) else json.dumps(v, default=str) for v in given.values())
    suffix = ",".join(f"{key}={text}" for key, text in zip(given, texts, strict=True))
    run = RunPlan(
        label=f"{next(reversed(attrs['studies'].values()), source.id)}/{suffix}",
        model=model,
        sampler=sampler,
        data=data,
        estimate=estimate,
        stage=attrs["stage"],
        parent=parent,
        settings=settings,
        notes=tuple(attrs["notes"]),
    )
    return with_cautions(run)
