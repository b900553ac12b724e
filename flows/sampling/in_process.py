"""Run a plan in this process, with neither Prefect nor Dask."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from macrovol.flows.planning.effects import Stored
from macrovol.flows.planning.limits import lack_of_memory, require_room
from macrovol.flows.planning.rounds import enlarged, in_turn
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.work import Result, Work, complete
from macrovol.storage.run import Run
from macrovol.storage.store import Store

Watcher = Callable[[Plan, int, int], None]  # told a run, one of its lanes, and the steps done there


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


@dataclass
class Threads(Alone):
    """The crew of one run. Kernels release the GIL, so threads use as many cores."""

    plan: Plan
    threads: int = 1
    watcher: Watcher | None = None

    def advanced(self, lane: int, steps: int) -> None:
        if self.watcher:
            self.watcher(self.plan, lane, steps)

    def share(self, work: Work, parts: Sequence[Any]) -> None:
        if self.threads == 1:
            super().share(work, parts)
            return
        over = threading.Event()
        # The limit is the process's, so a part that ends must not lift it for the others.
        with threadpool_limits(1), ThreadPoolExecutor(self.threads) as pool:
            try:
                tasks = [
                    pool.submit(work.do, x, self.advanced, lambda: not over.is_set()) for x in parts
                ]
                for task in as_completed(tasks):
                    task.result()
            finally:  # after an error or Ctrl-C, the other parts stop too
                over.set()
                pool.shutdown(cancel_futures=True)


def threads_that_fit(plan: Plan, most: int) -> int:
    """Each holds a chain in memory."""
    return next((n for n in range(most, 1, -1) if not lack_of_memory(n * plan.memory_bytes)), 1)


def run_here(
    store: Store, plan: Plan, study: str, threads: int = 1, watcher: Watcher | None = None
) -> Run:
    """A finished run is reused and keeps its label; an unfinished one is resumed."""
    if not lifecycle.is_finished(store, plan):
        require_room(store, [plan])
        complete(store, plan, study, Threads(plan, threads_that_fit(plan, threads), watcher))
    lifecycle.bring_up_to_date(store, plan.id)
    return store.run(plan.id)


def run_all_here(
    store: Store,
    plans: Sequence[Plan],
    study: str,
    threads: int = 1,
    watcher: Watcher | None = None,
) -> list[Run]:
    """Each after its parent, and again while one that grows has too few draws for another."""
    attributes, runs = Stored(store).attributes, []
    while plans:
        runs = [
            run_here(store, plan, study, threads, watcher) for plan in in_turn(plans, attributes)
        ]
        plans = enlarged(plans, attributes)
    return runs
