"""Time samplers side by side, and the steps of one."""

import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any
from unittest import mock

import numpy as np

from macrovol.models.protocol import Array, Sampler, State

Step = Callable[[np.random.Generator, State], object]


def warmed(model: Sampler, rng: np.random.Generator, sweeps: int) -> State:
    state = model.start(rng)
    for _ in range(sweeps):
        model.advance(rng, state, True)
    return state


def race(
    model: Sampler,
    rivals: Mapping[str, Step],
    headline: Callable[[State], Array],
    sweeps: int,
    batch: int,
) -> tuple[dict[str, float], dict[str, Array]]:
    """Seconds a sweep, and two chains of the headline's draws, for each sampler.

    The model, named "numba", warms each chain up, and its rivals go on from copies of that state.
    They take turns in batches, so that a change in the machine's load hits them all, and the
    time is the first decile of the batches, which leaves out those that were disturbed.
    """
    steps: dict[str, Step] = {"numba": lambda rng, s: model.advance(rng, s, False), **rivals}
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    draws: dict[str, list[Array]] = {name: [] for name in steps}
    for rng in map(np.random.default_rng, range(2)):
        warm = warmed(model, rng, sweeps // 2)
        states = {name: {key: value.copy() for key, value in warm.items()} for name in steps}
        for _ in range(sweeps // batch):
            for name, step in steps.items():
                began = time.perf_counter()
                for _ in range(batch):
                    step(rng, states[name])
                    draws[name].append(headline(states[name]).astype(np.float32))
                seconds[name].append((time.perf_counter() - began) / batch)
    return (
        {name: float(np.quantile(each, 0.1)) for name, each in seconds.items()},
        {name: np.reshape(each, (2, -1, *each[0].shape)) for name, each in draws.items()},
    )


def step_seconds(model: Sampler, sweep_name: str, warmup: int, sweeps: int) -> Counter[str]:
    """The mean time a sweep of each kernel that the sweep calls.

    The sweep itself runs as plain Python, which adds some microseconds to each call.
    """
    seconds: Counter[str] = Counter()

    def timed(name: str, step: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = step(*arguments)
            seconds[name] += (time.perf_counter() - began) / sweeps
            return result

        return call

    compiled = pkgutil.resolve_name(sweep_name)
    sweep = getattr(compiled, "py_func", compiled)
    steps = {
        name: timed(name.lstrip("_"), value)
        for name, value in sweep.__globals__.items()
        if isinstance(getattr(value, "py_func", value), FunctionType)
    }
    rng = np.random.default_rng(0)
    state = warmed(model, rng, warmup)
    with mock.patch(sweep_name, FunctionType(sweep.__code__, sweep.__globals__ | steps)):
        for _ in range(2):  # the first pass loads each step's compiled code
            seconds.clear()
            for _ in range(sweeps):
                model.advance(rng, state, False)
    return seconds


def sweep_seconds(model: Sampler, budget: float) -> float:
    """The first decile of the sweeps in a `budget` of seconds, and of at least five."""
    rng = np.random.default_rng(0)
    # Starting again from a warm state makes svmvar learn its preconditioners there.
    state = model.carry_over(model.start(rng), warmed(model, rng, 5))
    model.advance(rng, state, True)
    seconds: list[float] = []
    while len(seconds) < 5 or sum(seconds) < budget:
        began = time.perf_counter()
        model.advance(rng, state, False)
        seconds.append(time.perf_counter() - began)
    return float(np.quantile(seconds, 0.1))
