"""An experiment's replications as Dask tasks, in batches of a few seconds."""

import math
from collections.abc import Callable

from macrovol.flows.cluster.connection import URGENT, Cluster
from macrovol.flows.cluster.tasks import is_wanted
from macrovol.flows.montecarlo import batches
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.storage.store import Store

BATCH_SECONDS = 4.0  # long beside a task's cost, and short enough to lose to a kill
BATCHES_A_THREAD = 8  # in flight at once, so that futures stay few


def _batch(store: Store, plan: Experiment, numbers: range) -> None:
    batches.run_batch(store, plan, numbers, is_wanted)


def replicate(
    cluster: Cluster,
    store: Store,
    plan: Experiment,
    study: str,
    priority: float,
    report: Callable[[int], None],
) -> bool:
    """Run the replications that the store lacks, and `report` how many it has.

    False if someone else asked for more meanwhile.
    """
    (opened,) = cluster.gather(batches.open_experiment, [(store, plan, study)], "declare", URGENT)
    if opened is None:
        return True
    count, missing = opened
    each = plan.estimate.seconds / plan.design.replications
    while missing:
        report(count - len(missing))
        threads = max(1, cluster.threads)
        size = math.ceil(min(BATCH_SECONDS / each, len(missing) / threads))
        wave, missing = (
            missing[: size * threads * BATCHES_A_THREAD],
            missing[size * threads * BATCHES_A_THREAD :],
        )
        calls = [(store, plan, numbers) for numbers in batches.cut(wave, size)]
        cluster.gather(_batch, calls, f"{plan.model.kind}_replications", priority)
    return cluster.gather(batches.finish_experiment, [(store, plan)], "finish", URGENT) == [True]
