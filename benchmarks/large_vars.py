"""A sweep of large VARs: its time beside that of an earlier release, and `check`'s forecast of it.

python benchmarks/large_vars.py [RELEASE] [--only CASE ...] [--rounds N] [--tiny]

RELEASE is a folder that holds an earlier `macrovol`, such as the target of
`pip install --no-deps --target RELEASE macrovol-0.2.0-py3-none-any.whl`. Each version runs in a
process of its own, on one thread. They take turns, and a time is the least CPU time of a sweep.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import options
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.models.protocol import Sampler
from macrovol.models.registry import KINDS


class Case(NamedTuple):
    series: int
    periods: int
    lags: int
    settings: dict[str, Any]


MODELS: dict[str, dict[str, Any]] = {
    "full": {"kind": "bvar-sv"},
    "diagonal": {"kind": "bvar-sv", "covariance": "diagonal"},
    "gfsv": {"kind": "gfsv"},
}
SIZES = {"small": (19, 127, 2), "quarterly": (100, 240, 4), "monthly": (120, 780, 12)}
CASES = {
    f"{size}-{name}": Case(*shape, settings)
    for size, shape in SIZES.items()
    for name, settings in MODELS.items()
} | {f"tiny-{name}": Case(12, 30, 6, settings) for name, settings in MODELS.items()}
TURN_SECONDS = 0.5


def build(case: Case) -> Sampler:
    """On series with a common factor, and a common cycle in their volatility."""
    rng, length = np.random.default_rng(0), case.periods + case.lags
    y = rng.normal(size=(length, case.series)) + rng.normal(size=(length, 1))
    y *= np.exp(0.4 * np.sin(np.arange(length) / 8))[:, None]
    coords = {
        "time": pd.date_range("1950", periods=length, freq="MS", unit="s"),
        "series": [f"y{n}" for n in range(case.series)],
    }
    data = xr.Dataset({"y": (("time", "series"), (y - y.mean(axis=0)) / y.std(axis=0))}, coords)
    return KINDS[case.settings["kind"]](lags=case.lags, **case.settings).build(data)


def serve(case: Case) -> None:
    """Answer each line of input with the least time of a turn's sweeps."""
    model, rng = build(case), np.random.default_rng(0)
    small = build(case._replace(series=3, periods=30, lags=1))
    small.advance(rng, small.start(rng), True)  # loads the kernels
    state = model.start(rng)
    with threadpool_limits(1):
        for _ in sys.stdin:
            seconds: list[float] = []
            while sum(seconds) < TURN_SECONDS:
                began = time.process_time()
                model.advance(rng, state, True)
                seconds.append(time.process_time() - began)
            print(min(seconds), flush=True)


def race(name: str, release: Path | None, rounds: int) -> list[float]:
    """Seconds a sweep: today's, and then any release's."""
    environments = [dict(os.environ)]
    if release:
        environments.append(dict(os.environ, PYTHONPATH=str(release)))
    command = [sys.executable, __file__, "--serve", name]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, env=each, **pipes))
            for each in environments
        ]
        times = [[_turn(worker) for worker in workers] for _ in range(rounds)]
    return list(np.min(times, axis=0))


def _turn(worker: subprocess.Popen[str]) -> float:
    assert worker.stdout
    print(file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise SystemExit("A sampler stopped, with the error above.")
    return float(answer)


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("release", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        return serve(CASES[given.serve])
    if given.release and not (given.release / "macrovol").is_dir():
        parser.error(f"{given.release} has no folder macrovol")

    from macrovol.flows.planning.speed import slowness  # which earlier releases lack

    usual = ["tiny-full"] if given.tiny else [name for name in CASES if "tiny" not in name]
    print("| Case | Series, periods, lags | ms a sweep | Forecast | Release | Ratio |")
    print("|---" * 6 + "|")
    for name in given.only or usual:
        case = CASES[name]
        today, *before = race(name, given.release, given.rounds)
        forecast = build(case).sweep_seconds * slowness()
        cells = [name, "{}, {}, {}".format(*case), f"{1e3 * today:.1f}", f"{1e3 * forecast:.1f}"]
        cells += [f"{1e3 * before[0]:.1f}", f"{before[0] / today:.1f}"] if before else ["", ""]
        print(f"| {' | '.join(cells)} |", flush=True)
    return None


if __name__ == "__main__":
    main()
