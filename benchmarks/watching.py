"""What the benchmarks of whole studies measure with."""

import contextlib
import threading
import time
from collections.abc import Iterator

import psutil

from macrovol.flows.execution.outcomes import Observer, Outcome


class Stopwatch(Observer):
    """When sampling started, and when each run ended."""

    def __init__(self) -> None:
        self.started = 0.0
        self.ends: list[float] = []

    def waiting(self, what: str) -> None:
        if what == "Sampling":
            self.started = time.monotonic()

    def ended(self, outcome: Outcome) -> None:
        self.ends.append(time.monotonic())


@contextlib.contextmanager
def watch_memory() -> Iterator[list[tuple[float, float, float]]]:
    """Each second: the time, and the resident MB of this process and of its largest child."""
    samples: list[tuple[float, float, float]] = []
    done, us = threading.Event(), psutil.Process()

    def sample() -> None:
        while not done.wait(1 if samples else 0):
            with contextlib.suppress(psutil.Error):
                sizes = [child.memory_info().rss for child in us.children(recursive=True)]
                largest = max(sizes, default=0)
                samples.append((time.monotonic(), us.memory_info().rss / 1e6, largest / 1e6))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()


def print_memory(samples: list[tuple[float, float, float]], start: float, seconds: float) -> None:
    print(f"{'time gone':>10}{'flow, MB':>10}{'largest child, MB':>19}")
    for share in (0.2, 0.4, 0.6, 0.8, 1.0):
        _, own, child = max(each for each in samples if each[0] <= start + share * seconds)
        print(f"{share:10.0%}{own:10.0f}{child:19.0f}")
