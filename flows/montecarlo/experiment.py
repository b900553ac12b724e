"""One planned experiment. It is stored as a run that has scores in place of draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from macrovol.flows.planning.identity import ID_LENGTH, digest
from macrovol.flows.planning.runs import Plan, RunPlan
from macrovol.flows.study.montecarlo import MonteCarloSettings
from macrovol.models.protocol import ModelSettings, RunSettings

STAGE = "montecarlo"
VERSION = 1  # raise it with any change that alters a replication's results


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment(Plan):
    """`fitted` and `simulated` are the two models on the study's panel, which sets their priors.

    `parent` is the run whose posterior gives the truth, if any.
    """

    work = "macrovol.flows.montecarlo.work:Replications"

    model: ModelSettings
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
                mode="json",
                include={"truth", "values", "max_rhat", "score_draws"},
                exclude_defaults=True,
            ),
            "scored": self.scored,
            "parent": self.parent and vars(self.parent),
        }
        return digest(document)[:ID_LENGTH]

    @property
    def size(self) -> dict[str, int]:
        return {"replications": self.design.replications}

    @property
    def progress(self) -> tuple[int, int]:
        return 1, self.design.replications

    @property
    def stream(self) -> dict[str, Any]:
        return {key: value for key, value in self.fitted.stream.items() if key != "keep"}

    @property
    def models(self) -> list[RunSettings]:
        return [run.model for run in self.samplers]

    @property
    def memory_bytes(self) -> int:
        return max(run.memory_bytes for run in self.samplers)

    @property
    def extent(self) -> str:
        return f"{self.design.replications} x {self.fitted.extent}"

    def merged(self, other: Self) -> Self:
        larger = max(self, other, key=lambda each: each.design.replications)
        keep = tuple({*self.design.kept, *other.design.kept})
        return replace(
            self,
            design=larger.design.model_copy(update={"keep": keep}),
            estimate=larger.estimate,
            notes=(*self.notes, f'"{other.label}" is the same experiment as "{self.label}".'),
        )

    @property
    def samplers(self) -> list[RunPlan]:
        return [self.fitted, self.simulated]

    @property
    def calibrates(self) -> bool:
        """Whether the truth is a draw from a prior, so that its ranks should be uniform."""
        is_drawn = self.design.truth == "prior" and not self.design.values
        return is_drawn and self.simulated.model.kind != "multisector"
