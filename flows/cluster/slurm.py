"""Dask workers as Slurm jobs, shaped by Dask's `jobqueue.slurm` settings."""

import asyncio
import contextlib
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Status

from macrovol.flows.cluster import access
from macrovol.flows.errors import StudyError
from macrovol.kernels.cache import cache_root

# Dask gives a task up when its fourth worker dies, and a job that runs out of time is such a death.
ALLOWED_DEATHS = 20


def _setting(name: str, default: Any) -> Any:
    return dask.config.get(f"jobqueue.slurm.{name}", None) or default


def _check_script(script: str) -> None:
    """dask-jobqueue only logs a job that Slurm refuses, and the study would wait for ever."""
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
        file.write(script)
        file.flush()
        trial = subprocess.run(["sbatch", "--test-only", file.name], capture_output=True, text=True)
    if trial.returncode:
        raise StudyError(
            f"Slurm refuses the workers' jobs: {' '.join(trial.stderr.split())}. "
            "Check the settings in ~/.config/dask/jobqueue.yaml."
        )


async def _drop_ended(jobs: Any) -> None:
    """Dask looks a lost job up by its worker's name, so it misses one with several workers."""
    seconds = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    started: set[str] = set()
    missing: set[str] = set()
    while jobs.status == Status.running:
        present = {name.rpartition("-")[0] for name in jobs.observed}
        ended = missing - present  # absent twice running, so not just restarting its workers
        started = (started | present) - ended
        missing = started - present
        if ended:
            await jobs.scale_down(ended)
        await asyncio.sleep(seconds)


@contextlib.contextmanager
def slurm_jobs(workers: int | None, environment: Mapping[str, str]) -> Iterator[Any]:
    """A Dask cluster manager that keeps enough jobs for `workers`, replacing those that end.

    Its key is handed to the compute nodes in a private folder, which goes when the study ends.
    """
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise StudyError("Slurm needs dask-jobqueue: pip install dask-jobqueue") from None
    if not workers:
        raise StudyError("Say how many workers to ask Slurm for, as in --workers 40.")
    if not shutil.which("sbatch"):
        raise StudyError("There is no sbatch here. Run this on a node that can submit Slurm jobs.")

    shared = _setting("shared-temp-directory", cache_root() / "slurm")
    shared = Path(os.path.expandvars(shared)).expanduser().absolute()
    shared.mkdir(mode=0o700, parents=True, exist_ok=True)
    cores = _setting("cores", 1)
    processes = _setting("processes", cores)
    exports = [f"export {key}={value}" for key, value in environment.items()]
    deaths = max(ALLOWED_DEATHS, dask.config.get("distributed.scheduler.allowed-failures"))
    scheduler: dict[str, Any] = {"dashboard_address": "127.0.0.1:0", "allowed_failures": deaths}
    scheduler |= _setting("scheduler-options", {})
    # A dashboard stays open only for a user who has given it an address.
    is_closed = "dashboard_address" not in _setting("scheduler-options", {})
    if is_closed:
        scheduler["preload"] = [*scheduler.get("preload", ()), *access.preloads("scheduler")]
    with contextlib.ExitStack() as stack:
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory("-macrovol", dir=shared)))
        with dask.config.set(access.NO_PAGES if is_closed else {}):
            jobs = SLURMCluster(
                cores=cores,
                processes=processes,
                memory=_setting("memory", f"{2 * cores}GB"),
                job_script_prologue=[*exports, *_setting("job-script-prologue", [])],
                worker_extra_args=[*access.worker_options(), *_setting("worker-extra-args", [])],
                scheduler_options=scheduler,
                security=access.security(access.write_key(keys / access.KEY_FILE)),
                silence_logs="critical",
            )
        stack.enter_context(jobs)
        _check_script(jobs.job_script())
        # With a target between two whole jobs, Dask would submit and cancel the last in turn.
        count = math.ceil(workers / processes)
        jobs.adapt(minimum_jobs=count, maximum_jobs=count)
        if processes > 1:
            jobs.loop.add_callback(_drop_ended, jobs)
        yield jobs
