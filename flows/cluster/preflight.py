"""Before any sampling: has every worker this macrovol, this store, and the compiled kernels?"""

import contextlib
import json
import threading
import uuid
from collections.abc import Callable

from macrovol.flows.cluster.connection import URGENT, Cluster
from macrovol.flows.cluster.fingerprint import code_fingerprint, mismatch
from macrovol.flows.errors import StudyError
from macrovol.flows.planning.runs import DOWNSTREAM, Plan
from macrovol.flows.sampling.work import rehearse
from macrovol.storage.store import Store

MOST_COMPILERS = 8  # a sweep has about that many steps to share out


def _fingerprint_probe() -> Callable[[], str]:
    def probe() -> str:  # a nested function travels by value, so it runs where macrovol is absent
        try:
            from macrovol.flows.cluster.fingerprint import code_fingerprint
        except ImportError:
            return "not installed"
        return code_fingerprint()

    return probe


def _store_problem(url: str, token: str) -> str | None:
    try:
        folder = Store(url).folder
        if folder.read(token) is None:
            return "does not see the files that are there"
        folder.write(token, b"seen")
    except Exception as error:  # each file system has its own errors
        return f"gets {type(error).__name__}: {error}"
    return None


def check_workers(cluster: Cluster, store: Store, waiting: Callable[[str], None]) -> None:
    client = cluster.client
    cluster.wait_until_started()
    if not cluster.threads:
        waiting("Waiting for a worker")
        client.submit(int, pure=False).result()  # an adaptive cluster grows only for a task

    for worker, theirs in client.run(_fingerprint_probe()).items():
        if theirs != code_fingerprint():
            raise mismatch(f"The worker {worker}", theirs, code_fingerprint())

    token = f".probe-{uuid.uuid4().hex}"
    store.folder.write(token, b"")
    try:
        problems = client.run(_store_problem, store.url, token)
    finally:
        with contextlib.suppress(OSError):
            store.folder.remove(token)
    for worker, problem in problems.items():
        if problem:
            raise StudyError(
                f"The worker {worker} cannot use the store {store.url}: it {problem}. Choose a "
                "--store that all workers reach at the same address, such as a shared folder or "
                "s3://bucket/results, and give them its credentials."
            )


def _kernel_choice(run: Plan) -> str:
    """What may decide which kernels a run calls: not a real number, nor a count beyond two."""
    decoder = json.JSONDecoder(parse_float=lambda _: 0, parse_int=lambda text: min(int(text), 2))
    return repr([run.stage, *(decoder.decode(each.model_dump_json()) for each in run.models)])


class Compiler:
    """Has a few workers compile a run's kernels between them, so that the rest load them."""

    def __init__(self, cluster: Cluster, store: Store) -> None:
        self.cluster, self.store = cluster, store
        self._done: set[str] = set()
        self._locks: dict[str, threading.Lock] = {}

    def prepare(self, run: Plan) -> None:
        choice = _kernel_choice(run)
        with self._locks.setdefault(choice, threading.Lock()):
            if choice not in self._done:
                # A later stage has few kernels, and finds the workers busy.
                count = 1 if run.stage in DOWNSTREAM else min(self.cluster.threads, MOST_COMPILERS)
                with contextlib.suppress(Exception):  # a run that cannot start reports that itself
                    calls = [(self.store, run)] * max(count, 1)
                    self.cluster.gather(rehearse, calls, "compile", URGENT)
                self._done.add(choice)
