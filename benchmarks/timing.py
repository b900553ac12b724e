"""Time samplers side by side, and measure how well they mix."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from macrovol.analysis.diagnostics import diagnose
from macrovol.models.protocol import Array, Sampler, State

Step = Callable[[np.random.Generator, State], object]


def race(
    model: Sampler,
    rivals: Mapping[str, Step],
    headline: Callable[[State], Array],
    *,
    chains: int,
    warmup: int,
    sweeps: int,
    batch: int,
) -> tuple[dict[str, float], dict[str, Array]]:
    """Median seconds a sweep, and the headline's draws (chain, sweep, ...), for each sampler.

    The model, named "numba", warms each chain up, and its rivals go on from copies of that state.
    They take turns in batches, so that a change in the machine's load hits them all.
    """
    steps: dict[str, Step] = {"numba": lambda rng, s: model.advance(rng, s, False), **rivals}
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    draws: dict[str, list[Array]] = {name: [] for name in steps}
    for chain in range(chains):
        rng = np.random.default_rng(chain)
        warm = model.start(rng)
        for _ in range(warmup):
            model.advance(rng, warm, True)
        states = {name: {key: value.copy() for key, value in warm.items()} for name in steps}
        for _ in range(sweeps // batch):
            for name, step in steps.items():
                began = time.perf_counter()
                for _ in range(batch):
                    step(rng, states[name])
                    draws[name].append(headline(states[name]).astype(np.float32))
                seconds[name].append((time.perf_counter() - began) / batch)
    return (
        {name: float(np.median(each)) for name, each in seconds.items()},
        {name: np.reshape(each, (chains, -1, *each[0].shape)) for name, each in draws.items()},
    )


def inefficiency(draws: Array) -> float:
    """The median over at most 200 elements."""
    return float(diagnose(xr.DataArray(draws), 1, 200).sel(statistic="inefficiency").median())


def print_race(seconds: Mapping[str, float], draws: Mapping[str, Array]) -> None:
    print(f"{'':8}{'ms a sweep':>12}{'times slower':>14}{'inefficiency':>14}{'ESS a second':>14}")
    for name, sweep in seconds.items():
        factor, ratio = inefficiency(draws[name]), sweep / seconds["numba"]
        print(f"{name:8}{1e3 * sweep:12.2f}{ratio:14.1f}{factor:14.1f}{1 / (sweep * factor):14.1f}")
