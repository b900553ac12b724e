"""Run a study's experiments, after the runs that they read and before those that keep draws."""

from collections.abc import Iterator

import numpy as np

from macrovol.flows.execution.executor import Executor
from macrovol.flows.execution.outcomes import Outcome
from macrovol.flows.montecarlo.batches import replicator
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.models.protocol import NumericalError
from macrovol.models.replication import replication_data


def kept_runs(executor: Executor, plan: Experiment) -> Iterator[RunPlan]:
    """Ordinary runs that repeat the kept replications' chains, draw for draw."""
    source = replicator(executor.store, plan)
    for number in plan.design.kept:
        try:
            with np.errstate(all="ignore"):
                y, truth = source.simulate(number)
        except (NumericalError, np.linalg.LinAlgError) as error:
            executor.observer.noted(f"{plan.label}: replication {number} has no data: {error}.")
            continue
        yield RunPlan(
            label=f"{plan.label}/replication/{number}",
            model=source.settings(number),
            sampler=source.sampler,
            data=replication_data(source.panel, y, truth, source.simulated),
            estimate=Estimate.of(source.fitted, source.sampler),
            stage="replication",
            settings={"data": plan.settings["data"]},
        )


def run_experiments(executor: Executor, plan: StudyPlan) -> list[Outcome]:
    name, runs = plan.study.name, plan.runs.values()
    experiments = [run for run in runs if isinstance(run, Experiment)]
    outcomes = executor.run(name, [run for run in runs if not isinstance(run, Experiment)])
    for experiment in experiments:
        read = [experiment.parent, *(each.parent for each in experiment.samplers)]
        for failed in [run.id for run in read if run and outcomes[run.id].error]:
            reason = f"It reads the run {failed}, which failed."
            outcomes[experiment.id] = Outcome(experiment.id, experiment.label, "failed", reason)
    outcomes |= executor.run(name, [run for run in experiments if run.id not in outcomes])
    keeping = (run for run in experiments if run.design.keep and not outcomes[run.id].error)
    outcomes |= executor.run(name, [kept for run in keeping for kept in kept_runs(executor, run)])
    return list(outcomes.values())
