"""Where the store and the archive are when nobody says."""

import os
from pathlib import Path


def store_url(given: str | Path | None) -> str:
    return str(given or os.environ.get("MACROVOL_STORE") or "results")


def archive_url(given: str | Path | None) -> str:
    return str(given or os.environ.get("MACROVOL_DATA") or "archive")
