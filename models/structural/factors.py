"""The adapter of any VAR whose volatility factors are stacked on its series."""

from abc import abstractmethod

import numpy as np
import xarray as xr

from macrovol.models.protocol import Array, Draw, labels_of, values_of
from macrovol.models.structural.form import (
    Adapter,
    Form,
    System,
    innovations_of,
    named_apart,
    stacked,
)


class FactorAdapter(Adapter):
    """The factors' shocks come first, and have constant variances.

    A series' shock has its mean square in the sample as its average variance, which needs no draws
    of the variances' paths.
    """

    has_random_sizes = True

    def __init__(self, data: xr.Dataset, lags: int, factors: list[str]) -> None:
        self.data, self.initial, self.factors = data, lags, factors
        self.y, self.shocks = values_of(data, "y"), named_apart(factors, labels_of(data, "series"))

    @abstractmethod
    def system(self, draw: Draw) -> System: ...

    @abstractmethod
    def factor_path(self, draw: Draw) -> Array:
        """x (P + T, K), from its initial values."""

    @abstractmethod
    def factor_variances(self, draw: Draw) -> Array:
        """Of their shocks (K)."""

    @abstractmethod
    def loadings(self, draw: Draw) -> Array:
        """β (T, n, K), of the series' log variances on x."""

    @abstractmethod
    def log_variances(self, draw: Draw) -> Array:
        """Of the series' shocks (T, n). It may read `paths`."""

    def form(self, draw: Draw) -> Form:
        system, periods = self.system(draw), len(self.y) - self.initial
        history = stacked(system, self.factor_path(draw), self.y, periods)
        innovations, own = innovations_of(system, history), self.factor_variances(draw)
        variances = np.append(own, (innovations[:, own.size :] ** 2).mean(axis=0))
        path = None
        if all(name in draw for name in self.paths):
            path = np.hstack([np.tile(own, (periods, 1)), np.exp(self.log_variances(draw))])
        return Form(system, history, innovations, variances, path)
