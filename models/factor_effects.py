"""What the effects of every VAR with volatility factors in its mean have in common."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.propagation import System
from macrovol.models import factor_system
from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Output, labels_of, values_of
from macrovol.models.units import Units
from macrovol.models.var import TRACED

LARGEST_PART = 10  # times a series' largest value, beyond which a decomposition has exploded
OUTPUTS = {
    "responses": Output(TRACED, "the response to a shock of one s.d., in the series' own units"),
    "level_responses": Output(TRACED, "the response, cumulated where a series is differenced"),
    "uncertainty_responses": Output(("horizon", "component", "shock"), "that of log uncertainty"),
    "uncertainty_shocks": Output(("time", "component"), "the shocks to log uncertainty"),
    "decomposition": Output(
        ("time", "series", "part"), "a part of the series, in its own units", kept="moments"
    ),
    "decomposition_explodes": Output((), "1 if another draw stands in for its decomposition"),
    "largest_root": Output((), "of the joint autoregression of the data and log uncertainty"),
    "explodes": Output((), "1 if a path simulated past the end of the sample explodes"),
}


class FactorEffects(Effects):
    """`stored` are the outputs of the model's own run."""

    def __init__(
        self,
        data: xr.Dataset,
        units: Units,
        lags: int,
        horizon: int,
        components: list[str],
        stored: Mapping[str, Output],
    ) -> None:
        self.y, self.units = values_of(data, "y"), units
        self.outputs = dict(OUTPUTS)
        self.reads = [
            name
            for name, output in stored.items()
            if (output.kept, output.group) == ("draws", "posterior")
        ]
        self.coords = {
            "time": data["time"].values[lags:],
            "horizon": np.arange(horizon + 1),
            "series": labels_of(data, "series"),
            "component": components,
            "shock": components,
            "part": ["initial", *components, "var", "interaction"],
        }

    @abstractmethod
    def history(self, draw: Mapping[str, Array]) -> tuple[System, Array, Array]:
        """The system, the factors' path from its initial values, and the loadings."""

    def _parts(self, draw: Mapping[str, Array]) -> tuple[Array, bool]:
        """The parts, and whether they stay within bounds."""
        (system, x, loadings), y = self.history(draw), self.y
        with np.errstate(over="ignore", invalid="ignore"):
            parts = factor_system.decompose(system, y, x, loadings)
        return parts, bool((np.abs(parts) <= LARGEST_PART * np.abs(y).max(axis=0)[:, None]).all())

    def _stand_in(self, rng: Generator) -> Array:
        """The parts of a random draw of the chain among those within bounds, or else NaN.

        Only moments are kept, and one explosive draw would swamp them.
        """
        for row in rng.permutation(len(self._draws["log_uncertainty"])):
            parts, bounded = self._parts(self._draw(row))
            if bounded:
                return parts
        return np.full_like(parts, np.nan)

    def decomposition(self, rng: Generator, draw: Mapping[str, Array]) -> dict[str, Array]:
        parts, bounded = self._parts(draw)
        parts = self.units.original(parts if bounded else self._stand_in(rng))
        parts[..., 0] += self.units.center
        return {"decomposition": parts, "decomposition_explodes": np.array(not bounded)}
