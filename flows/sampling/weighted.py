"""A weighted run as work: a pass over blocks of draws, resampling, and a pass that records them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.flows.planning.runs import Reference
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.blocks import Blocks, Sections
from macrovol.flows.sampling.effects import Pass, StoredDraws, declare_effects, effects_data
from macrovol.flows.sampling.recording import drive, resume
from macrovol.flows.sampling.work import Advanced, Crew, Wanted, Work
from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Draw
from macrovol.storage.store import Store

SMALL_BYTES = 2**20


class Weigh(NamedTuple):
    chain: int
    firsts: list[int]  # of its blocks


class Record(NamedTuple):
    chain: int
    places: Array  # of its draws, among all of the parent's


def chain_of(store: Store, run: Reference, chain: int, effects: Effects) -> StoredDraws:
    return StoredDraws(store, run, chain, run.draws, effects, store.writer(run.id).chunk_draws)


@dataclass(frozen=True)
class Weighing(Work):
    store: Store
    plan: Any
    blocks: Blocks
    data: xr.Dataset | None  # if it is small, which spares each task the reading

    @classmethod
    @abstractmethod
    def blocks_of(cls, store: Store, plan: Any, effects: Any) -> Blocks: ...

    @abstractmethod
    def weigher(self, chain: int, effects: Any) -> Callable[[int], Sections]:
        """What does one of the chain's blocks, given its first draw."""

    @abstractmethod
    def resample(self) -> Array:
        """Among all chains at once, so a draw may go to the chain beside its own."""

    @abstractmethod
    def resampled(self, effects: Any, places: Array) -> Sequence[Draw]: ...

    @abstractmethod
    def found(self, effects: Any) -> lifecycle.Found: ...

    def effects(self) -> Any:
        return self.plan.model.build(self.data or effects_data(self.store, self.plan))

    @classmethod
    def declare(cls, store: Store, plan: Any) -> tuple[Self, list[Weigh]]:
        effects = plan.model.build(data := effects_data(store, plan))
        declare_effects(store, plan, data, effects)
        blocks = cls.blocks_of(store, plan, effects)
        work = cls(store, plan, blocks, data if data.nbytes < SMALL_BYTES else None)
        return work, [Weigh(chain, blocks.lacking(chain)) for chain in range(plan.parent.chains)]

    def waves(self, todo: Sequence[Weigh], crew: Crew) -> Iterator[Sequence[Weigh | Record]]:
        """The first pass is cut into enough parts for every worker, however few the chains."""
        size = max(1, math.ceil(sum(len(x.firsts) for x in todo) / max(1, crew.threads)))
        yield [
            Weigh(chain, firsts[at : at + size])
            for chain, firsts in todo
            for at in range(0, len(firsts), size)
        ]
        places = crew.call("resample", type(self).resample, self)
        yield [Record(*each) for each in enumerate(np.split(places, self.plan.parent.chains))]

    def _weigh(self, part: Weigh, advanced: Advanced, wanted: Wanted) -> None:
        compute = self.weigher(part.chain, self.effects())
        for first in part.firsts:
            advanced(part.chain, self.blocks.done(part.chain))
            if not wanted():
                return
            self.blocks.fill(part.chain, first, compute)

    def _record(self, part: Record, advanced: Advanced, wanted: Wanted) -> None:
        store, plan, count, effects = self.store, self.plan, len(part.places), self.effects()

        def report(steps: int) -> bool:
            advanced(part.chain, count + steps)
            return wanted()

        draws, unused = self.resampled(effects, part.places), np.random.default_rng(0)
        chain = Pass(effects, draws, plan.keep, unused, store.writer(plan.id).chunk_draws)
        resume(store, plan.id, part.chain, chain)
        drive(store, plan.id, part.chain, chain, count, plan.checkpoint_seconds, report)

    def do(self, part: Weigh | Record, advanced: Advanced, wanted: Wanted) -> None:
        with threadpool_limits(1):
            if isinstance(part, Weigh):
                self._weigh(part, advanced, wanted)
            else:
                self._record(part, advanced, wanted)

    def finish(self) -> bool:
        plan, effects = self.plan, self.effects()
        size = lifecycle.Size(plan.parent.chains, plan.model.draws, plan.model.draws, thin=1)
        with threadpool_limits(1):
            found = self.found(effects)
        return lifecycle.finish(self.store, plan.id, plan.model, effects, size, found)


class Picked(Sequence[Draw]):
    """The draws that a function finds at these places."""

    def __init__(self, pick: Callable[[Any], Draw], places: Array) -> None:
        self._pick, self._places = pick, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, number: Any) -> Any:
        return self._pick(self._places[number])
