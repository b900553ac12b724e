"""From a study to the list of its runs. All bad input is refused here, before any sampling."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from macrovol.analysis.cautions.listing import caution_lines
from macrovol.flows.errors import StudyError
from macrovol.flows.planning.comparisons import load_comparisons
from macrovol.flows.planning.effects import Stored, with_effects
from macrovol.flows.planning.exhibits import exhibit_choices
from macrovol.flows.planning.first_stage import plan_model, with_cautions
from macrovol.flows.planning.forecasts import Ahead
from macrovol.flows.planning.identified import identification
from macrovol.flows.planning.ladders import plan_ladder
from macrovol.flows.planning.panels import Panels, suited_panel
from macrovol.flows.planning.report_choices import report_choices
from macrovol.flows.planning.rounds import in_turn
from macrovol.flows.planning.runs import EffectsPlan, Plan, RunPlan
from macrovol.flows.planning.second_stage import plan_vars
from macrovol.flows.planning.solutions import plan_solution
from macrovol.flows.study.reading import Study
from macrovol.flows.study.settings import BASELINE, Specification, VarSettings
from macrovol.flows.study.validation import suggest
from macrovol.models.protocol import ModelError
from macrovol.sources.archive import Archive
from macrovol.storage.lookup import FORECAST, IDENTIFIED
from macrovol.storage.store import Store


@dataclass(frozen=True)
class StudyPlan:
    study: Study
    runs: dict[str, Plan]  # by id, each after its parent
    baseline: str | None  # its id, if it is among the runs
    as_of: str | None
    comparisons: dict[str, Any]
    notes: list[str]
    report: dict[str, Any] = field(default_factory=dict)  # what the report is to show
    baseline_label: str | None = None  # which tells it from others that share its run

    @property
    def cautions(self) -> list[str]:
        """Those that need no draws, as lines."""
        return caution_lines((run.label, run.cautions) for run in self.runs.values())

    def settled(self, store: Store | None) -> "StudyPlan":
        """With the sizes that its growing runs have reached, and the ids that follow from them."""
        now = dict(
            zip(self.runs, in_turn(self.runs.values(), Stored(store).attributes), strict=True)
        )
        baseline = self.baseline and now[self.baseline].id
        return replace(self, runs=merged(now.values(), self.as_of), baseline=baseline)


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


def merged(plans: Collection[Plan], as_of: str | None) -> dict[str, Plan]:
    """By id. Specifications that come to the same run share it, with the most that any asks for."""
    runs: dict[str, Plan] = {}
    own = {x.label.partition("/")[0] for x in plans if x.stage in (IDENTIFIED, FORECAST)}
    for plan in plans:
        first = runs.get(plan.id)
        runs[plan.id] = first.merged(plan) if first else replace(plan, as_of=as_of)
        if first and own & {first.label, plan.label}:
            runs[plan.id] = replace(runs[plan.id], notes=first.notes)  # they are meant to share it
    return runs


def notes_of(runs: dict[str, Plan]) -> list[str]:
    return list(dict.fromkeys(note for run in runs.values() for note in run.notes))


def _has_vars(study: Study, var: VarSettings, run: RunPlan, is_baseline: bool) -> bool:
    labels = list(dict.fromkeys([BASELINE, "all", *study.specifications]))
    for name in var.runs:
        if name not in labels:
            raise StudyError(f'var.runs names "{name}". {suggest(name, labels)}')
    return bool({"all", run.label, BASELINE if is_baseline else None}.intersection(var.runs))


def _solutions(study: Study, panels: Panels, baseline_only: bool) -> StudyPlan:
    baseline = plan_solution(BASELINE, study.baseline, panels)
    asked = {} if baseline_only else study.specifications
    plans = [plan_solution(label, each, panels) for label, each in asked.items()]
    runs = merged(plans or [baseline], panels.as_of)
    featured = baseline.id if baseline.id in runs else None
    return StudyPlan(study, runs, featured, panels.as_of, {}, notes_of(runs))


def plan_study(
    study: Study,
    archive: Archive,
    store: Store | None = None,
    *,
    as_of: str | None = None,
    baseline_only: bool = False,
    adjust: Callable[[RunPlan], RunPlan] = lambda run: run,
) -> StudyPlan:
    """With a `store`, its draws serve wherever they can.

    `adjust` may change each model's run before the runs that read it are planned.
    """
    panels, stored = Panels(archive, study.folder, as_of), Stored(store, study.name)
    if any(each.is_economy for each in (study.baseline, *study.specifications.values())):
        return _solutions(study, panels, baseline_only)
    asked = {} if baseline_only else study.specifications
    stages = [(spec, _first_stage(label, spec, panels)) for label, spec in asked.items()]
    baseline = _first_stage(BASELINE, study.baseline, panels)
    # Runs of one id can differ in what they trace, and the baseline's way is the one to feature.
    if twins := [(spec, plans) for spec, plans in stages if plans[-1].id == baseline[-1].id]:
        own, model = study.baseline, baseline[-1].model
        _, baseline = min(
            twins,
            key=lambda x: (
                x[0].identify != own.identify,
                x[1][-1].model != model,
                x[0].forecast != own.forecast,
            ),
        )
    elif baseline_only or (study.baseline.var and BASELINE in study.baseline.var.runs):
        stages.insert(0, (study.baseline, baseline))

    models: list[Plan] = []
    later: list[Plan] = []
    baseline_id, baseline_label = None, None
    for specification, plans in stages:
        *before, run = in_turn([*plans[:-1], adjust(plans[-1])], stored.attributes)
        identify = identification(
            specification.identify, specification.data.vintages, run.data, panels
        )
        ahead = Ahead.of(specification.forecast, panels, specification.data, type(run.model))
        effects: list[EffectsPlan] = []
        # Without its identified run, a bvar's own Cholesky responses would answer.
        if identify or ahead.outlook or not baseline_only:
            run, effects = with_effects(run, stored, identify=identify, ahead=ahead)
        models += [*before, run]
        later += effects
        if specification.ladder:
            later.append(plan_ladder(specification.ladder, run))
        if plans is baseline:
            baseline_id, baseline_label = run.id, run.label
        var = None if baseline_only else specification.var
        if var and _has_vars(study, var, run, plans[-1].id == baseline[-1].id):
            later += plan_vars(var, specification.data, run, panels, stored)
    runs = merged([*models, *later], as_of)
    comparisons, remarks = load_comparisons(study, archive)
    report = report_choices(study.report, [] if baseline_only else runs.values())
    report |= exhibit_choices(study.report, baseline[-1])
    notes = [*notes_of(runs), *remarks]
    plan = StudyPlan(study, runs, baseline_id, as_of, comparisons, notes, report, baseline_label)
    return plan.settled(store)
