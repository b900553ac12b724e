"""The order in which a study's runs start."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from macrovol.flows.planning.runs import Plan


class Agenda:
    """What to start next: a run whose parent has just finished, or else the longest chains.

    A run's key is its id as planned, which may change when the run is released.
    """

    def __init__(self, runs: Sequence[Plan]) -> None:
        self.runs = {run.id: run for run in runs}
        self.dependants: dict[str | None, list[str]] = defaultdict(list)
        for key, run in self.runs.items():
            waits = run.parent is not None and run.parent.id in self.runs
            self.dependants[run.parent.id if run.parent and waits else None].append(key)
        self._ready: list[tuple[bool, float, str]] = []
        for key in self.dependants[None]:
            self._add(key)

    def _add(self, key: str) -> None:
        run = self.runs[key]
        heapq.heappush(
            self._ready, (run.parent is None, -run.estimate.seconds / run.progress[0], key)
        )

    def release(self, key: str, finished: Plan) -> dict[str, Plan]:
        """Make ready the runs that read this one, and return them as they now are."""
        released = {each: self.runs[each].after(finished) for each in self.dependants[key]}
        self.runs |= released
        for each in released:
            self._add(each)
        return released

    def __bool__(self) -> bool:
        return bool(self._ready)

    def pop(self) -> str:
        return heapq.heappop(self._ready)[2]
