"""The VARs that follow an uncertainty model: one run for each size, sample, shock and method."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.effects import Stored, with_effects
from macrovol.flows.planning.first_stage import planned, with_cautions
from macrovol.flows.planning.forecasts import Ahead
from macrovol.flows.planning.identified import identification
from macrovol.flows.planning.identity import DESCRIPTIVE
from macrovol.flows.planning.panels import Panels
from macrovol.flows.planning.runs import Plan, Reference, RunPlan
from macrovol.flows.study.settings import Sample, SamplerSettings, VarSettings
from macrovol.flows.study.validation import suggest, validate
from macrovol.models.bvar.settings import (
    PRINCIPAL,
    BvarSettings,
    SecondStageSettings,
    uncertainty_name,
)
from macrovol.models.gaps import DESCRIPTION
from macrovol.models.protocol import ModelError
from macrovol.sources.periods import parse_period
from macrovol.sources.settings import DataSettings

CHAINS = 2
SPECIFICATION = set(VarSettings.model_fields) & set(SecondStageSettings.model_fields) - {
    "shocks",
    "uncertainty",
}


def _first_stage(var: VarSettings, parent: RunPlan) -> tuple[list[str], Any]:
    """The components of uncertainty, and the periods in which they are estimated."""
    model = parent.model.build(parent.data)
    if "log_uncertainty" in model.outputs:
        components = [str(name) for name in model.coords["component"]]
    elif "log_variance" in model.outputs:
        components = [PRINCIPAL]
    else:
        raise StudyError(
            f'[var] needs a model of uncertainty, but the run "{parent.label}" is of kind '
            f'"{parent.model.kind}". Remove [var], or change var.runs.'
        )
    for shock in var.shocks:
        if shock not in components:
            raise StudyError(f'var.shocks names "{shock}". {suggest(shock, components)}')
    return components, model.coords["time"]


def _data_settings(var: VarSettings, first_stage: DataSettings, parent: RunPlan) -> DataSettings:
    frequency = parent.data.attrs["frequency"]
    data = var.data or first_stage.model_copy(
        update={"controls": None, "standardize": None, "missing": None}
    )
    if data.frequency not in (None, frequency):
        raise StudyError(f"var.data.frequency must be that of the first stage, {frequency}.")
    periods = parent.data.indexes["time"].to_period()
    inherited = {
        "frequency": frequency,
        "start": data.start or str(periods[0]),
        "end": data.end or str(periods[-1]),
        "vintages": first_stage.vintages | data.vintages,
    }
    return data.model_copy(update=inherited)


def subset(data: xr.Dataset, key: str, names: tuple[str, ...], sample: Sample) -> xr.Dataset:
    """The named variables over a sample. `key` is the setting that names them, for messages."""
    available = list(data["series"].values)
    for name in names:
        if name not in available:
            raise StudyError(f'{key} names "{name}". {suggest(name, available)}')
        if names.count(name) > 1:
            raise StudyError(f'{key} names "{name}" twice. Remove one.')
    start = parse_period(sample.start).start_time if sample.start else None
    end = parse_period(sample.end).end_time if sample.end else None
    kept = [name for name in ("y", "exogenous", *DESCRIPTION) if name in data]
    return data[kept].sel(series=list(names or available), time=slice(start, end))


def shock_settings(components: list[str], shock: str) -> dict[str, Any]:
    """The first component is the widest, and is always ordered before another."""
    return {
        "shocks": (uncertainty_name(shock),),
        "components": tuple(dict.fromkeys([components[0], shock])),
    }


def own_lags_among(table: dict[str, Any], data: xr.Dataset) -> dict[str, Any]:
    """A VAR's settings, less the own lags of the variables that it leaves out."""
    if not isinstance(own := table["own_lag"], dict):
        return table
    names = {*data["series"].values, *map(uncertainty_name, table.get("components", ()))}
    return table | {"own_lag": {name: mean for name, mean in own.items() if name in names}}


def plan_var(
    label: str,
    model: BvarSettings,
    data: xr.Dataset,
    sampler: SamplerSettings,
    parent: Reference | None,
    settings: dict[str, Any],
    notes: tuple[str, ...],
    section: str,
) -> RunPlan:
    if not data.sizes["time"]:
        raise ModelError("The sample has no periods. Check its start and its end.")
    run, stage = planned(label, model, sampler, data, section), "var" if parent else "model"
    return with_cautions(replace(run, stage=stage, parent=parent, settings=settings, notes=notes))


def plan_vars(
    var: VarSettings,
    first_stage: DataSettings,
    parent: RunPlan,
    panels: Panels,
    stored: Stored,
) -> Iterator[Plan]:
    components, time = _first_stage(var, parent)
    settings = _data_settings(var, first_stage, parent)
    panel = panels(settings, SecondStageSettings)
    panel = panel.sel(time=panel["time"].isin(time))
    if var.growth_rates != "all":
        subset(panel, "var.growth_rates", var.growth_rates, Sample())  # refuses an unknown name
    known = [*panel["series"].values, *map(uncertainty_name, components)]
    for name in var.own_lag if isinstance(var.own_lag, dict) else ():
        if name not in known:
            raise StudyError(f'var.own_lag names "{name}". {suggest(name, known)}')
    sampler = SamplerSettings(
        chains=CHAINS,
        draws=var.draws,
        most_draws=parent.sampler.most_draws,
        seed=parent.sampler.seed,
        keep=var.keep,
        effect_draws=parent.sampler.effect_draws,
    )
    identify = identification(var.identify, settings.vintages, panel, panels, "var.identify")
    ahead = Ahead.of(var.forecast, panels, settings, SecondStageSettings, "var.forecast")
    described = {"data": settings.model_dump(mode="json", exclude_defaults=True)}
    notes = tuple(
        note if note in parent.notes else f"In the VARs: {note}" for note in panel.attrs["notes"]
    )
    for (size, names), (span, sample), shock, method in itertools.product(
        (var.sizes or {"all": ()}).items(),
        (var.samples or {"whole": Sample()}).items(),
        var.shocks or components,
        var.uncertainty,
    ):
        label = f"{parent.label}/var/{size}/{span}/{shock}/{method}"
        data = subset(panel, f"var.sizes.{size}", names, sample)
        table = var.model_dump(include=SPECIFICATION) | shock_settings(components, shock)
        if var.growth_rates != "all":
            table["growth_rates"] = [name for name in var.growth_rates if name in data["series"]]
        table = own_lags_among(table, data) | {"uncertainty": method}
        model = validate(SecondStageSettings, table, "var.")
        about = described | {
            "var": {"size": size, "sample": span, "shock": shock, "uncertainty": method}
        }
        try:
            run = plan_var(label, model, data, sampler, parent.reference, about, notes, "var.")
        except ModelError as error:
            raise StudyError(f'In the VAR "{label}": {error}') from None
        units = {name: panel[name] for name in DESCRIPTIVE if name in panel}
        run, effects = with_effects(run, stored, run.data.assign(units), identify, ahead)
        yield from (run, *effects)
