"""The Prefect server that a flow reports to: the user's own, or one started for the occasion."""

import contextlib
import logging
import os
import secrets
import shutil
import socket
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import httpx

from macrovol.flows.processes import child
from macrovol.kernels.cache import cache_root

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
START_SECONDS = 300

Connect = Callable[[], contextlib.AbstractContextManager[None]]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _save_template(database: Path, template: Path) -> None:
    """Keep the empty database, since its migrations take longer than the rest of the start."""
    partial = template.with_name(f"{uuid.uuid4().hex}.partial")
    with contextlib.suppress(OSError, sqlite3.Error):
        template.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(database)) as source:
            source.execute("VACUUM INTO ?", (str(partial),))
        partial.replace(template)


@contextlib.contextmanager
def _quiet_console() -> Iterator[None]:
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
def _pointed_at(url: str, password: str) -> Iterator[None]:
    """Send this context's flows to the embedded server, and leave the user's profile alone."""
    from prefect import settings
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    updates = {
        settings.PREFECT_API_URL: url,
        settings.PREFECT_API_AUTH_STRING: password,
        settings.PREFECT_API_KEY: None,
    }
    with settings.temporary_settings(updates):
        try:
            yield
        finally:  # or they would go on calling a server that is gone
            APILogWorker.drain_all(timeout=2)
            EventsWorker.drain_all(timeout=2)


@contextlib.contextmanager
def prefect_server(scratch: Path) -> Iterator[Connect]:
    """Start a server on loopback unless PREFECT_API_URL names one, and yield a way to connect.

    Starting does not wait, so that the cluster's start and compilation overlap with it.
    """
    for key, value in NO_TELEMETRY.items():
        os.environ.setdefault(key, value)
    if os.environ.get("PREFECT_API_URL"):
        import prefect.main  # noqa: F401  (it installs the handler to quieten)

        yield _quiet_console
        return

    bypass = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if "127.0.0.1" not in bypass:
        os.environ["no_proxy"] = f"{bypass},127.0.0.1".lstrip(",")
    port, password = free_port(), f"macrovol:{secrets.token_hex(16)}"
    url, log, database = (
        f"http://127.0.0.1:{port}/api",
        scratch / "prefect.log",
        scratch / "prefect.db",
    )
    template = cache_root() / f"prefect-{version('prefect')}.db"
    with contextlib.suppress(OSError):
        shutil.copy(template, database)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment |= NO_TELEMETRY | {
        "PREFECT_HOME": str(scratch),
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_UI_ENABLED": "false",
        "PREFECT__SERVER_EPHEMERAL": "1",
    }
    arguments = ["--factory", "prefect.server.api.server:create_app", "--log-level", "error"]
    arguments += ["--host", "127.0.0.1", "--port", str(port)]
    with child("uvicorn", arguments, environment, log) as process:

        @contextlib.contextmanager
        def connect() -> Iterator[None]:
            import prefect.main  # noqa: F401  (slow, so done while the server starts)

            deadline = time.monotonic() + START_SECONDS
            while not is_healthy(url):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise OSError(f"The Prefect server did not start:\n{log.read_text()[-2000:]}")
                time.sleep(0.2)
            if not template.exists():
                _save_template(database, template)
            with _quiet_console(), _pointed_at(url, password):
                yield

        yield connect


def is_healthy(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", verify=url.startswith("https")).is_success
    except httpx.TransportError:
        return False
