"""Before any sampling: has every worker this macrovol, and can it use this store?"""

import contextlib
import uuid
from collections.abc import Callable

from macrovol.flows.cluster import Cluster
from macrovol.flows.errors import StudyError
from macrovol.flows.fingerprint import code_fingerprint, mismatch
from macrovol.storage.store import Store


def _fingerprint_probe() -> Callable[[], str]:
    def probe() -> str:  # a nested function travels by value, so it runs where macrovol is absent
        try:
            from macrovol.flows.fingerprint import code_fingerprint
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
