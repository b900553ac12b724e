"""From a study to its experiments. All bad input is refused here, before any sampling."""

from dataclasses import replace

import numpy as np
import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.montecarlo.experiment import STAGE, Experiment
from macrovol.flows.montecarlo.replication import Replicator, model_of, overlap
from macrovol.flows.montecarlo.values import Rule, check_rules
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.first_stage import plan_model
from macrovol.flows.planning.panels import Panels, suited_panel
from macrovol.flows.planning.runs import Plan
from macrovol.flows.planning.solutions import economy_of
from macrovol.flows.planning.study_plan import StudyPlan, merged, notes_of
from macrovol.flows.study.montecarlo import MonteCarloSettings
from macrovol.flows.study.reading import Study, changed
from macrovol.flows.study.settings import BASELINE, SamplerSettings, Specification
from macrovol.flows.study.validation import suggest, validate, validate_model
from macrovol.models.multisector.settings import MultisectorSettings
from macrovol.models.multisector.simulator import Simulator
from macrovol.models.protocol import Model, ModelError, ModelSettings, NumericalError
from macrovol.sources.archive import Archive

TRIALS = 10
BYTES_PER_ELEMENT = 2 * 3 * 4  # the truth, the estimate and the rank, in a batch and in the run


def _scored(design: MonteCarloSettings, simulated: Model, fitted: Model) -> dict[str, int]:
    """The outputs to score, with their numbers of elements."""
    overlaps = {name: overlap(name, simulated, fitted) for name in fitted.outputs}
    sizes = {
        name: xr.DataArray(0, found.coords, tuple(found.coords)).size
        for name, found in overlaps.items()
        if found
    }
    if not sizes:
        raise StudyError("The two models have no output in common. Change montecarlo.simulate.")
    for name in design.score:
        if name not in sizes:
            raise StudyError(
                f'montecarlo.score names "{name}", which must be an output of both the fitted and '
                f"the simulated model. {suggest(name, sizes)}"
            )
    if not (names := design.score or [name for name in sizes if fitted.outputs[name].max_rhat]):
        raise StudyError(f"Name what to score in montecarlo.score, from: {', '.join(sizes)}.")
    return {name: sizes[name] for name in names}


def _explosions(plan: Experiment) -> list[str]:
    """A warning if the first few data sets explode, as many models' default priors make them."""
    if plan.parent or plan.simulated.parent or "input_shares" in plan.data:
        return []
    source, count = Replicator(plan, [each.data for each in plan.samplers], []), 0
    for number in range(TRIALS):
        try:
            with np.errstate(all="ignore"):
                source.simulate(number)
        except (NumericalError, np.linalg.LinAlgError):
            count += 1
    note = (
        f'In "{plan.label}", {count} of {TRIALS} trial data sets explode, and such replications '
        "fail. Tighten the priors, as the calibration presets do, or give montecarlo.values."
    )
    return [note] * (count > 1)


def _economy(
    simulated: ModelSettings, specification: Specification, panels: Panels
) -> tuple[ModelSettings, xr.Dataset]:
    """The economy to simulate, and a sample of it to serve as the study's panel."""
    design, fitted = specification.montecarlo, specification.model
    if not isinstance(simulated, MultisectorSettings) or isinstance(fitted, MultisectorSettings):
        raise StudyError(
            "An economy is simulated, and another model is fitted to it. Give that one under "
            '[model], and simulate.kind = "multisector" under [montecarlo].'
        )
    if design.truth == "posterior" or design.values:
        raise StudyError(
            "An economy's truth is its settings. Give them in montecarlo.simulate, and remove "
            "montecarlo.truth and montecarlo.values."
        )
    economy, accounts = economy_of(simulated, specification, panels)
    simulator = Simulator(economy, accounts)
    if getattr(fitted, "centered", ()) and list(getattr(fitted, "named", ())) != simulator.shocks:
        raise StudyError(
            "To centre priors on an economy's impacts, [model.named] must list its shocks in "
            f"their order: {', '.join(simulator.shocks)}."
        )
    return economy, simulator.panel()


