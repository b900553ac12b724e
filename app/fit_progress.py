"""The progress of `mv.fit`, as one line that a terminal and a notebook can both redraw."""

import math
import sys
import threading
import time
from typing import Any, Self

from macrovol.flows.planning.runs import Plan, RunPlan

BAR, LINE = 20, 78  # letters
LOG_SECONDS = 30.0  # between lines, where they cannot be redrawn


class ProgressLine:
    """It is wiped at the end."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown = is_shown
        self.is_live = is_shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.lock, self.logged = threading.Lock(), time.monotonic()
        self.plan: Plan | None = None
        self.steps: dict[int, int] = {}
        self.first = (0.0, 0)  # the time and the steps when the run first moved

    def __enter__(self) -> Self:
        self._show("Starting. A model's first use compiles it, which takes up to a minute")
        return self

    def __exit__(self, *error: Any) -> None:
        if self.is_live:
            print(f"\r{'':{LINE}}\r", end="", file=sys.stderr, flush=True)

    def _show(self, text: str) -> None:
        if self.is_live:
            print(f"\r{text:{LINE}}", end="", file=sys.stderr, flush=True)
        elif self.is_shown and time.monotonic() - self.logged > LOG_SECONDS:
            print(text, file=sys.stderr, flush=True)
            self.logged = time.monotonic()

    def advanced(self, plan: Plan, lane: int, steps: int) -> None:
        with self.lock:
            if not self.plan or self.plan.id != plan.id:
                self.plan, self.steps, self.first = plan, {}, (0.0, 0)
            while isinstance(run := self.plan, RunPlan) and steps > run.progress[1]:
                if not (draws := run.round_after(run.draws)):
                    break
                self.plan = run.with_draws(draws)
            self.steps[lane] = steps
            if done := sum(self.steps.values()):
                self._show(self._text(self.plan, done))

    def _text(self, plan: Plan, done: int) -> str:
        total, now = math.prod(plan.progress), time.monotonic()
        share = min(1, done / total)
        began, before = self.first = self.first if self.first[1] else (now, done)
        what = "Sampling" if isinstance(plan, RunPlan) else f"Computing the {plan.stage} results"
        text = f"{what} {'#' * int(BAR * share):-<{BAR}} {share:4.0%}"
        text += f" of {plan.size['draws']:,} draws" * plan.grows
        if before < done < total:
            seconds = (total - done) * (now - began) / (done - before)
            left = f"{math.ceil(seconds)} s" if seconds < 100 else f"{seconds / 60:.0f} min"
            text += f", {'at least' if plan.grows else 'about'} {left} left"
        return text
