"""The run that estimates a model's Bayes factors, on ladders of models beside it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from pydantic import SerializeAsAny

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.runs import FindingsPlan, RunPlan
from macrovol.flows.study.ladder import LadderSettings
from macrovol.models.protocol import RunSettings
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.storage.run import LADDER


class LadderRun(RunSettings, LadderSettings):
    """No study file names this kind."""

    sampler_version = 1

    kind: Literal["ladder"] = "ladder"
    of: SerializeAsAny[SvmvarSettings]

    def essentials(self) -> dict[str, Any]:
        """Its parent's id stands for the model."""
        return self.model_dump(mode="json", exclude={"of"})

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of ladders, of rungs on each, and of chains on each rung."""
        return 1 + (self.of.classification != "fixed"), self.rungs, self.chains


@dataclass(frozen=True, eq=False, kw_only=True)
class LadderPlan(FindingsPlan):
    work = "macrovol.flows.sampling.ladders:Rungs"
    action = "sampled"

    model: LadderRun
    seed: int

    @cached_property
    def id(self) -> str:
        return self._id(with_units=False)

    @property
    def progress(self) -> tuple[int, int]:
        ladders, rungs, chains = self.model.shape
        return ladders * rungs * chains, self.model.warmup + self.model.draws

    @property
    def stream(self) -> dict[str, Any]:
        return super().stream | {"seed": self.seed}


def plan_ladder(ladder: LadderSettings, run: RunPlan) -> LadderPlan:
    if not isinstance(run.model, SvmvarSettings):
        raise StudyError(
            f'In the run "{run.label}": [ladder] is for the kind "svmvar", and "{run.model.kind}" '
            "has no restriction to weigh. Remove it."
        )
    plan = LadderPlan(
        label=f"{run.label}/{LADDER}",
        model=LadderRun(of=run.model, **ladder.model_dump()),
        data=run.data,
        estimate=run.estimate,
        stage=LADDER,
        parent=run.reference,
        seed=run.sampler.seed,
    )
    (lanes, sweeps), (chains, own_sweeps) = plan.progress, run.progress
    seconds = run.estimate.seconds * lanes * sweeps / (chains * own_sweeps)
    starts = chains * run.model.workspace(run.data) // 3
    estimate = replace(run.estimate, seconds=seconds, disk_bytes=starts, memory_bytes=2 * starts)
    return replace(plan, estimate=estimate)
