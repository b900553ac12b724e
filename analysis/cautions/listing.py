"""The cautions of many runs, with each said once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from macrovol.analysis.cautions.finding import listed
from macrovol.storage.store import Store

MOST_LABELS = 3


def caution_lines(runs: Iterable[tuple[str, Sequence[Mapping[str, Any]]]]) -> list[str]:
    """From each run's label and cautions.

    Runs that fail a check with the same remedy share the first one's line, unless it is `about`
    another scenario or instrument. A caution that a run has from the run it reads is left out if
    that one's own line is there.
    """
    said: set[str] = set()
    found: dict[str, tuple[str, list[str]]] = {}
    for label, cautions in runs:
        for caution in cautions:
            if "run" in caution and caution["message"] in said:
                continue
            said.add(caution["message"])
            key = repr([*map(caution.get, ("check", "remedy", "about")), sorted(caution["series"])])
            found.setdefault(key, (caution["message"], []))[1].append(label)
    return [f"{listed(labels, MOST_LABELS)}: {message}" for message, labels in found.values()]


def stored_lines(store: Store, runs: Iterable[tuple[str, str]]) -> list[str]:
    """From each run's label and id."""
    found = ((label, store.writer(run_id).attributes() or {}) for label, run_id in runs)
    return caution_lines((label, attrs.get("cautions", ())) for label, attrs in found)
