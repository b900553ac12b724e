"""A new VAR from a stored one. The store holds all that it needs: no input file is read."""

import json
from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr
from pydantic import Field

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.effects import Source, Stored, plan_effects, with_effects
from macrovol.flows.planning.identified import Identification
from macrovol.flows.planning.identity import DESCRIPTIVE
from macrovol.flows.planning.limits import require_limits
from macrovol.flows.planning.runs import Plan, Reference, RunPlan
from macrovol.flows.planning.second_stage import own_lags_among, plan_var, shock_settings, subset
from macrovol.flows.study.settings import Sample, SamplerSettings
from macrovol.flows.study.validation import suggest, validate
from macrovol.models.bvar.settings import PRINCIPAL, BvarSettings, SecondStageSettings
from macrovol.models.gaps import DESCRIPTION
from macrovol.models.levels import OwnLag
from macrovol.models.protocol import ModelError
from macrovol.models.registry import KINDS
from macrovol.models.structural.settings import VarModelSettings
from macrovol.storage.lookup import ModelRun
from macrovol.storage.run import COMPLETE, Run
from macrovol.storage.selection import as_periods
from macrovol.storage.store import Store

SPECIFICATION = {"lags", "tightness", "own_lag", "horizon"}
TRACING = {"horizon", "shocks", "shock_date"}
SECOND_STAGE = {"shock", "uncertainty", "first_stage"}


class Changes(Sample):
    """What may differ from the stored VAR. The model checks the values of its own settings."""

    horizon: int | None = None
    lags: int | None = None
    tightness: float | Literal["auto"] | None = None
    own_lag: OwnLag | None = None
    draws: int | None = Field(None, ge=1, le=10**7)
    series: tuple[str, ...] = ()
    shock: str | None = None
    uncertainty: Literal["median", "draws"] | None = None
    first_stage: str | None = None
    shocks: tuple[str, ...] = ()
    shock_date: str | None = None


def _variables(source: Run) -> xr.Dataset:
    """The stored variables, less the uncertainty that a second stage appended."""
    attrs, data = source.attrs, source.group("observed_data").load()
    constants = source.group("constant_data")
    data = data.assign(
        {x: constants[x].load() for x in ("exogenous", *DESCRIPTION) if x in constants}
    )
    count = data.sizes["series"] - len(attrs["settings"]["model"].get("components", ()))
    data = data.assign_coords(series=data["series"].values.astype(object))
    return data.isel(series=slice(count)).assign_attrs(
        vintages=attrs["vintages"], hashes=attrs["file_hashes"]
    )


def _first_stage(store: Store, source: Run, changes: Changes) -> tuple[Reference, xr.DataArray]:
    """The draws to read: as many as the stored VAR read, unless another run is named."""
    if changes.first_stage:
        run: Run = store[changes.first_stage]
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


def _label(source: Run, given: Mapping[str, Any]) -> str:
    texts = (v if isinstance(v, str) else json.dumps(v, default=str) for v in given.values())
    suffix = ",".join(f"{key}={text}" for key, text in zip(given, texts, strict=True))
    return "/".join(
        filter(None, [next(reversed(source.attrs["studies"].values()), source.id), suffix])
    )


def _described(data: xr.Dataset, source: ModelRun) -> xr.Dataset:
    """With the series' units, which a second stage leaves to the runs that read it."""
    for run in (source, *source.later):
        constants = run.group("constant_data")
        if names := [name for name in DESCRIPTIVE if name in constants]:
            return data.assign(constants[names].sel(series=data["series"]).load().data_vars)
    return data


def _sampler(source: Run, changes: Changes) -> SamplerSettings:
    size = {"chains": source.attrs["chains"], "draws": changes.draws or source.attrs["draws"]}
    stream = dict(source.attrs["settings"]["sampler"])
    if changes.tightness == "auto" and not stream["warmup"]:  # exact draws become a chain
        del stream["warmup"], stream["thin"]
    return SamplerSettings(**stream, **size)


def _estimated_again(store: Store, source: Run, changes: Changes, label: str) -> RunPlan:
    """The plan has the id that a study would give the same VAR, so neither repeats the other."""
    attrs, parent = source.attrs, None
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
        elif unusable := sorted(SECOND_STAGE & changes.model_fields_set):
            raise StudyError(f'"{unusable[0]}" is for second-stage VARs only. Leave it out.')
        else:
            model = validate(BvarSettings, _with_changes(table, changes, data))
        sampler, notes = _sampler(source, changes), tuple(attrs["notes"])
        return plan_var(label, model, data, sampler, parent, settings, notes, "")
    except ModelError as error:
        raise StudyError(f"In the new VAR: {error}") from None


def _identification(source: ModelRun) -> Identification | None:
    """The scheme that the source's study gave it, which a derived run keeps."""
    return Identification.stored(run) if (run := source.identified) else None


def _traced_again(
    store: Store, source: ModelRun, kind: type[VarModelSettings], changes: Changes, label: str
) -> list[Plan]:
    """The structural run first, and then any other effects."""
    attrs, given = source.attrs, changes.model_dump(exclude_unset=True)
    if unusable := sorted(given.keys() - set(kind.traced)):
        raise StudyError(
            f'"{unusable[0]}" cannot be changed in this run without sampling it again. Change it '
            f"in the study file. These can be: {', '.join(sorted(TRACING & {*kind.traced}))}."
        )
    if source.status != COMPLETE:
        raise StudyError(f"Run {source.id} is {source.status}. Run its study again to finish it.")
    model = validate(kind, attrs["settings"]["model"] | given)
    try:
        require_limits(model, data := store.writer(source.id).data(), "")
    except ModelError as error:
        raise StudyError(str(error)) from None
    read = Source(
        label,
        Reference(source.id, attrs["chains"], attrs["draws"]),
        _described(_variables(source), source) if attrs["stage"] == "var" else data,
        _sampler(source, changes),
        {key: table for key, table in attrs["settings"].items() if key not in ("model", "sampler")},
    )
    anew = bool(given) and model.stores_responses
    if not (plans := plan_effects(read, model, Stored(store), anew, _identification(source))):
        raise StudyError(f"Run {source.id} keeps no shocks. Name the run that it calibrates.")
    return [*plans[::-1]]


def plan_derived(store: Store, source: ModelRun, given: Mapping[str, Any]) -> list[Plan]:
    """The run that is asked for, and then those that go with it."""
    for key in given.keys() & BvarSettings.model_fields.keys() - Changes.model_fields.keys():
        raise StudyError(
            f'"{key}" cannot be changed in a stored VAR. Change it in the study file, and run the '
            f"study again. These can be: {', '.join(Changes.model_fields)}."
        )
    changes, label = validate(Changes, given), _label(source, given)
    stage, kind = source.attrs["stage"], KINDS.get(source.attrs["settings"]["model"]["kind"])
    if stage in ("model", "var") and kind and issubclass(kind, VarModelSettings):
        if kind is BvarSettings and given and not given.keys() & {"shocks", "shock_date"}:
            run = _estimated_again(store, source, changes, label)
            data, identify = _described(run.data, source), _identification(source)
            run, effects = with_effects(run, Stored(store), data, identify)
            return [run, *effects]
        return _traced_again(
            store, source, SecondStageSettings if stage == "var" else kind, changes, label
        )
    table = store.runs(where={"parent": source.id, "stage": "var"})
    remedy = (
        f"Name one of its VARs, such as {table['id'].iloc[0]}."
        if len(table)
        else "Name any stored VAR, and put it on this run with first_stage."
    )
    raise StudyError(f"Run {source.id} is not a VAR. {remedy}")
