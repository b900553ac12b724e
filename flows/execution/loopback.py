"""Talking to a server on this machine without handing its password to anyone else."""

import contextlib
import os
import socket
import urllib.request

import psutil

LOOPBACK = ("127.0.0.1", "localhost", "::1")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def bypass_proxies() -> None:
    """Keep calls to loopback from a proxy, here and in every process that starts from now on.

    Prefect makes its own clients, so only the environment can tell them. Once that has `no_proxy`,
    Python stops asking macOS and Windows for their proxies, so those are written into it too.
    """
    proxies = urllib.request.getproxies()
    hosts = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies or "*" in hosts:
        return
    if not urllib.request.getproxies_environment():
        os.environ.update({f"{scheme}_proxy": address for scheme, address in proxies.items()})
    os.environ["no_proxy"] = ",".join(dict.fromkeys([*hosts, *LOOPBACK]))


def is_ours(port: int) -> bool:
    """Whether a Prefect server of this user's listens there. Any user can take a free port."""
    user = psutil.Process().username()
    for process in psutil.process_iter(["username", "cmdline"]):
        if process.info["username"] == user and "uvicorn" in (process.info["cmdline"] or ()):
            with contextlib.suppress(psutil.Error):
                for each in process.net_connections("tcp4"):
                    if each.status == psutil.CONN_LISTEN and each.laddr.port == port:
                        return True
    return False
