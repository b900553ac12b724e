"""The runs that follow a VAR's own: its paper's effects, and the results that every VAR gets."""

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.beside import with_beside
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.forecasts import Ahead, ForecastPlan
from macrovol.flows.planning.identified import Identification, IdentifiedPlan
from macrovol.flows.planning.rounds import as_stored
from macrovol.flows.planning.runs import EffectsPlan, Reference, RunPlan
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.effects import (
    DownstreamSettings,
    Effects,
    EffectsSettings,
    SettingsWithEffects,
)
from macrovol.models.gaps import has_gaps
from macrovol.models.protocol import ModelError, ModelSettings
from macrovol.models.structural.forecasts.settings import ForecastSettings, NowcastSettings
from macrovol.models.structural.identification.settings import IdentifiedSettings
from macrovol.models.structural.settings import (
    AdaptedSettings,
    StructuralSettings,
    VarModelSettings,
)
from macrovol.sources.panels.missing import CUT_AT_END
from macrovol.storage.errors import StoreError
from macrovol.storage.lookup import IDENTIFIED
from macrovol.storage.selection import as_periods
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
                return as_stored(twin, self.attributes)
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


def _as_seen(model: ModelSettings, data: xr.Dataset) -> xr.Dataset:
    return with_beside(model.with_stand_ins(data), data)


def _plan(
    source: Source, settings: DownstreamSettings, stored: Stored, whole: bool = False
) -> EffectsPlan:
    try:
        effects = settings.build(_as_seen(settings.of, source.data))
    except ModelError as error:
        raise StudyError(f'In the run "{source.label}": {error}') from None
    return _planned(source, settings, effects, stored, whole)


def _planned(
    source: Source, settings: DownstreamSettings, effects: Effects, stored: Stored, whole: bool
) -> EffectsPlan:
    """`whole` says that it takes every draw of its parent."""
    if lacking := stored.lacking(source.reference.id, effects):
        if "var" in source.settings:
            raise DrawsNotKept(OLD_SECOND_STAGES)
        key = "identify.covariance_at" if settings.kind == IDENTIFIED else "model.shock_date"
        raise DrawsNotKept(
            f'In the run "{source.label}": {key} needs draws of {lacking[0]}, and the '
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
        most_draws=None if whole else source.sampler.effect_draws,
    )


def _plan_identified(
    source: Source, model: ModelSettings, identify: Identification, stored: Stored
) -> IdentifiedPlan:
    if not isinstance(model, VarModelSettings):
        raise StudyError(
            f'[identify] needs a VAR, but the run "{source.label}" is of kind "{model.kind}". For '
            "the VARs that follow it, write [var.identify]."
        )
    settings = IdentifiedSettings(of=model, draws=source.reference.draws, scheme=identify.scheme)
    source = source._replace(data=identify.added_to(source.data))
    section = "var.identify" if "var" in source.settings else "identify"
    try:
        effects = settings.build(_as_seen(model, source.data))
        effects.require_consistent()
    except ModelError as error:
        message = str(error).replace("identify.", f"{section}.")
        raise StudyError(f'In the run "{source.label}": {message}') from None
    return IdentifiedPlan(**_whole(source, settings, effects, stored), section=section)


def _whole(
    source: Source, settings: DownstreamSettings, effects: Effects, stored: Stored
) -> dict[str, Any]:
    plan = _planned(source, settings, effects, stored, whole=True)
    memory = plan.estimate.memory_bytes + effects.workspace
    return vars(replace(plan, estimate=replace(plan.estimate, memory_bytes=memory)))


def _unused_data(data: xr.Dataset, model: ModelSettings) -> list[str]:
    """After a ragged end, a forecast starts in a period that its user takes to be past."""
    if not any(note.startswith(CUT_AT_END) for note in data.attrs.get("notes", ())):
        return []
    first = as_periods(data.indexes["time"])[-1] + 1
    note = (
        f"Since the ragged end is cut, the forecast and any scenario's path start in {first}, and "
        "ignore the values that other series have from then on."
    )
    return [note + ' To use them, set data.missing = "keep".' * model.draws_gaps]


