"""Declare, work, finish: the one path that every kind of run takes, here or on a cluster."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self, TypeVar

from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling import lifecycle
from macrovol.models.protocol import named
from macrovol.storage.errors import StoreError
from macrovol.storage.store import Store

BATCH_SECONDS = 4.0  # long beside a task's cost, and short enough to lose to a kill
BATCHES_A_THREAD = 8  # in flight at once, so that futures stay few
MOST_PASSES = 5
MOST_ROUNDS = 32  # which reach the most draws that a study may ask for

Result = TypeVar("Result")
Advanced = Callable[[int, int], None]  # told a lane of `Plan.progress`, and the steps done in it
Wanted = Callable[[], bool]  # whether anyone still waits for the task


class Crew(Protocol):
    """Where a run's tasks are carried out."""

    @property
    def threads(self) -> int: ...

    def advanced(self, lane: int, steps: int) -> None: ...

    def call(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run a short task that other work waits for."""

    def share(self, work: "Work", parts: Sequence[Any]) -> None:
        """Do the parts, side by side if it can."""


class Work(ABC):
    """A declared run. It travels with each of its tasks, so it holds only what they need."""

    @classmethod
    @abstractmethod
    def rehearse(cls, store: Store, plan: Any) -> None:
        """Call each kernel once, and store nothing. What the run reads is finished."""

    @classmethod
    @abstractmethod
    def declare(cls, store: Store, plan: Any) -> tuple[Self, Sequence[Any]]:
        """Create or reopen the run. Gives what there is to do too."""

    def waves(self, todo: Sequence[Any], crew: Crew) -> Iterator[Sequence[Any]]:
        """The parts that are in flight together."""
        yield todo

    @abstractmethod
    def do(self, part: Any, advanced: Advanced, wanted: Wanted) -> None:
        """Once it is no longer wanted, a part saves what it has done and stops."""

    @abstractmethod
    def finish(self) -> bool:
        """Mark the run complete. False if more draws are wanted, by its verdict or by someone."""


def rehearse(store: Store, plan: Plan) -> None:
    named(plan.work).rehearse(store, plan)


def _open(store: Store, plan: Plan, study: str) -> tuple[Work, Sequence[Any]] | None:
    """Declare the run, unless someone else has finished it since it was planned."""
    work: type[Work] = named(plan.work)
    opened = None if lifecycle.is_finished(store, plan) else work.declare(store, plan)
    lifecycle.label_run(store, plan, study)
    return opened


def complete(store: Store, plan: Plan, study: str, crew: Crew) -> None:
    """A pass for each round, and another if someone else enlarged the run meanwhile."""
    for _ in range(MOST_PASSES + MOST_ROUNDS * plan.grows):
        if not (opened := crew.call("declare", _open, store, plan, study)):
            return
        work, todo = opened
        for parts in work.waves(todo, crew):
            crew.share(work, plan.supplied(parts))
        if crew.call("finish", type(work).finish, work):
            return
    raise StoreError(f"Run {plan.id} kept changing while it was sampled. Run it again.")


def in_batches(
    todo: Sequence[int], count: int, seconds: float, crew: Crew, most: float = math.inf
) -> Iterator[list[list[int]]]:
    """Waves of batches, for what is left to do of `count` items that take so long each."""
    missing = list(todo)
    while missing:
        crew.advanced(0, count - len(missing))
        threads = max(1, crew.threads)
        size = math.ceil(min(BATCH_SECONDS / seconds, len(missing) / threads, most))
        wave = missing[: size * threads * BATCHES_A_THREAD]
        yield [wave[first : first + size] for first in range(0, len(wave), size)]
        del missing[: len(wave)]


def reporter(lane: int, advanced: Advanced, wanted: Wanted) -> Callable[[int], bool]:
    """For a part that fills one lane."""

    def report(steps: int) -> bool:
        advanced(lane, steps)
        return wanted()

    return report
