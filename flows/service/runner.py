"""The runner: a Prefect worker that executes submissions and schedules, each in a new process."""

import contextlib
import json
import os
import socket
from collections.abc import Callable, Mapping

from prefect import settings

from macrovol.flows.cluster.privacy import write_private
from macrovol.flows.cluster.processes import child
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.loopback import bypass_proxies
from macrovol.flows.execution.prefect_server import new_password, start_server
from macrovol.flows.service.connection import (
    ADDRESS_FILE,
    POOL,
    connected,
    local_server,
    service_home,
)
from macrovol.flows.service.deployments import ensure_pool

STOP_SECONDS = 10


def _start_local_server(stack: contextlib.ExitStack, port: int) -> dict[str, str]:
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise StudyError(
                f"Port {port} is in use. If that is macrovol serve, it is running already; "
                "otherwise choose another with --port."
            )
    home = service_home()
    password = (local_server() or {}).get("password") or new_password()
    url = stack.enter_context(start_server(home, port, password, lasting=True))()
    write_private(home / ADDRESS_FILE, json.dumps({"url": url, "password": password}).encode())
    return {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": password}


def serve(defaults: Mapping[str, str], port: int, limit: int, say: Callable[[str], None]) -> int:
    """Run until stopped, with a server of our own if Prefect is set to none.

    `defaults` are the MACROVOL_ variables for jobs that name no store, archive or cluster.
    """
    bypass_proxies()  # before the runner's environment is copied from ours
    with contextlib.ExitStack() as stack:
        environment = {"PREFECT_WORKER_QUERY_SECONDS": "2", **os.environ, **defaults}
        if not settings.PREFECT_API_URL.value():
            environment |= _start_local_server(stack, port)
            say(
                f"Prefect's UI is at http://127.0.0.1:{port}, and its password is in "
                f"{service_home() / ADDRESS_FILE}."
            )
        with connected() as client:
            ensure_pool(client)
        say(f"Serving submissions and schedules. Store: {defaults['MACROVOL_STORE']}")
        arguments = ["worker", "start", "--pool", POOL, "--limit", str(limit)]
        if "PREFECT_WORKER_WEBSERVER_HOST" in environment:  # its default is every interface
            arguments.append("--with-healthcheck")
        worker = stack.enter_context(child("prefect", arguments, environment, None, STOP_SECONDS))
        return worker.wait()
