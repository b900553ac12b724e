"""What runs on Dask workers. Tasks need the store and nothing else: no input file, no Prefect."""

import contextlib

import numpy as np
from distributed import Status, get_worker
from numpy.linalg import LinAlgError

from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import Chain, run_chain
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.effects import Effects
from macrovol.models.protocol import Model, ModelSettings
from macrovol.storage.run import open_group
from macrovol.storage.store import Store


def compile_kernels(store: Store, run: RunPlan) -> None:
    """Rehearse the run as far as its first draw, and store nothing. What it reads is finished."""
    for plan in run.samplers:
        model, rng = plan.model.build(lifecycle.derived_data(store, plan)), np.random.default_rng(0)
        if isinstance(model, Effects) and plan.parent:
            model.read(open_group(store.run_folder(plan.parent.id), "posterior").isel(chain=0), 1)
        brief = plan.sampler.model_copy(update={"warmup": min(1, plan.sampler.warmup), "thin": 1})
        chain = Chain(model, brief, rng, chunk_draws=1)
        while not chain.draws:
            chain.advance()
        if isinstance(run, Experiment) and isinstance(model, Model):
            with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, LinAlgError):
                model.simulate(rng, chain.state)
                model.draw_prior(rng)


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
