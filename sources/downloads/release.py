"""What a download brings back, and the search for an address that has it."""

from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from macrovol.sources.downloads.client import Client, DownloadError
from macrovol.sources.errors import DataError
from macrovol.sources.tables.containers import unpack

_FAILURES_SHOWN = 4


class Release(NamedTuple):
    vintage: str
    files: dict[str, bytes]
    is_snapshot: bool = False  # labelled by the day of the download, not by the publisher


def file_name(url: str) -> str:
    return PurePosixPath(unquote(urlsplit(url).path)).name or "download"


def files_at(
    client: Client, url: str, wanted: Callable[[str], bool] = lambda name: True, keep: bool = False
) -> dict[str, bytes]:
    """The file at an address, or the wanted files in the zip archive there."""
    content = client.kept_file(url) if keep else client.file(url)
    if not (files := unpack(content, file_name(url), wanted)):
        raise DownloadError(f"{url} does not hold it")
    return files


def first_release(urls: Iterable[str], fetch: Callable[[str], Release]) -> Release:
    """The release from the first address that has a sound one."""
    failures = []
    for url in dict.fromkeys(urls):
        try:
            return fetch(url)
        except DataError as error:
            failures.append(str(error).splitlines()[0].rstrip("."))
    failures = list(dict.fromkeys(failures))  # a host that is down is named once
    if len(failures) > _FAILURES_SHOWN:
        failures[_FAILURES_SHOWN:] = [
            f"nor did {len(failures) - _FAILURES_SHOWN} more addresses serve"
        ]
    raise DownloadError(";\n".join(failures) or "the publisher does not list it")
