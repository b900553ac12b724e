"""A bvar-sv draw in the common form. P = A⁻¹, and a shock's variance is its λ."""

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.tails.states import LARGEST
from macrovol.models.bvar_sv.settings import BvarSvSettings
from macrovol.models.gaps import Gaps
from macrovol.models.protocol import Array, Draw, labels_of
from macrovol.models.structural.form import (
    Adapter,
    Form,
    Future,
    System,
    autoregression_ahead,
    innovations_of,
    sizes_of,
    system_of_series,
)
from macrovol.models.units import periods_a_year

YEARS_AN_OUTLIER = 10  # in the prior's mean
PROCESS = ("volatility_intercept", "volatility_persistence")


def system_of(draw: Draw, lags: int) -> System:
    return system_of_series(draw["coefficients"], lags, np.linalg.inv(draw["triangle"]))


def rarity_of(data: xr.Dataset) -> float:
    """b, where the chance of an outlier is Beta(1, b)."""
    return YEARS_AN_OUTLIER * periods_a_year(data) - 1.0


def student_variances(freedom: Array | float) -> Array:
    return np.asarray(1 / (1 - 2 / freedom))


class BvarSvAdapter(Adapter):
    """A shock's s.d. counts its Student's t, and leaves out its outliers."""

    has_random_sizes = True

    def __init__(self, settings: BvarSvSettings, data: xr.Dataset) -> None:
        self.data, self.initial, self.is_labelled = (
            data,
            settings.lags,
            not settings.order_invariant,
        )
        self.gaps, self.shocks = Gaps(data), labels_of(data, "series")
        self.reads = ["coefficients", "triangle", "log_variance", *self.gaps.reads]
        self.reads += ["degrees_of_freedom"] * (settings.errors == "student-t")
        self.processes = [*PROCESS, "volatility_covariance", *["outlier_rate"] * settings.outliers]

    def form(self, draw: Draw) -> Form:
        system, y = system_of(draw, self.initial), self.gaps.completed(draw)
        path = np.exp(draw["log_variance"]) * student_variances(
            draw.get("degrees_of_freedom", np.inf)
        )
        return Form(system, y, innovations_of(system, y), path.mean(axis=0), path)

    def future(self, rng: Generator, draws: Draw, horizon: int) -> Future:
        """The sizes o q √λ (draws, H, n): ln λ by its AR(1), and o and q from their priors."""
        latest, (intercept, slope) = draws["log_variance"][:, -1], (draws[x] for x in PROCESS)
        shape = len(latest), horizon, latest.shape[1]
        shocks = rng.standard_normal(shape) @ np.linalg.cholesky(draws["volatility_covariance"]).mT
        sizes = sizes_of(autoregression_ahead(latest, intercept, slope, shocks))
        if "degrees_of_freedom" in draws:
            freedom = draws["degrees_of_freedom"][:, None]
            sizes *= np.sqrt(freedom / rng.chisquare(freedom, shape))
        if "outlier_rate" in draws:
            is_outlier = rng.random(shape) < draws["outlier_rate"][:, None]
            sizes *= np.where(is_outlier, rng.integers(2, LARGEST + 1, shape), 1)
        return Future(sizes)
