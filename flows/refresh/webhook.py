"""Tell a webhook how a refresh ended."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import httpx

from macrovol.flows.errors import StudyError
from macrovol.flows.refresh.vintages import RefreshResult

TIMEOUT_SECONDS = 10


def check_webhook(url: str | None) -> None:
    if url and not url.startswith(("https://", "http://")):
        raise StudyError("--webhook must be an address that starts with https:// or http://.")


@contextlib.contextmanager
def reported(
    url: str | None, study: str, warn: Callable[[str], None]
) -> Iterator[Callable[[RefreshResult], None]]:
    """Yield a function that posts a result, and post any error raised instead.

    The address is often a secret, so no message shows it. A refresh with nothing new posts nothing.
    """
    check_webhook(url)

    def post(succeeded: bool, text: str, **details: Any) -> None:
        if not url:
            return
        status = "success" if succeeded else "failure"
        body = {"study": study, "status": status, "text": f"macrovol, {study}: {text}", **details}
        try:
            with httpx.Client(timeout=TIMEOUT_SECONDS) as client:
                reply = client.post(url, json=body)
            if not reply.is_success:
                warn(f"The webhook answered {reply.status_code}. Check its address.")
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            warn(f"The webhook could not be reached ({type(error).__name__}). Check its address.")

    def post_result(result: RefreshResult) -> None:
        if result.attempts or result.problems:
            vintages = [
                {key: asdict(attempt)[key] for key in ("vintage", "status", "message")}
                for attempt in result.attempts
            ]
            text = "\n".join(result.lines())
            details = {"latest": result.latest, "vintages": vintages, "cautions": result.cautions}
            post(result.succeeded, text, **details, **result.files)

    try:
        yield post_result
    except Exception as error:
        post(False, str(error) or type(error).__name__)
        raise
