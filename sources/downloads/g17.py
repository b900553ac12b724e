"""Releases of G.17, which are filed by their day."""

import re

import pandas as pd

from macrovol.sources.catalog import inspect
from macrovol.sources.downloads.addresses import address
from macrovol.sources.downloads.client import Client, DownloadError
from macrovol.sources.downloads.release import Release, files_at, first_release
from macrovol.sources.vintages import this_month


def published(client: Client) -> list[str]:
    return sorted({f"{day[:4]}-{day[4:6]}" for day in _releases(client)})


def download(client: Client, month: str | None) -> Release:
    """The current release, or the last one of a past `month`."""

    def fetch(url: str) -> Release:
        files = files_at(client, url)
        for name, content in files.items():
            inspect("g17", name, content)
        return Release(month or this_month(), files, is_snapshot=month is None)

    folders = _folders_in(client, month) if month else ["Current"]
    return first_release((f"{address('G17')}/{each}/ipdisk/ip_sa.txt" for each in folders), fetch)


def _releases(client: Client) -> dict[str, str]:
    """The folder of each listed release, by its day. An annual revision's is under Revisions."""
    links = client.links(f"{address('G17')}/")
    found = (re.search(r"(?i)/((?:revisions/)?(\d{8}))/", link) for link in links)
    return dict(sorted((match[2], match[1]) for match in found if match))


def _folders_in(client: Client, month: str) -> list[str]:
    """Where the month's releases may be, the last first."""
    try:
        releases = _releases(client)
    except DownloadError:
        releases = {}
    listed = [folder for day, folder in releases.items() if day[:6] == month.replace("-", "")]
    # The release is due in the middle of the month.
    likely = pd.bdate_range(f"{month}-13", f"{month}-19").strftime("%Y%m%d")
    return listed[::-1] or list(likely)
