"""Carry out a study's runs on a cluster, and keep what became of each. It needs no Prefect."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future

from macrovol.flows.cluster.connection import Stopped
from macrovol.flows.cluster.preflight import Compiler
from macrovol.flows.cluster.tasks import Workers
from macrovol.flows.execution.agenda import Agenda
from macrovol.flows.execution.outcomes import Observer, Outcome
from macrovol.flows.execution.retries import RETRY_SECONDS, explain, is_transient
from macrovol.flows.planning.rounds import as_stored
from macrovol.flows.planning.runs import Plan
from macrovol.flows.sampling.work import complete
from macrovol.storage.run import COMPLETE, FAILED

MOST_RUNS_IN_FLIGHT = 256
HEAD_START_SECONDS = 10  # for the first chain, before Prefect takes its share of the cores


class Runner:
    """`outcomes` are by the agenda's keys."""

    def __init__(
        self, study: str, runs: Sequence[Plan], compiler: Compiler, observer: Observer
    ) -> None:
        self.study, self.compiler, self.observer = study, compiler, observer
        self.store, self.cluster = compiler.store, compiler.cluster
        self.agenda = Agenda(runs)
        self.outcomes: dict[str, Outcome] = {}
        self.early: dict[str, Future[Plan]] = {}
        self._unannounced, self._sampling = threading.Semaphore(), threading.Event()
        self.cluster.on_progress = self._advanced
        observer.waiting("Loading the sampler; compiling it takes a minute, the first time only")

    def _advanced(self, run_id: str, lane: int, steps: int) -> None:
        self._sampling.set()
        self.observer.advanced(run_id, lane, steps)

    @property
    def room(self) -> int:
        """Just enough runs in flight to fill the workers, so that futures stay few."""
        return min(MOST_RUNS_IN_FLIGHT, self.cluster.threads + 2)

    def start_early(self, threads: Executor) -> None:
        """Start the first runs before there is a flow, whose tasks then only wait for them."""
        while self.agenda and len(self.early) < self.room:
            key = self.agenda.pop()
            self.early[key] = threads.submit(self._complete, key, len(self.early), lambda _: None)
        self._sampling.wait(HEAD_START_SECONDS)

    def carry_out(self, key: str, order: int, log: Callable[[str], None]) -> Plan:
        """Gives the run's plan, at the size that it reached."""
        return self.early[key].result() if key in self.early else self._complete(key, order, log)

    def end(self, key: str, result: Plan | str) -> None:
        """`result` is the finished plan, or else what went wrong."""
        run, error = self.agenda.runs[key], result if isinstance(result, str) else None
        self.outcomes[key] = Outcome(run.id, run.label, "failed" if error else run.action, error)
        self.observer.ended(self.outcomes[key])
        if isinstance(result, str):
            for dependant in self.agenda.dependants[key]:
                self.end(dependant, f"It reads the run {run.id}, which failed.")
        else:
            for planned, released in self.agenda.release(key, result).items():
                self.observer.revised(planned, released)

    def _attempt(self, run: Plan, order: int) -> Plan:
        self.compiler.prepare(run)
        if self._unannounced.acquire(blocking=False):
            self.observer.waiting("Sampling")
        complete(self.store, run, self.study, Workers(self.cluster, run, -order))
        return as_stored(run, lambda run_id: self.store.run(run_id).attrs)

    def _complete(self, key: str, order: int, log: Callable[[str], None]) -> Plan:
        """Retries are here rather than in Prefect, whose waits Ctrl-C could not cut short."""
        run, pauses, again = self.agenda.runs[key], iter(RETRY_SECONDS), False
        while True:
            try:
                if again:
                    self.cluster.reconnect()
                return self._attempt(run, order)
            except Stopped:
                raise
            except Exception as error:
                if (pause := next(pauses, None)) is None or not is_transient(error):
                    self._mark_failed(run, explain(error))
                    raise
                note = f"{run.label}: trying again in {pause} s after {type(error).__name__}."
                log(f"{note} {error}")
                self.observer.noted(note)
                if self.cluster.stopping.wait(pause):
                    raise Stopped from None
                again = True

    def _mark_failed(self, run: Plan, reason: str) -> None:
        with contextlib.suppress(Exception):  # the store itself may be what failed
            writer = self.store.writer(run.id)
            if (attrs := writer.attributes()) and attrs["status"] != COMPLETE:
                writer.update(status=FAILED, error=reason)
