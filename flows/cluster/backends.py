"""The kinds of Dask cluster: this machine's cores, a running scheduler, or Slurm jobs."""

import contextlib
import logging
import os
import ssl
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import dask.system
from distributed import Client, LocalCluster

from macrovol.flows import collecting
from macrovol.flows.cluster import access
from macrovol.flows.cluster.connection import Cluster
from macrovol.flows.cluster.processes import child, log_tail
from macrovol.flows.cluster.slurm import slurm_jobs
from macrovol.flows.errors import StudyError
from macrovol.kernels.cache import cache_root

CONNECT_SECONDS = 10
START_SECONDS = 300  # imports from a network drive can take minutes
STOP_SECONDS = 4.0
# Dask would keep each connection's last thousand messages, and with them their tasks' data.
SHORT_LOGS = {"distributed.admin.low-level-log-length": 1}
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate, which threadpoolctl cannot limit
    # Dask's default makes glibc map and unmap every array of over 128 kB, at each sweep.
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def _busy(dask_worker: Any) -> int:
    return len(dask_worker.active_threads)


@contextlib.contextmanager
def _owned(manager: Any) -> Iterator[Cluster]:
    """A cluster that ends with us, so its chains get a moment to save their checkpoints."""
    cluster = Cluster(lambda s: Client(manager, set_as_default=False, timeout=s), CONNECT_SECONDS)
    with contextlib.closing(cluster):
        try:
            yield cluster
        finally:
            cluster.stop()
            deadline = time.monotonic() + STOP_SECONDS
            with contextlib.suppress(OSError):
                while time.monotonic() < deadline and any(
                    cluster.client.run(_busy, callback_timeout=STOP_SECONDS).values()
                ):
                    time.sleep(0.1)


@contextlib.contextmanager
def _local(workers: int, scratch: Path) -> Iterator[Cluster]:
    key = access.write_key(scratch / access.KEY_FILE)
    options = ["--nworkers", str(workers), "--nthreads", "1", "--memory-limit", "0"]
    options += ["--host", "127.0.0.1", "--no-dashboard", "--local-directory", str(scratch)]
    options += [f"--tls-{part}={key}" for part in ("ca-file", "cert", "key")]
    options += [*access.worker_options(), f"--preload={collecting.__name__}"]
    log = scratch / "workers.log"
    environment = os.environ | WORKER_ENVIRONMENT | {"MACROVOL_CACHE": str(cache_root().resolve())}
    with dask.config.set(access.NO_PAGES):
        local = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            security=access.security(key),
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={
                "dashboard": False,
                "preload": access.preloads("scheduler"),
                "local_directory": str(scratch),
            },
            silence_logs=logging.CRITICAL,
        )
    with (
        local,
        child(
            "distributed.cli.dask_worker", [local.scheduler_address, *options], environment, log
        ) as process,
        _owned(local) as cluster,
    ):

        def wait() -> None:
            deadline = time.monotonic() + START_SECONDS
            while cluster.threads < workers:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise StudyError(
                        f"Only {cluster.threads} of {workers} Dask workers started. Try fewer, "
                        f"with --workers. Their log ends:\n{log_tail(log)}"
                    )
                time.sleep(0.05)

        cluster.wait_until_started = wait
        yield cluster


@contextlib.contextmanager
def _slurm(workers: int | None) -> Iterator[Cluster]:
    with slurm_jobs(workers, WORKER_ENVIRONMENT) as jobs, _owned(jobs) as cluster:
        yield cluster


def _running(address: str) -> contextlib.closing[Cluster]:
    """Certificates for a tls:// address come from Dask's `distributed.comm.tls` settings."""
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file"):
        raise StudyError(
            f"{address} needs certificates. Set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
        )
    try:
        cluster = Cluster(
            lambda s: Client(address, set_as_default=False, timeout=s), CONNECT_SECONDS
        )
    except (OSError, ValueError, ssl.SSLError) as error:
        raise StudyError(
            f"No Dask scheduler answers at {address} ({error}). Check the address and any "
            "certificates, or leave --scheduler out to run on this machine."
        ) from None
    return contextlib.closing(cluster)


def _backend(
    scheduler: str | None, workers: int | None, scratch: Path
) -> contextlib.AbstractContextManager[Cluster]:
    if scheduler is None:
        return _local(workers or dask.system.CPU_COUNT, scratch)
    return _slurm(workers) if scheduler == "slurm" else _running(scheduler)


@contextlib.contextmanager
def open_cluster(scheduler: str | None, workers: int | None, scratch: Path) -> Iterator[Cluster]:
    # Dask logs a last message to a closed worker with a traceback, after `silence_logs` has ended.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    with dask.config.set(SHORT_LOGS), _backend(scheduler, workers, scratch) as cluster:
        yield cluster
