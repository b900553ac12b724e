"""The one form in which every VAR exports a draw.

    zₜ = c + Σₗ Bₗ zₜ₋ₗ + P (sₜ ∘ eₜ)

z stacks K volatility factors, if the model has any, on the n series: m = K + n. The S shocks e are
uncorrelated and have unit variance, and sₜ are their sizes. P has a column for each shock, and may
have more columns than rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from macrovol.models.protocol import Array, Draw


class System(NamedTuple):
    """`constant` c (m), `slopes` B (p, m, m) by lag, equation and regressor, `impact` P (m, S)."""

    constant: Array
    slopes: Array
    impact: Array


class Form(NamedTuple):
    """A draw, with the sample as it sees it. `history` z (p + T, m) starts with the initial lags.

    `innovations` (T, S) are sₜ ∘ eₜ. `variances` (S) are the sample averages of sₜ², and
    `variance_path` (T, S) is sₜ² itself, where that varies and the draw has it.
    """

    system: System
    history: Array
    innovations: Array
    variances: Array
    variance_path: Array | None = None


class Adapter(ABC):
    """Gives a model's stored draws that form, for one data set."""

    data: xr.Dataset  # the n series of z, with their units
    initial: int  # the periods of the data that serve as initial lags
    factors: Sequence[str] = ()
    shocks: Sequence[str]  # the names of P's columns
    reads: Sequence[str]  # the stored variables that `form` needs
    paths: Sequence[str] = ()  # those that it needs too, to give a `variance_path`

    @abstractmethod
    def form(self, draw: Draw) -> Form:
        """The draw's system and shocks."""


def named_apart(own: Sequence[str], series: Sequence[str]) -> list[str]:
    """The names of a model's own shocks and then of the series' shocks, with none twice."""
    return [*own, *(f"{name} (series)" if name in own else name for name in series)]


def system_of_series(coefficients: Array, lags: int, impact: Array) -> System:
    """From B (regressor, equation), whose rows are the lags in turn and then any constant."""
    count = coefficients.shape[1]
    slopes = coefficients[: lags * count].reshape(lags, count, count).transpose(0, 2, 1)
    constant = coefficients[lags * count :].sum(axis=0)
    return System(constant, np.array(slopes, float, order="C"), impact)


def with_factors(series: System, effects: Array, transition: Array, feedback: Array) -> System:
    """Stack K factors x on a system of the series y.

        xₜ = Σₗ φₗ ∘ xₜ₋ₗ + D yₜ₋₁ + uₜ,    yₜ = (the series' system) + Σₗ Γₗ xₜ₋ₗ, from l = 0.

    `effects` Γ is (n, lags + 1, K), `transition` φ is (K, lags) and `feedback` D is (K, n). Putting
    the first equation into the second leaves lags alone on the right, and u as the first K shocks.
    """
    size, count = feedback.shape
    own, x, y = len(series.slopes), np.s_[:size], np.s_[size:]
    lags = max(own, effects.shape[1] - 1, transition.shape[1])
    slopes = np.zeros((lags, size + count, size + count))
    slopes[: transition.shape[1], x, x] = transition.T[:, :, None] * np.eye(size)
    slopes[0, x, y] = feedback
    slopes[:own, y, y] = series.slopes
    slopes[: effects.shape[1] - 1, y, x] = effects[:, 1:].transpose(1, 0, 2)
    slopes[:, y] += effects[:, 0] @ slopes[:, x]
    impact = np.block([[np.eye(size), np.zeros((size, count))], [effects[:, 0], series.impact]])
    return System(np.append(np.zeros(size), series.constant), slopes, impact)


def stacked(system: System, x: Array, y: Array, periods: int) -> Array:
    """z, from paths that end together. Initial lags that no equation reads are zero."""
    history = np.zeros((len(system.slopes) + periods, len(system.constant)))
    history[-len(x) :, : x.shape[1]], history[-len(y) :, x.shape[1] :] = x, y
    return history


def residuals_of(system: System, history: Array) -> Array:
    """(T, m): zₜ less its forecast."""
    lags = len(system.slopes)
    residuals = history[lags:] - system.constant
    for lag, slopes in enumerate(system.slopes, 1):
        residuals -= history[lags - lag : -lag] @ slopes.T
    return np.asarray(residuals)


def innovations_of(system: System, history: Array) -> Array:
    """(T, S): sₜ ∘ eₜ, where P is square."""
    return np.linalg.solve(system.impact, residuals_of(system, history).T).T.copy()
