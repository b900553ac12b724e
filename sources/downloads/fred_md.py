"""Vintages of FRED-MD and FRED-QD, whose addresses have moved several times."""

from collections.abc import Iterator

import pandas as pd

from macrovol.sources.catalog import contradiction, inspect, label_in, label_of
from macrovol.sources.downloads.addresses import address
from macrovol.sources.downloads.client import Client, DownloadError
from macrovol.sources.downloads.release import Release, file_name, files_at, first_release
from macrovol.sources.vintages import Vintage, candidates, this_month

_FOLDERS = {"fred-md": "monthly", "fred-qd": "quarterly"}
_HISTORIES = ("historical_fred-md.zip", "historical-vintages-of-fred-md-2015-01-to-2025-12.zip")
_RECENT_MONTHS = 4


def published(client: Client, source: str) -> list[str]:
    return sorted(_vintages(source, client.links(address("FRED_MD_INDEX"))), key=Vintage.parse)


def download(client: Client, source: str, vintage: str | None, url: str | None) -> Release:
    """Follow the index page's links, and fall back on the known patterns of addresses."""

    def is_wanted(name: str) -> bool:
        return vintage is not None and label_in(name) == vintage

    def fetch(url: str) -> Release:
        # A zip is a history, of tens of megabytes, and a backfill needs it for every month.
        files = files_at(client, url, is_wanted, keep=file_name(url).lower().endswith(".zip"))
        name, content = next(iter(files.items()))
        table = inspect(source, name, content)[0]
        # The name "current.csv" tells nothing, and the file can be months old.
        label = label_in(name) or vintage or label_of(table)
        if reason := contradiction(source, table, label or this_month()):
            raise DownloadError(f"{url} {reason}, so it is cut short, stale or misnamed")
        return Release(label or this_month(), {name: content}, is_snapshot=label is None)

    return first_release([url] if url else _addresses(client, source, vintage), fetch)


def _addresses(client: Client, source: str, vintage: str | None) -> Iterator[str]:
    try:
        links = client.links(address("FRED_MD_INDEX"))
    except DownloadError:
        links = []
    listed = _vintages(source, links)
    labels = candidates(listed, vintage, None)
    # Of the newest month, take the correction or else the first issue, but no older vintage.
    yield from (listed[label] for label in labels if label[:7] == labels[0][:7])
    if vintage:
        wanted = Vintage.parse(vintage)
        if not wanted.revision:
            yield from _patterns(source, wanted.month)
        yield _corrected(source, wanted.month)
        yield from (link for link in links if _is_history(source, link, wanted.month))
        if source == "fred-md" and wanted.month < "2026":
            yield f"{address('FRED_MD')}/{_HISTORIES[wanted.month >= '2015']}"
    elif not listed:
        for month in pd.period_range(end=this_month(), periods=_RECENT_MONTHS, freq="M")[::-1]:
            yield _corrected(source, str(month))
            yield from _patterns(source, str(month))
        yield f"{address('FRED_MD')}/{_FOLDERS[source]}/current.csv"


def _patterns(source: str, month: str) -> Iterator[str]:
    folder = _FOLDERS[source]
    yield f"{address('FRED_MD')}/{folder}/{month}-{source[-2:]}.csv"
    yield f"{address('FRED_MD')}/{folder}/{month}.csv"
    if month < "2025":
        yield f"{address('FRED_MD_OLD')}/{folder}/{month}.csv"


def _corrected(source: str, month: str) -> str:
    return f"{address('FRED_MD')}/{_FOLDERS[source]}/{month[:4]}-rev-{month[5:]}-{source[-2:]}.csv"


def _belongs(source: str, link: str) -> bool:
    quarterly = "/quarterly/" in link.lower() or "qd" in file_name(link).lower()
    return quarterly == (source == "fred-qd")


def _vintages(source: str, links: list[str]) -> dict[str, str]:
    return {
        label: link
        for link in links
        if file_name(link).lower().endswith(".csv")
        and _belongs(source, link)
        and (label := label_in(file_name(link)))
    }


def _is_history(source: str, link: str, month: str) -> bool:
    """Whether a link is to a zip of past vintages that may include `month`."""
    name = file_name(link).lower()
    first, _, last = map(label_in, name.partition("-to-"))
    covers = first <= month <= last if first and last else month < "2015" or source == "fred-qd"
    return name.endswith(".zip") and "hist" in name and _belongs(source, link) and covers
