"""Run a study's contestants, and then their pool and their league."""

from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation.standings import Standing
from macrovol.flows.execution.executor import Executor
from macrovol.flows.execution.outcomes import Outcome
from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.store import Store


def _tabulate(store: Store, plan: Standing, study: str, outcomes: dict[str, Outcome]) -> Outcome:
    for failed in (run_id for run_id in plan.model.reads.values() if outcomes[run_id].error):
        return Outcome(plan.id, plan.label, "failed", f"It reads the run {failed}, which failed.")
    is_stored = lifecycle.is_finished(store, plan)
    try:
        run_here(store, plan, study)
    except StudyError as error:
        return Outcome(plan.id, plan.label, "failed", str(error))
    lifecycle.label_run(store, plan, study)
    return Outcome(plan.id, plan.label, "reused" if is_stored else "computed")


def run_evaluation(executor: Executor, plan: StudyPlan) -> list[Outcome]:
    name, runs = plan.study.name, plan.runs.values()
    outcomes = executor.run(name, [run for run in runs if not isinstance(run, Standing)])
    executor.observer.waiting("Comparing the forecasts")
    for run in runs:
        if isinstance(run, Standing):
            outcomes[run.id] = _tabulate(executor.store, run, name, outcomes)
    return list(outcomes.values())
