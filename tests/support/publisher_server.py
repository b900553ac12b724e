"""A loopback server that stands in for every publisher."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from macrovol.sources.downloads import client
from macrovol.sources.downloads.addresses import ADDRESSES

WEB_PAGE = b"<!DOCTYPE html>\n<html><body>Page not found</body></html>"


class Reply(NamedTuple):
    body: bytes = b""
    status: int = 200
    headers: tuple = ()
    cut_at: int | None = None  # hang up after so many bytes
    sized: bool = True  # send a Content-Length
    stalls: bool = False


class Publisher(ThreadingHTTPServer):
    """Serves the address with key KEY under /KEY, and a web page wherever it has nothing."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.routes = {}
        self.otherwise = WEB_PAGE
        self.connections = 0
        self.requests = []
        self.agents = set()
        self.pauses = []
        self.closing = threading.Event()

    def verify_request(self, *_):
        self.connections += 1
        return True

    def serve(self, path, *replies):
        """Answer with each reply in turn, and then the last: bytes, a Reply or f(query)."""
        self.routes[path] = list(replies)

    def hits(self, path):
        return [query for requested, query in self.requests if requested == path]

    def stop(self):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.requests.append((url.path, query))
        self.server.agents.add(self.headers["User-Agent"])
        replies = self.server.routes.get(url.path, [self.server.otherwise])
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        reply = reply(query) if callable(reply) else reply
        reply = Reply(reply) if isinstance(reply, bytes) else reply
        if reply.stalls:
            self.server.closing.wait()
            return
        self.send_response(reply.status)
        for name, value in reply.headers:
            self.send_header(name, value)
        if reply.sized:
            self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        self.wfile.write(reply.body[: reply.cut_at])

    def log_message(self, *_):
        pass


@contextmanager
def publishing(monkeypatch):
    """Point every publisher's address at a new server, and record waits without waiting."""
    server = Publisher()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for key in ADDRESSES:
        monkeypatch.setenv(f"MACROVOL_URL_{key}", f"{server.url}/{key}")
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    monkeypatch.setattr(client, "pause", server.pauses.append)
    try:
        yield server
    finally:
        server.stop()
