"""The Prefect flow of a study.

A Prefect task costs a hundred times what a Dask future does. So there is one for each run, on a
thread of this process, and it fans the run's chains out as plain futures.
"""

import contextlib
import queue
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from macrovol.flows.execution.retries import explain
from macrovol.flows.execution.runner import Runner
from macrovol.flows.planning.runs import Plan


def run_flow(runner: Runner) -> None:
    """Bring the runs to completion. One that fails takes only its dependants with it."""
    count = len(runner.agenda.runs)

    @flow(name="macrovol-study", flow_run_name=runner.study, persist_result=False)
    def study() -> Any:
        try:
            _schedule(runner)
        except BaseException:
            runner.cluster.stop()  # or the flow would wait for its tasks
            raise
        if failed := sum(bool(outcome.error) for outcome in runner.outcomes.values()):
            return Failed(message=f"{failed} of {count} runs failed.")
        return count

    state: Any = study(return_state=True)
    if len(runner.outcomes) < count:
        state.result()


def _schedule(runner: Runner) -> None:
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    in_flight: dict[Any, str] = {}
    finished: dict[str, Plan] = {}  # Prefect would search a task's result, data and all

    @task(name="run", cache_policy=NO_CACHE, persist_result=False)
    def estimate(key: str, order: int) -> None:
        finished[key] = runner.carry_out(key, order, get_run_logger().warning)

    def submit(key: str) -> None:
        # Prefect reads a run's name as a format string.
        name = runner.agenda.runs[key].label.replace("{", "{{").replace("}", "}}")
        order = len(runner.outcomes) + len(in_flight)
        future = estimate.with_options(task_run_name=name).submit(key, order)
        in_flight[future] = key
        future.add_done_callback(ended.put)

    for key in runner.early:
        submit(key)
    while runner.agenda or in_flight:
        room = runner.room
        while runner.agenda and len(in_flight) < room:
            submit(runner.agenda.pop())
        with contextlib.suppress(queue.Empty):  # look again, since the cluster may have grown
            future = ended.get(timeout=5)
            key, error = in_flight.pop(future), future.result(raise_on_failure=False)
            runner.end(
                key, explain(error) if isinstance(error, BaseException) else finished.pop(key)
            )
