"""One replication, from its number alone: the truth, its data, the fit and the comparison."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from macrovol.analysis.mixing import screened_rhat
from macrovol.analysis.scores import DRAW_CORRELATION
from macrovol.flows.montecarlo.experiment import Experiment
from macrovol.flows.montecarlo.values import Rule, draw_state
from macrovol.flows.planning.identity import chain_generator
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.sampling.driver import Chain
from macrovol.models.protocol import Array, Model, ModelError, NumericalError, State
from macrovol.models.replication import ReplicationSettings

PARTS = {
    "truth": "the true value",
    "estimate": "the posterior median",
    "rank": "the share of draws below the truth",
}
EXPLOSION = 1e6  # times the largest value of a series in the panel
SIMULATION, TIES = range(2)  # the random streams of a replication, beside its chains'


class Overlap(NamedTuple):
    """The labels of a variable that both models have, and their places in each."""

    coords: dict[str, Any]
    simulated: Any
    fitted: Any


def overlap(name: str, simulated: Model, fitted: Model) -> Overlap | None:
    if name not in simulated.outputs or simulated.outputs[name].dims != fitted.outputs[name].dims:
        return None
    coords, theirs, ours = {}, [], []
    for dim in fitted.outputs[name].dims:
        labels, known = np.asarray(fitted.coords[dim]), np.asarray(simulated.coords[dim])
        place = {label: at for at, label in enumerate(known.tolist())}
        ours.append(np.flatnonzero([label in place for label in labels.tolist()]))
        theirs.append([place[label] for label in labels[ours[-1]].tolist()])
        coords[dim] = labels[ours[-1]]
    return Overlap(coords, np.ix_(*theirs), np.ix_(*ours)) if all(map(len, ours)) else None


def model_of(plan: RunPlan, data: xr.Dataset) -> Model:
    model = plan.model.build(data)
    assert isinstance(model, Model)
    return model


class Replicator:
    """`panels` are those of the fitted and the simulated model, with all that they derive.

    `starts` are the last states of the chains whose posterior gives the truth, if any.
    """

    def __init__(self, plan: Experiment, panels: list[xr.Dataset], starts: list[State]) -> None:
        self.plan, self.panel, self.starts = plan, panels[0], starts
        self.fitted, self.simulated = map(model_of, plan.samplers, panels)
        self.observed = np.isfinite(plan.data["y"].values)
        self.bound = EXPLOSION * np.nanmax(np.abs(plan.data["y"].values), axis=0)
        self.rules = [Rule(block, self.simulated, plan.data) for block in plan.design.values]
        self.sampler = plan.fitted.sampler.model_copy(update={"keep": plan.scored})
        overlaps = {name: overlap(name, self.simulated, self.fitted) for name in plan.scored}
        self.overlaps = {name: found for name, found in overlaps.items() if found}

    @property
    def layout(self) -> dict[str, tuple[dict[str, Any], str]]:
        """The coordinates and the meaning of each of a replication's results."""
        layout: dict[str, tuple[dict[str, Any], str]] = {
            "rhat": ({}, "the highest R-hat of the scored variables")
        }
        for name, found in self.overlaps.items():
            layout |= {f"{name}_{part}": (found.coords, text) for part, text in PARTS.items()}
            if self._scores_draws(found):
                others = {dim: labels for dim, labels in found.coords.items() if dim != "time"}
                meaning = "a draw's correlation with the truth over time, averaged over the draws"
                layout[f"{name}_{DRAW_CORRELATION}"] = others, meaning
        return layout

    def _scores_draws(self, found: Overlap) -> bool:
        return self.plan.design.score_draws and "time" in found.coords

    def _generator(self, number: int, stream: int) -> np.random.Generator:
        """No model's settings enter it, so the fits of a sweep meet the same data sets."""
        entropy = np.random.SeedSequence(self.sampler.seed, spawn_key=[number, stream])
        return np.random.Generator(np.random.PCG64(entropy))

    def settings(self, number: int) -> ReplicationSettings:
        return ReplicationSettings(of=self.plan.model, number=number)

    def simulate(self, number: int) -> tuple[Array, dict[str, Array]]:
        """The data, and the true value of every output."""
        rng, model = self._generator(number, SIMULATION), self.simulated
        if self.starts:
            # As many sweeps as it took the chain to forget its own start.
            state = {k: v.copy() for k, v in self.starts[number % len(self.starts)].items()}
            for _ in range(max(1, self.plan.simulated.sampler.warmup)):
                model.advance(rng, state, False)
        else:
            state = draw_state(rng, model, self.rules)
        y = model.simulate(rng, state)
        if not (np.abs(y) < self.bound)[self.observed].all():
            raise NumericalError("the simulated data explodes")
        return y, {name: np.array(x) for name, x in model.observe(y).record(state).items()}

    def _draws(self, number: int, model: Model) -> dict[str, Array]:
        sampler, settings, chains = self.sampler, self.settings(number), []
        for place in range(sampler.chains):
            rng = chain_generator(settings, sampler.seed, place)
            chains.append(Chain(model, sampler, rng, sampler.draw_count))
            while chains[-1].sweeps < sampler.sweeps:
                chains[-1].advance()
        return {
            name: np.array(
                [chain.buffer[f"{model.outputs[name].group}/{name}"] for chain in chains]
            )
            for name in self.overlaps
        }

    def _compare(self, number: int) -> dict[str, Array]:
        y, truth = self.simulate(number)
        every = self._draws(number, self.fitted.observe(y).centered_on(truth))
        rng, columns = self._generator(number, TIES), []
        results: dict[str, Array] = {}
        for name, found in self.overlaps.items():
            draws, true = every[name][..., *found.fitted], np.float32(truth[name][found.simulated])
            absent = np.isnan(true) & np.isnan(draws).all(axis=(0, 1))  # as in a missing cell
            if not (np.isfinite(draws - true) | absent).all():
                raise NumericalError(f"{name} is not finite")
            below, ties = (draws < true).sum(axis=(0, 1)), (draws == true).sum(axis=(0, 1))
            count = self.sampler.chains * self.sampler.draw_count
            rank = (below + rng.random(np.shape(true)) * (ties + 1)) / (count + 1)
            parts: tuple[Any, ...] = true, np.median(draws, axis=(0, 1)), rank
            results |= {f"{name}_{part}": x for part, x in zip(PARTS, parts, strict=True)}
            if self._scores_draws(found):
                dims = tuple(found.coords)
                paths = xr.DataArray(draws, dims=("chain", "draw", *dims))
                each = xr.corr(paths, xr.DataArray(true, dims=dims), "time")
                results[f"{name}_{DRAW_CORRELATION}"] = each.mean(["chain", "draw"]).values
            columns.append(draws.reshape(*draws.shape[:2], -1))
        return results | {"rhat": np.array(screened_rhat(np.concatenate(columns, axis=2)))}

    def run(self, number: int) -> tuple[dict[str, Array], str]:
        """The results by name, and why it failed, if it did. All its results are then NaN."""
        try:
            with np.errstate(all="ignore"):
                return self._compare(number), ""
        except (ArithmeticError, ModelError, np.linalg.LinAlgError) as error:
            missing = {
                name: np.full([len(x) for x in coords.values()], np.nan)
                for name, (coords, _) in self.layout.items()
            }
            return missing, str(error) or type(error).__name__