def _plan(label: str, specification: Specification, panels: Panels) -> list[Plan]:
    """An experiment, after the runs that it reads."""
    design, base = specification.montecarlo, specification.sampler
    if design.sampler.get("draws") == "auto":
        raise StudyError(
            'montecarlo.sampler.draws cannot be "auto": ranks are compared across replications, '
            "which all need the same number of draws. Give that number."
        )
    if base.draws == "auto":
        base = base.model_copy(update={"draws": SamplerSettings().draws})
    if design.truth == "posterior" and specification.data.blank:
        raise StudyError('montecarlo.truth = "posterior" needs real data in place of data.blank.')
    table = {"model": specification.model.model_dump(mode="json", exclude_unset=True)}
    changes = {f"model.{key}": value for key, value in design.simulate.items()}
    try:
        other = validate_model(changed(table, changes)["model"])
    except StudyError as error:
        raise StudyError(f"In montecarlo.simulate: {error}") from None
    if specification.is_economy or isinstance(other, MultisectorSettings):
        data_settings, (other, data) = specification.data, _economy(other, specification, panels)
    else:
        other, data_settings, data = suited_panel(panels, other, specification.data)
    model = specification.model
    if data_settings != specification.data:  # the data is in levels, for the fitted model too
        model = model.model_copy(update=model.for_levels())
    *needs, fitted = plan_model(f"{label}/fitted", model, base, data)
    *before, simulated = plan_model(f"{label}/simulated", other, base, data)
    if fitted.data.sizes["series"] != simulated.data.sizes["series"]:
        raise StudyError("The two models use different series. Change montecarlo.simulate.")
    table = base.model_dump(exclude_unset=True) | design.sampler
    sampler = validate(SamplerSettings, table, "montecarlo.sampler.")
    fitted = replace(fitted, sampler=sampler.paced(fitted.model, fitted.data))

    source, target = model_of(simulated, simulated.data), model_of(fitted, fitted.data)
    if rules := [Rule(block, source, simulated.data) for block in design.values]:
        check_rules(source, rules)
    sizes, count = _scored(design, source, target), design.replications
    if design.score_draws and not any("time" in target.outputs[name].dims for name in sizes):
        raise StudyError("montecarlo.score_draws needs a path over time in montecarlo.score.")
    from_posterior = design.truth == "posterior"
    seconds = Estimate.of(target, fitted.sampler).seconds + 0.005
    seconds += from_posterior * simulated.sampler.warmup * source.sweep_seconds
    described = design.model_dump(mode="json", exclude={"keep", "replications"})
    experiment = Experiment(
        label=label,
        model=fitted.model,
        data=simulated.data,
        estimate=Estimate(count * seconds, count * BYTES_PER_ELEMENT * sum(sizes.values())),
        stage=STAGE,
        parent=simulated.reference if from_posterior else None,
        notes=tuple(dict.fromkeys([*fitted.notes, *simulated.notes])),
        design=design,
        fitted=fitted,
        simulated=simulated,
        scored=tuple(sizes),
        settings={"montecarlo": described},
    )
    experiment = replace(experiment, notes=(*experiment.notes, *_explosions(experiment)))
    settings = {"data": data_settings.model_dump(mode="json", exclude_defaults=True)}
    plans: list[Plan] = [*needs, *before, *[simulated] * from_posterior, experiment]
    return [replace(plan, settings=plan.settings | settings) for plan in plans]


def plan_experiments(
    study: Study, archive: Archive, *, as_of: str | None = None, baseline_only: bool = False
) -> StudyPlan:
    """A study on real data gets a name of its own, so that the report of its runs stays."""
    panels = Panels(archive, study.folder, as_of)
    asked = {BASELINE: study.baseline} if baseline_only else study.specifications
    planned: list[Plan] = []
    baseline = None
    for label, specification in asked.items():
        try:
            plans = _plan(label, specification, panels)
        except (ModelError, StudyError) as error:
            raise StudyError(f'In the experiment "{label}": {error}') from None
        planned += plans
        baseline = plans[-1].id if specification == study.baseline else baseline
    has_runs = not (study.baseline.data.blank or study.baseline.data.economy)
    name = study.name + "-montecarlo" * has_runs
    runs = merged(planned, as_of)
    return StudyPlan(replace(study, name=name), runs, baseline, as_of, {}, notes_of(runs))
