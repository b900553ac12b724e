"""Replies of the FRED API."""

import json
from typing import Any

from macrovol.sources.errors import DataError, NoTableError
from macrovol.sources.settings import ReadingOptions
from macrovol.sources.tables.ordinary import read_ordinary
from macrovol.sources.tables.table import Grid, Row, Table


def parse_reply(text: str | bytes, key: str, origin: str) -> tuple[list[Any], int]:
    """The items under `key` in one reply, and how many there are on all its pages."""
    try:
        reply = json.loads(text)
        return list(reply[key]), int(reply.get("count", len(reply[key])))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise NoTableError(
            f'{origin} is not a whole reply of the FRED API with "{key}".\n'
            "Download it again, or save the series as CSV."
        ) from None


def read_observations(text: str, origin: str) -> Table:
    """Read observations as they stood on the reply's last day."""
    observations, count = parse_reply(text, "observations", origin)
    if len(observations) < count:
        raise DataError(
            f"{origin} holds {len(observations):,} of {count:,} observations: one page of several."
            "\nGet them all with: macrovol data fetch fred SERIES"
        )
    try:
        day = max((each["realtime_end"] for each in observations), default="")
        rows = [
            Row(number, [str(each["date"]), str(each["value"])])
            for number, each in enumerate(observations, start=1)
            if each["realtime_end"] == day
        ]
    except (KeyError, TypeError):
        raise DataError(f"{origin}: an observation is incomplete.\nDownload it again.") from None
    grid = Grid(origin, [Row(0, ["date", "value"]), *rows])
    return read_ordinary(grid, ReadingOptions(decimal="."))
