"""Run a sweep of many tiny runs, and watch memory as it goes.

python benchmarks/many_runs.py [RUNS]
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from options import parser
from watching import Stopwatch, watch_memory

from macrovol.flows.execution.executor import execute
from macrovol.storage.store import Store
from macrovol.studies import make_plan

STUDY = """
data = {{ file = "panel.csv" }}
model = {{ kind = "bvar", lags = 1, horizon = 1 }}
sampler = {{ chains = 2, draws = 20 }}
sweep = {{ "sampler.seed" = {seeds} }}
"""


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name, watch_memory() as memory:
        folder, clock = Path(name), Stopwatch()
        dates = pd.period_range("2000Q1", periods=40, freq="Q")
        values = np.random.default_rng(0).normal(size=(40, 2))
        pd.DataFrame(values, dates, ["a", "b"]).to_csv(folder / "panel.csv")
        (folder / "tiny.toml").write_text(STUDY.format(seeds=list(range(count))))
        plan = make_plan(folder / "tiny.toml", None, True, None, None, False)
        result = execute(plan, Store(folder / "store"), workers=2, observer=clock)

    seconds = clock.ends[-1] - clock.started
    print(f"{count} runs, {len(result.failed)} failed, {seconds / count:.2f} s a run")
    print(f"{'runs done':>10}{'flow, MB':>10}{'largest child, MB':>19}")
    for done in (count // 10, count // 4, count // 2, 3 * count // 4, count):
        _, own, child = max(sample for sample in memory if sample[0] <= clock.ends[done - 1])
        print(f"{done:10}{own:10.0f}{child:19.0f}")


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("runs", nargs="?", type=int, default=1000)
    options = reader.parse_args()
    main(1 if options.tiny else options.runs)
