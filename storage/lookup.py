"""Find a variable in whichever of a model's runs holds it."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import xarray as xr

from macrovol.storage import selection
from macrovol.storage.errors import DamagedRun, NoDimension, StoreError
from macrovol.storage.files import Folder
from macrovol.storage.run import COMPLETE, FINDINGS, Run

STRUCTURAL, IDENTIFIED = "structural", "identified"
TRACING = (STRUCTURAL, IDENTIFIED)  # a label has one of these stages, for what every VAR gets
FORECAST, NOWCAST = "forecast", "nowcast"
EVALUATION, LEAGUE, TRACK = "evaluation", "league", "track"
SCORED = (EVALUATION, LEAGUE, TRACK)  # the stages that hold scores of forecasts
LATER = ("effects", *TRACING, FORECAST, NOWCAST)  # the stages computed from a model's draws
PARTS = (
    STRUCTURAL,
    NOWCAST,
    TRACK,
)  # those with no verdict of their own: they count with the model
# Before a name, it asks for the structural run's variable, where an earlier run has that name too.
COMMON = "all_"
VAR_RESULTS = ("responses", "level_responses", "variance_shares", "shocks", "decomposition")
# A model's own run may hold these for other shocks than the identified ones.
BY_SHOCK = (*VAR_RESULTS, "uncertainty_responses", "decomposition_explodes")


def leads(run: Run) -> bool:
    """Whether this run was identified or traced otherwise than its model's other runs."""
    return run.attrs["stage"] == IDENTIFIED or bool(run.attrs["settings"]["model"].get("leads"))


def has_result(run: Run, name: str) -> bool:
    """Whether it has draws or moments of this name, or has found it of its scheme."""
    if f"posterior/{name}" in run.attrs["arrays"]:
        return True
    if run.attrs["stage"] in (IDENTIFIED, FORECAST) and name in run.drawn:
        return True
    if any(name in run.group(each).data_vars for each in FINDINGS if each in run.groups):
        return True
    moments = run.group("moments") if "moments" in run.groups else ()
    return name in moments or f"{name}_mean" in moments


