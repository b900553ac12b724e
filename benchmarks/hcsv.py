"""Time the hcsv kernel beside the NumPy version, and measure how well each mixes.

    python benchmarks/hcsv.py [ARCHIVE]

With an archive, the panel is that of the preset sectoral-uncertainty. Without one it is simulated
at the same size: 185 series, 191 quarters, 7 controls and 4 factors.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import numpy_hcsv
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.diagnostics import diagnose
from macrovol.models.hcsv.model import Hcsv
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import State
from macrovol.studies import make_plan

SETTINGS = HcsvSettings(variant="M1", errors="student-t", priors="paper", factors=4)
CHAINS, WARMUP, SWEEPS, BATCH = 4, 500, 1500, 50

Step = Callable[[np.random.Generator, State, bool], object]


def simulated_model() -> Hcsv:
    rng = np.random.default_rng(0)
    template = xr.Dataset(
        {
            "y": (("time", "series"), rng.normal(size=(191, 185))),
            "controls": (("time", "control"), 0.2 * rng.normal(size=(191, 7))),
            "group": ("series", ["nondurables"] * 80 + ["durables"] * 105),
        },
        {"time": pd.date_range("1972-04", periods=191, freq="QS"), "series": range(185)},
    )
    model = Hcsv(SETTINGS, template)
    truth = model.draw_prior(rng)
    truth["log_uncertainty"] = model.start(rng)["log_uncertainty"]
    return model.observe(model.simulate(rng, truth))


def preset_model(archive: str) -> Hcsv:
    (run,) = make_plan("sectoral-uncertainty", archive, True, None, None, True).runs.values()
    return Hcsv(SETTINGS, run.data)


def main() -> None:
    model = preset_model(sys.argv[1]) if len(sys.argv) > 1 else simulated_model()
    steps: dict[str, Step] = {
        "numba": model.advance,
        "NumPy": lambda rng, state, _: numpy_hcsv.sweep(rng, model.panel, model.prior, state),
    }
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    paths = {name: np.empty((CHAINS, SWEEPS, 191, 3)) for name in steps}
    for chain in range(CHAINS):
        rng = np.random.default_rng(chain)
        warm = model.start(rng)
        for _ in range(WARMUP):
            model.advance(rng, warm, True)
        states = {name: {key: value.copy() for key, value in warm.items()} for name in steps}
        # The two take turns, so that a change in the machine's load hits both.
        for first in range(0, SWEEPS, BATCH):
            for name, step in steps.items():
                began = time.perf_counter()
                for draw in range(first, first + BATCH):
                    step(rng, states[name], False)
                    paths[name][chain, draw] = states[name]["log_uncertainty"][1:]
                seconds[name].append((time.perf_counter() - began) / BATCH)

    print(f"{'':8}{'ms a sweep':>12}{'inefficiency':>14}{'of totals':>11}{'ESS a second':>14}")
    totals = {name: path @ model.panel.totals.T for name, path in paths.items()}
    for name in steps:
        split, total = (
            float(diagnose(xr.DataArray(x[name]), 1).sel(statistic="inefficiency").median())
            for x in (paths, totals)
        )
        sweep = float(np.median(seconds[name]))
        print(f"{name:8}{1e3 * sweep:12.2f}{split:14.1f}{total:11.1f}{1 / (sweep * split):14.2f}")
    ratio = np.median(seconds["NumPy"]) / np.median(seconds["numba"])
    print(f"A sweep is {ratio:.1f} times as fast. Targets: 6 times, and an inefficiency of 50.")
    gap = (totals["numba"] - totals["NumPy"]).mean(axis=(0, 1)) / totals["numba"].std(axis=(0, 1))
    print(f"The posterior means of the totals differ by at most {np.abs(gap).max():.2f} s.d.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
