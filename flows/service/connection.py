"""Find the Prefect server: the one that Prefect is set to, or else this machine's own."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs
from prefect import get_client, settings
from prefect.client.orchestration import SyncPrefectClient

from macrovol.flows.cluster.privacy import make_private
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.loopback import bypass_proxies, is_ours
from macrovol.flows.execution.prefect_server import pointed_at, require_server

POOL = "macrovol"
ADDRESS_FILE = "server.json"


def service_home() -> Path:
    """Where `macrovol serve` keeps its server's database, address and password."""
    return Path(os.environ.get("MACROVOL_HOME") or platformdirs.user_data_dir("macrovol")).resolve()


def local_server() -> dict[str, str] | None:
    path = service_home() / ADDRESS_FILE
    if not path.exists():
        return None
    make_private(path.parent)
    make_private(path)
    return dict(json.loads(path.read_bytes()))


@contextlib.contextmanager
def connected() -> Iterator[SyncPrefectClient]:
    bypass_proxies()
    with contextlib.ExitStack() as stack:
        if not settings.PREFECT_API_URL.value():
            server = local_server()
            # Once the server has stopped, or on another login node, the port may be a stranger's.
            if server is None or not is_ours(urlsplit(server["url"]).port or 0):
                raise StudyError(
                    "This needs a Prefect server. Set PREFECT_API_URL and "
                    "PREFECT_API_AUTH_STRING, or start one on this machine with: macrovol serve"
                )
            stack.enter_context(pointed_at(server["url"], server["password"]))
        require_server()
        yield stack.enter_context(get_client(sync_client=True))
