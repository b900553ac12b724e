"""Run a plan in this process, one task after another, with neither Prefect nor Dask."""

from collections.abc import Callable, Sequence
from typing import Any

from macrovol.flows.planning.limits import require_room
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.work import Result, Work, complete
from macrovol.storage.run import Run
from macrovol.storage.store import Store


class Alone:
    """A crew of one."""

    threads = 1

    def advanced(self, lane: int, steps: int) -> None:
        """Nobody watches."""

    def call(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        return function(*arguments)

    def share(self, work: Work, parts: Sequence[Any]) -> None:
        for part in parts:
            work.do(part, self.advanced, lambda: True)


def run_here(store: Store, plan: Plan, study: str) -> Run:
    """A finished run is reused and keeps its label; an unfinished one is resumed."""
    if not lifecycle.is_finished(store, plan):
        require_room(store, [plan])
        complete(store, plan, study, Alone())
    lifecycle.bring_up_to_date(store, plan.id)
    return store.run(plan.id)
