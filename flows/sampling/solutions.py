"""A multi-sector economy as work: one task, which solves it and stores its responses."""

import time
from dataclasses import dataclass
from typing import Any, Self

from threadpoolctl import threadpool_limits

from macrovol.analysis.diagnostics import plain_verdict
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling.scored import Tables, close_scored, open_scored
from macrovol.flows.sampling.work import Advanced, Wanted, Work
from macrovol.models.multisector.results import solved
from macrovol.models.multisector.settings import MultisectorSettings
from macrovol.storage.run import COMPLETE, SOLUTION
from macrovol.storage.store import Store


@dataclass(frozen=True)
class Solving(Work):
    store: Store
    plan: Plan

    @classmethod
    def rehearse(cls, store: Store, plan: Any) -> None:
        """It calls no kernel."""

    @classmethod
    def declare(cls, store: Store, plan: Plan) -> tuple[Self, list[int]]:
        open_scored(store, plan)
        return cls(store, plan), [0]

    def do(self, part: int, advanced: Advanced, wanted: Wanted) -> None:
        assert isinstance(self.plan.model, MultisectorSettings)
        began = time.monotonic()
        with threadpool_limits(1):
            solution = solved(self.plan.model, self.plan.data)
        tables = Tables({SOLUTION: solution}, plain_verdict([]), seconds=time.monotonic() - began)
        close_scored(self.store, self.plan.id, tables)
        advanced(0, 1)

    def finish(self) -> bool:
        return self.store.run(self.plan.id).status == COMPLETE
