"""HTTP with time-outs, retries and a size limit, and without ever showing an API key."""

import email.utils
import html
import json
import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urljoin, urlsplit

import httpx
import tenacity

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.tables.text import is_web_page

ATTEMPTS = 4
SILENT_ATTEMPTS = 2  # so that a host that never answers costs about a minute
TIMEOUT = 30.0  # seconds of silence
DEADLINE = 900.0  # seconds for one whole body
LONGEST_WAIT = 300.0  # seconds that a Retry-After may ask for
RESPITE = 600.0  # seconds for which a host that was down is not asked again

pause = time.sleep


class DownloadError(DataError):
    """A download that failed, or whose content is not what was asked for."""


class _TransientError(Exception):
    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


class _HostDown(_TransientError):
    """A failure that any other address at the host would share."""


class _Silence(_HostDown):
    """A failure that costs a whole time-out."""


@dataclass
class Experience:
    """What one download learns that spares the next its time."""

    down: dict[str, tuple[float, str]] = field(default_factory=dict)  # by host: until when, and why
    kept: dict[str, bytes | DownloadError] = field(default_factory=dict)  # by address


def redact(text: str) -> str:
    return re.sub(r"(api_key(?:=|%3D))[^&\s'\"]+", r"\1***", text)


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


# These libraries log every address and header that they handle.
for _name in ("httpx", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(_redact_record)


class Client(httpx.Client):
    """One download's requests."""

    def __init__(self, experience: Experience) -> None:
        # FRED refuses clients that pose as a browser, and stalls on names that it does not know.
        # So the user agent stays httpx's own.
        super().__init__(timeout=TIMEOUT, follow_redirects=True)
        self._experience = experience

    def file(self, url: str, query: Mapping[str, str] | None = None) -> bytes:
        """A data file. A web page in its place is a failure, whatever its status."""
        content, _ = self._body(url, query or {})
        if is_web_page(content[:1000].decode("utf-8-sig", "ignore")):
            raise DownloadError(f"{redact(url)} gave a web page, not data")
        return content

    def kept_file(self, url: str) -> bytes:
        """A large file that does not change, which is asked for once only."""
        kept = self._experience.kept
        if url not in kept:
            try:
                kept[url] = self.file(url)
            except DownloadError as error:
                kept[url] = error
        if isinstance(content := kept[url], DownloadError):
            raise content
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
        failures: list[BaseException | None] = []

        def is_hopeless(state: tenacity.RetryCallState) -> bool:
            failures.append(state.outcome.exception() if state.outcome else None)
            silences = sum(isinstance(failure, _Silence) for failure in failures)
            return len(failures) >= ATTEMPTS or silences >= SILENT_ATTEMPTS

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(_TransientError),
            stop=is_hopeless,
            wait=_wait,
            sleep=pause,
            reraise=True,
        )
        try:
            host = urlsplit(url).netloc.rpartition("@")[2]
            until, reason = self._experience.down.get(host, (0.0, ""))
            if time.monotonic() >= until:
                return retrying(self._attempt, url, query)
        except _HostDown as error:
            reason = f"{host}: {error}, in {len(failures)} attempts"
            self._experience.down[host] = (time.monotonic() + RESPITE, reason)
        except _TransientError as error:
            reason = f"{url}: {error}, in {len(failures)} attempts"
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            reason = f"{url}: {error}"
        # Raised outside the handlers, whose exceptions carry the whole address.
        if key := query.get("api_key"):
            reason = reason.replace(key, "***")
        raise DownloadError(redact(reason))

    def _attempt(self, url: str, query: Mapping[str, str]) -> tuple[bytes, str]:
        try:
            with self.stream("GET", url, params=query or None) as response:
                status = f"status {response.status_code} {response.reason_phrase}"
                if response.status_code in (408, 429) or response.is_server_error:
                    if (wait := _retry_after(response)) > LONGEST_WAIT:
                        raise DownloadError(f"{status}; try again in {wait / 60:.0f} minutes")
                    raise _TransientError(status, wait)
                content = _read(response)
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise _HostDown(f"no connection ({error})") from None
        except httpx.TimeoutException:
            raise _Silence(f"no answer for {TIMEOUT:g} seconds") from None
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
