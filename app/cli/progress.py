"""Progress of a study: bars on a terminal, and a line now and then in a log."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Any, Self

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn
from rich.table import Column

from macrovol.analysis.escaping import printable
from macrovol.cli.terminal import console, duration, say
from macrovol.flows.execution.outcomes import Observer, Outcome
from macrovol.flows.planning.runs import Plan, RunPlan

LOG_SECONDS = 30.0


class ProgressDisplay(Observer):
    """Work is counted in each run's forecast seconds, and time left at the pace seen so far."""

    def __init__(self) -> None:
        self.bars = Progress(
            TextColumn("{task.description}", markup=False, table_column=Column(max_width=44)),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            console=console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )
        self.live = self.bars.console.is_terminal
        self.overall = self.bars.add_task("Reading the data", total=None, left="")
        self.lock = threading.Lock()
        self.runs: dict[str, Plan] = {}  # those that have not ended
        self.shown: dict[str, TaskID] = {}
        self.sweeps: dict[str, dict[int, int]] = {}
        self.count = 0
        self.total = self.done = self.inherited = 0.0
        self.began = self.logged = time.monotonic()

    def __enter__(self) -> Self:
        if self.live:
            self.bars.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: Any) -> None:
        if self.live:
            self.bars.stop()
        if kind is KeyboardInterrupt:
            say("Stopped. The work so far is stored: run the same command again to resume.")

    def planned(self, runs: Sequence[Plan]) -> None:
        self.runs, self.count = {run.id: run for run in runs}, len(runs)
        self.total = sum(run.estimate.seconds for run in runs)
        self.done = self.inherited = 0.0

    def revised(self, planned_id: str, run: Plan) -> None:
        with self.lock:
            self._revise(planned_id, run)

    def _revise(self, planned_id: str, run: Plan) -> None:
        self.total += run.estimate.seconds - self.runs.pop(planned_id).estimate.seconds
        self.runs[run.id] = run

    def noted(self, note: str) -> None:
        self.bars.console.print(f"Note: {printable(note)}", style="yellow", soft_wrap=True)

    def cautioned(self, caution: str) -> None:
        self.bars.console.print(f"Caution: {printable(caution)}", style="yellow", soft_wrap=True)

    def waiting(self, what: str) -> None:
        self.bars.update(self.overall, description=what)
        self.began = self.logged = time.monotonic()
        if not self.live:
            say(what)

    def _credit(self, run: Plan, chain: int, sweeps: int) -> float:
        seen, sweeps = self.sweeps.setdefault(run.id, {}), min(sweeps, run.progress[1])
        gained = sweeps - seen.get(chain, 0)
        work = gained * run.estimate.seconds / (math.prod(run.progress))
        seen[chain] = sweeps
        self.done += work
        return work

    def advanced(self, run_id: str, chain: int, sweeps: int) -> None:
        with self.lock:
            run = self.runs.get(run_id)
            if run is None or chain >= run.progress[0]:
                return
            while isinstance(run, RunPlan) and sweeps > run.progress[1]:
                if not (draws := run.round_after(run.draws)):
                    break
                self._revise(run_id, run := run.with_draws(draws))
            resumed = chain not in self.sweeps.get(run_id, {})
            self.inherited += self._credit(run, chain, sweeps) * resumed
            if run_id not in self.shown:
                self.shown[run_id] = self.bars.add_task(printable(run.label), left="")
            self.bars.update(
                self.shown[run_id],
                total=math.prod(run.progress),
                completed=sum(self.sweeps[run_id].values()),
                left=f"to {run.size['draws']} draws" if run.grows else "",
            )
            self._refresh()

    def ended(self, outcome: Outcome) -> None:
        with self.lock:
            run = self.runs.pop(outcome.id)
            work = sum(self._credit(run, c, run.progress[1]) for c in range(run.progress[0]))
            self.inherited += work * (outcome.action != run.action)
            del self.sweeps[run.id]
            if run.id in self.shown:
                self.bars.remove_task(self.shown.pop(run.id))
            self._refresh()

    def _refresh(self) -> None:
        now, worked = time.monotonic(), self.done - self.inherited
        left = f"{self.count - len(self.runs)} of {self.count} runs"
        if worked > 0.01 * (self.total - self.inherited) and self.runs:
            word = "at least" if any(run.grows for run in self.runs.values()) else "about"
            seconds = (self.total - self.done) * (now - self.began) / worked
            left += f", {word} {duration(seconds)} left"
        self.bars.update(self.overall, total=self.total, completed=self.done, left=left)
        if not self.live and now - self.logged > LOG_SECONDS:
            say(f"{self.done / self.total:.0%}: {left}")
            self.logged = now
