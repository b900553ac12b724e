"""A model's run, after any that it depends on."""

from dataclasses import replace

import xarray as xr

from macrovol.analysis.cautions.review import before_sampling
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.limits import require_limits
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import ModelError, ModelSettings
from macrovol.models.structural.settings import VarModelSettings
from macrovol.sources.factors import choose_factors

EFFECTS_MOMENTS = ("decomposition", "sector_responses", "predicted_pair_correlations")


def with_cautions(run: RunPlan) -> RunPlan:
    return replace(run, cautions=tuple(before_sampling(run.model, run.data, run.settings)))


def keeping(
    model: ModelSettings, sampler: SamplerSettings
) -> tuple[SamplerSettings, tuple[str, ...]]:
    """The sampler less those of its `keep` that are for a VAR's effects, and then those."""
    is_var = isinstance(model, VarModelSettings)
    later = tuple(name for name in sampler.keep if is_var and name in EFFECTS_MOMENTS)
    own = tuple(name for name in sampler.keep if name not in later)
    return sampler.model_copy(update={"keep": own}), later


def planned(
    label: str,
    model: ModelSettings,
    sampler: SamplerSettings,
    data: xr.Dataset,
    section: str = "model.",
) -> RunPlan:
    """Settle a model's settings and build it, to find bad input before any sampling.

    `section` starts the settings' keys in messages.
    """
    if "exogenous" in data and not model.takes_exogenous:
        raise ModelError(
            f'data.exogenous is for the kind "bvar", and "{model.kind}" would ignore it. Remove '
            "it" + ", or give those series as data.controls" * (model.kind == "hcsv") + "."
        )
    data = model.relevant(data)
    model = model.resolve(data, choose_factors)
    require_limits(model, data, section)
    sampler, keep_later = keeping(model, sampler.paced(model, data))
    built = model.build(model.with_stand_ins(data))
    return RunPlan(
        label=label,
        model=model,
        sampler=sampler,
        keep_later=keep_later,
        data=data,
        estimate=Estimate.of(built, sampler),
        notes=(*data.attrs.get("notes", ()), *built.notes),
    )


def plan_model(
    label: str, model: ModelSettings, sampler: SamplerSettings, data: xr.Dataset
) -> list[RunPlan]:
    """A model's run, after the runs that it depends on."""
    run = planned(label, model, sampler, data)
    if not (prerequisite := run.model.prerequisite()):
        return [run]
    plain = run.sampler.model_copy(update={"keep": ()})
    plans = plan_model(f"{label}/prerequisite", prerequisite, plain, run.data)
    before = [replace(plan, stage="prerequisite") for plan in plans]
    return [*before, replace(run, parent=before[-1].reference)]
