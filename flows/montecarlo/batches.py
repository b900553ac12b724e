"""An experiment's life in the store. Batches of replications are its checkpoints.

A replication's results depend on its number alone. So batches may overlap, or be cut anywhere, and
whichever of them survive a kill are as good as any others.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.scores import OUTCOMES, judge, score
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.montecarlo.replication import Replicator
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.scored import open_scored
from macrovol.flows.sampling.warm_start import copied_starts, copy_starts
from macrovol.storage.checkpoints import Checkpoint, Checkpoints
from macrovol.storage.run import COMPLETE
from macrovol.storage.store import Store


def _batches(store: Store, plan: Experiment) -> Checkpoints:
    """Each is filed under its first replication's number."""
    return store.checkpoints(plan.id, 0)


def replicator(store: Store, plan: Experiment) -> Replicator:
    panels = [lifecycle.derived_data(store, each) for each in plan.samplers]
    return Replicator(plan, panels, copied_starts(store, plan.id) if plan.parent else [])


def open_experiment(store: Store, plan: Experiment) -> tuple[int, list[int]]:
    """Create or reopen it. Gives its size, which never shrinks, and what it lacks."""
    writer = store.writer(plan.id)
    if plan.parent:
        copy_starts(store, plan.id, plan.parent)
    before = writer.attributes() or {}
    least = max(plan.design.replications, before.get("replications", 0))
    count = store.sizes(plan.id).ask(replications=least)["replications"]
    open_scored(store, plan, replications=count, **plan.fitted.size)
    missing = np.ones(count, dtype=bool)
    for batch in _batches(store, plan):
        missing[batch.sweeps : batch.sweeps + len(batch.details["errors"])] = False
    return count, np.flatnonzero(missing).tolist()


def cut(numbers: list[int], size: int) -> Iterator[range]:
    """Into ranges of at most `size`."""
    for piece in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if numbers else ():
        for first in piece[::size]:
            yield range(first, min(first + size, piece[-1] + 1))


def run_batch(
    store: Store, plan: Experiment, numbers: range, wanted: Callable[[], bool] = lambda: True
) -> None:
    """Stop early, and save what is done, once the batch is no longer `wanted`."""
    began, done = time.monotonic(), []
    with threadpool_limits(1):
        source = replicator(store, plan)
        for number in numbers:
            done.append(source.run(number))
            if not wanted():
                break
    results, errors = zip(*done, strict=True)
    arrays = {name: np.array([each[name] for each in results], np.float32) for name in results[0]}
    details = {"errors": errors, "seconds": time.monotonic() - began}
    _batches(store, plan).save(Checkpoint(numbers[0], details, {"results": arrays}), keep_from=0)


def _collect(store: Store, plan: Experiment, count: int) -> tuple[xr.Dataset, float] | None:
    """Every replication and the seconds that they took, or None if some are missing."""
    results = xr.Dataset(coords={"replication": np.arange(count)})
    for name, (coords, meaning) in replicator(store, plan).layout.items():
        values = np.empty((count, *map(len, coords.values())), np.float32)
        dims = ("replication", *coords)
        results[name] = xr.DataArray(values, coords, dims, attrs={"long_name": meaning})

    errors, seconds = np.full(count, None, dtype=object), 0.0
    for batch in _batches(store, plan):
        rows = slice(batch.sweeps, batch.sweeps + len(batch.details["errors"]))
        if rows.stop <= count:
            errors[rows], seconds = batch.details["errors"], seconds + batch.details["seconds"]
            for name, values in batch.arrays["results"].items():
                results[name].values[rows] = values
    if None in errors:
        return None
    converged = results["rhat"].values <= plan.design.max_rhat
    outcomes = np.array(OUTCOMES, dtype=object)[np.where(errors == "", 1 - converged, 2)]
    results["outcome"] = "replication", outcomes, {"long_name": ", ".join(OUTCOMES)}
    results["error"] = "replication", errors, {"long_name": "why the replication failed"}
    return results, seconds


def finish_experiment(store: Store, plan: Experiment) -> bool:
    """Score the replications and mark the experiment complete. False if some are missing."""
    writer = store.writer(plan.id)
    count = store.run(plan.id).attrs["replications"]
    if not (collected := _collect(store, plan, count)):
        return False
    results, seconds = collected
    scores = score(results, plan.scored, plan.calibrates)
    verdict, figures = judge(results, scores, lifecycle.inherited_problems(store, plan.id))
    writer.write_group("replications", results)
    writer.write_group("scores", scores)
    if store.run(plan.id).attrs["replications"] != count:
        return False
    writer.update(
        status=COMPLETE,
        summaries=["replications", "scores"],
        scored=plan.scored,
        convergence=verdict,
        scores=figures,
        seconds=seconds,
        finished=lifecycle.now(),
        error=None,
    )
    return lifecycle.stays_complete(store, plan.id, replications=count)
