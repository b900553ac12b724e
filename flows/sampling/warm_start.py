"""Start a run's chains from where those of an earlier run ended."""

from dataclasses import replace
from typing import Any

from macrovol.flows.planning.runs import Reference, RunPlan
from macrovol.models.protocol import ModelSettings, State
from macrovol.storage.checkpoints import Checkpoint, Checkpoints
from macrovol.storage.errors import StoreError
from macrovol.storage.run import COMPLETE
from macrovol.storage.store import Store


def _last_states(store: Store, source: Reference) -> list[State]:
    """None at all if any is lost, or the run has been extended since."""
    attrs = store.writer(source.id).attributes()
    if attrs is None:
        return []
    sampler = attrs["settings"]["sampler"]
    sweeps = sampler["warmup"] + source.draws * sampler["thin"]
    found = [store.checkpoints(source.id, chain).load(sweeps) for chain in range(source.chains)]
    return [each.arrays["state"] for each in found if each] if all(found) else []


def _same_settings(stored: dict[str, Any], model: ModelSettings) -> bool:
    """A setting that an earlier release did not have was at its default."""
    usual = model.reset(*type(model).model_fields).model_dump(mode="json")
    return usual | stored == model.model_dump(mode="json")


def warmed(store: Store, plan: RunPlan, earlier_id: str, warmup: int) -> RunPlan:
    """The plan with a warm start, if the earlier run is the same model of the same series."""
    attrs = store.writer(earlier_id).attributes()
    if plan.model.is_exact(plan.data) or attrs is None or attrs["status"] != COMPLETE:
        return plan
    source = Reference(earlier_id, attrs["chains"], attrs["draws"])
    before = store.writer(earlier_id).data()
    alike = (
        _same_settings(attrs["settings"]["model"], plan.model)
        and attrs["sampler_version"] == plan.model.sampler_version
        and attrs["convergence"]["converged"]
        and before["time"].values[0] == plan.data["time"].values[0]
        and all(
            (name in before) == (name in plan.data)
            and (name not in before or list(before[name].values) == list(plan.data[name].values))
            for name in ("series", "group", "control", "regressor")
        )
    )
    if not (alike and _last_states(store, source)):
        return replace(
            plan, notes=(*plan.notes, f'"{plan.label}" cannot start warm, so starts cold.')
        )
    sampler = plan.sampler.model_copy(update={"warmup": min(warmup, plan.sampler.warmup)})
    return replace(plan, sampler=sampler, warm_start=source)


def _starts(store: Store, run_id: str) -> Checkpoints:
    return Checkpoints(store.checkpoints(run_id, 0).folder / "starts")


def copy_starts(store: Store, run_id: str, source: Reference) -> None:
    """Keep the starting states with the new run: the earlier one may be extended or removed."""
    if _starts(store, run_id).load(0):
        return
    if not (states := _last_states(store, source)):
        raise StoreError(
            f"The checkpoints of the run {source.id}, which {run_id} starts from, are gone. "
            "Refresh again."
        )
    sections = {str(chain): state for chain, state in enumerate(states)}
    _starts(store, run_id).save(Checkpoint(0, {}, sections), keep_from=0)


def copied_starts(store: Store, run_id: str) -> list[State]:
    if (starts := _starts(store, run_id).load(0)) is None:
        raise StoreError(f"The starting states of the run {run_id} are lost. Run it again.")
    return [starts.arrays[str(chain)] for chain in range(len(starts.arrays))]


def stored_start(store: Store, run_id: str, chain: int) -> State | None:
    """The state that a chain starts from, if its run starts warm."""
    if not store.run(run_id).attrs.get("warm_start"):
        return None
    starts = copied_starts(store, run_id)
    return starts[chain % len(starts)]
