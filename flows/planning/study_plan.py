"""From a study to the list of its runs. All bad input is refused here, before any sampling."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from macrovol.analysis.cautions.listing import caution_lines
from macrovol.analysis.cautions.review import before_sampling
from macrovol.flows.errors import StudyError
from macrovol.flows.planning.comparisons import load_comparisons
from macrovol.flows.planning.limits import require_limits
from macrovol.flows.planning.runs import Estimate, RunPlan
from macrovol.flows.planning.second_stage import plan_vars
from macrovol.flows.study.reading import Study
from macrovol.flows.study.settings import BASELINE, SamplerSettings, Specification
from macrovol.flows.study.validation import suggest
from macrovol.models.effects import EffectsSettings, SettingsWithEffects
from macrovol.models.levels import in_levels
from macrovol.models.protocol import ModelError, ModelSettings
from macrovol.sources.archive import Archive
from macrovol.sources.factors import choose_factors
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings


@dataclass(frozen=True)
class StudyPlan:
    study: Study
    runs: dict[str, RunPlan]  # by id, each after its parent
    baseline: str | None  # its id, if it is among the runs
    as_of: str | None
    comparisons: dict[str, Any]
    notes: list[str]

    @property
    def cautions(self) -> list[str]:
        """Those that need no draws, as lines."""
        return caution_lines((run.label, run.cautions) for run in self.runs.values())


class Panels:
    """Builds each distinct panel of a study once."""

    def __init__(self, archive: Archive, folder: Path, as_of: str | None) -> None:
        self.archive, self.folder, self.as_of = archive, folder, as_of
        self._built: dict[str, xr.Dataset] = {}

    def __call__(self, settings: DataSettings, model: type[ModelSettings]) -> xr.Dataset:
        defaults = {"standardize": model.standardize, "missing": model.missing}
        unset = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
        settings = settings.model_copy(update=unset)
        key = settings.model_dump_json()
        if key not in self._built:
            panel = build_panel(settings, self.archive, base=self.folder, as_of=self.as_of)
            self._built[key] = panel
        return self._built[key]


def suited(
    model: ModelSettings, standardize: bool | None, panel: Callable[[bool | None], xr.Dataset]
) -> tuple[ModelSettings, bool | None, xr.Dataset]:
    """The model, `data.standardize` and the panel, with the settings for levels if they are due."""
    data = panel(standardize)
    chosen = model.for_levels() if standardize is None else {}
    if not chosen or 2 * (count := in_levels(data).sum()) <= data.sizes["series"]:
        return model, standardize, data
    keys = ", ".join(f"model.{key} = {json.dumps(value)}" for key, value in chosen.items())
    note = (
        f"{count} of the {data.sizes['series']} series are in levels, so {model.kind} runs with "
        f"{keys} and data.standardize = false. Set own_lag, constant or standardize to choose "
        "for yourself."
    )
    data = panel(False)
    data = data.assign_attrs(notes=[*data.attrs["notes"], note])
    return model.model_copy(update=chosen), False, data


def suited_panel(
    panels: Panels, model: ModelSettings, settings: DataSettings
) -> tuple[ModelSettings, DataSettings, xr.Dataset]:
    def with_(standardize: bool | None) -> DataSettings:
        return settings.model_copy(update={"standardize": standardize})

    model, standardize, data = suited(
        model, settings.standardize, lambda choice: panels(with_(choice), type(model))
    )
    return model, with_(standardize), data


def with_cautions(run: RunPlan) -> RunPlan:
    return replace(run, cautions=tuple(before_sampling(run.model, run.data, run.settings)))


def plan_model(
    label: str, model: ModelSettings, sampler: SamplerSettings, data: xr.Dataset
) -> list[RunPlan]:
    """A model's run, after the runs that it depends on."""
    data = model.relevant(data)
    model = model.resolve(data, choose_factors)
    require_limits(model, data)
    if model.independent:
        sampler = sampler.model_copy(update={"warmup": 0, "thin": 1})
    before = []
    if prerequisite := model.prerequisite():
        plain = sampler.model_copy(update={"keep": ()})
        plans = plan_model(f"{label}/prerequisite", prerequisite, plain, data)
        before = [replace(plan, stage="prerequisite") for plan in plans]
    built = model.build(data)
    run = RunPlan(
        label=label,
        model=model,
        sampler=sampler,
        data=data,
        estimate=Estimate.of(built, sampler),
        parent=before[-1].reference if before else None,
        notes=(*data.attrs.get("notes", ()), *built.notes),
    )
    return [*before, run]


