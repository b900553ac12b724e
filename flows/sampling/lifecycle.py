"""A run's life in the store: declared, sampled by the driver, then summarised and checked."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.cautions.review import Review
from macrovol.analysis.diagnostics import Convergence, wants_draws, with_one_remedy
from macrovol.flows.planning.estimates import kept_outputs, stored_variables
from macrovol.flows.planning.identity import data_hash
from macrovol.flows.planning.runs import Plan, RunPlan
from macrovol.flows.sampling.warm_start import copy_starts
from macrovol.flows.study.settings import SamplerSettings
from macrovol.models.protocol import ModelSettings, Producer, RunSettings
from macrovol.storage.checkpoints import Checkpoint
from macrovol.storage.errors import DamagedRun
from macrovol.storage.run import COMPLETE, DRAW_GROUPS, PARTIAL, open_group
from macrovol.storage.store import Store

LIBRARIES = ("macrovol", "numpy", "scipy", "numba", "xarray", "zarr")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def is_finished(store: Store, plan: Plan) -> bool:
    """Whether the run is complete, at least as large as planned, and undamaged."""
    if plan.is_done_in(store.writer(plan.id).attributes()) and not store.run(plan.id).damage():
        return True
    store.check_checkpoints(plan.id)  # before the caller reopens the run
    return False


def provenance(plan: Plan) -> dict[str, Any]:
    vintages = plan.data.attrs.get("vintages", {})
    return {
        "id": plan.id,
        "stage": plan.stage,
        "parent": vars(plan.parent) if plan.parent else None,
        "warm_start": vars(plan.warm_start) if plan.warm_start else None,
        "settings": {"model": plan.model.model_dump(mode="json"), "sampler": plan.stream}
        | plan.settings,
        "seed": plan.stream["seed"],
        "sampler_version": plan.model.sampler_version,
        "data_hash": data_hash(plan.data),
        "file_hashes": plan.data.attrs.get("hashes", {}),
        "vintages": vintages,
        "vintage": plan.as_of or max(vintages.values(), default=None),
        "notes": list(plan.notes),
        "cautions": list(plan.cautions),
        "versions": {name: version(name) for name in LIBRARIES},
        "created": now(),
        "studies": {},
    }


def label_run(store: Store, plan: Plan, study: str) -> None:
    """Record that the study uses this run. The last study to do so is listed last."""
    writer = store.writer(plan.id)
    studies = (writer.attributes() or {}).get("studies", {})
    if list(studies.items())[-1:] != [(study, plan.label)]:
        studies.pop(study, None)
        writer.update(studies=studies | {study: plan.label})


def bring_up_to_date(store: Store, run_id: str) -> None:
    """Give a finished run of an earlier release the cautions that it would have now."""
    if "cautions" not in (run := store.run(run_id)).attrs:
        verdict = run.attrs["convergence"]
        verdict = verdict | {"problems": with_one_remedy(verdict["problems"], run.attrs["stage"])}
        with contextlib.suppress(OSError):  # a store may be open for reading only
            store.writer(run_id).update(cautions=Review(store).of(run_id), convergence=verdict)


def derived_data(store: Store, plan: RunPlan) -> xr.Dataset:
    """The plan's data, with what its model takes from the run before it."""
    if not (parent := plan.parent):
        return plan.data
    posterior = open_group(store.run_folder(parent.id), "posterior")
    read = posterior.isel(chain=slice(parent.chains), draw=slice(parent.draws))
    return plan.model.derive(plan.data, read)


def declare(store: Store, plan: Plan, data: xr.Dataset, model: Producer) -> None:
    """Create or reopen a run of draws. One that an earlier release began keeps its own arrays."""
    writer, variables = store.writer(plan.id), stored_variables(model, plan.stream["keep"])
    if before := writer.attributes():
        variables = {path: each for path, each in variables.items() if path in before["arrays"]}
    coords = model.coords | {"step": list(model.metropolis_steps)}
    size = store.sizes(plan.id).ask(**plan.size)
    writer.declare(provenance(plan), data, coords, variables, **size)


def declare_run(store: Store, plan: RunPlan) -> SamplerSettings:
    """Returns the sampler at the stored size, which never shrinks."""
    attrs, data = store.writer(plan.id).attributes(), derived_data(store, plan)
    if attrs and attrs["status"] == COMPLETE and wants_draws(attrs["convergence"]["problems"]):
        plan = plan.with_draws(plan.round_after(attrs["draws"]) or 0)
    if plan.warm_start:
        copy_starts(store, plan.id, plan.warm_start)
    declare(store, plan, data, plan.model.build(data))
    attrs = store.run(plan.id).attrs
    size = store.sizes(plan.id).at_least(**{key: attrs[key] for key in plan.size})
    return plan.sampler.model_copy(update=size)


def _pooled_moments(model: Producer, checkpoints: list[Checkpoint]) -> xr.Dataset:
    """NaN where every draw is left out."""
    moments = xr.Dataset()
    for name in checkpoints[0].arrays.get("means", {}):
        details = (checkpoint.details for checkpoint in checkpoints)
        counts = np.array(
            [each["draws"] - each.get("left_out", {}).get(name, 0) for each in details]
        )
        shares = counts / counts.sum() if counts.any() else counts * np.nan
        means = np.array([checkpoint.arrays["means"][name] for checkpoint in checkpoints])
        mean = np.tensordot(shares, means, 1)
        squares = sum(checkpoint.arrays["squares"][name] for checkpoint in checkpoints)
        squares += np.tensordot(counts, (means - mean) ** 2, 1)
        output = model.outputs[name]
        for statistic, values in (
            ("mean", mean),
            ("sd", np.sqrt(squares / max(counts.sum() - 1, 1))),
        ):
            moments[f"{name}_{statistic}"] = xr.DataArray(
                values,
                {dim: model.coords[dim] for dim in output.dims},
                output.dims,
                attrs={"long_name": f"posterior {statistic} of {output.meaning}"},
            )
    return moments


