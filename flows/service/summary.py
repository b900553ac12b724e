"""A flow run's table of runs, kept up to date as an artifact. `macrovol status` reads it too."""

import contextlib
import json
import math
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, Self
from urllib.parse import quote
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.sorting import ArtifactSort

from macrovol.flows.execution.outcomes import Observer, Outcome
from macrovol.flows.planning.runs import Plan
from macrovol.storage.store import Store

KEY = "macrovol-summary"
UPDATE_SECONDS = 2.0


def description(store: Store, study: str | None) -> str:
    """Markdown. The web page shows the runner's own store, so a job in another has no link."""
    site, own = (os.environ.get(name) for name in ("MACROVOL_BROWSE_URL", "MACROVOL_STORE"))
    text = f"Store: {store.url}"
    if study and site and own and Store(own).url == store.url:
        text += f"\n\n[Results and report]({site.rstrip('/')}/studies/{quote(study, safe='')})"
    return text


class Summary(Observer):
    def __init__(
        self,
        client: SyncPrefectClient,
        flow_run: UUID,
        store: Store,
        log: Callable[[str], None],
        study: str | None = None,
    ) -> None:
        self.client, self.store, self.log = client, store, log
        self.rows: dict[str, dict[str, Any]] = {}
        self.sweeps: dict[str, list[int]] = {}
        self.totals: dict[str, int] = {}
        artifact = ArtifactCreate(
            key=KEY,
            type="table",
            data="[]",
            description=description(store, study),
            flow_run_id=flow_run,
        )
        self.artifact, self.sent = client.create_artifact(artifact).id, "[]"
        self.closing = threading.Event()
        self.sender = threading.Thread(target=self._keep_sending, daemon=True)

    def __enter__(self) -> Self:
        self.sender.start()
        return self

    def __exit__(self, *error: Any) -> None:
        self.closing.set()
        self.sender.join()
        for row in self.rows.values():
            if row["state"] in ("waiting", "sampling"):
                row["state"] = "stopped"
        self._send()

    def _keep_sending(self) -> None:
        while not self.closing.wait(UPDATE_SECONDS):
            self._send()

    def _send(self) -> None:
        table = json.dumps(list(self.rows.values()))
        if table != self.sent:
            with contextlib.suppress(httpx.HTTPError):  # sampling goes on without the server
                self.client.update_artifact(self.artifact, ArtifactUpdate(data=table))
                self.sent = table

    def planned(self, runs: Sequence[Plan]) -> None:
        for run in runs:
            label = f"{run.as_of} {run.label}" if run.as_of else run.label
            blank = {
                "state": "waiting",
                "percent": 0,
                "rhat": None,
                "ess_bulk": None,
                "message": "",
            }
            self.rows[run.id] = {"id": run.id, "run": label, **blank}
            self.sweeps[run.id] = [0] * run.progress[0]
            self.totals[run.id] = math.prod(run.progress)

    def noted(self, note: str) -> None:
        self.log(note)

    def waiting(self, what: str) -> None:
        self.log(what)

    def advanced(self, run_id: str, chain: int, sweeps: int) -> None:
        if chain < len(seen := self.sweeps.get(run_id, [])):
            seen[chain] = sweeps
            percent = min(100, 100 * sum(seen) // self.totals[run_id])
            self.rows[run_id].update(state="sampling", percent=percent)

    def ended(self, outcome: Outcome) -> None:
        del self.sweeps[outcome.id]
        row = self.rows[outcome.id]
        if outcome.error:
            row.update(state="failed", message=outcome.error)
        elif verdict := (attrs := self.store.run(outcome.id).attrs)["convergence"]:
            cautions = [f"Caution: {each['message']}" for each in attrs.get("cautions", ())]
            row.update(
                state="converged" if verdict["converged"] else "NOT CONVERGED",
                percent=100,
                rhat=verdict["rhat"] and round(verdict["rhat"], 3),
                ess_bulk=verdict["ess_bulk"] and round(verdict["ess_bulk"]),
                message=" ".join([*verdict["problems"][:1], *cautions]),
            )


def read_summary(client: SyncPrefectClient, flow_run: UUID) -> list[dict[str, Any]]:
    wanted = ArtifactFilter(key={"any_": [KEY]}, flow_run_id={"any_": [flow_run]})
    found = client.read_artifacts(artifact_filter=wanted, sort=ArtifactSort.CREATED_DESC, limit=1)
    return list(json.loads(str(found[0].data))) if found else []
