"""A change of the series' units, and what it does to a model's parameters."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from macrovol.models.protocol import Array


class Scaling(NamedTuple):
    """From series z to y = center + scale ∘ z."""

    center: Array
    scale: Array

    def inverse(self) -> "Scaling":
        return Scaling(-self.center / self.scale, 1 / self.scale)

    def series(self, z: Array) -> Array:
        return np.asarray(self.center + self.scale * z)

    def log_variances(self, values: Array) -> Array:
        return np.asarray(values + 2 * np.log(self.scale))

    def drifts(self, intercepts: Array, persistence: Array) -> Array:
        """The intercepts of log variances that follow an AR(1)."""
        return np.asarray(intercepts + (1 - persistence) * 2 * np.log(self.scale))

    def rows(self, values: Array) -> Array:
        """Effects on the series of the first axis."""
        return np.asarray((values.T * self.scale).T)

    def columns(self, values: Array) -> Array:
        """Effects of the series of the last axis."""
        return np.asarray(values / self.scale)

    def slopes(self, values: Array) -> Array:
        return self.columns(self.rows(values))

    def regression(self, coefficients: Array, equations: Array, sources: Array) -> Array:
        """Of (equations, regressors). `sources` are the series that the regressors are lags of,
        with n for the constant."""
        constant = sources == len(self.scale)
        scale, center = np.append(self.scale, 1)[sources], np.append(self.center, 0)[sources]
        slopes = coefficients * self.scale[equations, None] / scale
        shift = self.center[equations] - (slopes * center).sum(axis=-1)
        return np.asarray(slopes + constant * shift[:, None])


def converted(values: Mapping[str, Array], **rules: Callable[[Array], Array]) -> dict[str, Array]:
    """All the values, each under the rule of its name if there is one."""
    return {name: rules[name](x) if name in rules else x for name, x in values.items()}
