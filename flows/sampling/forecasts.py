"""A forecast as work: simulate every scenario from every draw, and resample each by its weights."""

import functools
from collections.abc import Callable

import numpy as np

from macrovol.flows.planning.forecasts import ForecastPlan
from macrovol.flows.planning.runs import Reference
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.blocks import Blocks, Cursor, Sections
from macrovol.flows.sampling.weighted import Picked, Weighing, chain_of
from macrovol.models.protocol import Array, Draw
from macrovol.models.structural import dynamics, weights
from macrovol.models.structural.forecasts import findings
from macrovol.models.structural.forecasts.effects import IMPACTS, Forecast
from macrovol.storage.run import OUTLOOK, open_group
from macrovol.storage.store import Store

POOLED = ("log_weights", "strains")


class Forecasting(Weighing):
    plan: ForecastPlan

    @classmethod
    def rehearse(cls, store: Store, plan: ForecastPlan) -> None:
        dynamics.responses(np.zeros((1, 1, 1)), np.ones((1, 1)), 1)

    @classmethod
    def blocks_of(cls, store: Store, plan: ForecastPlan, effects: Forecast) -> Blocks:
        """A further scenario leaves the others' paths as they were."""
        return Blocks(store, plan, "paths", effects.block, "forecast")

    @property
    def _model(self) -> Reference:
        parent = self.plan.parent
        return Reference(self.store.model_of(parent.id) or parent.id, parent.chains, parent.draws)

    def _turned(self, chain: int, effects: Forecast) -> Callable[[range], list[Draw]]:
        """The identified run's draws: the model's, each with the impacts of its shocks."""
        folder, shocks = self.store.run_folder(self.plan.parent.id), list(effects.identified or ())
        stats = open_group(folder, "sample_stats").isel(chain=chain)
        places = np.column_stack([stats["parent_chain"], stats["parent_draw"]]).astype(int)
        responses = open_group(folder, "posterior")["responses"]
        impacts = responses.isel(chain=chain, horizon=0).sel(shock=shocks)
        source = functools.lru_cache(1)(lambda c: chain_of(self.store, self._model, c, effects))

        def draws(rows: range) -> list[Draw]:
            own = zip(
                places[rows], impacts[rows.start : rows.stop].values.astype(float), strict=True
            )
            return [{**source(int(c))[int(row)], IMPACTS: impact} for (c, row), impact in own]

        return draws

    def weigher(self, chain: int, effects: Forecast) -> Callable[[int], Sections]:
        source = chain_of(self.store, self._model, chain, effects)
        turned = self._turned(chain, effects) if effects.identified else None

        def simulate(first: int) -> Sections:
            rows, streams = (
                self.blocks.rows(first),
                functools.partial(self.blocks.generator, chain, first),
            )
            block = effects.simulate(
                streams, [source[row] for row in rows], turned and turned(rows)
            )
            own = {name: getattr(block, name) for name in POOLED}
            return {"found": block.outputs | own, "sums": block.sums}

        return simulate

    def resample(self) -> Array:
        log_weights = self.blocks.pooled(POOLED)[0]["found"]["log_weights"]
        return np.column_stack(
            [weights.resampled(self.blocks.generator(), x) for x in log_weights.T]
        )

    def resampled(self, effects: Forecast, places: Array) -> Picked:
        """Each scenario has its own places."""
        readers = [Cursor(self.blocks, scenario) for scenario in range(places.shape[1])]

        def pick(own: Array) -> Draw:
            found = [read(place)[2] for read, place in zip(readers, own, strict=True)]
            return {name: np.array([each[name] for each in found]) for name in effects.outputs}

        return Picked(pick, places)

    def found(self, effects: Forecast) -> lifecycle.Found:
        (pooled, seconds), plan = self.blocks.pooled(POOLED), self.plan
        log_weights, strains = (pooled["found"][name] for name in POOLED)
        described = findings.describe(effects, log_weights, strains, sums := pooled["sums"])
        worth = described["effective_draws"].to_series()[described["is_weighted"].values > 0]
        advice = " Or fix fewer values, or give the scenario an sd."
        scores = {"share_explosive": float(sums["explosive"] / sums["roots"])}
        return lifecycle.Found(
            problems=[
                problem
                for name, effective in worth.items()
                for problem in plan.too_few(effective, f'the scenario "{name}"', advice)
            ],
            scores=scores | {"effective_draws": float(min([len(strains), *worth]))},
            cautions=findings.cautions(effects, described),
            groups={OUTLOOK: described},
            verdict={"ess_bulk": float(worth.min())} if len(worth) else {},
            seconds=seconds,
        )
