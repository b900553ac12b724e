"""What a port tells a client that has neither key nor password.

As a script, it prints that for each HOST:PORT. It then needs nothing but macrovol.
"""

import contextlib
import json
import socket
import ssl
import sys
import tempfile
from pathlib import Path

import psutil

from macrovol.flows.cluster.access import write_key

REQUEST = b"GET /api/admin/settings HTTP/1.1\r\nHost: here\r\nConnection: close\r\n\r\n"


def listening(process):
    """The addresses at which a process and its descendants listen."""
    found = set()
    for member in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            sockets = member.net_connections("tcp")
            found |= {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}
    return found


def with_key(key):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if key:
        context.load_cert_chain(key)
    return context


def reply(address, context=None):
    """The first bytes that come back. A Dask port that lets a client in greets it unasked."""
    with socket.create_connection(address, timeout=60) as plain:
        try:
            with context.wrap_socket(plain) if context else plain as stream:
                stream.sendall(REQUEST)
                return stream.recv(200)
        except (ssl.SSLError, ConnectionError):
            return b""


def admission(address):
    """The first reply but a refusal: in the clear, over TLS with no key, or with a stranger's."""
    with tempfile.TemporaryDirectory() as folder:
        contexts = [None, with_key(None), with_key(write_key(Path(folder, "stranger.pem")))]
    replies = (reply(address, context) for context in contexts)
    refusals = (b"\x15\x03", b"HTTP/1.1 401")  # the first is a TLS alert
    return next((each for each in replies if each and not each.startswith(refusals)), b"")


if __name__ == "__main__":
    print(json.dumps({each: len(admission(tuple(each.split(":")))) for each in sys.argv[1:]}))
