"""The Prefect flow of a study.

A Prefect task costs a hundred times what a Dask future does. So there is one for each run, on a
thread of this process, and it fans the run's chains out as plain futures.
"""

import contextlib
import heapq
import queue
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from macrovol.flows.cluster.connection import Stopped
from macrovol.flows.cluster.preflight import Compiler
from macrovol.flows.cluster.tasks import Workers
from macrovol.flows.execution.outcomes import Observer, Outcome
from macrovol.flows.execution.retries import RETRY_SECONDS, explain, is_transient
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling.work import complete
from macrovol.storage.run import COMPLETE, FAILED

MOST_RUNS_IN_FLIGHT = 256


class Agenda:
    """What to start next: a run whose parent has just finished, or else the longest chains."""

    def __init__(self, runs: Sequence[Plan]) -> None:
        self.runs = {run.id: run for run in runs}
        self.dependants: dict[str | None, list[Plan]] = defaultdict(list)
        for run in runs:
            waits = run.parent is not None and run.parent.id in self.runs
            self.dependants[run.parent.id if run.parent and waits else None].append(run)
        self._ready: list[tuple[bool, float, str]] = []
        self.release(None)

    def release(self, parent: str | None) -> None:
        for run in self.dependants[parent]:
            seconds = run.estimate.seconds / run.progress[0]
            heapq.heappush(self._ready, (run.parent is None, -seconds, run.id))

    def __bool__(self) -> bool:
        return bool(self._ready)

    def pop(self) -> Plan:
        return self.runs[heapq.heappop(self._ready)[2]]


class StudyFlow:
    def __init__(
        self, study: str, runs: Sequence[Plan], compiler: Compiler, observer: Observer
    ) -> None:
        self.study, self.compiler, self.observer = study, compiler, observer
        self.store, self.cluster = compiler.store, compiler.cluster
        self.agenda = Agenda(runs)
        self.outcomes: dict[str, Outcome] = {}

    def run(self) -> dict[str, Outcome]:
        """Bring the runs to completion. One that fails takes only its dependants with it."""
        self.cluster.on_progress = self.observer.advanced
        count = len(self.agenda.runs)

        @flow(name="macrovol-study", flow_run_name=self.study, persist_result=False)
        def study() -> Any:
            try:
                self._schedule()
            except BaseException:
                self.cluster.stop()  # or the flow would wait for its tasks
                raise
            if failed := sum(bool(outcome.error) for outcome in self.outcomes.values()):
                return Failed(message=f"{failed} of {count} runs failed.")
            return count

        state: Any = study(return_state=True)
        if len(self.outcomes) < count:
            state.result()
        return self.outcomes

    def _schedule(self) -> None:
        """Keep just enough runs in flight to fill the workers, so that futures stay few."""

        @task(name="run", cache_policy=NO_CACHE, persist_result=False)
        def estimate(run_id: str, order: int) -> None:
            self._estimate(self.agenda.runs[run_id], order)

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        in_flight: dict[Any, Plan] = {}
        while self.agenda or in_flight:
            room = min(MOST_RUNS_IN_FLIGHT, self.cluster.threads + 2)
            while self.agenda and len(in_flight) < room:
                run = self.agenda.pop()
                # Prefect reads a run's name as a format string.
                name = run.label.replace("{", "{{").replace("}", "}}")
                order = len(self.outcomes) + len(in_flight)
                future = estimate.with_options(task_run_name=name).submit(run.id, order)
                in_flight[future] = run
                future.add_done_callback(finished.put)
            with contextlib.suppress(queue.Empty):  # look again, since the cluster may have grown
                future = finished.get(timeout=5)
                result = future.result(raise_on_failure=False)
                error = explain(result) if isinstance(result, BaseException) else None
                self._end(in_flight.pop(future), error)

    def _end(self, run: Plan, error: str | None) -> None:
        self.outcomes[run.id] = Outcome(run.id, run.label, "failed" if error else run.action, error)
        self.observer.ended(self.outcomes[run.id])
        if error is None:
            self.agenda.release(run.id)
            return
        for dependant in self.agenda.dependants[run.id]:
            self._end(dependant, f"It reads the run {run.id}, which failed.")

    def _estimate(self, run: Plan, order: int) -> None:
        """Retries are here rather than in Prefect, whose waits Ctrl-C could not cut short."""
        for attempt, pause in enumerate((*RETRY_SECONDS, None)):
            try:
                if attempt:
                    self.cluster.reconnect()
                self.compiler.prepare(run)
                return complete(self.store, run, self.study, Workers(self.cluster, run, -order))
            except Stopped:
                raise
            except Exception as error:
                if pause is None or not is_transient(error):
                    self._mark_failed(run, explain(error))
                    raise
                note = f"{run.label}: trying again in {pause} s after {type(error).__name__}."
                get_run_logger().warning("%s %s", note, error)
                self.observer.noted(note)
                if self.cluster.stopping.wait(pause):
                    raise Stopped from None

    def _mark_failed(self, run: Plan, reason: str) -> None:
        with contextlib.suppress(Exception):  # the store itself may be what failed
            writer = self.store.writer(run.id)
            if (attrs := writer.attributes()) and attrs["status"] != COMPLETE:
                writer.update(status=FAILED, error=reason)
