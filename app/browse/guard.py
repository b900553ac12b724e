"""What a request must pass before any page sees it: its host, its method, its size and a token."""

import base64
import binascii
import hashlib
import hmac
from collections.abc import Callable, Collection
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

TOKEN = "token"
LOOPBACK = ("127.0.0.1", "localhost", "::1")
LONGEST_ADDRESS = 8000  # bytes
OPEN_PATHS = ("/health", "/style.css")
FILES = (".csv", ".json", ".xlsx", ".svg", ".png", ".pdf")  # what programs read, with no cookie
# No page has a script, so none may run. A stored report brings a stricter policy of its own.
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src 'self' data:; style-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _host(request: Request) -> str | None:
    try:
        return urlsplit(f"//{request.headers.get('host', '')}").hostname
    except ValueError:
        return None


def _in_header(request: Request) -> str:
    """A bearer token, or the password of basic authentication."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return value
    try:
        return base64.b64decode(value).decode().partition(":")[2]
    except (binascii.Error, ValueError):
        return ""


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


class Guard:
    """A token in a page's address is traded for a cookie, so that the address can be shared."""

    def __init__(
        self, app: ASGIApp, token: str, hosts: Collection[str], login: Callable[[Request], Response]
    ) -> None:
        self.app, self.token, self.hosts, self.login = app, token, {*LOOPBACK, *hosts}, login
        # Servers on one host share their cookies, so each token has a cookie of its own name.
        signed = hmac.new(token.encode(), b"cookie", hashlib.sha512).hexdigest()
        self.cookie, self.ticket = f"macrovol-{signed[:8]}", signed[64:]

    def _admitted(self, request: Request) -> Response:
        query = request.url.remove_query_params(TOKEN).query
        path = "/" + quote(request.scope["path"].lstrip("/"), safe="/@")  # never another host's
        response = RedirectResponse(path + f"?{query}" * bool(query), 303)
        response.set_cookie(self.cookie, self.ticket, httponly=True, samesite="lax")
        return response

    def _instead(self, request: Request) -> Response | None:
        """The answer, unless a page is to give it."""
        path = request.scope["path"]
        if _host(request) not in self.hosts:
            advice = "Set MACROVOL_BROWSE_URL to the address that readers use."
            return PlainTextResponse(f"This server does not answer to that name. {advice}", 400)
        if request.method not in ("GET", "HEAD"):
            return PlainTextResponse("This server only reads.", 405, {"Allow": "GET, HEAD"})
        if len(path) + len(request.scope["query_string"]) > LONGEST_ADDRESS:
            return PlainTextResponse(f"An address has at most {LONGEST_ADDRESS:,} bytes.", 414)
        has_cookie = _same(request.cookies.get(self.cookie, ""), self.ticket)
        if _same(request.query_params.get(TOKEN, ""), self.token):
            return None if path.endswith(FILES) else self._admitted(request)
        if has_cookie or path in OPEN_PATHS or _same(_in_header(request), self.token):
            return None
        if path.endswith(FILES):
            return PlainTextResponse("Add token=... to the address, as the server printed it.", 401)
        return self.login(request)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        if scope["type"] == "http":
            await (self._instead(Request(scope)) or self.app)(scope, receive, send_with_headers)
