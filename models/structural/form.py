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
from numpy.random import Generator

from macrovol.models.protocol import Array, Draw

LOG_LIMIT = 80.0


class System(NamedTuple):
    """`constant` c (m), `slopes` B (p, m, m) by lag, equation and regressor, `impact` P (m, S).

    Where exogenous regressors move it, the constant is (T, m).
    """

    constant: Array
    slopes: Array
    impact: Array

    @property
    def drift(self) -> Array:
        """The constant with an axis for time, in one system or in a stack."""
        is_moving = self.constant.ndim == self.impact.ndim
        return self.constant if is_moving else self.constant[..., None, :]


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


class Future(NamedTuple):
    """One simulation of the shocks' `sizes` (draws, H, S), for each of a stack of draws.

    With `loadings` β (draws, H, n, K), the series' sizes are still to be multiplied by
    exp(βₜ xₜ / 2), at the factors x that a path reaches.
    """

    sizes: Array
    loadings: Array | None = None


class Adapter(ABC):
    """Gives a model's stored draws that form, for one data set."""

    data: xr.Dataset  # the n series of z, with their units
    initial: int  # the periods of the data that serve as initial lags
    factors: Sequence[str] = ()
    shocks: Sequence[str]  # the names of P's columns
    reads: Sequence[str]  # the stored variables that `form` needs
    paths: Sequence[str] = ()  # those that it needs too, to give a `variance_path`
    processes: Sequence[str] = ()  # those that `future` needs too
    # Whether P's columns are the named shocks. If not, those are the Cholesky shocks of P s² P′.
    is_labelled = True
    has_random_sizes = False
    scaled = 0  # how many of the last periods have `scales` other than 1

    @abstractmethod
    def form(self, draw: Draw) -> Form:
        """The draw's system and shocks."""

    def forms(self, draws: Sequence[Draw]) -> Form:
        """Several draws' forms as one, whose arrays have the draws as their first axis."""
        systems, *arrays, paths = zip(*map(self.form, draws), strict=True)
        system = System(*map(np.array, zip(*systems, strict=True)))
        path = None if paths[0] is None else np.array(paths)
        return Form(system, *map(np.array, arrays), variance_path=path)  # type: ignore[misc]

    def future(self, rng: Generator, draws: Draw, horizon: int) -> Future:
        """For a stack of draws. Unless a model says otherwise, every size is 1."""
        return Future(np.ones((len(draws[self.reads[0]]), horizon, len(self.shocks))))

    def scales(self, draws: Draw) -> Array:
        """(draws, T): how many times their usual size all shocks are, given the `processes`."""
        return np.ones((len(draws[self.reads[0]]), self.data.sizes["time"] - self.initial))

    def drift(self, system: System, draws: Draw, exogenous: Array) -> Array:
        """The constant (draws, H or 1, m), given the regressors' values (H, any) to come."""
        return system.drift

    def moved(self) -> Array:
        """(m, S): where P may differ from zero."""
        return np.tri(len(self.shocks), dtype=bool)


def stack_of(draws: Sequence[Draw], names: Sequence[str]) -> dict[str, Array]:
    return {name: np.array([draw[name] for draw in draws]) for name in names}


def recursive(form: Form, sizes: Array) -> Form:
    """The same draw with Cholesky shocks of unit size, for the covariance that these sizes give."""
    scaled = form.system.impact * sizes
    system = form.system._replace(impact=np.linalg.cholesky(scaled @ scaled.T))
    return Form(system, form.history, innovations_of(system, form.history), np.ones(len(sizes)))


def autoregression_ahead(latest: Array, intercept: Array, slope: Array, shocks: Array) -> Array:
    """AR(1) paths (..., H, n) with these shocks, which it overwrites. The rest are (..., n)."""
    for now in np.moveaxis(shocks, -2, 0):
        now += intercept + slope * latest
        latest = now
    return shocks


def sizes_of(log_variances: Array) -> Array:
    """An explosive log variance is held within what single precision can store."""
    return np.asarray(np.exp(log_variances.clip(-LOG_LIMIT, LOG_LIMIT) / 2))


def named_apart(own: Sequence[str], series: Sequence[str]) -> list[str]:
    """The names of a model's own shocks and then of the series' shocks, with none twice."""
    return [*own, *(f"{name} (series)" if name in own else name for name in series)]


def system_of_series(coefficients: Array, lags: int, impact: Array) -> System:
    """From B (..., regressor, equation), whose rows are the lags in turn and then any constant."""
    *stack, _, count = coefficients.shape
    slopes = coefficients[..., : lags * count, :].reshape(*stack, lags, count, count).mT
    constant = coefficients[..., lags * count :, :].sum(axis=-2)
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
    """(T, m): zₜ less its forecast. The system may be a stack, and then so may the history."""
    *stack, lags, size, _ = system.slopes.shape
    before = [history[..., lags - lag : -lag, :] for lag in range(1, lags + 1)]
    forecasts = np.concatenate(before, axis=-1) @ system.slopes.mT.reshape(*stack, -1, size)
    return np.asarray(history[..., lags:, :] - system.drift - forecasts)


def innovations_of(system: System, history: Array) -> Array:
    """(T, S): sₜ ∘ eₜ, where P is square."""
    return np.asarray(residuals_of(system, history) @ np.linalg.inv(system.impact).mT)
