"""A first pass's results in the store: a checkpoint for each block of a chain's draws.

A block's random numbers depend on its `entropy`, its chain and its place alone. So blocks can be
done anywhere, in any order and twice.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrovol.flows.planning.identity import digest
from macrovol.flows.planning.weighted import WeightedPlan
from macrovol.models.protocol import Array
from macrovol.storage.checkpoints import Checkpoint, Checkpoints
from macrovol.storage.errors import DamagedRun
from macrovol.storage.store import Store

Sections = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class Blocks:
    store: Store
    plan: WeightedPlan
    name: str  # of what they hold
    size: int  # in draws
    entropy: Any  # beside the seed

    @property
    def firsts(self) -> range:
        """The first draw of each of a chain's blocks."""
        return range(0, self.plan.parent.draws, self.size)

    def rows(self, first: int) -> range:
        return range(first, min(first + self.size, self.plan.parent.draws))

    def generator(self, *place: int) -> np.random.Generator:
        entropy = int(digest([self.plan.seed, self.entropy]), 16)
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=place))

    def _files(self, chain: int) -> Checkpoints:
        return self.store.checkpoints(self.plan.id, f"{self.name}-{self.size}-{chain}")

    def lacking(self, chain: int) -> list[int]:
        return [first for first in self.firsts if not self._files(chain).load(first)]

    def done(self, chain: int) -> int:
        return min(self.plan.parent.draws, self.size * len(self._files(chain).sweeps()))

    def fill(self, chain: int, first: int, compute: Callable[[int], Sections]) -> None:
        began, arrays = time.monotonic(), compute(first)
        details = {"seconds": time.monotonic() - began}
        self._files(chain).save(Checkpoint(first, details, arrays), keep_from=0)

    def load(self, chain: int, first: int) -> Checkpoint:
        if not (block := self._files(chain).load(first)):
            raise DamagedRun(f"Run {self.plan.id} has lost some {self.name}. Run the study again.")
        return block

    def __iter__(self) -> Iterator[Checkpoint]:
        for chain in range(self.plan.parent.chains):
            yield from (self.load(chain, first) for first in self.firsts)

    def pooled(self, joined: tuple[str, ...]) -> tuple[Sections, float]:
        """The section `found`, chain after chain, for these names; the sums of the sections `sums`
        and `tally`; and the seconds that they took."""
        found: dict[str, list[Array]] = {name: [] for name in joined}
        totals: dict[str, dict[str, Any]] = {"sums": {}, "tally": {}}
        seconds = 0.0
        for block in self:
            seconds += block.details["seconds"]
            for name, parts in found.items():
                parts.append(block.arrays["found"][name])
            for section, total in totals.items():
                own = block.arrays.get(section, {})
                total |= {key: total.get(key, 0) + values for key, values in own.items()}
        return totals | {"found": {k: np.concatenate(v) for k, v in found.items()}}, seconds


class Cursor:
    """Reads draws by their places among all chains. It holds one block, or one `column` of it."""

    def __init__(self, blocks: Blocks, column: int | None = None) -> None:
        self._blocks, self._column, self._key = blocks, column, (-1, -1)

    def __call__(self, place: int) -> tuple[int, int, dict[str, Array]]:
        """The draw's chain, its number, and what was `found` of it."""
        chain, row = divmod(int(place), self._blocks.plan.parent.draws)
        if (key := (chain, row - row % self._blocks.size)) != self._key:
            self._key, self._found = key, self._blocks.load(*key).arrays["found"]
            if self._column is not None:
                self._found = {name: x[:, self._column].copy() for name, x in self._found.items()}
        return chain, row, {name: x[row - key[1]] for name, x in self._found.items()}
