"""What a run stores, and what it will cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from macrovol.flows.errors import StudyError
from macrovol.flows.study.settings import SamplerSettings
from macrovol.flows.study.validation import suggest
from macrovol.models.protocol import Output, Producer, Sampler
from macrovol.storage.layout import Variable

ACCEPTANCE = "sample_stats/acceptance_rate"


def kept_outputs(model: Producer, keep: Sequence[str]) -> dict[str, Output]:
    """The model's outputs, with the study's wish for more draws applied.

    Moments stay when a study asks for the draws too: a model's scores may be built on them.
    """
    for name in keep:
        if name not in model.outputs:
            raise StudyError(f'sampler.keep names "{name}". {suggest(name, model.outputs)}')
    return {
        name: replace(output, kept="both", checked=True)
        if name in keep and output.kept != "draws"
        else output
        for name, output in model.outputs.items()
    }


def shape_of(model: Producer, output: Output) -> tuple[int, ...]:
    return tuple(len(model.coords[dim]) for dim in output.dims)


def stored_variables(model: Producer, keep: Sequence[str]) -> dict[str, Variable]:
    """The arrays of draws, by path."""
    variables = {
        f"{output.group}/{name}": Variable(output.dims, shape_of(model, output), output.meaning)
        for name, output in kept_outputs(model, keep).items()
        if output.kept != "moments"
    }
    if steps := len(model.metropolis_steps):
        variables[ACCEPTANCE] = Variable(("step",), (steps,), "the mean since the draw before")
    return variables


@dataclass(frozen=True)
class Estimate:
    """A rough forecast, for ordering runs and for telling users what to expect."""

    seconds: float  # of one core, for all chains
    disk_bytes: int
    memory_bytes: int = 0  # for the outputs of one chain

    @classmethod
    def of(cls, model: Sampler, sampler: SamplerSettings) -> "Estimate":
        seconds = sampler.sweeps * model.sweep_seconds
        return cls.of_draws(model, sampler.chains, sampler.draw_count, sampler.keep, seconds)

    @classmethod
    def of_draws(
        cls, model: Producer, chains: int, draws: int, keep: Sequence[str], chain_seconds: float
    ) -> "Estimate":
        shapes = [variable.shape for variable in stored_variables(model, keep).values()]
        # The diagnostics read all the draws of at least one row of a variable.
        row = chains * draws * max(math.prod(shape[1:]) for shape in shapes)
        every = sum(math.prod(shape_of(model, output)) for output in model.outputs.values())
        checkpoint = 8 * 3 * every
        return cls(
            seconds=chains * chain_seconds,
            disk_bytes=chains * (4 * sum(map(math.prod, shapes)) * draws + checkpoint),
            memory_bytes=max(2 * checkpoint, 2 * 4 * row),
        )