def inherited_problems(store: Store, run_id: str) -> list[str]:
    """A run is no better than the run that it reads."""
    parent = store.run(run_id).attrs["parent"]
    verdict = parent and (store.writer(parent["id"]).attributes() or {}).get("convergence")
    if verdict and not verdict["converged"]:
        return [f"It reads the run {parent['id']}, which has not converged. Mend that one first."]
    return []


def stays_complete(store: Store, run_id: str, **size: int) -> bool:
    """Reopen a run just summarised at this size, if someone has asked for more meanwhile."""
    if outgrown := store.sizes(run_id).exceed(**size):
        store.writer(run_id).update(status=PARTIAL)
    return not outgrown


class Size(NamedTuple):
    chains: int
    draws: int
    sweeps: int  # at which a finished chain has its last checkpoint
    thin: int
    further: int | None = None  # the draws to go on to, if more could mend the verdict


class Found(NamedTuple):
    """What a run's work has found beside its draws."""

    problems: Sequence[str] = ()
    cautions: Sequence[dict[str, Any]] = ()
    scores: Mapping[str, float] = {}
    verdict: Mapping[str, float] = {}  # figures that no diagnostics of its chains give
    groups: Mapping[str, xr.Dataset] = {}
    seconds: float = 0.0


def finish_run(
    store: Store,
    run_id: str,
    settings: ModelSettings,
    sampler: SamplerSettings,
    further: int | None = None,
) -> bool:
    size = Size(sampler.chains, sampler.draw_count, sampler.sweeps, sampler.thin, further)
    return finish(store, run_id, settings, settings.build(store.writer(run_id).data()), size)


def finish(
    store: Store,
    run_id: str,
    settings: RunSettings,
    model: Producer,
    size: Size,
    found: Found | None = None,
) -> bool:
    """Pool the moments, check convergence and mark the run complete.

    False if the chains are not all at the stored size, as when someone else has asked for more.
    False too if the run goes on to a further round, whose size is then the stored one.
    """
    writer, found = store.writer(run_id), found or Found()

    def is_whole() -> bool:
        attrs = store.run(run_id).attrs
        return (attrs["chains"], attrs["draws"]) == (size.chains, size.draws) and all(
            writer.intact_draws(chain) >= size.draws for chain in range(size.chains)
        )

    loaded = [store.checkpoints(run_id, c).load(size.sweeps) for c in range(size.chains)]
    checkpoints = [checkpoint for checkpoint in loaded if checkpoint]
    if len(checkpoints) < size.chains or not is_whole():
        return False

    data = writer.data()
    moments = _pooled_moments(model, checkpoints)
    try:
        groups = {name: open_group(writer.folder, name) for name in DRAW_GROUPS}
    except DamagedRun:  # two sizes were declared at once, and the next pass declares the larger
        return False
    outputs = kept_outputs(model, store.run(run_id).attrs["settings"]["sampler"]["keep"])
    unchecked = [name for name, output in outputs.items() if not output.checked]
    stored = groups["posterior"]
    groups["posterior"] = stored.drop_vars(unchecked, errors="ignore")
    if {(x.sizes["chain"], x.sizes["draw"]) for x in groups.values()} != {size[:2]}:
        return False
    tree = xr.DataTree.from_dict(groups | {"observed_data": data[["y"]], "moments": moments})
    attrs = store.run(run_id).attrs
    stage = "var" if "var" in attrs["settings"] else attrs["stage"]  # whose key sets its draws
    began = time.monotonic() - attrs.get("checking_seconds", 0)
    with threadpool_limits(1):
        assessment = model.assess(tree)
        problems = [*assessment.problems, *found.problems, *inherited_problems(store, run_id)]
        convergence = Convergence(tree, model.outputs, size.thin, problems)
        if size.further and wants_draws(convergence.problems):
            store.sizes(run_id).ask(draws=size.further)
            if store.run(run_id).attrs["draws"] == size.draws:
                writer.update(draws=size.further, checking_seconds=time.monotonic() - began)
            return False
        verdict, statistics = convergence.verdict()
        verdict["problems"] = with_one_remedy(verdict["problems"], stage)
        checking = time.monotonic() - began
        scores = {**model.scores(), **assessment.scores, **found.scores}
        # The cautions need every parameter: its draws, unless its mean can stand in for them.
        means = [name for name in unchecked if f"{name}_mean" in moments]
        tree["posterior"] = stored.drop_vars(means, errors="ignore")
        cautions = [*found.cautions, *Review(store).check(run_id, settings, tree)]
    if not is_whole():
        return False

    summaries = {"diagnostics": statistics} | ({"moments": moments} if moments else {})
    summaries |= found.groups
    for name, dataset in summaries.items():
        writer.write_group(name, dataset)
    writer.update(
        status=COMPLETE,
        summaries=list(summaries),
        convergence={**verdict, **found.verdict},
        cautions=cautions,
        scores={name: value for name, value in scores.items() if np.isfinite(value)},
        seconds=found.seconds + sum(checkpoint.details["seconds"] for checkpoint in checkpoints),
        checking_seconds=checking,
        finished=now(),
        error=None,
    )
    return stays_complete(store, run_id, chains=size.chains, draws=size.draws)
