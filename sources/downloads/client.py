"""HTTP with time-outs, retries and a size limit, and without ever showing an API key."""

import email.utils
import html
import json
import logging
import re
import time
from collections.abc import Mapping
from urllib.parse import urljoin, urlsplit

import httpx
import tenacity

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.tables.text import is_web_page

ATTEMPTS = 4
TIMEOUT = 30.0  # seconds of silence
DEADLINE = 900.0  # seconds for one whole body
LONGEST_WAIT = 300.0  # seconds that a Retry-After may ask for

pause = time.sleep


class DownloadError(DataError):
    """A download that failed, or whose content is not what was asked for."""


class _TransientError(Exception):
    def __init__(self, reason: str, wait: float = 0.0, unreachable: bool = False) -> None:
        super().__init__(reason)
        self.wait = wait
        self.unreachable = unreachable


def redact(text: str) -> str:
    return re.sub(r"(api_key(?:=|%3D))[^&\s'\"]+", r"\1***", text)


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


# These libraries log every address and header that they handle.
for _name in ("httpx", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(_redact_record)


class Client(httpx.Client):
    """One download's requests. A host that cannot be reached is not tried again."""

    def __init__(self) -> None:
        # FRED refuses clients that pose as a browser.
        super().__init__(timeout=TIMEOUT, follow_redirects=True, headers={"User-Agent": "macrovol"})
        self._unreachable: dict[str, str] = {}

    def file(self, url: str, query: Mapping[str, str] | None = None) -> bytes:
        """A data file. A web page in its place is a failure, whatever its status."""
        content, _ = self._body(url, query or {})
        if is_web_page(content[:1000].decode("utf-8-sig", "ignore")):
            raise DownloadError(f"{redact(url)} gave a web page, not data")
        return content

    def links(self, url: str) -> list[str]:
        """The addresses that a page links to."""
        content, base = self._body(url, {})
        page = content.decode(errors="replace")
        targets = re.findall(r"""href\s*=\s*["']([^"'\[\]]+)""", page, re.IGNORECASE)
        return [urljoin(base, html.unescape(target.strip())) for target in targets]

    def rest(self, seconds: float) -> None:
        pause(seconds)

    def _body(self, url: str, query: Mapping[str, str]) -> tuple[bytes, str]:
        """The content, and its address after any redirects."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(_TransientError),
            stop=tenacity.stop_after_attempt(ATTEMPTS),
            wait=_wait,
            sleep=pause,
            reraise=True,
        )
        try:
            host = urlsplit(url).netloc
            if not (reason := self._unreachable.get(host)):
                return retrying(self._attempt, url, query)
        except _TransientError as error:
            reason = f"{error}, in {ATTEMPTS} attempts"
            if error.unreachable:
                self._unreachable[host] = reason
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            reason = str(error)
        # Raised outside the handlers, whose exceptions carry the whole address.
        if key := query.get("api_key"):
            reason = reason.replace(key, "***")
        raise DownloadError(redact(f"{url}: {reason}"))

    def _attempt(self, url: str, query: Mapping[str, str]) -> tuple[bytes, str]:
        try:
            with self.stream("GET", url, params=query or None) as response:
                status = f"status {response.status_code} {response.reason_phrase}"
                if response.status_code in (408, 429) or response.is_server_error:
                    if (wait := _retry_after(response)) > LONGEST_WAIT:
                        raise DownloadError(f"{status}; try again in {wait / 60:.0f} minutes")
                    raise _TransientError(status, wait)
                content = _read(response)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise _TransientError(f"no connection ({error})", unreachable=True) from None
        except httpx.TimeoutException:
            raise _TransientError(f"no answer for {TIMEOUT:g} seconds") from None
        except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError):
            raise _TransientError("the reply was cut off") from None
        if response.status_code != 200:
            raise DownloadError(status + _explanation(content))
        return content, str(response.url)


def _read(response: httpx.Response) -> bytes:
    limits.check_file_size(int(response.headers.get("Content-Length", 0)), "the file")
    content, deadline = bytearray(), time.monotonic() + DEADLINE
    for chunk in response.iter_bytes():
        content += chunk
        limits.check_file_size(len(content), "the file")
        if time.monotonic() > deadline:
            raise DownloadError(f"the download took more than {DEADLINE:g} seconds")
    return bytes(content)


def _retry_after(response: httpx.Response) -> float:
    """The wait that a reply asks for, which it may give in seconds or as a date."""
    header = response.headers.get("Retry-After", "").strip()
    if header.isdecimal():
        return float(header)
    date = email.utils.parsedate_tz(header)
    return email.utils.mktime_tz(date) - time.time() if date else 0.0


def _wait(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    backoff = tenacity.wait_exponential_jitter(jitter=0.5)(state)
    return max(backoff, error.wait if isinstance(error, _TransientError) else 0.0)


def _explanation(content: bytes) -> str:
    try:
        return f" ({json.loads(content)['error_message']})"
    except (ValueError, KeyError, TypeError):
        return ""
