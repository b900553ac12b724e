"""Time the hcsv kernel beside the NumPy version, and measure how well each mixes.

    python benchmarks/hcsv.py [ARCHIVE]

With an archive, the panel is that of the preset sectoral-uncertainty. Without one it is simulated
at the same size: 185 series, 191 quarters, 7 controls and 4 factors.
"""

import sys

import numpy as np
import numpy_hcsv
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import inefficiency, print_race, race

from macrovol.models.hcsv.model import Hcsv
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.studies import make_plan

SETTINGS = HcsvSettings(variant="M1", errors="student-t", priors="paper", factors=4)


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
    seconds, paths = race(
        model,
        {"NumPy": lambda rng, state: numpy_hcsv.sweep(rng, model.panel, model.prior, state)},
        lambda state: state["log_uncertainty"][1:],
        chains=4,
        warmup=500,
        sweeps=1500,
        batch=50,
    )
    print_race(seconds, paths)
    print("Targets: NumPy is 6 times slower, and the inefficiency is at most 50.")
    totals = {name: path @ model.panel.totals.T for name, path in paths.items()}
    print(f"The totals' inefficiency is {inefficiency(totals['numba']):.1f}.")
    gap = (totals["numba"] - totals["NumPy"]).mean(axis=(0, 1)) / totals["numba"].std(axis=(0, 1))
    print(f"The posterior means of the totals differ by at most {np.abs(gap).max():.2f} s.d.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
