"""Find the Prefect server: the one that Prefect is set to, or else this machine's own."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import platformdirs
from prefect import get_client, settings
from prefect.client.orchestration import SyncPrefectClient

from macrovol.flows.errors import StudyError
from macrovol.flows.prefect_server import bypass_proxies, pointed_at, require_server

POOL = "macrovol"
ADDRESS_FILE = "server.json"


def service_home() -> Path:
    """Where `macrovol serve` keeps its server's database, address and password."""
    return Path(os.environ.get("MACROVOL_HOME") or platformdirs.user_data_dir("macrovol")).resolve()


def local_server() -> dict[str, str] | None:
    path = service_home() / ADDRESS_FILE
    return json.loads(path.read_text()) if path.exists() else None


@contextlib.contextmanager
def connected() -> Iterator[SyncPrefectClient]:
    with contextlib.ExitStack() as stack:
        if not settings.PREFECT_API_URL.value():
            if (server := local_server()) is None:
                raise StudyError(
                    "This needs a Prefect server. Set PREFECT_API_URL and "
                    "PREFECT_API_AUTH_STRING, or start one on this machine with: macrovol serve"
                )
            bypass_proxies()
            stack.enter_context(pointed_at(server["url"], server["password"]))
        require_server()
        yield stack.enter_context(get_client(sync_client=True))
