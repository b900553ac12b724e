"""Each model's panel at its paper's size. `wide` and `long` multiply the series and the periods."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.hivar.settings import HivarSettings, NamedShock
from macrovol.models.protocol import Array
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings
from macrovol.studies import make_plan

HCSV = HcsvSettings(variant="M1", errors="student-t", priors="paper", factors=4)

AGGREGATES = [f"y{n}" for n in range(8)]
SECTOR_VARIABLES = ("price", "quantity", "production")
HIVAR = HivarSettings(
    priors="fixed",
    named={
        name: NamedShock(
            aggregate=name,
            index=name,
            signs={variable: "+-"[n >> bit & 1] for bit, variable in enumerate(SECTOR_VARIABLES)},
        )
        for n, name in enumerate(AGGREGATES[:6])
    },
)

MONTHLY = [
    *("RPI", "DPCERA3M086SBEA", "CMRMTSPLx", "INDPRO", "CUMFNS", "UNRATE", "PAYEMS"),
    *("CES0600000007", "CES0600000008", "WPSFD49207", "PPICMM", "PCEPI", "FEDFUNDS", "HOUST"),
    *("S&P 500", "EXUSUKx", "T1YFFM", "T10YFFM", "BAAFFM", "M2SL"),
]


def of_preset(name: str, archive: str) -> xr.Dataset:
    (run,) = make_plan(name, archive, True, None, None, True).runs.values()
    return run.data


def fred_md(archive: str) -> xr.Dataset:
    block = {"source": "fred-md", "names": MONTHLY, "transform": "published"}
    settings = {"series": [block], "start": "1960-01", "end": "2019-12"}
    return build_panel(
        DataSettings.model_validate(settings), Archive(archive, offline=True), base=Path()
    )


def _labelled(y: Array) -> xr.Dataset:
    time = pd.date_range("1960", periods=len(y), freq="MS", unit="s")
    series = [f"y{n}" for n in range(y.shape[1])]
    return xr.Dataset({"y": (("time", "series"), y)}, {"time": time, "series": series})


def volatile(periods: int, series: int, wide: int, long: int) -> xr.Dataset:
    """White noise with a common cycle in its volatility."""
    y = np.random.default_rng(0).normal(size=(long * periods, wide * series))
    y *= np.exp(0.4 * np.sin(np.arange(len(y)) / 8))[:, None]
    return _labelled(y - y.mean(axis=0))


def macro_and_financial(wide: int, long: int) -> xr.Dataset:
    groups = np.repeat(["macro", "financial"], [18 * wide, 12 * wide])
    return volatile(732, 30, wide, long).assign(group=("series", groups))


def industries(wide: int, long: int) -> xr.Dataset:
    rng, data = np.random.default_rng(0), volatile(191, 185, wide, long)
    data["controls"] = ("time", "control"), 0.2 * rng.normal(size=(191 * long, 7))
    data["group"] = "series", np.repeat(["nondurables", "durables"], [80 * wide, 105 * wide])
    model = HCSV.build(data)
    truth = model.draw_prior(rng)
    truth["log_uncertainty"] = model.start(rng)["log_uncertainty"]
    return data.assign(y=(data["y"].dims, model.simulate(rng, truth)))


def sectors(size: int, wide: int, long: int) -> xr.Dataset:
    """184 sectors of `size` variables, with impacts from their prior."""
    rng, names = np.random.default_rng(0), [str(i) for i in range(184 * wide)]
    series = [f"{variable} {name}" for name in names for variable in SECTOR_VARIABLES[:size]]
    data = _labelled(rng.normal(size=(180 * long, len(AGGREGATES) + len(series))))
    data.coords.update({"series": AGGREGATES + series, "sector": names, "index": list(HIVAR.named)})
    data["group"] = "series", ["aggregate"] * len(AGGREGATES) + list(np.repeat(names, size))
    data["sector_indexes"] = ("sector", "index"), rng.uniform(size=(len(names), len(HIVAR.named)))
    model = HIVAR.build(data)
    truth = model.draw_prior(rng)
    truth["coefficients"] *= 0.1  # the prior's are explosive
    return data.assign(y=(data["y"].dims, model.simulate(rng, truth)))
