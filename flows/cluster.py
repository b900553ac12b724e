"""The Dask cluster that runs the chains: a running one, or a local one started for the occasion."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.system
from distributed import Client, Future, LocalCluster, wait

from macrovol.flows.errors import StudyError
from macrovol.flows.processes import child

STOP_SECONDS = 4.0
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Dask's default makes glibc map and unmap every array of over 128 kB, at each sweep.
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class Stopped(Exception):
    """The study was interrupted or cancelled."""


def _busy(dask_worker: Any) -> int:
    return len(dask_worker.active_threads)


class Cluster:
    """A connection that many threads submit through, and that can stop all their work at once."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.stopping = threading.Event()
        self._futures: set[Future] = set()
        self._lock = threading.Lock()

    @property
    def threads(self) -> int:
        return int(sum(self.client.nthreads().values()))

    def gather(
        self, function: Callable[..., Any], calls: list[tuple[Any, ...]], name: str, priority: float
    ) -> list[Any]:
        """Run a task for each tuple of arguments. All of them end before any error is raised."""
        with self._lock:
            if self.stopping.is_set():
                raise Stopped
            futures = [
                self.client.submit(
                    function, *call, key=f"{name}-{os.urandom(8).hex()}", priority=priority
                )
                for call in calls
            ]
            self._futures.update(futures)
        try:
            with contextlib.suppress(Exception):  # each future repeats its own error below
                wait(futures)
            if self.stopping.is_set():
                raise Stopped
            return [future.result() for future in futures]
        finally:
            with self._lock:
                self._futures.difference_update(futures)

    def stop(self) -> None:
        """Cancel every task. Running chains see that within a second, and save a checkpoint."""
        with self._lock:
            self.stopping.set()
            futures = list(self._futures)
        if futures:
            with contextlib.suppress(OSError):
                self.client.cancel(futures)

    def wait_until_idle(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        with contextlib.suppress(OSError):
            while time.monotonic() < deadline and any(
                self.client.run(_busy, callback_timeout=STOP_SECONDS).values()
            ):
                time.sleep(0.1)


@contextlib.contextmanager
def _local(workers: int, scratch: Path) -> Iterator[Cluster]:
    options = ["--nworkers", str(workers), "--nthreads", "1", "--memory-limit", "0"]
    options += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options += ["--local-directory", str(scratch)]
    log, environment = scratch / "workers.log", os.environ | WORKER_ENVIRONMENT
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as local,
        child(
            "distributed.cli.dask_worker", [local.scheduler_address, *options], environment, log
        ) as process,
        Client(local, set_as_default=False) as client,
    ):
        cluster = Cluster(client)
        while cluster.threads < workers:
            if process.poll() is not None:
                raise OSError(f"The Dask workers did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.05)
        try:
            yield cluster
        finally:
            cluster.stop()
            cluster.wait_until_idle()


@contextlib.contextmanager
def connect_cluster(scheduler: str | None, workers: int | None, scratch: Path) -> Iterator[Cluster]:
    if scheduler is None:
        with _local(workers or dask.system.CPU_COUNT, scratch) as cluster:
            yield cluster
        return
    try:
        client = Client(scheduler, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise StudyError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or leave "
            "--scheduler out to run on this machine."
        ) from None
    with client:
        yield Cluster(client)
