"""An identified run as work: search for rotations, resample by their weights, and trace."""

import functools
from collections.abc import Callable

import numpy as np

from macrovol.flows.planning.identified import IdentifiedPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.blocks import Blocks, Cursor, Sections
from macrovol.flows.sampling.effects import StoredDraws, effects_data
from macrovol.flows.sampling.weighted import Picked, Weighing, chain_of
from macrovol.kernels.rotations.structures import Tally
from macrovol.models.protocol import Array, Draw
from macrovol.models.structural import weights
from macrovol.models.structural.identification import findings
from macrovol.models.structural.identification.effects import Identified
from macrovol.models.structural.identification.reduced import Reduced
from macrovol.storage.run import IDENTIFICATION
from macrovol.storage.store import Store

RESAMPLING, BOUNDS = range(2)  # the streams of random numbers beside the blocks'
POOLED = ("log_weights", "shares")


class Identifying(Weighing):
    plan: IdentifiedPlan

    @classmethod
    def rehearse(cls, store: Store, plan: IdentifiedPlan) -> None:
        effects = plan.model.build(effects_data(store, plan))
        reduced = effects.reduced(StoredDraws(store, plan.parent, 0, 1, effects))
        effects.trace(reduced, effects.search(np.random.default_rng(0), reduced).rotations)

    @classmethod
    def blocks_of(cls, store: Store, plan: IdentifiedPlan, effects: Identified) -> Blocks:
        """Another horizon finds the same rotations."""
        return Blocks(store, plan, "rotations", effects.block, plan.model.scheme.essentials())

    def weigher(self, chain: int, effects: Identified) -> Callable[[int], Sections]:
        source = chain_of(self.store, self.plan.parent, chain, effects)

        def search(first: int) -> Sections:
            reduced = effects.reduced([source[row] for row in self.blocks.rows(first)])
            found = effects.search(self.blocks.generator(chain, first), reduced)._asdict()
            return {"tally": found.pop("tally")._asdict(), "found": found, "sums": reduced.sums()}

        return search

    def resample(self) -> Array:
        pooled, _ = self.blocks.pooled(POOLED)
        if not (shares := pooled["found"]["shares"]).any():
            search, tally = self.effects().search, Tally(**pooled["tally"])
            raise findings.nothing_passes(search, tally, shares.size, self.plan.section)
        return weights.resampled(self.blocks.generator(RESAMPLING), pooled["found"]["log_weights"])

    def resampled(self, effects: Identified, places: Array) -> Picked:
        """The parent's draws, each with its rotation."""
        cursor = Cursor(self.blocks)
        source = functools.lru_cache(1)(
            lambda c: chain_of(self.store, self.plan.parent, c, effects)
        )

        def pick(place: int) -> Draw:
            chain, row, found = cursor(place)
            own = {"rotation": found["rotations"], "parent_chain": chain, "parent_draw": row}
            return {**source(chain)[row], **own}

        return Picked(pick, places)

    def found(self, effects: Identified) -> lifecycle.Found:
        (pooled, seconds), search = self.blocks.pooled(POOLED), effects.search
        log_weights, shares = (pooled["found"][name] for name in POOLED)
        means = {name: total / shares.size for name, total in pooled["sums"].items()}
        mean, rng = Reduced.at_mean(means, effects.fixed), self.blocks.generator(BOUNDS)
        described = findings.describe(rng, effects, Tally(**pooled["tally"]), mean)
        effective = weights.effective_draws(log_weights)
        more = f" Where few rotations pass, more {self.plan.section}.tries help too."
        return lifecycle.Found(
            problems=self.plan.too_few(
                effective, "the scheme's weights", more * bool(search.set_identified)
            ),
            scores={
                "effective_draws": effective,
                "share_passing": findings.pass_rate(search, shares),
            },
            cautions=findings.weak_instrument(search, described)
            + findings.sparse_instrument(search),
            groups={IDENTIFICATION: described} if described else {},
            verdict={"ess_bulk": effective},
            seconds=seconds,
        )
