"""A connection to a Dask cluster that many threads submit through."""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import Any

from distributed import Client, Future

from macrovol.flows.cluster.fingerprint import code_fingerprint, run_if_same_code

RECONNECT_SECONDS = 60
URGENT = 1.0  # short tasks that other work waits for go before any chain


class Stopped(Exception):
    """The study was interrupted or cancelled."""


class Cluster:
    """`connect` opens a client, within a number of seconds."""

    def __init__(self, connect: Callable[[float], Client], seconds: float) -> None:
        self._connect = connect
        self.client = connect(seconds)
        self.stopping = threading.Event()
        self.topic = f"macrovol-{os.urandom(8).hex()}"
        self.on_progress: Callable[[str, int, int], None] = lambda run_id, chain, sweeps: None
        self.wait_until_started: Callable[[], None] = lambda: None  # for workers that we launched
        self._futures: set[Future] = set()
        self._lock, self._connecting = threading.Lock(), threading.Lock()
        self._threads = 0
        self._subscribe()

    def _subscribe(self) -> None:
        self.client.subscribe_topic(self.topic, lambda event: self.on_progress(*event[1]))

    def reconnect(self) -> None:
        """Recover from a scheduler's restart, which forgets both clients and subscriptions."""
        with self._connecting:
            if self.client.status != "running":
                self.client.close()
                self.client = self._connect(RECONNECT_SECONDS)
            self._subscribe()

    @property
    def threads(self) -> int:
        """The workers' threads, as last seen."""
        with contextlib.suppress(OSError):
            if self.client.status == "running":
                self._threads = self.client.scheduler_info(n_workers=0)["total_threads"]
        return self._threads

    def gather(
        self, function: Callable[..., Any], calls: list[tuple[Any, ...]], name: str, priority: float
    ) -> list[Any]:
        """Run a task for each tuple of arguments. All of them end before any error is raised."""
        with self._lock:
            if self.stopping.is_set():
                raise Stopped
            if self.client.status != "running":
                raise ConnectionError("the connection to the Dask scheduler was lost")
            futures = [
                self.client.submit(
                    run_if_same_code,
                    code_fingerprint(),
                    function,
                    *call,
                    key=f"{name}-{os.urandom(16).hex()}",
                    priority=priority,
                    fifo_timeout="1 day",
                )
                for call in calls
            ]
            self._futures.update(futures)
        try:
            for future in futures:  # `distributed.wait` needs a default client, and ours is not one
                with contextlib.suppress(Exception):  # each future repeats its own error below
                    future.exception()
            if self.stopping.is_set():
                raise Stopped
            return [future.result() for future in futures]
        except KeyboardInterrupt:
            self.stop()
            raise
        finally:
            with self._lock:
                self._futures.difference_update(futures)

    def stop(self) -> None:
        """Cancel every task. Running chains see that within a second, and save a checkpoint."""
        with self._lock:
            self.stopping.set()
            futures = list(self._futures)
        if futures and self.client.status == "running":
            with contextlib.suppress(OSError):
                self.client.cancel(futures)

    def close(self) -> None:
        self.stop()
        self.client.close()
