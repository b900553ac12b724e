"""An experiment as work: its replications, in batches of a few seconds."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from macrovol.flows.montecarlo import batches
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.sampling.chains import first_draw
from macrovol.flows.sampling.work import Advanced, Crew, Wanted, Work, in_batches
from macrovol.models.protocol import Model
from macrovol.storage.store import Store


@dataclass(frozen=True)
class Replications(Work):
    store: Store
    plan: Experiment
    count: int  # as stored, which may be more than planned

    @classmethod
    def rehearse(cls, store: Store, plan: Experiment) -> None:
        for run in plan.samplers:
            chain = first_draw(store, run)
            assert isinstance(chain.model, Model)
            with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, LinAlgError):
                chain.model.simulate(chain.rng, chain.state)
                chain.model.draw_prior(chain.rng)

    @classmethod
    def declare(cls, store: Store, plan: Experiment) -> tuple[Self, list[int]]:
        count, missing = batches.open_experiment(store, plan)
        return cls(store, plan, count), missing

    def waves(self, todo: Sequence[int], crew: Crew) -> Iterator[list[range]]:
        """A batch is stored as consecutive numbers, so one with a gap is split."""
        each = self.plan.estimate.seconds / self.plan.design.replications
        for wave in in_batches(todo, self.count, each, crew):
            yield [piece for batch in wave for piece in batches.cut(batch, len(batch))]

    def do(self, part: range, advanced: Advanced, wanted: Wanted) -> None:
        batches.run_batch(self.store, self.plan, part, wanted)

    def finish(self) -> bool:
        return batches.finish_experiment(self.store, self.plan)
