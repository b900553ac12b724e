"""Run many tiny Monte Carlo replications, and measure their overhead and memory.

python benchmarks/replications.py [REPLICATIONS]
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from options import parser
from threadpoolctl import threadpool_limits
from watching import Stopwatch, print_memory, watch_memory

from macrovol.flows.execution.executor import execute
from macrovol.flows.montecarlo.execute import run_experiments
from macrovol.flows.planning.runs import RunPlan
from macrovol.storage.store import Store
from macrovol.studies import make_plan

WORKERS = 2
STUDY = """
data.blank = {{ periods = 40, series = 2 }}
model = {{ kind = "bvar", lags = 1, horizon = 1, own_lag = 0, tightness = 0.1 }}
sampler = {{ chains = 2, draws = 20 }}
montecarlo = {{ replications = {count}, max_rhat = 1.3 }}
"""


def bare_seconds(plan: RunPlan) -> float:
    """What one replication's sweeps and their outputs take in a plain loop."""
    model, rng, times = plan.model.build(plan.data), np.random.default_rng(0), []
    state = model.start(rng)
    for _ in range(50):
        began = time.perf_counter()
        for _ in range(plan.sampler.chains):
            model.draw_batch(rng, state, plan.sampler.sweeps)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name, watch_memory() as memory:
        path, clock = Path(name) / "tiny.toml", Stopwatch()
        path.write_text(STUDY.format(count=count))
        plan = make_plan(path, None, True, None, None, False, montecarlo=True)
        store = Store(path.parent / "store")
        execute(plan, store, workers=WORKERS, observer=clock, work=run_experiments)
        failed = store["tiny"].attrs["scores"]["failed"]
        size = sum(file.stat().st_size for file in Path(store.url).rglob("*") if file.is_file())

    elapsed = clock.ends[-1] - clock.started
    with threadpool_limits(1):
        bare = bare_seconds(next(iter(plan.runs.values())).samplers[0])
    each = WORKERS * elapsed / count
    print(f"{count} replications, {failed} failed, in {elapsed:.0f} s and {size / 1e6:.1f} MB")
    print(f"Each takes {1e3 * each:.1f} ms of a worker, of which {1e3 * bare:.1f} ms is sampling.")
    print(f"The overhead is {1e3 * (each - bare):.1f} ms. Target: under 20 ms, with flat memory.")
    print_memory(memory, clock.started, elapsed)


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("replications", nargs="?", type=int, default=5000)
    options = reader.parse_args()
    main(4 if options.tiny else options.replications)
