"""Time the GFSV and BVAR-SV kernels beside the NumPy versions, and measure how well each mixes.

    python benchmarks/triangular.py [ARCHIVE]

With an archive, the panels are that of the preset international-uncertainty and 20 series of
FRED-MD. Without one they are simulated at the same sizes.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import numpy_triangular
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import print_race, race

from macrovol.models.bvar_sv.model import BvarSv
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gfsv.model import Gfsv
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings
from macrovol.studies import make_plan

MONTHLY = [
    *("RPI", "DPCERA3M086SBEA", "CMRMTSPLx", "INDPRO", "CUMFNS", "UNRATE", "PAYEMS"),
    *("CES0600000007", "CES0600000008", "WPSFD49207", "PPICMM", "PCEPI", "FEDFUNDS", "HOUST"),
    *("S&P 500", "EXUSUKx", "T1YFFM", "T10YFFM", "BAAFFM", "M2SL"),
]


def simulated(rows: int, size: int) -> xr.Dataset:
    rng = np.random.default_rng(0)
    y = rng.normal(size=(rows, size)) * np.exp(0.4 * np.sin(np.arange(rows) / 8))[:, None]
    time = pd.date_range("1960", periods=rows, freq="MS")
    return xr.Dataset({"y": (("time", "series"), y - y.mean(axis=0))}, {"time": time})


def real(archive: str) -> tuple[xr.Dataset, xr.Dataset]:
    (run,) = make_plan("international-uncertainty", archive, True, None, None, True).runs.values()
    block = {"source": "fred-md", "names": MONTHLY, "transform": "published"}
    settings = DataSettings.model_validate(
        {"series": [block], "start": "1960-01", "end": "2019-12"}
    )
    return run.data, build_panel(settings, Archive(archive, offline=True), base=Path())


def main() -> None:
    countries, monthly = (
        real(sys.argv[1]) if sys.argv[1:] else (simulated(129, 19), simulated(720, 20))
    )
    gfsv = Gfsv(GfsvSettings(), countries)
    print("GFSV, 19 countries. Target: NumPy is 5 times slower, with the kernel near 0.8 ms.")
    rival = {"NumPy": partial(numpy_triangular.sweep_gfsv, gfsv)}
    size = {"chains": 2, "warmup": 300, "sweeps": 1500, "batch": 50}
    seconds, paths = race(gfsv, rival, lambda state: state["states"], **size)
    print_race(seconds, paths)
    gap = (paths["numba"] - paths["NumPy"]).mean(axis=(0, 1)) / paths["numba"].std(axis=(0, 1))
    print(f"The factor's posterior means differ by at most {np.abs(gap).max():.2f} s.d.")

    for title, data, lags, sweeps in [
        ("19 countries. Target: about 0.6 ms", countries, 2, 1000),
        ("20 series, 714 months, 6 lags. Target: about 10 ms", monthly, 6, 200),
    ]:
        model = BvarSv(BvarSvSettings(covariance="diagonal", lags=lags), data)
        print(f"\nBVAR-SV with a diagonal covariance, {title}.")
        rival = {"NumPy": partial(numpy_triangular.sweep_bvar_sv, model)}
        size = {"chains": 2, "warmup": sweeps // 4, "sweeps": sweeps, "batch": sweeps // 20}
        print_race(*race(model, rival, lambda state: state["paths"], **size))

    print("\nBVAR-SV with a full covariance, 19 countries. The inefficiency is that of Φ.")
    model = BvarSv(BvarSvSettings(), countries)
    size = {"chains": 2, "warmup": 500, "sweeps": 1500, "batch": 50}
    print_race(*race(model, {}, lambda state: np.linalg.inv(state["precision"]), **size))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
