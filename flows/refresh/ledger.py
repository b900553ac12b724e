"""What a study's refreshes have tried and published.

    attempts/MONTH.json    the inputs of the last try at a month, and how it ended
    vintages/MONTH.json    the record of the month's published runs
    latest.json            a copy of the newest of those

An attempt is written as pending before any work and settled last, so that a crash is redone.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from macrovol.flows.execution.executor import write_record
from macrovol.storage.layout import FORMAT_VERSION
from macrovol.storage.run import read_metadata
from macrovol.storage.store import LATEST_RECORD, STUDY_RECORD, VINTAGES, Store

ATTEMPTS = "attempts"


@dataclass(frozen=True)
class Attempt:
    vintage: str
    inputs: dict[str, list[str]]
    study_hash: str
    most_draws: int
    status: Literal["pending", "published", "held", "failed"] = "pending"
    message: str = ""
    format_version: int = FORMAT_VERSION

    def is_due(self, before: "Attempt | None", asked: bool, newest: bool) -> bool:
        """Whether to make this attempt after the one before. `asked`: the user named its month."""
        if before is None or before.status in ("pending", "failed") or before.inputs != self.inputs:
            return True
        if before.status == "held" and (asked or before.most_draws < self.most_draws):
            return True
        return before.study_hash != self.study_hash and (asked or newest)


class Ledger:
    def __init__(self, store: Store, study: str) -> None:
        self.store, self.study, self.folder = store, study, store.study_folder(study)

    def attempts(self) -> dict[str, Attempt]:
        folder = self.folder / ATTEMPTS
        found = (Attempt(**read_metadata(folder, name) or {}) for name in folder.names())
        return {attempt.vintage: attempt for attempt in found}

    def note(self, attempt: Attempt) -> None:
        write_record(self.store, self.study, f"{ATTEMPTS}/{attempt.vintage}.json", asdict(attempt))

    def latest(self) -> dict[str, Any] | None:
        return read_metadata(self.folder, LATEST_RECORD)

    def before(self, month: str) -> dict[str, Any] | None:
        """The record of the newest published vintage before a month."""
        folder = self.folder / VINTAGES
        names = [name for name in folder.names() if name < f"{month}.json"]
        return read_metadata(folder, names[-1]) if names else None

    def publish(self, record: dict[str, Any]) -> None:
        """`latest` moves in one step, and never back in time."""
        write_record(self.store, self.study, f"{VINTAGES}/{record['as_of']}.json", record)
        latest = self.latest()
        if latest is None or record["as_of"] >= latest["as_of"]:
            for name in (LATEST_RECORD, STUDY_RECORD):
                write_record(self.store, self.study, name, record)
