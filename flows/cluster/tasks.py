"""A run's tasks on Dask. They need the store and nothing else: no input file, no Prefect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Status, get_worker

from macrovol.flows.cluster.connection import URGENT, Cluster
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling.work import Result, Work


def _is_wanted() -> bool:
    """Whether anyone still waits for the task that calls this."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    leaving = worker.status in (Status.closing, Status.closed)
    return task is not None and task.state != "cancelled" and not leaving


def _do(work: Work, part: Any, topic: str, run_id: str) -> None:
    """On a worker, which publishes its progress."""
    work.do(part, lambda *done: get_worker().log_event(topic, (run_id, *done)), _is_wanted)


@dataclass(frozen=True)
class Workers:
    """The crew of one run, on a cluster."""

    cluster: Cluster
    plan: Plan
    priority: float

    @property
    def threads(self) -> int:
        return self.cluster.threads

    def advanced(self, lane: int, steps: int) -> None:
        self.cluster.on_progress(self.plan.id, lane, steps)

    def call(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        result: Result = self.cluster.gather(function, [arguments], name, URGENT)[0]
        return result

    def share(self, work: Work, parts: Sequence[Any]) -> None:
        calls = [(work, part, self.cluster.topic, self.plan.id) for part in parts]
        name = f"{self.plan.model.kind}_{type(work).__name__.lower()}"
        self.cluster.gather(_do, calls, name, self.priority)
