"""A model's run as work: a task for each chain."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.driver import Chain, run_chain
from macrovol.flows.sampling.work import Advanced, Wanted, Work, reporter
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import ModelSettings
from macrovol.storage.store import Store


def first_draw(store: Store, plan: RunPlan) -> Chain:
    """A chain in memory, after the shortest warm-up that calls all its kernels."""
    model = plan.model.build(lifecycle.derived_data(store, plan))
    brief = plan.sampler.model_copy(
        update={"warmup": min(1, plan.sampler.warmup), "thin": 1, "draws": 1}
    )
    chain = Chain(model, brief, np.random.default_rng(0), chunk_draws=1)
    while not chain.draws:
        chain.advance()
    return chain


@dataclass(frozen=True)
class Chains(Work):
    store: Store
    run_id: str
    model: ModelSettings
    sampler: SamplerSettings  # at the stored size
    further: int | None  # the size of the next round, should it need one

    @classmethod
    def rehearse(cls, store: Store, plan: RunPlan) -> None:
        first_draw(store, plan)

    @classmethod
    def declare(cls, store: Store, plan: RunPlan) -> tuple[Self, range]:
        sampler = lifecycle.declare_run(store, plan)
        further = plan.round_after(sampler.draw_count)
        return cls(store, plan.id, plan.model, sampler, further), range(sampler.chains)

    def do(self, part: int, advanced: Advanced, wanted: Wanted) -> None:
        report = reporter(part, advanced, wanted)
        run_chain(self.store, self.run_id, part, self.model, self.sampler, report)

    def finish(self) -> bool:
        return lifecycle.finish_run(self.store, self.run_id, self.model, self.sampler, self.further)
