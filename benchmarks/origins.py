"""Evaluate a tiny VAR at many origins of a rolling window, and measure the cost and the memory.

python benchmarks/origins.py [ORIGINS]
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from options import parser
from watching import Stopwatch, print_memory, watch_memory

from macrovol.flows.evaluation.execute import run_evaluation
from macrovol.flows.execution.executor import execute
from macrovol.storage.store import Store
from macrovol.studies import make_evaluation

WORKERS, BEFORE = 2, 60
STUDY = """
data.file = "data.csv"
model = {{ kind = "bvar", lags = 2, own_lag = 0 }}
sampler = {{ chains = 2, draws = 400 }}
evaluate = {{ origins = ["{first}"], horizons = [1, 4], window = {window} }}
"""


def main(count: int) -> None:
    months = pd.period_range(end="2019-12", periods=BEFORE + count + 1, freq="M", name="date")
    values = np.random.default_rng(0).normal(size=(len(months), 3))
    with tempfile.TemporaryDirectory() as name, watch_memory() as memory:
        path, clock, began = Path(name) / "tiny.toml", Stopwatch(), time.monotonic()
        pd.DataFrame(values, months, list("abc")).to_csv(path.parent / "data.csv")
        path.write_text(STUDY.format(first=months[BEFORE], window=BEFORE))
        plan = make_evaluation(path, None, True, None, None, False)
        print(f"Planning took {time.monotonic() - began:.0f} s.")
        store = Store(path.parent / "store")
        execute(plan, store, workers=WORKERS, observer=clock, work=run_evaluation)
        seconds = store["tiny-evaluation"].attrs["seconds"]
        size = sum(file.stat().st_size for file in Path(store.url).rglob("*") if file.is_file())
    print(f"{count} origins at {1e3 * seconds / count:.0f} ms each, and {size / 1e6:.0f} MB.")
    print("Target: flat memory.")
    print_memory(memory, began, clock.ends[-1] - began)


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("origins", nargs="?", type=int, default=2000)
    options = reader.parse_args()
    main(2 if options.tiny else options.origins)
