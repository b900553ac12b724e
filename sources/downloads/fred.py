"""Single series from FRED and, for past vintages, ALFRED: by the API if there is a key."""

import datetime
import os
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from macrovol.sources.catalog import inspect
from macrovol.sources.downloads.addresses import address
from macrovol.sources.downloads.client import Client, DownloadError
from macrovol.sources.downloads.release import Release
from macrovol.sources.errors import DataError
from macrovol.sources.publishers.fred import parse_reply
from macrovol.sources.vintages import this_month

_MOST_PAGES = 100
_SECONDS_APART = 0.5  # the API allows two requests a second


def published(client: Client, names: Sequence[str]) -> list[str]:
    """The months in which any of the series was released or revised. Only the API tells."""
    if not _key():
        return []
    pages = (_pages(client, "vintagedates", "vintage_dates", _id(name), {}) for name in names)
    return sorted({str(day)[:7] for days in pages for day in days})


def download(client: Client, names: Sequence[str], month: str | None) -> Release:
    """Each series as it stands now, or as it stood on the last day of a past `month`."""
    day = pd.Period(month).end_time.date() if month and month != this_month() else None
    read = _from_api if _key() else _from_graph
    files = {f"{series}.csv": read(client, series, day) for series in map(_id, names)}
    return Release(month or this_month(), files, is_snapshot=month is None)


def _key() -> str:
    return os.environ.get("FRED_API_KEY", "").strip()


def _id(name: str) -> str:
    if not re.fullmatch(r"\w+", name):
        raise DataError(f'"{name}" is not the id of a FRED series.\nIds look like GDPC1.')
    return name.upper()


def _from_graph(client: Client, series: str, day: datetime.date | None) -> bytes:
    if day is None:
        url, query = address("FRED"), {"id": series}
    else:
        url, query = address("ALFRED"), {"id": series, "vintage_date": str(day)}
    content = client.file(url, query)
    column = inspect("fred", f"{series}.csv", content)[0].find(series)
    if column is None:
        raise DownloadError(f"{url} gave another series than {series}")
    if day and (dated := re.search(r"_(\d{8})$", column)) and dated[1] > f"{day:%Y%m%d}":
        raise DownloadError(f"{url} has no vintage of {series} as early as {day}")
    return content


def _from_api(client: Client, series: str, day: datetime.date | None) -> bytes:
    """The observations as CSV: the reply itself changes with the day on which it is asked for."""
    query = {"realtime_start": str(day), "realtime_end": str(day)} if day else {}
    observations = _pages(client, "observations", "observations", series, query)
    try:
        lines = [f"{each['date']},{each['value']}\n" for each in observations]
    except (KeyError, TypeError):
        raise DownloadError(f"the FRED API gave incomplete observations of {series}") from None
    return "".join([f"observation_date,{series}\n", *lines]).encode()


def _pages(client: Client, path: str, key: str, series: str, query: dict[str, str]) -> list[Any]:
    url = f"{address('FRED_API')}/series/{path}"
    query = query | {"series_id": series, "file_type": "json"}
    items: list[Any] = []
    for _ in range(_MOST_PAGES):
        client.rest(_SECONDS_APART)
        reply = client.file(url, query | {"offset": str(len(items)), "api_key": _key()})
        page, count = parse_reply(reply, key, url)
        items += page
        if len(items) == count:
            return items
        if not page or len(items) > count:
            break
    raise DownloadError(f"{url}: the pages of {series} hold {len(items):,} items, not {count:,}")
