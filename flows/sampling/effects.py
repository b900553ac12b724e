"""A run of effects as work: a task passes over each of the model's chains, in batches of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.flows.planning.beside import with_beside
from macrovol.flows.planning.identity import chain_generator
from macrovol.flows.planning.runs import EffectsPlan, Reference
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.recording import Recording, drive, resume
from macrovol.flows.sampling.work import Advanced, Wanted, Work, reporter
from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Draw
from macrovol.storage.run import DRAW_GROUPS, open_group
from macrovol.storage.store import Store

BATCH_BYTES = 64 * 2**20


class StoredDraws(Sequence[Draw]):
    """`count` evenly spaced draws of a stored chain. One batch of them is in memory at a time."""

    def __init__(
        self,
        store: Store,
        run: Reference,
        chain: int,
        count: int,
        effects: Effects,
        batch: int | None = None,
    ) -> None:
        held: dict[Any, xr.DataArray] = {}
        for group in DRAW_GROUPS:
            if not held.keys() >= set(effects.reads):
                held |= open_group(store.run_folder(run.id), group).data_vars
        self._arrays = {name: held[name].isel(chain=chain) for name in effects.reads}
        self._chosen, self._convert = np.arange(count) * run.draws // count, effects.convert
        draw_bytes = sum(array[0].nbytes for array in self._arrays.values())
        self._size, self._first = batch or max(1, BATCH_BYTES // draw_bytes), -1
        self._batch: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, number: Any) -> Any:
        if (first := range(len(self))[number] // self._size * self._size) != self._first:
            rows, self._first = self._chosen[first : first + self._size], first
            self._batch = {name: x.isel(draw=rows).values for name, x in self._arrays.items()}
        row = number - first
        draw = {name: np.array(x[row], float, order="C") for name, x in self._batch.items()}
        return self._convert(draw) if self._convert else draw


class Pass(Recording):
    step = "draw"

    def __init__(
        self,
        effects: Effects,
        draws: Sequence[Draw],
        keep: Sequence[str],
        rng: np.random.Generator,
        chunk_draws: int,
    ) -> None:
        super().__init__(effects, keep, rng, chunk_draws)
        self.effects, self.source = effects, draws

    def advance(self) -> bool:
        return self.keep(self.effects.compute(self.rng, self.source, self.draws))


def effects_data(store: Store, plan: EffectsPlan) -> xr.Dataset:
    """The data as the model's run saw it, in the units that this study describes.

    A model's id ignores those, and a second stage has more series than its plan.
    """
    model = store.model_of(plan.parent.id) or plan.parent.id
    return with_beside(store.writer(model).data(), plan.data).assign_attrs(plan.data.attrs)


def declare_effects(store: Store, plan: EffectsPlan, data: xr.Dataset, effects: Effects) -> None:
    # A second stage's draws of uncertainty are large, and its own run has them.
    lifecycle.declare(store, plan, data.drop_dims("first_stage_draw", errors="ignore"), effects)


@dataclass(frozen=True)
class Passes(Work):
    store: Store
    plan: EffectsPlan

    def _effects(self) -> Effects:
        return self.plan.model.build(effects_data(self.store, self.plan))

    def _pass(self, chain: int, count: int, chunk_draws: int) -> Pass:
        plan, effects = self.plan, self._effects()
        draws = StoredDraws(self.store, plan.parent, chain, count, effects)
        rng = chain_generator(plan.model, plan.seed, chain)
        return Pass(effects, draws, plan.keep, rng, chunk_draws)

    @classmethod
    def rehearse(cls, store: Store, plan: EffectsPlan) -> None:
        cls(store, plan)._pass(chain=0, count=1, chunk_draws=1).advance()

    @classmethod
    def declare(cls, store: Store, plan: EffectsPlan) -> tuple[Self, range]:
        data = effects_data(store, plan)
        declare_effects(store, plan, data, plan.model.build(data))
        return cls(store, plan), range(plan.parent.chains)

    def do(self, part: int, advanced: Advanced, wanted: Wanted) -> None:
        store, plan, report = self.store, self.plan, reporter(part, advanced, wanted)
        with threadpool_limits(1):
            chain = self._pass(part, plan.model.draws, store.writer(plan.id).chunk_draws)
            resume(store, plan.id, part, chain)
            drive(store, plan.id, part, chain, plan.model.draws, plan.checkpoint_seconds, report)

    def finish(self) -> bool:
        plan = self.plan
        size = lifecycle.Size(*plan.progress, sweeps=plan.model.draws, thin=1)
        return lifecycle.finish(self.store, plan.id, plan.model, self._effects(), size)