def _plan_forecast(
    source: Source,
    model: ModelSettings,
    ahead: Ahead,
    stored: Stored,
    turned: IdentifiedPlan | None,
) -> ForecastPlan:
    assert ahead.outlook
    is_whole = not isinstance(model, VarModelSettings) or model.is_exported
    if not (isinstance(model, AdaptedSettings) and is_whole):
        raise StudyError(
            f'The run "{source.label}" does not keep what a forecast needs. Remove '
            f"[{ahead.section}], or set {ahead.section} = false in its variant."
        )
    shocks, parent = None, source.reference
    if turned and ahead.outlook.driving:
        shocks = {name: shock.unmoved for name, shock in turned.model.scheme.shocks.items()}
        parent = replace(parent, id=turned.id)
    settings = ForecastSettings(
        of=model, draws=parent.draws, outlook=ahead.outlook, identified=shocks
    )
    try:
        effects = settings.build(_as_seen(model, source.data))
        effects.require_reachable(turned.model.scheme.zeros if turned else ())
    except ModelError as error:
        message = str(error).replace("forecast.", f"{ahead.section}.")
        raise StudyError(f'In the run "{source.label}": {message}') from None
    fields = _whole(source, settings, effects, stored)
    copies = replace(fields["estimate"], disk_bytes=2 * fields["estimate"].disk_bytes)
    notes = *fields["notes"], *_unused_data(source.data, model)
    fields.update(parent=parent, estimate=copies, notes=notes)
    return ForecastPlan(**fields, section=ahead.section)


def plan_effects(
    source: Source,
    model: ModelSettings,
    stored: Stored,
    anew: bool = False,
    identify: Identification | None = None,
    ahead: Ahead | None = None,
) -> list[EffectsPlan]:
    """`anew` says that the run stores responses of its own, and that others are wanted."""
    draws, plans = min(source.reference.draws, source.sampler.effect_draws), []
    if isinstance(model, SettingsWithEffects) and model.has_effects:
        plans.append(_plan(source, EffectsSettings(of=model, draws=draws), stored))
    if turned := identify and _plan_identified(source, model, identify, stored):
        plans.append(turned)
    elif isinstance(model, VarModelSettings) and model.is_exported:
        is_chosen = bool(model.tracing.shocks or model.tracing.shock_date)
        settings = StructuralSettings(
            of=model,
            draws=source.reference.draws if anew else draws,
            leads=anew if model.stores_responses else is_chosen,
        )
        plans.append(_plan(source, settings, stored, anew))
    if ahead and isinstance(model, AdaptedSettings) and model.draws_gaps and has_gaps(source.data):
        anchored = source._replace(data=ahead._replace(outlook=None).added_to(source.data))
        plans.append(_plan(anchored, NowcastSettings(of=model, draws=draws), stored))
    if ahead and ahead.outlook:
        anchored = source._replace(data=ahead.added_to(source.data))
        plans.append(_plan_forecast(anchored, model, ahead, stored, turned or None))
    return plans


def with_effects(
    run: RunPlan,
    stored: Stored,
    data: xr.Dataset | None = None,
    identify: Identification | None = None,
    ahead: Ahead | None = None,
) -> tuple[RunPlan, list[EffectsPlan]]:
    """A run, and then those computed from its draws. `data` is its own, if that lacks the units.

    A bvar's id holds its horizon and shocks, since its run stores responses. Where only those
    differ from a stored run's, that run takes its place, and all its draws are traced anew.
    """
    data = run.data if data is None else data
    if twin := stored.twin(run):
        with contextlib.suppress(DrawsNotKept):
            source = Source.of(twin, data)
            return twin, plan_effects(source, run.model, stored, True, identify, ahead)
    try:
        return run, plan_effects(Source.of(run, data), run.model, stored, False, identify, ahead)
    except DrawsNotKept:
        if run.stage != "var" or identify or (ahead and ahead.outlook):
            raise
        return replace(run, notes=(*run.notes, OLD_SECOND_STAGES)), []
