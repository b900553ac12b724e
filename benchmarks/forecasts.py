"""The hierarchical bvar's effective draws a CPU second, and the cost of a forecast, on one core.

    python benchmarks/forecasts.py

The data are the first series of the demo's file, as quarterly log levels, with five lags. All three
hyperparameters are estimated. A time counts building the model, finding the mode and the warm-up;
"responses" adds those of every shock over 24 quarters.
"""

import time

import numpy as np
import xarray as xr
from options import parser
from threadpoolctl import threadpool_limits

from macrovol.analysis.mixing import statistics_of
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.structural.forecasts.scenarios import Read, Scenario
from macrovol.models.structural.forecasts.settings import ForecastSettings
from macrovol.presets import FOLDER
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings, SeriesSettings

SERIES = [
    *("INDPRO", "PCEPI", "PAYEMS", "DPCERA3M086SBEA", "PPICMM", "IPDCONGD", "IPNCONGD", "IPBUSEQ"),
    *("IPDMAT", "IPNMAT", "USCONS", "DMANEMP", "NDMANEMP", "USWTRADE", "USTRADE", "USFIRE"),
    *("USGOVT", "CPIAPPSL", "CPITRNSL", "CPIMEDSL"),
]
ESTIMATED = dict.fromkeys(["tightness", "sum_of_coefficients", "single_unit_root"], "auto")
R_BVAR = 45  # effective draws of the tightness a second, at 5 series, on the reference machine


def panel_of(count: int) -> xr.Dataset:
    block = SeriesSettings(names=SERIES[:count], transform="log", scale=100)
    options = {"frequency": "quarterly", "end": "2019Q4", "standardize": False, "missing": "trim"}
    settings = DataSettings(file="fred-md-2026-08.csv", series=[block], **options)
    return build_panel(settings, Archive("none", offline=True), base=FOLDER, anchored=True)


def sampled(settings: BvarSettings, data: xr.Dataset, draws: int) -> tuple[list[dict], float]:
    began, rng, batches = time.process_time(), np.random.default_rng(0), []
    state = (model := settings.build(data)).start(rng)
    for _ in range(settings.pace(data)["warmup"]):
        model.advance(rng, state, True)
    for first in range(0, draws, model.batch):
        batches.append(model.draw_batch(rng, state, min(model.batch, draws - first)))
    seconds = time.process_time() - began
    rows = ((batch, row) for batch in batches for row in range(len(batch["tightness"])))
    return [{name: values[row] for name, values in x.items()} for x, row in rows], seconds


def forecast_seconds(settings: BvarSettings, data: xr.Dataset, draws: list[dict]) -> float:
    """Of a forecast over two years, with one scenario."""
    flat = Scenario(name="flat", paths={SERIES[0]: [0] * 4}, measure="growth")
    began, outlook = time.process_time(), Read(scenarios=[flat])
    forecast = ForecastSettings(of=settings, draws=1, outlook=outlook).build(data)
    for first in range(0, len(draws), forecast.block):
        forecast.simulate(np.random.default_rng, draws[first : first + forecast.block])
    return time.process_time() - began


def main() -> None:
    tiny = parser(__doc__).parse_args().tiny
    plain, traced = (BvarSettings(lags=5, horizon=horizon, **ESTIMATED) for horizon in (0, 24))
    sampled(traced, panel_of(2), 2)  # which loads the libraries and the kernel
    print("series  draws  seconds  with responses  forecast  tightness: ESS  a second  times R's")
    for count, number in [(2, 20)] if tiny else [(5, 1000), (5, 10_000), (20, 1000)]:
        draws, seconds = sampled(plain, data := panel_of(count), number)
        ess = statistics_of(np.array([[[draw["tightness"]] for draw in draws]]))[1].item()
        print(
            f"{count:6} {number:6} {seconds:8.2f} {sampled(traced, data, number)[1]:15.2f} "
            f"{forecast_seconds(plain, data, draws):9.2f} {ess:15.0f} {ess / seconds:9.0f}"
            + f" {ess / seconds / R_BVAR:10.0f}"
            * (count == 5)
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
