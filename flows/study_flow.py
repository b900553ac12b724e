"""The Prefect flow of a study.

A Prefect task costs a hundred times what a Dask future does. So there is one for each run, on a
thread of this process, and it fans the run's chains out as plain futures.
"""

import contextlib
import heapq
import queue
import uuid
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed
from prefect.task_runners import ThreadPoolTaskRunner

from macrovol.flows import lifecycle, tasks
from macrovol.flows.cluster import Cluster, Stopped
from macrovol.flows.outcomes import Observer, Outcome
from macrovol.flows.plan import StudyPlan
from macrovol.flows.runs import RunPlan
from macrovol.models.protocol import NumericalError
from macrovol.storage.errors import StoreError
from macrovol.storage.run import FAILED
from macrovol.storage.store import Store

MOST_RUNS_IN_FLIGHT = 256
MOST_PASSES = 5
URGENT = 1.0  # short tasks that other work waits for go before any chain


def explain(error: BaseException) -> str:
    if isinstance(error, NumericalError | StoreError):
        return str(error)
    return f"{type(error).__name__}: {error}"


class StudyFlow:
    def __init__(self, plan: StudyPlan, store: Store, cluster: Cluster, observer: Observer) -> None:
        self.plan, self.store, self.cluster, self.observer = plan, store, cluster, observer
        self.topic = f"macrovol-{uuid.uuid4().hex}"
        self.outcomes: list[Outcome] = []

    def run(self, pending: list[RunPlan]) -> list[Outcome]:
        """Bring the runs to completion. One that fails takes only its dependants with it."""
        self.cluster.client.subscribe_topic(
            self.topic, lambda event: self.observer.advanced(*event[1])
        )

        @flow(
            name="macrovol-study",
            flow_run_name=self.plan.study.name,
            task_runner=ThreadPoolTaskRunner(max_workers=MOST_RUNS_IN_FLIGHT),  # type: ignore[arg-type]
            persist_result=False,
        )
        def study() -> Any:
            try:
                self._schedule(pending)
            finally:
                self.cluster.stop()
            if failed := sum(outcome.action == "failed" for outcome in self.outcomes):
                return Failed(message=f"{failed} of {len(pending)} runs failed.")
            return len(pending)

        state = study(return_state=True)
        if len(self.outcomes) < len(pending):
            state.result()
        return self.outcomes

    def _schedule(self, pending: list[RunPlan]) -> None:
        """Longest chains first, dependants as soon as they can start, and few runs at a time."""
        ids = {run.id for run in pending}
        children: dict[str | None, list[RunPlan]] = defaultdict(list)
        for run in pending:
            children[run.parent.id if run.parent and run.parent.id in ids else None].append(run)
        ready: list[tuple[bool, float, str]] = []

        def release(runs: Iterable[RunPlan]) -> None:
            for run in runs:
                seconds = run.estimate.seconds / run.sampler.chains
                heapq.heappush(ready, (run.parent is None, -seconds, run.id))

        def end(run: RunPlan, error: str | None) -> None:
            outcome = Outcome(run.id, run.label, "failed" if error else "sampled", error)
            self.outcomes.append(outcome)
            self.observer.ended(outcome)
            if not error:
                release(children[run.id])
            for dependant in children[run.id] if error else ():
                end(dependant, f"It reads the run {run.id}, which failed.")

        @task(name="run", cache_policy=NO_CACHE, persist_result=False)
        def estimate(run_id: str, order: int) -> None:
            self._estimate(self.plan.runs[run_id], order)

        release(children[None])
        finished: queue.SimpleQueue[tuple[RunPlan, Any]] = queue.SimpleQueue()
        started = in_flight = 0
        while ready or in_flight:
            while ready and in_flight < min(MOST_RUNS_IN_FLIGHT, self.cluster.threads + 2):
                run = self.plan.runs[heapq.heappop(ready)[2]]
                future = estimate.with_options(task_run_name=_literal(run.label)).submit(
                    run.id, started
                )
                future.add_done_callback(lambda done, run=run: finished.put((run, done)))  # type: ignore[misc]
                started, in_flight = started + 1, in_flight + 1
            run, future = finished.get()
            in_flight -= 1
            result = future.result(raise_on_failure=False)
            end(run, explain(result) if isinstance(result, BaseException) else None)

    def _estimate(self, run: RunPlan, order: int) -> None:
        try:
            self._sample(run, order)
        except Stopped:
            raise
        except Exception as error:
            with contextlib.suppress(Exception):  # the store itself may be what failed
                writer = self.store.writer(run.id)
                if writer.attributes():
                    writer.update(status=FAILED, error=explain(error))
            raise
        verdict = self.store.run(run.id).attrs["convergence"]
        for problem in verdict["problems"] if verdict else ():
            get_run_logger().warning("%s", problem)

    def _sample(self, run: RunPlan, order: int) -> None:
        """A second pass is needed only if someone else enlarged the run or damaged it meanwhile."""
        gather, store, plan = self.cluster.gather, self.store, self.plan
        for _ in range(MOST_PASSES):
            declaration = (store, run, plan.study.name, plan.as_of)
            (sampler,) = gather(lifecycle.declare_run, [declaration], "declare", URGENT)
            chains = [
                (store, run.id, chain, run.model, sampler, self.topic)
                for chain in range(sampler.chains)
            ]
            gather(tasks.sample_chain, chains, f"{run.model.kind}_chain", -order)
            closing = (store, run.id, run.model, sampler)
            if gather(lifecycle.finish_run, [closing], "finish", URGENT) == [True]:
                return
        raise StoreError(f"Run {run.id} kept changing while it was sampled. Run the study again.")


def _literal(label: str) -> str:
    """Prefect reads a run's name as a format string."""
    return label.replace("{", "{{").replace("}", "}}")
