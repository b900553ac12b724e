"""The one loop that runs a chain of any model: warm-up, thinning, chunks and checkpoints."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from macrovol.flows.planning.identity import chain_generator
from macrovol.flows.planning.runs import ACCEPTANCE, kept_outputs, shape_of, stored_variables
from macrovol.flows.sampling.warm_start import stored_start
from macrovol.flows.study.settings import SamplerSettings
from macrovol.kernels.moments import accumulate
from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, ModelSettings, NumericalError, Sampler
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.layout import MARKER
from macrovol.storage.run import open_group
from macrovol.storage.store import Store

REPORT_SECONDS = 0.5

# Told the sweeps done so far. It answers False to stop the chain at a checkpoint.
Report = Callable[[int], bool]


class Chain:
    """A chain in memory. A checkpoint holds all of it, so where it was cut makes no difference."""

    def __init__(
        self, model: Sampler, sampler: SamplerSettings, rng: np.random.Generator, chunk_draws: int
    ) -> None:
        self.model, self.sampler, self.rng, self.chunk_draws = model, sampler, rng, chunk_draws
        self.sweeps, self.seconds = 0, 0.0
        self.state = model.start(rng)
        self.acceptance = np.zeros(len(model.metropolis_steps))
        self.buffer: dict[str, Array] = {
            path: np.empty((chunk_draws, *variable.shape), variable.dtype)
            for path, variable in stored_variables(model, sampler).items()
        } | {MARKER: np.empty(chunk_draws)}
        self.outputs = kept_outputs(model, sampler)
        # Moments stay when a study asks for the draws too: a model's scores may be built on them.
        self.means = {
            name: np.zeros(shape_of(model, output))
            for name, output in model.outputs.items()
            if output.kept == "moments"
        }
        self.squares = {name: np.zeros_like(mean) for name, mean in self.means.items()}

    @property
    def draws(self) -> int:
        return max(0, self.sweeps - self.sampler.warmup) // self.sampler.thin

    def advance(self) -> bool:
        """Run one sweep, and say whether it filled a chunk."""
        warmup, before = self.sweeps < self.sampler.warmup, self.draws
        rates = self.model.advance(self.rng, self.state, warmup)
        self.sweeps += 1
        if not warmup:
            self.acceptance += rates
        if self.draws == before:
            return False
        self._keep(before % self.chunk_draws)
        return self.draws % self.chunk_draws == 0

    def _keep(self, row: int) -> None:
        for name, value in self.model.record(self.state).items():
            if (output := self.outputs[name]).kept == "draws":
                if output.max_rhat and not np.isfinite(value).all():
                    self.sweeps -= 1
                    raise NumericalError(f"{name} is not finite")
                self.buffer[f"{output.group}/{name}"][row] = value
            if name in self.means:
                flat = np.asarray(value, dtype=float).ravel()
                accumulate(self.draws, flat, self.means[name].ravel(), self.squares[name].ravel())
        self.buffer[MARKER][row] = self.sweeps
        if self.acceptance.size:
            self.buffer[ACCEPTANCE][row] = self.acceptance / self.sampler.thin
        self.acceptance[:] = 0

    def buffered(self, count: int) -> dict[str, Array]:
        return {path: values[:count] for path, values in self.buffer.items()}

    def checkpoint(self) -> Checkpoint:
        details = {"rng": self.rng.bit_generator.state, "draws": self.draws}
        arrays = {
            "state": self.state,
            "buffer": self.buffered(self.draws % self.chunk_draws),
            "means": self.means,
            "squares": self.squares,
            "driver": {"acceptance": self.acceptance},
        }
        return Checkpoint(self.sweeps, details | {"seconds": self.seconds}, arrays)

    def restore(self, checkpoint: Checkpoint) -> None:
        self.sweeps, self.seconds = checkpoint.sweeps, checkpoint.details["seconds"]
        self.rng.bit_generator.state = checkpoint.details["rng"]
        arrays = checkpoint.arrays
        self.state, self.acceptance = arrays["state"], arrays["driver"]["acceptance"]
        self.means, self.squares = arrays.get("means", {}), arrays.get("squares", {})
        for path, values in arrays["buffer"].items():
            self.buffer[path][: len(values)] = values


def run_chain(
    store: Store,
    run_id: str,
    number: int,
    settings: ModelSettings,
    sampler: SamplerSettings,
    report: Report = lambda sweeps: True,
) -> bool:
    """Bring a chain of a declared run to `sampler.draws` draws. False if it was stopped first.

    It goes on from the newest checkpoint whose earlier draws are intact, so running a chain again
    also repairs it.
    """
    writer, checkpoints = store.writer(run_id), store.checkpoints(run_id, number)
    size = writer.chunk_draws

    def flush() -> None:
        if count := chain.draws % size:
            writer.write_draws(number, chain.draws - count, chain.buffered(count))

    # A threaded BLAS would sum in another order, and fight the other workers for cores.
    with threadpool_limits(1):
        model = settings.build(writer.data())
        if isinstance(model, Effects):
            parent = store.run(run_id).attrs["parent"]
            posterior = open_group(store.run_folder(parent["id"]), "posterior")
            model.read(posterior.isel(chain=number, draw=slice(parent["draws"])), sampler.draws)
        chain = Chain(model, sampler, chain_generator(settings, sampler.seed, number), size)
        intact = writer.intact_draws(number)
        for checkpoint in checkpoints:
            if checkpoint.details["draws"] // size * size <= intact:
                chain.restore(checkpoint)
                break
        else:
            if earlier := stored_start(store, run_id, number):
                chain.state = model.carry_over(chain.state, earlier)

        wanted, saved_sweeps = report(chain.sweeps), chain.sweeps
        saved = reported = time.monotonic()
        while wanted and chain.sweeps < sampler.sweeps:
            began = time.monotonic()
            try:
                filled = chain.advance()
            except (NumericalError, np.linalg.LinAlgError) as error:
                flush()
                raise NumericalError(
                    f"Chain {number}, sweep {chain.sweeps + 1}: {error}. Its {chain.draws} draws "
                    "so far are kept. Look for extreme values, or choose tighter priors."
                ) from None
            now = time.monotonic()
            chain.seconds += now - began
            if filled:
                writer.write_draws(number, chain.draws - size, chain.buffer)
            if now - saved >= sampler.checkpoint_seconds:
                checkpoints.save(chain.checkpoint(), keep_from=saved_sweeps)
                saved, saved_sweeps = now, chain.sweeps
            if now - reported >= REPORT_SECONDS:
                wanted, reported = report(chain.sweeps), now

    if done := chain.sweeps >= sampler.sweeps:
        flush()
    checkpoints.save(chain.checkpoint(), keep_from=chain.sweeps if done else saved_sweeps)
    report(chain.sweeps)
    return done
