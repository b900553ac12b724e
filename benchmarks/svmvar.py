"""Time the svmvar sampler beside the NumPy version, and measure how well each mixes.

    python benchmarks/svmvar.py ARCHIVE [SWEEPS]

The panel is that of the preset macro-financial-uncertainty: 30 series, 726 months and 6 lags.
"""

import sys

import numpy as np
import numpy_svmvar
from threadpoolctl import threadpool_limits
from timing import print_race, race

from macrovol.models.protocol import Array, State
from macrovol.models.svmvar.model import Svmvar
from macrovol.studies import make_plan

BATCH = 31  # sweeps, so that each batch has one of those that take the Savage-Dickey ratio


def path_of(state: State) -> Array:
    return state["log_uncertainty"][2:]


def main(archive: str, sweeps: str = "1000") -> None:
    plan = make_plan("macro-financial-uncertainty", archive, True, None, None, False)
    runs = [run for run in plan.runs.values() if run.stage == "model"]
    fixed, *searching = (Svmvar(run.model, run.data) for run in runs)
    numpy = {"NumPy": lambda rng, state: numpy_svmvar.sweep(rng, fixed.data, fixed.prior, state)}
    size = {"chains": 1, "batch": BATCH}
    seconds, paths = race(fixed, numpy, path_of, warmup=150, sweeps=int(sweeps), **size)
    print("With fixed classes:")
    print_race(seconds, paths)
    print("Targets: NumPy is 2 times slower, and a sweep takes under 28 ms.")
    gap = (paths["numba"] - paths["NumPy"]).mean(axis=(0, 1)) / paths["numba"].std(axis=(0, 1))
    print(f"The posterior means of h differ by {np.sqrt((gap**2).mean()):.2f} s.d. (rms).")
    for model in searching:
        seconds, _ = race(model, {}, path_of, warmup=100, sweeps=7 * BATCH, **size)
        name = model.design.settings.classification
        print(f"With {name} classes a sweep takes {1e3 * seconds['numba']:.1f} ms.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
