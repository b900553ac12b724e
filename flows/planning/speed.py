"""How fast this machine is, beside the one that the models' forecasts of time are written for."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

REPEATS = 15
REFERENCE_SECONDS = 1.1e-4  # the geometric mean of the probes' times there


def _least_seconds(probe: Callable[[], object]) -> float:
    """The least is the one that other work disturbed least."""
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        probe()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


@cache
def slowness() -> float:
    """What to multiply a forecast by. It takes some milliseconds, on one thread, of what sweeps are
    made of: matrix products, factorisations, random numbers and recursions."""
    rng = np.random.default_rng(0)
    x, series = rng.random((128, 128)), rng.random(50_000)
    square = x @ x.T + np.eye(len(x))
    probes = (
        lambda: x @ square,
        lambda: np.linalg.cholesky(square),
        lambda: rng.standard_normal(20_000),
        series.cumsum,
    )
    with threadpool_limits(1):
        seconds = [_least_seconds(probe) for probe in probes]
    return float(np.exp(np.log(seconds).mean()) / REFERENCE_SECONDS)
