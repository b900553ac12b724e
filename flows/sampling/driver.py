"""Run a chain of any model: warm-up, thinning, and going on from where it stopped."""

import numpy as np
from threadpoolctl import threadpool_limits

from macrovol.flows.planning.estimates import ACCEPTANCE
from macrovol.flows.planning.identity import chain_generator
from macrovol.flows.sampling.recording import Recording, Report, drive, resume
from macrovol.flows.sampling.warm_start import stored_start
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import RATES, ModelSettings, Sampler
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.store import Store


class Chain(Recording):
    def __init__(
        self, model: Sampler, sampler: SamplerSettings, rng: np.random.Generator, chunk_draws: int
    ) -> None:
        super().__init__(model, sampler.keep, rng, chunk_draws)
        self.model, self.sampler, self.state = model, sampler, model.start(rng)
        self.acceptance = np.zeros(len(model.metropolis_steps))

    def _batch(self) -> bool:
        """Several sweeps as one step, which ends with its chunk or the chain at the latest."""
        room = self.chunk_draws - self.draws % self.chunk_draws
        count = min(self.model.batch, room, self.sampler.sweeps - self.sweeps)
        values = dict(self.model.draw_batch(self.rng, self.state, count))
        if self.acceptance.size:
            self.buffer[ACCEPTANCE][self.chunk_draws - room :][:count] = values.pop(RATES)
        if not self.means:
            return self.keep_all(values, count)
        filled = [self.keep({name: x[row] for name, x in values.items()}) for row in range(count)]
        return filled[-1]

    def advance(self) -> bool:
        sampler, warmup = self.sampler, self.sweeps < self.sampler.warmup
        if self.model.batch and not warmup and sampler.thin == 1:
            return self._batch()
        rates = self.model.advance(self.rng, self.state, warmup)
        if not warmup:
            self.acceptance += rates
        if warmup or (self.sweeps + 1 - sampler.warmup) % sampler.thin:
            self.sweeps += 1
            return False
        if self.acceptance.size:
            self.buffer[ACCEPTANCE][self.draws % self.chunk_draws] = self.acceptance / sampler.thin
        self.acceptance[:] = 0
        return self.keep(self.model.record(self.state))

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        checkpoint.arrays.update(state=self.state, driver={"acceptance": self.acceptance})
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        arrays = checkpoint.arrays
        self.state, self.acceptance = arrays["state"], arrays["driver"]["acceptance"]


def run_chain(
    store: Store,
    run_id: str,
    number: int,
    settings: ModelSettings,
    sampler: SamplerSettings,
    report: Report = lambda sweeps: True,
) -> bool:
    """Bring a chain of a declared run to `sampler.draws` draws. False if it was stopped first."""
    writer = store.writer(run_id)
    # A threaded BLAS would sum in another order, and fight the other workers for cores.
    with threadpool_limits(1):
        model, rng = settings.build(writer.data()), chain_generator(settings, sampler.seed, number)
        chain = Chain(model, sampler, rng, writer.chunk_draws)
        if not resume(store, run_id, number, chain) and (
            earlier := stored_start(store, run_id, number)
        ):
            chain.state = model.carry_over(chain.state, earlier)
        return drive(
            store, run_id, number, chain, sampler.sweeps, sampler.checkpoint_seconds, report
        )