class ModelRun(Run):
    """A run that also answers for those computed from its draws.

    `asked` are the ones that its study last asked for. `newest` finds others on demand. If the
    study identifies its shocks, no other shocks answer in their place, even with that run absent.
    """

    def __init__(
        self, folder: Folder, asked: list[Run], newest: Callable[[], list[Run]], is_identified: bool
    ) -> None:
        super().__init__(folder)
        self._asked, self._newest, self._is_identified = asked, newest, is_identified
        self._leader = next(filter(leads, asked), None)

    @property
    def identified(self) -> Run | None:
        """The run of the shocks that its study identifies, if it does."""
        leader = self._leader
        if self._is_identified and not (leader and leader.status == COMPLETE):
            error = leader and leader.attrs["error"]
            advice = error or "Run its study again."
            raise StoreError(f"The shocks of the run {self.id} have not been identified. {advice}")
        return leader if self._is_identified else None

    @cached_property
    def later(self) -> list[Run]:
        found = {run.attrs["stage"]: run for run in self._asked}
        if STRUCTURAL not in found and self.attrs["stage"] in ("model", "var"):
            found = {run.attrs["stage"]: run for run in self._newest()} | found
        return [found[stage] for stage in LATER if stage in found]

    @property
    def results(self) -> list[str]:
        """With those of the runs that its study computed from it."""
        later = (name for run in self._asked for name in run.results)
        return list(dict.fromkeys([*super().results, *later]))

    def _holders(self, name: str) -> Iterator[tuple[Run, str]]:
        """In the order in which they are asked. The first to have all the labels answers."""
        result = name.removeprefix(COMMON)
        if result.removesuffix("_mean").removesuffix("_sd") in BY_SHOCK and self.identified:
            yield self.identified, result
            return
        if self._leader and has_result(self._leader, name):
            yield self._leader, name
            return
        is_common = name.startswith(COMMON)
        if not is_common and (has_result(self, name) or name in self.variables):
            yield self, name
        bare = name.removeprefix(COMMON)
        for run in (self, *self.later) if is_common else self.later:
            if (not is_common or run.attrs["stage"] in TRACING) and has_result(run, bare):
                yield run, bare

    def _answer(self, name: str, ask: Callable[[Run, str], xr.DataArray]) -> xr.DataArray:
        refusals = []
        for run, held in self._holders(name):
            try:
                return ask(run, held)
            except DamagedRun:
                raise
            except StoreError as error:
                refusals.append(error)
        if refusals:  # the last run has the most labels to suggest
            apt = (each for each in refusals[::-1] if not isinstance(each, NoDimension))
            raise next(apt, refusals[0])
        is_result = name.removeprefix(COMMON).removesuffix("_mean") in VAR_RESULTS
        if name == "largest_root" and self._is_identified:
            raise StoreError(
                f'An identified run has no "{name}", which is the same under every scheme. Compute '
                f"it from the store alone: macrovol derive {self.id}"
            )
        stages = [run.attrs["stage"] for run in (self, *self.later)]
        if name == "forecasts" and EVALUATION in stages and name not in self.variables:
            raise StoreError(
                f"The evaluation {self.id} has kept no draws. Query its percentiles, or set "
                "evaluate.keep_draws and evaluate it again."
            )
        if name.endswith("forecasts") and not {FORECAST, EVALUATION} & set(stages):
            raise StoreError(
                f"The run {self.id} has no forecast. Add [forecast] to its study and run that "
                "again, which samples nothing."
            )
        if is_result and {"coefficients", "aggregate_coefficients"} & set(self.drawn):
            raise StoreError(
                f'"{name}" has not been computed for the run {self.id}. Run its study again, which '
                f"samples nothing, or from the store alone: macrovol derive {self.id}"
            )
        return ask(self, name)

    def select(self, variable: str, /, **labels: Any) -> xr.DataArray:
        return self._answer(variable, lambda run, name: Run.select(run, name, **labels))

    def probability(
        self,
        variable: str,
        /,
        above: selection.Bound = None,
        below: selection.Bound = None,
        **labels: Any,
    ) -> xr.DataArray:
        return self._answer(
            variable, lambda run, name: Run.probability(run, name, above, below, **labels)
        )

    def group(self, name: str) -> xr.Dataset:
        """A bvar that was traced anew shows those responses in place of its own.

        Identified ones are resampled, so they cannot stand beside its draws, and it shows none.
        """
        dataset = super().group(name)
        if name != "posterior" or "responses" not in dataset:
            return dataset
        if self._is_identified:
            return dataset.drop_dims(["horizon", "shock"])
        if not self._leader:
            return dataset
        traced = self._leader.posterior
        stale = [key for key in dataset.data_vars if "horizon" in dataset[key].dims]
        same_draws = {dim: slice(traced.sizes[dim]) for dim in ("chain", "draw")}
        fresh = [key for key in VAR_RESULTS if key in stale or key == "level_responses"]
        return dataset.drop_dims(["horizon", "shock"]).isel(same_draws).merge(traced[fresh])


def one_for_each_model(runs: Mapping[str, Run], variable: str) -> dict[str, Run]:
    """Of a study's runs by label, those to answer for a variable, with no model's twice."""
    if variable.startswith(COMMON):
        runs = {label: run for label, run in runs.items() if run.attrs["stage"] in TRACING}
    chosen: dict[str, tuple[str, Run]] = {}
    for label, run in runs.items():
        stage = run.attrs["stage"]
        model = label.removesuffix(f"/{stage}") if stage in LATER else label
        if stage not in TRACING:
            chosen[label if model in chosen else model] = label, run
        elif model not in chosen or leads(run):
            chosen[model] = model, run
    return dict(chosen.values())
