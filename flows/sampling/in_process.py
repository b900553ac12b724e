"""Run a plan in this process, one chain after another, with neither Prefect nor Dask."""

from macrovol.flows.planning.limits import require_room
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import run_chain
from macrovol.storage.errors import StoreError
from macrovol.storage.run import Run
from macrovol.storage.store import Store


def run_here(store: Store, plan: RunPlan, study: str) -> Run:
    """A finished run is reused and keeps its label; an unfinished one is resumed."""
    if not lifecycle.is_finished(store, plan):
        require_room(store, [plan])
        sampler = lifecycle.declare_run(store, plan, study)
        for chain in range(sampler.chains):
            run_chain(store, plan.id, chain, plan.model, sampler)
        if not lifecycle.finish_run(store, plan.id, plan.model, sampler):
            raise StoreError(f"Run {plan.id} was changed while it was sampled. Try again.")
    lifecycle.bring_up_to_date(store, plan.id)
    return store.run(plan.id)
