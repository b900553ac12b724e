"""Weigh the preset's minor mode, in which uncertainty's effects on industries are reversed.

python benchmarks/svmvar_modes.py ARCHIVE [SWEEPS]

The contrast s is the impact of financial uncertainty on the returns of "Other" industries less that
on manufacturing. Umbrella sampling (Torrie and Valleau, 1977) multiplies the posterior by a narrow
normal kernel in s, whose centre goes from the main mode to the minor one and back. Undoing those
kernels gives the posterior of s. The two ways agree unless the chain lags behind the centre.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.random import Generator
from options import TINY_SVMVAR, parser
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from macrovol.kernels.svmvar import sweep
from macrovol.kernels.svmvar.equations import draw_equations
from macrovol.kernels.svmvar.structures import Data, Prior, State
from macrovol.studies import make_plan

CENTRES, WIDTH = np.linspace(1.05, -1.05, 15), 0.1
TRIES = 3
BINS = np.linspace(-1.2, 1.2, 13)


class Umbrella:
    """Takes the place of the one step that changes s. That step is reversible, so it can propose,
    and the kernel alone decides."""

    def __init__(self, series: list[str]) -> None:
        self.low, self.high, self.centre = series.index("Manuf"), series.index("Other"), 0.0

    def contrast(self, coefficients: np.ndarray) -> float:
        return coefficients[self.high, 1] - coefficients[self.low, 1]

    def __call__(
        self,
        rng: Generator,
        data: Data,
        prior: Prior,
        state: State,
        residuals: np.ndarray,
        _: slice,
    ) -> float:
        rate = draw_equations(rng, data, prior, state, residuals, slice(self.low))
        for _try in range(TRIES):
            before = state.coefficients.copy(), residuals.copy()
            draw_equations(rng, data, prior, state, residuals, slice(self.low, None))
            old, new = (self.contrast(x) - self.centre for x in (before[0], state.coefficients))
            if np.log(rng.random()) > (old**2 - new**2) / (2 * WIDTH**2):
                state.coefficients[:], residuals[:] = before
        return rate


def log_weights(draws: np.ndarray) -> np.ndarray:
    """Under the plain posterior, given equally many at each centre (Shirts and Chodera, 2008)."""
    kernels = -0.5 * ((draws - CENTRES[:, None]) / WIDTH) ** 2
    masses = np.zeros((len(CENTRES), 1))
    for _ in range(5000):
        weights = -logsumexp(kernels - masses, axis=0)
        weights -= logsumexp(weights)
        before, masses = masses, logsumexp(kernels + weights, axis=1, keepdims=True)
        if abs(masses - before).max() < 1e-4:
            break
    return weights


def main(archive: str, sweeps: int, tiny: bool) -> None:
    changes = {"model.classification": "fixed"} | (TINY_SVMVAR if tiny else {})
    plan = make_plan("macro-financial-uncertainty", archive, True, None, changes, True)
    (run,) = plan.runs.values()
    model, rng, sweeps = run.model.build(run.data), np.random.default_rng(0), 2 if tiny else sweeps
    state, umbrella = model.start(rng), Umbrella(list(model.coords["series"]))
    for _ in range(run.sampler.warmup):
        model.advance(rng, state, True)

    profiles, settling = {}, sweeps // 5
    for way, centres in ("out", CENTRES), ("back", CENTRES[::-1]):
        draws = []
        for umbrella.centre in centres:
            with patch.object(sweep, "draw_equations", umbrella):
                for number in range(-settling, sweeps):
                    model.advance(rng, state, False)
                    draws += [umbrella.contrast(state["coefficients"])] * (number >= 0)
        contrasts = np.array(draws)
        weights = pd.Series(log_weights(contrasts))
        profiles[way] = weights.groupby(pd.cut(contrasts, BINS), observed=True).agg(logsumexp)
        print(f"On the way {way}, ln P(s < 0) is {logsumexp(weights[contrasts < 0]):.1f}.")
    print("ln of the probability of s:", pd.DataFrame(profiles).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    reader = parser(__doc__)
    reader.add_argument("archive")
    reader.add_argument("sweeps", nargs="?", type=int, default=200)
    with threadpool_limits(1):
        main(**vars(reader.parse_args()))
