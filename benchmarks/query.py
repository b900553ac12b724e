"""Time queries as whole commands, and measure the memory that a large summary takes.

    python benchmarks/query.py

The stores are made of random numbers in a temporary folder, which needs 2 GB of disk.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from options import parser

TINY = parser(__doc__).parse_args().tiny
CHAINS, DRAWS, RUNS, REPEATS = (2, 2, 2, 1) if TINY else (4, 1000, 1000, 5)
TYPICAL = {"time": 218, "component": 4}  # the demo's uncertainty
LARGE = {"time": 714, "series": 2 if TINY else 185}  # a value for each month and industry


def write_run(url: Path, run_id: str, variable: str, sizes: dict[str, int]) -> None:
    import numpy as np
    import pandas as pd
    import xarray as xr

    from macrovol.flows.study.settings import SamplerSettings
    from macrovol.models.hcsv.settings import HcsvSettings
    from macrovol.storage.layout import MARKER, Variable
    from macrovol.storage.store import Store

    coords = {dim: [f"{dim} {n}" for n in range(size)] for dim, size in sizes.items()}
    coords["time"] = pd.date_range("1960", periods=sizes["time"], freq="MS")
    path, shape = f"posterior/{variable}", tuple(sizes.values())
    settings = {"model": HcsvSettings().model_dump(), "sampler": SamplerSettings().model_dump()}
    attributes = {"id": run_id, "settings": settings, "stage": "model", "parent": None}
    attributes["created"] = "2026-01-01"
    writer, rng = Store(url).writer(run_id), np.random.default_rng(0)
    data = xr.Dataset({"y": ("time", np.zeros(sizes["time"]))}, {"time": coords["time"]})
    writer.declare(
        attributes, data, coords, {path: Variable(tuple(sizes), shape, "")}, CHAINS, DRAWS
    )
    for chain in range(CHAINS):
        for first in range(0, DRAWS, writer.chunk_draws):
            sweeps = np.arange(first, min(DRAWS, first + writer.chunk_draws))
            values = rng.standard_normal((len(sweeps), *shape), np.float32)
            writer.write_draws(chain, first, {path: values, MARKER: sweeps})
    verdict = {"converged": True, "rhat": 1.003, "ess_bulk": 2100.0, "inefficiency": 5.0}
    writer.update(status="complete", convergence=verdict, scores={"waic": 1e4}, seconds=30.0)


def write_stores(folder: Path) -> None:
    from macrovol.storage.store import Store

    write_run(folder / "one", "a" * 16, "log_uncertainty", TYPICAL)
    write_run(folder / "one", "b" * 16, "log_variance", LARGE)
    attributes = Store(folder / "one").run("a" * 16).attrs
    for number in range(RUNS):  # a listing reads nothing but each run's root
        changes = {"id": f"{number:016x}", "studies": {"sweep": f"seed={number}"}}
        Store(folder / "many").writer(changes["id"]).update(**attributes | changes)


def measure(*arguments: str | Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of one command."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "macrovol", *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - began, usage.ru_maxrss * unit / 1e6


def median_seconds(*arguments: str | Path) -> float:
    return statistics.median(measure(*arguments)[0] for _ in range(REPEATS))


def show(what: str, value: float, target: float, unit: str) -> None:
    verdict = "met" if value < target else "MISSED"
    print(
        f"{what:48} {value:7.2f} {unit:2}  target: under {target:g} {unit}, {verdict}", flush=True
    )


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="macrovol-") as name:
        one, many = Path(name, "one"), Path(name, "many")
        # In another process: a command's peak memory starts from that of the one that spawns it.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_stores, Path(name)).result()
        seconds = median_seconds("query", "a", "uncertainty", "--store", one)
        show("Quantiles of one variable, as a whole command", seconds, 2, "s")
        show(f"Listing {RUNS:,} runs", median_seconds("runs", "--store", many), 3, "s")
        output = Path(name, "summary.parquet")
        seconds, peak = measure("query", "b", "log_variance", "--output", output, "--store", one)
        gigabytes = 4 * CHAINS * DRAWS * LARGE["time"] * LARGE["series"] / 1e9
        show(f"Peak memory to summarise {gigabytes:.1f} GB, in {seconds:.0f} s", peak, 500, "MB")


if __name__ == "__main__":
    main()
