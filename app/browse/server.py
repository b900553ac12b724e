"""Listen, and serve a store until stopped."""

import gc
import os
import secrets
import socket
import warnings
from collections.abc import Callable
from urllib.parse import quote, urlsplit

import uvicorn

from macrovol.browse.guard import TOKEN
from macrovol.browse.shelf import Shelf
from macrovol.browse.site import application
from macrovol.storage.errors import StoreError

SHORTEST_TOKEN = 16
COLLECTING = (10_000, 2, 2)  # the garbage collector's thresholds
MOST_CONNECTIONS = 200  # past which it answers 503 at once


def _token() -> str | None:
    token = os.environ.get("MACROVOL_BROWSE_TOKEN")
    if token is not None and len(token) < SHORTEST_TOKEN:
        raise StoreError(
            f"MACROVOL_BROWSE_TOKEN needs at least {SHORTEST_TOKEN} characters. Unset it for a "
            "random one, or make one with: openssl rand -hex 16"
        )
    return token


def _public_host(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and not parts.path.strip("/"):
            return parts.hostname
    except ValueError:
        pass
    raise StoreError(
        f'MACROVOL_BROWSE_URL is "{url}". Give an address with no path, such as '
        "https://results.example.org"
    )


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise StoreError(
            f"Cannot listen on port {port} of {host}: {error.strerror}. Choose another with "
            "--port, where 0 takes any that is free."
        ) from None


def serve(store: Shelf, host: str, port: int, announce: Callable[[str], None]) -> None:
    """`announce` is told the address. That holds the token only if it was made here."""
    given, public = _token(), os.environ.get("MACROVOL_BROWSE_URL")
    token = given or secrets.token_urlsafe(24)
    site = application(store, token, [_public_host(public)] if public else [])
    config = uvicorn.Config(
        site,
        log_level="warning",
        access_log=False,  # an address may hold the token
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=2,
    )
    with _listen(host, port) as listener, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pages and files carry the verdicts
        local = f"http://{'[::1]' if ':' in host else '127.0.0.1'}:{listener.getsockname()[1]}"
        announce(f"{(public or local).rstrip('/')}/" + f"?{TOKEN}={quote(token)}" * (not given))
        # Figures and datasets hold cycles. With the libraries set aside, collecting them is cheap.
        gc.freeze()
        gc.set_threshold(*COLLECTING)
        uvicorn.Server(config).run([listener])
