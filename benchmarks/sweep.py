"""Time the preset sectoral-uncertainty with two workers and with one, and see where time goes.

python benchmarks/sweep.py ARCHIVE [WORKERS ...]
"""

import sys
import tempfile
import time
from pathlib import Path

from watching import Stopwatch, watch_memory

from macrovol.flows.execution.executor import execute
from macrovol.storage.store import Store
from macrovol.studies import make_plan


def measure(archive: str, workers: int) -> float:
    """Print one execution's figures, and return its seconds from first task to last."""
    with tempfile.TemporaryDirectory() as folder, watch_memory() as memory:
        began, clock = time.monotonic(), Stopwatch()
        plan = make_plan("sectoral-uncertainty", archive, True, None, None, False)
        result = execute(plan, Store(folder), workers=workers, observer=clock)
        whole, sampling = time.monotonic() - began, clock.ends[-1] - clock.started
        runs = [result.store.run(outcome.id).attrs for outcome in result.outcomes]
        disk = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
        tally, models = result.tally(), result.runs().query("stage == 'model'")

    shares = [
        sum(run[key] for run in runs) / (workers * sampling)
        for key in ("seconds", "checking_seconds")
    ]
    print(f"{workers} workers: {tally}")
    print(f"  {whole:.0f} s in all (target 600 with 2), {sampling:.0f} s from first task to last")
    print(f"  workers' time: {shares[0]:.1%} sweeps, {shares[1]:.1%} diagnostics, ", end="")
    print(f"{1 - sum(shares):.1%} storage, orchestration and idling (target 10%)")
    print(f"  largest child {max(peak for _, _, peak in memory):.0f} MB, store {disk / 1e6:.0f} MB")
    least = models[["ess_bulk", "ess_tail"]].min().round().to_dict()
    print(f"  worst R-hat {models['rhat'].max():.3f}, least {least}")
    return sampling


if __name__ == "__main__":
    seconds = {int(count): measure(sys.argv[1], int(count)) for count in sys.argv[2:] or (2, 1)}
    if {1, 2} <= set(seconds):
        print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one (target 1.8).")
