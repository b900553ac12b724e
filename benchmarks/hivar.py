"""Time the hivar sampler beside the paper's in NumPy, and show how its cost grows with the panel.

    python benchmarks/hivar.py

Panels are simulated at the paper's size: 8 aggregates, 174 quarters, lags of 6, 6 and 2, and 9
shocks. The paper's sectors have up to three variables, and the preset's have two.
"""

import time

import numpy as np
import numpy_hivar
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import print_race, race

from macrovol.models.hivar.model import Hivar
from macrovol.models.hivar.settings import HivarSettings, NamedShock

AGGREGATES, SECTORS, ROWS, NAMED = 8, 184, 180, 6
VARIABLES = ("price", "quantity", "production")


def simulated_model(sectors: int, size: int, shocks: str) -> Hivar:
    """Each named shock has an aggregate and an index, and the impacts come from their prior."""
    rng = np.random.default_rng(0)
    series = [f"y{n}" for n in range(AGGREGATES)]
    series += [f"{variable} {i}" for i in range(sectors) for variable in VARIABLES[:size]]
    groups = [str(i) for i in range(sectors)]
    template = xr.Dataset(
        {
            "y": (("time", "series"), rng.normal(size=(ROWS, len(series)))),
            "group": ("series", ["aggregate"] * AGGREGATES + list(np.repeat(groups, size))),
            "sector_indexes": (("sector", "index"), rng.uniform(size=(sectors, NAMED))),
        },
        {
            "time": pd.date_range("1973", periods=ROWS, freq="QS"),
            "series": series,
            "sector": groups,
            "index": series[:NAMED],
        },
    )
    named = {
        name: NamedShock(
            aggregate=name, index=name, signs={v: rng.choice(["+", "-"]) for v in VARIABLES}
        )
        for name in series[:NAMED]
    }
    model = Hivar(HivarSettings(named=named, shocks=shocks, priors="fixed"), template)
    truth = model.draw_prior(rng)
    truth["coefficients"] *= 0.1  # the prior's are explosive
    return model.observe(model.simulate(rng, truth))


def compare(size: int) -> None:
    model, gaussian = (simulated_model(SECTORS, size, s) for s in ("orthonormal", "gaussian"))
    rivals = {
        "Gaussian": lambda rng, state: gaussian.advance(rng, state, False),
        "NumPy": numpy_hivar.Sampler(gaussian.panel, gaussian.prior),
    }
    seconds, draws = race(
        model, rivals, lambda s: s["shocks"][:NAMED], chains=2, warmup=200, sweeps=400, batch=20
    )
    print(f"\n{SECTORS} sectors of {size} variables. Target: 8 times NumPy, and under 4 ms.")
    print_race(seconds, draws)


def scale() -> None:
    models = {n: simulated_model(n, 2, "orthonormal") for n in (SECTORS, 460, 920, 10 * SECTORS)}
    rng = np.random.default_rng(0)
    states = {sectors: model.start(rng) for sectors, model in models.items()}
    seconds: dict[int, list[float]] = {sectors: [] for sectors in models}
    for _ in range(10):
        for sectors, model in models.items():
            began = time.perf_counter()
            for _ in range(10):
                model.advance(rng, states[sectors], False)
            seconds[sectors].append((time.perf_counter() - began) / 10)
    print(f"\n{'sectors':8}{'ms a sweep':>12}{'µs a sector':>14}   Target: no rise in the last.")
    for sectors, each in seconds.items():
        print(f"{sectors:<8}{1e3 * np.median(each):12.2f}{1e6 * np.median(each) / sectors:14.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        compare(3)
        compare(2)
        scale()
