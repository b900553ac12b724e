"""Later runs that weight every draw of their parent, and then resample them."""

import math
from dataclasses import dataclass
from typing import Any

from macrovol.analysis.diagnostics import LEAST_ESS, wants_draws
from macrovol.flows.planning.runs import EffectsPlan
from macrovol.storage.run import COMPLETE

LEAST_EFFECTIVE = LEAST_ESS["ess_bulk"]
MARGIN, MOST_GROWTH = 1.2, 10  # the weights' own noise makes a shortfall hard to judge


def draws_needed(draws: int, effective: float) -> int:
    """In each chain, for enough effective draws."""
    return math.ceil(draws * min(MOST_GROWTH, MARGIN * LEAST_EFFECTIVE / effective))


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedPlan(EffectsPlan):
    """It passes over each chain twice. Its score `effective_draws` decides its verdict."""

    section: str  # its key in a study file

    @property
    def progress(self) -> tuple[int, int]:
        return self.parent.chains, 2 * self.model.draws

    @property
    def extent(self) -> str:
        return f"{self.parent.chains} x {self.model.draws}"

    def asks_of_parent(self, attrs: dict[str, Any] | None) -> int:
        is_done = attrs is not None and attrs["status"] == COMPLETE
        if attrs and is_done and wants_draws(attrs["convergence"]["problems"]):
            return draws_needed(self.parent.draws, attrs["scores"]["effective_draws"])
        return 0

    def too_few(self, effective: float, whose: str, otherwise: str) -> list[str]:
        """The verdict's problem, if there is one."""
        if effective >= LEAST_EFFECTIVE:
            return []
        parent = self.parent
        return [
            f"The {parent.chains * parent.draws:,} draws are worth {math.floor(effective)} "
            f"effective ones under {whose}, and it needs {LEAST_EFFECTIVE}. Extend the run with "
            f"--set sampler.draws={draws_needed(parent.draws, effective)}.{otherwise}"
        ]
