"""What runs on Dask workers. Tasks need the store and nothing else: no input file, no Prefect."""

import numpy as np
from distributed import Status, get_worker

from macrovol.flows import lifecycle
from macrovol.flows.driver import run_chain
from macrovol.flows.runs import RunPlan
from macrovol.flows.settings import SamplerSettings
from macrovol.models.protocol import ModelSettings
from macrovol.storage.store import Store


def compile_kernels(plan: RunPlan) -> None:
    """Run one sweep, so that one worker compiles and the rest load its cache."""
    model, rng = plan.model.build(plan.data), np.random.default_rng(0)
    state = model.start(rng)
    model.advance(rng, state, True)
    model.record(state)


def open_run(store: Store, plan: RunPlan, study: str) -> SamplerSettings | None:
    """Declare the run, unless someone else has finished it since it was planned."""
    if lifecycle.is_finished(store, plan):
        lifecycle.label_run(store, plan, study)
        return None
    return lifecycle.declare_run(store, plan, study)


def is_wanted() -> bool:
    """Whether anyone still waits for the task that calls this."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    leaving = worker.status in (Status.closing, Status.closed)
    return task is not None and task.state != "cancelled" and not leaving


def sample_chain(
    store: Store,
    run_id: str,
    chain: int,
    model: ModelSettings,
    sampler: SamplerSettings,
    topic: str,
) -> bool:
    """Run a chain, publish its progress, and stop at a checkpoint once nobody waits for it."""

    def report(sweeps: int) -> bool:
        get_worker().log_event(topic, (run_id, chain, sweeps))
        return is_wanted()

    return run_chain(store, run_id, chain, model, sampler, report)
