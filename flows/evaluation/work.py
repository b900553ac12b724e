"""A contestant's life in the store. Batches of origins are its checkpoints.

A batch lists its origins' hashes, so whichever batches survive a kill serve as they are, and so do
those of an earlier run with a shorter range or less data.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.evaluation.scoring import (
    CELL,
    CONVERGED,
    FAILED,
    UNCONVERGED,
    labelled,
    verdict_of,
)
from macrovol.flows.evaluation.contestant import Case, Contestant
from macrovol.flows.evaluation.forecasting import forecast, nothing
from macrovol.flows.sampling.scored import Tables, close_scored, open_scored
from macrovol.flows.sampling.work import Advanced, Crew, Wanted, Work, in_batches
from macrovol.storage.checkpoints import Checkpoint, Checkpoints
from macrovol.storage.lookup import EVALUATION
from macrovol.storage.run import ORIGINS
from macrovol.storage.store import Store

# The panels of all batches in flight are in the flow's memory, each with so much beside its values.
BATCH_BYTES, PANEL_BYTES = 1e6, 3e4
DESCRIBED = {
    "status": f"{CONVERGED}, {UNCONVERGED} or {FAILED}",
    "problem": "why the origin failed or did not converge",
    "vintage": "the newest vintage that it read",
    "lag": "the periods from the sample's end to the origin",
    "rhat": "the highest R-hat of the forecast and of what it starts from",
    "ess": "the forecast's least bulk ESS",
    "draws": "the draws behind the forecast",
}


@dataclass(frozen=True)
class Origins(Work):
    store: Store
    plan: Contestant

    @property
    def _batches(self) -> Checkpoints:
        """Each is filed under its first origin's place."""
        return self.store.checkpoints(self.plan.id, 0)

    def _taken(self, run_id: str, wanted: dict[str, int]) -> Iterator[tuple[list[int], Checkpoint]]:
        """A run's batches, cut to the `wanted` origins, which are then struck off."""
        for batch in self.store.checkpoints(run_id, 0):
            own = batch.details["origins"]
            if rows := [row for row, each in enumerate(own) if each["inputs"] in wanted]:
                places = [wanted.pop(own[row]["inputs"]) for row in rows]
                arrays = {name: values[rows] for name, values in batch.arrays["results"].items()}
                details = {"origins": [own[row] for row in rows]}
                yield places, Checkpoint(places[0], details, {"results": arrays})

    def _relatives(self) -> Iterator[str]:
        """The family's other runs, the newest first."""
        table = self.store.runs(where={"stage": EVALUATION, "kind": self.plan.model.kind})
        for run_id in table["id"][::-1]:
            family = (self.store.writer(run_id).attributes() or {}).get("family")
            if run_id != self.plan.id and family == self.plan.family:
                yield run_id

    def _wanted(self) -> dict[str, int]:
        return {inputs: place for place, inputs in enumerate(self.plan.inputs)}

    @classmethod
    def rehearse(cls, store: Store, plan: Contestant) -> None:
        """Its first origins compile the kernels, and share that out as any processes do."""

    @classmethod
    def declare(cls, store: Store, plan: Contestant) -> tuple[Self, list[int]]:
        size = {"chains": plan.sampler.chains, "draws": plan.sampler.draw_count}
        open_scored(store, plan, family=plan.family, **plan.size, **size)
        work = cls(store, plan)
        missing = work._wanted()
        for _ in work._taken(plan.id, missing):
            pass
        for run_id in work._relatives():
            for _, batch in work._taken(run_id, missing) if missing else ():
                work._batches.save(batch, keep_from=0)
        return work, sorted(missing.values())

    def waves(self, todo: Sequence[int], crew: Crew) -> Iterator[list[list[int]]]:
        count, most = len(self.plan.origins), BATCH_BYTES / (self.plan.data.nbytes + PANEL_BYTES)
        return in_batches(todo, count, self.plan.estimate.seconds / count, crew, most)

    def do(self, part: list[Case], advanced: Advanced, wanted: Wanted) -> None:
        plan, origins, results = self.plan, [], []
        with threadpool_limits(1):
            for case in part:
                began = time.monotonic()
                arrays, problem, has_failed = forecast(plan, case)
                status = FAILED if has_failed else UNCONVERGED if problem else CONVERGED
                own = {"inputs": plan.inputs[case.place], "status": status, "problem": problem}
                origins.append(own | {"seconds": time.monotonic() - began})
                results.append(arrays)
                if not wanted():
                    break
        stacks = {x: np.array([y[x] for y in results], z.dtype) for x, z in nothing(plan).items()}
        batch = Checkpoint(part[0].place, {"origins": origins}, {"results": stacks})
        self._batches.save(batch, keep_from=0)

    def finish(self) -> bool:
        plan, missing, count = self.plan, self._wanted(), len(self.plan.origins)
        results = {name: np.repeat(x[None], count, axis=0) for name, x in nothing(plan).items()}
        results |= {name: np.empty(count, object) for name in ("status", "problem", "seconds")}
        for places, batch in self._taken(plan.id, missing):
            for name, values in batch.arrays["results"].items():
                results[name][places] = values
            for name in ("status", "problem", "seconds"):
                results[name][places] = [each[name] for each in batch.details["origins"]]
        if missing:
            return False
        coords = {
            "origin": plan.origins.to_timestamp().as_unit("ns").values,
            "horizon": list(plan.horizons),
            "series": np.array(list(plan.measures), object),
        }
        found = labelled(results, plan.outcomes, coords)
        results |= {"vintage": np.array(plan.vintages, object), "lag": np.array(plan.lags)}
        for name, meaning in DESCRIBED.items():
            found[name] = "origin", results[name], {"long_name": meaning}
        measures = np.array(list(plan.measures.values()), object)
        found["measure"] = "series", measures, {"long_name": "what is scored of the series"}
        if plan.keep_draws:
            draws = {"chain": [0], "draw": np.arange(plan.keep_draws)}
            found["forecasts"] = xr.DataArray(
                results["forecasts"].swapaxes(0, 1)[None],
                draws | coords,
                ("chain", "draw", "origin", *CELL),
                attrs={"long_name": "evenly spaced draws of the forecast"},
            )
        verdict, scores = verdict_of(found, plan.origins.astype(str))
        tables = Tables({ORIGINS: found}, verdict, scores, results["seconds"].sum())
        close_scored(self.store, plan.id, tables)
        return True
