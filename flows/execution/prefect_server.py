"""The Prefect server that a flow reports to: the user's own, or one started for the occasion."""

import contextlib
import functools
import logging
import os
import secrets
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import httpx

from macrovol.flows.cluster.privacy import make_private, private_folder, write_private
from macrovol.flows.cluster.processes import child, log_tail
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.loopback import bypass_proxies, free_port, is_ours
from macrovol.kernels.cache import cache_root

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
START_SECONDS = 300

Connect = Callable[[], contextlib.AbstractContextManager[None]]


def _save_template(database: Path, template: Path) -> None:
    """Keep the empty database, since its migrations take longer than the rest of the start."""
    partial = template.with_name(f"{uuid.uuid4().hex}.partial")
    with contextlib.suppress(OSError, sqlite3.Error):
        template.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(database)) as source:
            source.execute("VACUUM INTO ?", (str(partial),))
        partial.replace(template)


@contextlib.contextmanager
def quiet_console() -> Iterator[None]:
    """Prefect's log belongs in its server. The terminal has progress bars and plain errors."""
    from prefect.logging.handlers import PrefectConsoleHandler

    handlers = [h for h in logging.getLogger().handlers if isinstance(h, PrefectConsoleHandler)]
    levels = [handler.level for handler in handlers]
    for handler in handlers:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in zip(handlers, levels, strict=True):
            handler.setLevel(level)


@contextlib.contextmanager
def pointed_at(url: str, password: str) -> Iterator[None]:
    """Send this context's flows to a server of ours, and leave the user's profile alone."""
    from prefect import settings
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    updates: dict[Any, Any] = {
        settings.PREFECT_API_URL: url,
        settings.PREFECT_API_AUTH_STRING: password,
        settings.PREFECT_API_KEY: None,
    }
    with settings.temporary_settings(updates):
        try:
            yield
        finally:  # or they would go on calling a server that is gone
            with ThreadPoolExecutor(1) as plain:  # under a notebook's event loop they do not wait
                for worker in (APILogWorker, EventsWorker):
                    plain.submit(worker.drain_all, timeout=2)


def disable_telemetry() -> None:
    """Call it before importing Prefect."""
    for key, value in NO_TELEMETRY.items():
        os.environ.setdefault(key, value)


def _is_healthy(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", verify=False, trust_env=False).is_success
    except httpx.TransportError:
        return False


@contextlib.contextmanager
def start_server(
    home: Path, port: int, password: str, lasting: bool
) -> Iterator[Callable[[], str]]:
    """Start a server on loopback with its database in `home`. Yields a wait for its address.

    Only a `lasting` one has the UI and the services that fire schedules.
    """
    url, log, database = f"http://127.0.0.1:{port}/api", home / "prefect.log", home / "prefect.db"
    template = cache_root() / f"prefect-{version('prefect')}.db"
    is_new, migrated = not database.exists(), False
    private_folder(home)
    if is_new:
        with contextlib.suppress(OSError):
            write_private(database, template.read_bytes())
            migrated = True
    database.touch(mode=0o600)  # it holds webhooks' addresses, and SQLite's other files follow it
    log.touch(mode=0o600)
    for path in home.glob("prefect.*"):
        make_private(path)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment |= NO_TELEMETRY | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_API_DATABASE_MIGRATE_ON_START": str(not migrated),
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    if not lasting:
        environment |= {"PREFECT_UI_ENABLED": "false", "PREFECT__SERVER_EPHEMERAL": "1"}
    else:  # a lease lost in a restart would hold its schedule for ever
        leases = "prefect.server.concurrency.lease_storage.filesystem"
        environment["PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"] = leases
    arguments = ["--factory", "prefect.server.api.server:create_app", "--log-level", "error"]
    arguments += ["--host", "127.0.0.1", "--port", str(port)]
    with child("uvicorn", arguments, environment, log, 5 if lasting else 0) as process:

        def wait() -> str:
            deadline = time.monotonic() + START_SECONDS
            while not (_is_healthy(url) and is_ours(port)):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise OSError(f"The Prefect server did not start:\n{log_tail(log)}")
                time.sleep(0.1)
            if is_new and not template.exists():
                _save_template(database, template)
            return url

        yield wait


def is_temporary() -> bool:
    """Whether flows need a server of ours."""
    return not os.environ.get("PREFECT_API_URL")


def new_password() -> str:
    return f"macrovol:{secrets.token_hex(16)}"


@contextlib.contextmanager
def prefect_server(scratch: Path, later: bool = False) -> Iterator[Connect]:
    """Start a temporary server unless PREFECT_API_URL names one, and yield a way to connect.

    Starting does not wait, so that the cluster's start and the first runs overlap with it. With
    `later`, it is connecting that starts the server.
    """
    disable_telemetry()
    bypass_proxies()
    password = new_password()
    with contextlib.ExitStack() as stack:

        @functools.cache
        def start() -> Callable[[], str] | None:
            if not is_temporary():
                return None
            return stack.enter_context(start_server(scratch, free_port(), password, lasting=False))

        if not later:
            start()

        @contextlib.contextmanager
        def connect() -> Iterator[None]:
            wait = start()
            import prefect.main  # noqa: F401  (slow, so done while the server starts)

            server = pointed_at(wait(), password) if wait else contextlib.nullcontext()
            with quiet_console(), server:
                if not wait:
                    require_server()
                yield

        yield connect


def require_server() -> None:
    """Refuse a server that is down or that rejects us, in plain words."""
    from prefect import get_client, settings

    url = settings.PREFECT_API_URL.value()
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        raise StudyError(
            f"The Prefect server at {url} answers {error.response.status_code}. Check that the "
            "address ends in /api, and that PREFECT_API_AUTH_STRING is user:password."
        ) from None
    except (httpx.TransportError, RuntimeError):
        raise StudyError(
            f"No Prefect server answers at {url}. Start it (on one machine: macrovol serve), "
            "or correct PREFECT_API_URL."
        ) from None
