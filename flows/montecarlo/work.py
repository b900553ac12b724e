"""An experiment as work: its replications, in batches of a few seconds."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from macrovol.flows.montecarlo import batches
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.sampling.chains import first_draw
from macrovol.flows.sampling.work import Advanced, Crew, Wanted, Work
from macrovol.models.protocol import Model
from macrovol.storage.store import Store

BATCH_SECONDS = 4.0  # long beside a task's cost, and short enough to lose to a kill
BATCHES_A_THREAD = 8  # in flight at once, so that futures stay few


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
        missing, each = list(todo), self.plan.estimate.seconds / self.plan.design.replications
        while missing:
            crew.advanced(0, self.count - len(missing))
            threads = max(1, crew.threads)
            size = math.ceil(min(BATCH_SECONDS / each, len(missing) / threads))
            wave = size * threads * BATCHES_A_THREAD
            yield list(batches.cut(missing[:wave], size))
            del missing[:wave]

    def do(self, part: range, advanced: Advanced, wanted: Wanted) -> None:
        batches.run_batch(self.store, self.plan, part, wanted)

    def finish(self) -> bool:
        return batches.finish_experiment(self.store, self.plan)
