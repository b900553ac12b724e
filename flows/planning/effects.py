"""The runs that follow a VAR's own: its paper's effects, and the results that every VAR gets."""

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.runs import EffectsPlan, Reference, RunPlan
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.effects import (
    DownstreamSettings,
    Effects,
    EffectsSettings,
    SettingsWithEffects,
)
from macrovol.models.protocol import ModelError, ModelSettings
from macrovol.models.structural.settings import StructuralSettings, VarModelSettings
from macrovol.storage.errors import StoreError
from macrovol.storage.store import Store

OLD_SECOND_STAGES = (
    "Some second-stage VARs were stored without draws of their coefficients, so they get no shocks "
    'or decompositions. var.keep = ["coefficients", "covariance"] estimates them again with those.'
)


class DrawsNotKept(StudyError):
    """A run of an earlier release lacks draws that its effects would read."""


class Stored:
    """What a store already holds for a study. With no store, that is nothing."""

    def __init__(self, store: Store | None = None, study: str = "") -> None:
        self.store, self.study = store, study

    def attributes(self, run_id: str) -> dict[str, Any] | None:
        with contextlib.suppress(OSError):  # running the study says what to do about that
            return self.store.writer(run_id).attributes() if self.store else None
        return None

    def lacking(self, run_id: str, effects: Effects) -> list[str]:
        """What the effects read, and an earlier release did not keep draws of."""
        if not (attrs := self.attributes(run_id)):
            return []
        held = {path.partition("/")[2] for path in attrs["arrays"]}
        return [name for name in effects.reads if name not in held]

    @cached_property
    def last_runs(self) -> dict[str, dict[str, Any]]:
        """The `[model]` settings of the runs that the study last ran or published, by id."""
        found = {}
        for name in (self.study, f"{self.study}@latest") if self.store else ():
            with contextlib.suppress(StoreError, OSError):
                for entry in self.store.study(name)["runs"] if self.store else ():
                    if entry["stage"] in ("model", "var") and (run := self.attributes(entry["id"])):
                        found[entry["id"]] = run["settings"]["model"]
        return found

    def twin(self, run: RunPlan) -> RunPlan | None:
        """A stored run that differs only in what it traced, if this one is not stored itself."""
        model = run.model
        if not (isinstance(model, VarModelSettings) and model.stores_responses):
            return None
        if not self.last_runs or self.attributes(run.id):
            return None
        choices = {
            repr(traced := {key: table[key] for key in model.traced}): traced
            for table in self.last_runs.values()
            if table["kind"] == model.kind
        }
        for traced in choices.values():
            twin = replace(run, model=type(model).model_validate(model.model_dump() | traced))
            if twin.id in self.last_runs:
                return twin
        return None


class Source(NamedTuple):
    """What effects need to know of the run that they read."""

    label: str
    reference: Reference
    data: xr.Dataset
    sampler: SamplerSettings
    settings: dict[str, Any]
    keep: tuple[str, ...] = ()

    @classmethod
    def of(cls, run: RunPlan, data: xr.Dataset) -> "Source":
        return cls(run.label, run.reference, data, run.sampler, run.settings, run.keep_later)


def _plan(source: Source, settings: DownstreamSettings, stored: Stored) -> EffectsPlan:
    try:
        effects = settings.build(settings.of.with_stand_ins(source.data))
    except ModelError as error:
        raise StudyError(f'In the run "{source.label}": {error}') from None
    if lacking := stored.lacking(source.reference.id, effects):
        if "var" in source.settings:
            raise DrawsNotKept(OLD_SECOND_STAGES)
        raise DrawsNotKept(
            f'In the run "{source.label}": model.shock_date needs draws of {lacking[0]}, and the '
            f'stored run has only their moments. sampler.keep = ["{lacking[0]}"] samples a run '
            "that has them."
        )
    keep = tuple(name for name in source.keep if name in effects.outputs)
    chains, draws = source.reference.chains, settings.draws
    return EffectsPlan(
        label=f"{source.label}/{settings.kind}",
        model=settings,
        data=source.data,
        estimate=Estimate.of_draws(effects, chains, draws, keep, draws * effects.draw_seconds),
        stage=settings.kind,
        parent=source.reference,
        settings=source.settings,
        notes=tuple(effects.notes),
        seed=source.sampler.seed,
        keep=keep,
        checkpoint_seconds=source.sampler.checkpoint_seconds,
    )


def plan_effects(
    source: Source, model: ModelSettings, stored: Stored, anew: bool = False
) -> list[EffectsPlan]:
    """`anew` says that the run stores responses of its own, and that others are wanted."""
    draws, plans = min(source.reference.draws, source.sampler.effect_draws), []
    if isinstance(model, SettingsWithEffects) and model.has_effects:
        plans.append(_plan(source, EffectsSettings(of=model, draws=draws), stored))
    if isinstance(model, VarModelSettings) and model.is_exported:
        is_chosen = bool(model.tracing.shocks or model.tracing.shock_date)
        settings = StructuralSettings(
            of=model,
            draws=source.reference.draws if anew else draws,
            leads=anew if model.stores_responses else is_chosen,
        )
        plans.append(_plan(source, settings, stored))
    return plans


def with_effects(
    run: RunPlan, stored: Stored, data: xr.Dataset | None = None
) -> tuple[RunPlan, list[EffectsPlan]]:
    """A run, and then those computed from its draws. `data` is its own, if that lacks the units.

    A bvar's id holds its horizon and shocks, since its run stores responses. Where only those
    differ from a stored run's, that run takes its place, and all its draws are traced anew.
    """
    data = run.data if data is None else data
    if twin := stored.twin(run):
        with contextlib.suppress(DrawsNotKept):
            return twin, plan_effects(Source.of(twin, data), run.model, stored, anew=True)
    try:
        return run, plan_effects(Source.of(run, data), run.model, stored)
    except DrawsNotKept:
        if run.stage != "var":
            raise
        return replace(run, notes=(*run.notes, OLD_SECOND_STAGES)), []