def plan_effects(parent: RunPlan) -> list[RunPlan]:
    """The run of a model's responses and decompositions, if it has any."""
    if not isinstance(parent.model, SettingsWithEffects):
        return []
    try:
        effects = parent.model.build_effects(parent.data)
    except ModelError as error:
        raise StudyError(f'In the run "{parent.label}": {error}') from None
    if effects is None:
        return []
    draws = min(parent.sampler.draws, parent.sampler.effect_draws)
    sampler = parent.sampler.model_copy(update={"warmup": 0, "thin": 1, "draws": draws, "keep": ()})
    run = RunPlan(
        label=f"{parent.label}/effects",
        model=EffectsSettings(of=parent.model, draws=draws),
        sampler=sampler,
        data=parent.data,
        estimate=Estimate.of(effects, sampler),
        stage="effects",
        parent=parent.reference,
        settings=parent.settings,
        notes=tuple(effects.notes),
    )
    return [run]


def _first_stage(label: str, specification: Specification, panels: Panels) -> list[RunPlan]:
    if specification.data.blank:
        raise StudyError("data.blank has no data to estimate on. Use: macrovol montecarlo STUDY")
    model, data_settings, data = suited_panel(panels, specification.model, specification.data)
    settings = {"data": data_settings.model_dump(mode="json", exclude_defaults=True)}
    try:
        plans = plan_model(label, model, specification.sampler, data)
        *before, run = (replace(plan, settings=settings) for plan in plans)
        return [*before, with_cautions(run)]
    except (ModelError, StudyError) as error:
        raise StudyError(f'In the run "{label}": {error}') from None


def _second_stages(
    study: Study, stages: list[tuple[Specification, list[RunPlan]]], baseline: str, panels: Panels
) -> Iterator[RunPlan]:
    labels = list(dict.fromkeys([BASELINE, "all", *study.specifications]))
    for specification, (*_, run) in stages:
        yield from plan_effects(run)
        if var := specification.var:
            for name in var.runs:
                if name not in labels:
                    raise StudyError(f'var.runs names "{name}". {suggest(name, labels)}')
            aliases = {"all", run.label, BASELINE if run.id == baseline else None}
            if aliases.intersection(var.runs):
                yield from map(with_cautions, plan_vars(var, specification.data, run, panels))


def plan_study(
    study: Study,
    archive: Archive,
    *,
    as_of: str | None = None,
    baseline_only: bool = False,
    adjust: Callable[[RunPlan], RunPlan] = lambda run: run,
) -> StudyPlan:
    """Specifications that come to the same run share it, at the largest size asked for.

    `adjust` may change each model's run before the runs that read it are planned.
    """
    panels = Panels(archive, study.folder, as_of)
    asked = {} if baseline_only else study.specifications
    stages = [(spec, _first_stage(label, spec, panels)) for label, spec in asked.items()]
    baseline = _first_stage(BASELINE, study.baseline, panels)
    twins = [plans for _, plans in stages if plans[-1].id == baseline[-1].id]
    if twins:
        baseline = twins[0]
    elif baseline_only or (study.baseline.var and BASELINE in study.baseline.var.runs):
        stages.insert(0, (study.baseline, baseline))
    for _, plans in stages:
        plans[-1] = adjust(plans[-1])

    planned = [run for _, plans in stages for run in plans]
    if not baseline_only:
        planned += _second_stages(study, stages, baseline[-1].id, panels)
    runs: dict[str, RunPlan] = {}
    for run in planned:
        run = replace(run, as_of=as_of)
        first = runs.setdefault(run.id, run)
        if first is not run:
            sizes = {
                key: max(getattr(first.sampler, key), getattr(run.sampler, key))
                for key in ("chains", "draws")
            }
            notes = first.notes
            if run.stage == "model":
                notes += (f'"{run.label}" is the same run as "{first.label}".',)
            sampler = first.sampler.model_copy(update=sizes)
            runs[run.id] = replace(first, sampler=sampler, notes=notes)
    comparisons, remarks = load_comparisons(study, archive)
    return StudyPlan(
        study=study,
        runs=runs,
        baseline=baseline[-1].id if baseline[-1].id in runs else None,
        as_of=as_of,
        comparisons=comparisons,
        notes=[*dict.fromkeys(note for run in runs.values() for note in run.notes), *remarks],
    )
