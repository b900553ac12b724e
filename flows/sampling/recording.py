"""The one loop that fills a chain of a stored run: chunks, running moments and checkpoints."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from macrovol.flows.planning.estimates import kept_outputs, shape_of, stored_variables
from macrovol.kernels.moments import accumulate
from macrovol.models.protocol import Array, NumericalError, Producer
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.layout import MARKER
from macrovol.storage.store import Store

REPORT_SECONDS = 0.5

# Told the steps done so far. It answers False to stop the chain at a checkpoint.
Report = Callable[[int], bool]


class Recording(ABC):
    """A chain in memory. A checkpoint holds all of it, so where it was cut makes no difference."""

    step = "sweep"  # what messages call one of its steps

    def __init__(
        self, model: Producer, keep: Sequence[str], rng: np.random.Generator, chunk_draws: int
    ) -> None:
        self.outputs, self.rng, self.chunk_draws = kept_outputs(model, keep), rng, chunk_draws
        self.sweeps, self.draws, self.seconds = 0, 0, 0.0
        self.buffer: dict[str, Array] = {
            path: np.empty((chunk_draws, *variable.shape), variable.dtype)
            for path, variable in stored_variables(model, keep).items()
        } | {MARKER: np.empty(chunk_draws)}
        self.means = {
            name: np.zeros(shape_of(model, output))
            for name, output in self.outputs.items()
            if output.kept != "draws"
        }
        self.squares = {name: np.zeros_like(mean) for name, mean in self.means.items()}
        self.left_out = dict.fromkeys(self.means, 0)  # the draws that are not in the moments

    @abstractmethod
    def advance(self) -> bool:
        """Take one step, and say whether it filled a chunk."""

    def _require_finite(self, values: Mapping[str, Array]) -> None:
        for name, value in values.items():
            if self.outputs[name].max_rhat and not np.isfinite(value).all():
                raise NumericalError(f"{name} is not finite")

    def keep_all(self, stacks: Mapping[str, Array], count: int) -> bool:
        """As `keep`, for several steps within one chunk, if no output is kept as moments."""
        self._require_finite(stacks)
        rows = np.s_[(first := self.draws % self.chunk_draws) : first + count]
        for name, values in stacks.items():
            self.buffer[f"{self.outputs[name].group}/{name}"][rows] = values
        self.buffer[MARKER][rows] = self.sweeps + 1 + np.arange(count)
        self.sweeps, self.draws = self.sweeps + count, self.draws + count
        return self.draws % self.chunk_draws == 0

    def keep(self, values: Mapping[str, Array]) -> bool:
        """Record the draw that this step gave, and say whether it filled a chunk."""
        self._require_finite(values)
        row, self.sweeps, self.draws = (
            self.draws % self.chunk_draws,
            self.sweeps + 1,
            self.draws + 1,
        )
        for name, value in values.items():
            output = self.outputs[name]
            if output.kept != "moments":
                self.buffer[f"{output.group}/{name}"][row] = value
            if output.unless and values[output.unless]:
                self.left_out[name] += 1
            elif name in self.means:
                count, flat = self.draws - self.left_out[name], np.asarray(value, float).ravel()
                accumulate(count, flat, self.means[name].ravel(), self.squares[name].ravel())
        self.buffer[MARKER][row] = self.sweeps
        return self.draws % self.chunk_draws == 0

    def buffered(self) -> dict[str, Array]:
        """The draws of the unfinished chunk."""
        return {path: x[: self.draws % self.chunk_draws] for path, x in self.buffer.items()}

    def checkpoint(self) -> Checkpoint:
        details = {"rng": self.rng.bit_generator.state, "draws": self.draws}
        details |= {"seconds": self.seconds, "left_out": self.left_out}
        arrays = {"buffer": self.buffered(), "means": self.means, "squares": self.squares}
        return Checkpoint(self.sweeps, details, arrays)

    def restore(self, checkpoint: Checkpoint) -> None:
        details, arrays = checkpoint.details, checkpoint.arrays
        self.sweeps, self.draws = checkpoint.sweeps, details["draws"]
        self.seconds, self.rng.bit_generator.state = details["seconds"], details["rng"]
        self.means, self.squares = arrays.get("means", {}), arrays.get("squares", {})
        self.left_out |= details.get("left_out", {})
        for path, values in arrays["buffer"].items():
            self.buffer[path][: len(values)] = values


def resume(store: Store, run_id: str, number: int, chain: Recording) -> bool:
    """Go on from the newest checkpoint whose earlier draws are intact, if there is one.

    So running a chain again also repairs it.
    """
    size, intact = chain.chunk_draws, store.writer(run_id).intact_draws(number)
    stored = set(store.run(run_id).attrs["arrays"])
    for checkpoint in store.checkpoints(run_id, number):
        is_usable = stored <= checkpoint.arrays["buffer"].keys()  # an earlier release kept fewer
        if is_usable and checkpoint.details["draws"] // size * size <= intact:
            chain.restore(checkpoint)
            return True
    return False


def drive(
    store: Store,
    run_id: str,
    number: int,
    chain: Recording,
    steps: int,
    checkpoint_seconds: float,
    report: Report,
) -> bool:
    """Bring a chain of a declared run to so many steps. False if it was stopped first."""
    writer, checkpoints = store.writer(run_id), store.checkpoints(run_id, number)
    size = chain.chunk_draws

    def flush() -> None:
        if count := chain.draws % size:
            writer.write_draws(number, chain.draws - count, chain.buffered())

    wanted, saved_sweeps = report(chain.sweeps), chain.sweeps
    saved = reported = time.monotonic()
    while wanted and chain.sweeps < steps:
        began = time.monotonic()
        try:
            filled = chain.advance()
        except (NumericalError, np.linalg.LinAlgError) as error:
            flush()
            raise NumericalError(
                f"Chain {number}, {chain.step} {chain.sweeps + 1}: {error}. Its {chain.draws} "
                "draws so far are kept. Look for extreme values, or choose tighter priors."
            ) from None
        now = time.monotonic()
        chain.seconds += now - began
        if filled:
            writer.write_draws(number, chain.draws - size, chain.buffer)
        if now - saved >= checkpoint_seconds:
            checkpoints.save(chain.checkpoint(), keep_from=saved_sweeps)
            saved, saved_sweeps = now, chain.sweeps
        if now - reported >= REPORT_SECONDS:
            wanted, reported = report(chain.sweeps), now

    if done := chain.sweeps >= steps:
        flush()
    checkpoints.save(chain.checkpoint(), keep_from=chain.sweeps if done else saved_sweeps)
    report(chain.sweeps)
    return done
