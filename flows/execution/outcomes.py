"""What became of a study's runs, and how to watch it happen."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from macrovol.analysis.cautions.listing import stored_lines
from macrovol.flows.planning.runs import Plan
from macrovol.storage.catalogue import catalogue
from macrovol.storage.display import Facts, Shown, run_facts, some
from macrovol.storage.errors import StoreError
from macrovol.storage.lookup import PARTS
from macrovol.storage.store import Store


@dataclass(frozen=True)
class Outcome:
    id: str
    label: str
    action: Literal["sampled", "computed", "reused", "failed"]
    error: str | None = None

    @property
    def part_of(self) -> str | None:
        """The label of the model, if this is the run of its responses or its nowcasts."""
        model, _, last = self.label.rpartition("/")
        return model if model and last in PARTS else None


class Observer:
    """Hears of a study's progress, from any thread. This one does nothing with it."""

    def planned(self, runs: Sequence[Plan]) -> None: ...

    def revised(self, planned_id: str, run: Plan) -> None:
        """The run is about to start, and may have another id, now that its parent has ended."""

    def noted(self, note: str) -> None: ...

    def cautioned(self, caution: str) -> None:
        self.noted(f"Caution: {caution}")

    def waiting(self, what: str) -> None: ...

    def advanced(self, run_id: str, chain: int, sweeps: int) -> None: ...

    def ended(self, outcome: Outcome) -> None: ...


@dataclass(frozen=True, repr=False)
class StudyResult(Shown):
    """The runs of one execution of a study. `baseline` is an id, if the baseline was run."""

    name: str
    store: Store
    outcomes: list[Outcome]
    baseline: str | None
    files: dict[str, str]  # the addresses of what was written for people to look at

    def _facts(self) -> tuple[str, Facts]:
        facts = {}
        with contextlib.suppress(StoreError):  # the baseline may have failed before it was stored
            run = self.store[self.name]
            facts = run_facts(run.attrs, run.group("observed_data"))
        facts = {key: text for key, text in facts.items() if key in ("Model", "Data")}
        facts |= {"Verdict": self.tally(), "Failed": some(each.label for each in self.failed)}
        facts |= {"Report": self.files.get("report", "")}
        return f"Study {self.name}", {key: text for key, text in facts.items() if text}

    @property
    def failed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.action == "failed"]

    @property
    def listed(self) -> list[Outcome]:
        """A structural run counts as a part of its model, unless it alone has failed."""
        failed = {outcome.label for outcome in self.failed}
        return [
            outcome
            for outcome in self.outcomes
            if outcome.part_of is None or (outcome.error and outcome.part_of not in failed)
        ]

    def tally(self) -> str:
        actions = [outcome.action for outcome in self.listed]
        count, runs = actions.count("computed"), self.runs()
        computed = f", {count} computed from stored draws" * bool(count)
        converged = (runs["converged"].eq(True) & runs["status"].eq("complete")).sum()
        cautioned = (runs["cautions"].gt(0) & runs["status"].eq("complete")).sum()
        return (
            f"{converged} of {len(runs)} runs converged: {actions.count('sampled')} sampled, "
            f"{actions.count('reused')} reused, {actions.count('failed')} failed{computed}."
        ) + f" {cautioned} with cautions." * bool(cautioned)

    def cautions(self) -> list[str]:
        return stored_lines(self.store, ((run.label, run.id) for run in self.outcomes))

    def runs(self) -> pd.DataFrame:
        """The study's rows of the catalogue, in the study's order."""
        listed = self.listed
        table = catalogue({run.id: self.store.run_folder(run.id) for run in listed})
        table = table.set_index("id").reindex([run.id for run in listed]).reset_index()
        return table.assign(
            study=self.name,
            label=[run.label for run in listed],
            status=["failed" if run.error else "complete" for run in listed],
        )
