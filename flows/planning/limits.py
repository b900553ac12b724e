"""Refuse a run that is too large, before anything is allocated or written for it."""

import contextlib
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.planning.runs import Plan
from macrovol.models.protocol import ModelError, ModelSettings
from macrovol.storage.store import Store

MOST = {
    "horizon": 10_000,
    "lags": 500,
    "sector_lags": 500,
    "feedback_lags": 500,
    "factor_lags": 100,
}
MOST_REGRESSORS = 5_000  # in one equation
SURELY_FITS = 200 * 10**6  # bytes of memory, below which the machine is not asked


def size_text(count: float) -> str:
    unit, name = (1e12, "TB") if count >= 1e12 else (1e9, "GB") if count >= 1e9 else (1e6, "MB")
    return f"{count / unit:,.1f} {name}"


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, its container's, or its own cap."""
    from distributed.system import memory_limit as of_machine

    limit = int(of_machine())
    with contextlib.suppress(ImportError, OSError):  # Windows has no such cap, and macOS no /proc
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limit = min(limit, cap)
            mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limit = min(limit, cap - mapped)
    return limit


def worker_memory_limit(dask_worker: Any) -> int:
    """On a Dask worker, which passes itself under this name. Its own limit is None if unset."""
    return min(memory_limit(), dask_worker.memory_manager.memory_limit or memory_limit())


def lack_of_memory(needed: int, limit: int | None = None, where: str = "this machine") -> str:
    """What to tell the user if these bytes do not fit, and otherwise nothing."""
    if needed > SURELY_FITS and needed > (most := limit or memory_limit()):
        return (
            f"It needs about {size_text(needed)} of memory, and {where} allows "
            f"{size_text(most)}. Use fewer series, lags, horizons or draws, or more memory."
        )
    return ""


def require_limits(model: ModelSettings, data: xr.Dataset, section: str = "model.") -> None:
    """Before `build`, which allocates. `section` starts the settings' keys in messages."""
    for name, most in MOST.items():
        if (value := getattr(model, name, 0)) > most:
            raise ModelError(f"{section}{name} is {value:,}, and the limit is {most:,}. Lower it.")
    if (regressors := model.assumptions(data).regressors) > MOST_REGRESSORS:
        raise ModelError(
            f"With {data.sizes['series']:,} series, an equation has {regressors:,} coefficients, "
            f"and the limit is {MOST_REGRESSORS:,}. Use fewer series, or lower {section}lags."
        )
    if problem := lack_of_memory(model.workspace(data)):
        raise ModelError(problem)


def _to_sample(store: Store, run: Plan) -> bool:
    return not run.is_done_in(store.writer(run.id).attributes())


def require_memory(
    store: Store, runs: Sequence[Plan], limit: int | None = None, where: str = "this machine"
) -> None:
    """For one chain of each run that is not stored. The default limit is this process's."""
    for run in runs:
        if (problem := lack_of_memory(run.memory_bytes, limit, where)) and _to_sample(store, run):
            raise StudyError(f'The run "{run.label}" is too large. {problem}')


def require_disk(store: Store, runs: Sequence[Plan]) -> None:
    """For what the runs have yet to write. An object store tells no size, and has no end."""
    if not store.folder.is_local:
        return
    place = Path(store.url)
    free = shutil.disk_usage(next(each for each in (place, *place.parents) if each.exists())).free
    if sum(run.estimate.disk_bytes for run in runs) <= free:
        return
    needed = 0
    for run in filter(lambda run: _to_sample(store, run), runs):
        files = Path(store.run_folder(run.id).url).rglob("*")
        needed += max(0, run.estimate.disk_bytes - sum(file.stat().st_size for file in files))
    if needed > free:
        largest = max(runs, key=lambda run: run.estimate.disk_bytes)
        raise StudyError(
            f"The runs need about {size_text(needed)} of disk, and {store.url} has "
            f'{size_text(free)} free. The largest is "{largest.label}". Keep fewer draws, horizons '
            "or shocks, free some space, or choose another --store."
        )


def require_room(store: Store, runs: Sequence[Plan]) -> None:
    """For runs that this machine samples."""
    require_memory(store, runs)
    require_disk(store, runs)
