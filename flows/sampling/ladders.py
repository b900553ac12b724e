"""A run's Bayes factors as work: a task for each chain on each rung of each ladder.

A task's draws depend on its number alone and are its checkpoint, so a kill loses only the tasks
that were running.
"""

import math
import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.bridge_sampling import climb, mean_variance
from macrovol.analysis.diagnostics import plain_verdict
from macrovol.flows.planning.identity import chain_generator
from macrovol.flows.planning.ladders import LadderPlan
from macrovol.flows.sampling import lifecycle
from macrovol.flows.sampling.scored import Tables, close_scored, open_scored
from macrovol.flows.sampling.warm_start import copied_starts, copy_starts
from macrovol.flows.sampling.work import Advanced, Wanted, Work
from macrovol.models.protocol import Array
from macrovol.models.svmvar.ladders import Effects, Ladder, Tolls, Weights
from macrovol.models.svmvar.model import Svmvar
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.run import LADDER, open_group
from macrovol.storage.store import Store

LARGEST_ERROR = 2.0  # in logs, unless the estimate is DECISIVE times its error
DECISIVE = 10
FEWEST_SHARED = 5  # draws that carry a step, below which its error cannot be trusted
MEANINGS = {
    "log_bayes_factor": "ln of the restricted model's marginal likelihood over the run's",
    "standard_error": "its Monte Carlo error",
    "position": "the effects' scale, the toll on a period in another class, or the classes' weight",
    "step": "ln of the next rung's marginal likelihood over this one's",
    "step_error": "what this rung's draws add to the standard error",
    "shared_draws": "the number of draws that carry the step",
    "rhat": "of the draws' influence on the estimate",
}


@dataclass(frozen=True)
class Rungs(Work):
    store: Store
    plan: LadderPlan

    @classmethod
    def rehearse(cls, store: Store, plan: LadderPlan) -> None:
        for ladder in cls(store, plan).ladders():
            rng = np.random.default_rng(0)
            ladder.sample(rng, 0, ladder.model.start(rng), 1, 1)

    @classmethod
    def declare(cls, store: Store, plan: LadderPlan) -> tuple[Self, list[int]]:
        assert plan.parent
        copy_starts(store, plan.id, plan.parent)
        open_scored(store, plan)
        done = {each.sweeps for each in store.checkpoints(plan.id, 0)}
        return cls(store, plan), [part for part in range(plan.progress[0]) if part not in done]

    def _commonest_classes(self) -> tuple[Array, Array]:
        """Among the parent's time-invariant classes, and whether each (chain, draw) has them."""
        parent = self.plan.parent
        assert parent
        posterior = open_group(self.store.run_folder(parent.id), "posterior")
        draws = posterior["is_macro"].values[: parent.chains, : parent.draws].astype(float)
        choices, counts = np.unique(draws.reshape(-1, draws.shape[-1]), axis=0, return_counts=True)
        return choices[counts.argmax()], (draws == choices[counts.argmax()]).all(axis=-1)

    def ladders(self) -> list[Ladder]:
        settings, rungs = self.plan.model.of, self.plan.model.rungs
        built = settings.build(self.plan.data)
        model = getattr(built, "inner", built)  # a state is in the sampler's own units
        assert isinstance(model, Svmvar)
        ladders: list[Ladder] = [Effects(model, rungs)]
        if settings.classification == "time-varying":
            ladders.append(Tolls(model, rungs))
        if settings.classification == "time-invariant":
            ladders.append(Weights(model, rungs, self._commonest_classes()[0]))
        return ladders

    def do(self, part: int, advanced: Advanced, wanted: Wanted) -> None:
        began, settings = time.monotonic(), self.plan.model
        ladder, rung, chain = map(int, np.unravel_index(part, settings.shape))
        starts = copied_starts(self.store, self.plan.id)
        start = starts[(rung * settings.chains + chain) % len(starts)]
        rng = chain_generator(settings, self.plan.seed, part)
        with threadpool_limits(1):
            ratios = self.ladders()[ladder].sample(
                rng, rung, start, settings.warmup, settings.draws
            )
        done = Checkpoint(
            part, {"seconds": time.monotonic() - began}, {"draws": {"ratios": ratios}}
        )
        self.store.checkpoints(self.plan.id, 0).save(done, keep_from=0)
        advanced(part, self.plan.progress[1])

    def finish(self) -> bool:
        shape = self.plan.model.shape
        parts = list(self.store.checkpoints(self.plan.id, 0))[::-1]
        if len(parts) < math.prod(shape):
            return False
        ratios = np.reshape([each.arrays["draws"]["ratios"] for each in parts], (*shape, -1, 2))
        found = xr.concat(list(map(self._estimate, self.ladders(), ratios)), "restriction")
        scores: dict[str, float] = {}
        problems = lifecycle.inherited_problems(self.store, self.plan.id)
        for name in found["restriction"].values:
            own = found.sel(restriction=name)
            scores |= {f"{key}_{name}": float(own[key]) for key in list(MEANINGS)[:2]}
            problems += self._problems(name, own)
        for name, variable in found.data_vars.items():
            variable.attrs["long_name"] = MEANINGS[str(name)]
        seconds = sum(each.details["seconds"] for each in parts)
        tables = Tables({LADDER: found}, plain_verdict(problems), scores, seconds)
        close_scored(self.store, self.plan.id, tables)
        return True

    def _estimate(self, ladder: Ladder, ratios: Array) -> xr.Dataset:
        rungs = len(ratios)
        steps, variances, shared, rhats = climb(ratios, len(ladder.positions) > rungs)
        total, variance = steps.sum(), variances.sum()
        if isinstance(ladder, Weights):
            # It starts at one choice of classes: their posterior probability over their prior one.
            classes, visits = self._commonest_classes()
            total += np.log(visits.mean()) + classes.size * np.log(2)
            variance += mean_variance(visits / visits.mean())[0]
        by_rung = ladder.positions[:rungs], steps, np.sqrt(variances), shared, rhats
        values = [((), total), ((), np.sqrt(variance)), *(("rung", each) for each in by_rung)]
        found = xr.Dataset(dict(zip(MEANINGS, values, strict=True)), {"rung": np.arange(rungs)})
        return found.expand_dims(restriction=np.array([ladder.name], dtype=object))

    def _problems(self, name: str, found: xr.Dataset) -> list[str]:
        settings, error = self.plan.model, float(found["standard_error"])
        if (shared := float(found["shared_draws"].min())) < FEWEST_SHARED:
            return [
                f"On the ladder to {name}, a step rests on {shared:.1f} draws, so its error may be "
                f"understated. Use --set ladder.rungs={2 * settings.rungs}."
            ]
        if error > max(LARGEST_ERROR, abs(float(found["log_bayes_factor"])) / DECISIVE):
            return [
                f"The log Bayes factor of {name} has a standard error of {error:.1f}. Use --set "
                f"ladder.draws={4 * settings.draws}."
            ]
        return []
