"""One planned experiment. It is stored as a run that has scores in place of draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from macrovol.flows.planning.identity import ID_LENGTH, digest
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.study.montecarlo import MonteCarloSettings

STAGE = "montecarlo"
VERSION = 1  # raise it with any change that alters a replication's results


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment(RunPlan):
    """`fitted` and `simulated` are the two models on the study's panel, which sets their priors.

    `sampler` counts progress: one chain, with a draw for each replication. `parent` is the run
    whose posterior gives the truth, if any.
    """

    design: MonteCarloSettings
    fitted: RunPlan
    simulated: RunPlan
    scored: tuple[str, ...]

    @cached_property
    def id(self) -> str:
        """The number of replications is left out: asking for more extends the same experiment."""
        sampler = self.fitted.sampler
        document = {
            "version": VERSION,
            "models": [self.fitted.id, self.simulated.id],
            "size": [sampler.chains, sampler.draws],
            "design": self.design.model_dump(
                mode="json", include={"truth", "values", "max_rhat"}, exclude_defaults=True
            ),
            "scored": self.scored,
            "parent": self.parent and vars(self.parent),
        }
        return digest(document)[:ID_LENGTH]

    def is_covered_by(self, attrs: dict[str, Any]) -> bool:
        return bool(attrs["replications"] >= self.design.replications)

    @property
    def samplers(self) -> list[RunPlan]:
        return [self.fitted, self.simulated]

    @property
    def calibrates(self) -> bool:
        """Whether the truth is a draw from a prior, so that its ranks should be uniform."""
        return self.design.truth == "prior" and not self.design.values
