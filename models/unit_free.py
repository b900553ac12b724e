"""`unit_free = true`: priors that are scaled to the series, so that results only rescale with them.

The model's usual priors are put on zᵢ = (yᵢ − ȳᵢ) / σᵢ, where σᵢ is the residual s.d. of the
series' own autoregression. It samples on z, and its outputs are converted to the units of y.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.random import Generator
from pydantic import Field

from macrovol.models.checks import checked_values
from macrovol.models.effects import Effects
from macrovol.models.gaps import gains_of
from macrovol.models.protocol import (
    NOTHING,
    Array,
    Assessment,
    Assumptions,
    Built,
    Fit,
    Model,
    ModelSettings,
    State,
    values_of,
)
from macrovol.models.scaling import Scaling
from macrovol.models.var import Estimable, looser_lags, typical
from macrovol.models.variances import prior_variances

UNIT_FREE_REMEDIES: dict[str, dict[str, Any]] = {"scales": {"model.unit_free": True}}


class Scalable(Model):
    """A model whose priors depend on the series' units."""

    @abstractmethod
    def rescaled(self, values: Mapping[str, Array], scaling: Scaling) -> dict[str, Array]:
        """These outputs as they would be for the scaled series."""


class ScalableSettings(ModelSettings):
    unit_free: bool = Field(False, description="Whether every prior is scaled to its series.")

    def build_as_given(self, data: xr.Dataset) -> Scalable:
        """The model, with its priors in the units of `data`."""
        model = super().build(data)
        assert isinstance(model, Scalable)
        return model

    @property
    def centers(self) -> bool:
        """Whether the model has intercepts, which take up the series' means."""
        return True

    def volatile_var(self, lags: int, tightness: Estimable, data: xr.Dataset) -> Assumptions:
        """What the VARs with stochastic volatility have in common."""
        return Assumptions(
            lags=lags,
            regressors=lags * data.sizes["series"] + 1,
            least_periods=40,
            own_lag_sd=typical(tightness),
            scales=None if self.unit_free else (0.05, 20),
            scale_ratio=20,
            scale_lags=lags,
            own_volatility=True,
            remedies=UNIT_FREE_REMEDIES | looser_lags(tightness),
        )

    def scaling(self, data: xr.Dataset) -> Scaling:
        """From z to y."""
        lags = self.assumptions(data).scale_lags
        checked_values(data, lags, 2, self.draws_gaps)
        # A quarter's growth and its months' have other means, so such a series is not centred.
        center = self.centers * (gains_of(data) == 1) * np.nanmean(values_of(data, "y"), axis=0)
        return Scaling(center, np.sqrt(prior_variances(data, lags, self.scales_before_2020(data))))

    def scales_before_2020(self, data: xr.Dataset) -> bool:
        return False

    def build(self, data: xr.Dataset) -> Model:
        if not self.unit_free:
            return self.build_as_given(data)
        scaling = self.scaling(data)
        return UnitFree(self.build_as_given(scaled(data, scaling)), scaling)

    def spreads(self, y: Array) -> Array:
        """What the prior s.d. of a series' effect on uncertainty is divided by.

        A persistent series moves by many residual s.d.s, so z alone would leave that prior loose.
        """
        return np.asarray(y.std(axis=0)) if self.unit_free else np.ones(y.shape[1])

    def effects_from(self, build: Callable[[Self, xr.Dataset], Built], data: xr.Dataset) -> Built:
        """Effects undo a standardisation themselves, so they work on z."""
        if not self.unit_free:
            return build(self, data)
        model = self.build(data)
        assert isinstance(model, UnitFree)
        effects = build(self, scaled(data, model.scaling))
        assert isinstance(effects, Effects)
        effects.convert = model.inward
        return effects


def scaled(data: xr.Dataset, scaling: Scaling) -> xr.Dataset:
    """The panel of z, whose `center` and `scale` still lead back to the series' own units."""
    center, scale = data.get("center", 0.0), data.get("scale", 1.0)
    series = (name for name in ("y", "bridge") if name in data)
    return data.assign(
        {
            name: data[name].copy(data=scaling.inverse().series(data[name].values))
            for name in series
        },
    ).assign(
        center=center + scale * xr.DataArray(scaling.center, dims="series"),
        scale=scale * xr.DataArray(scaling.scale, dims="series"),
    )


class UnitFree(Model):
    """`inner` is the model of z, and a state is its own. Data and outputs are in the units of y."""

    def __init__(self, inner: Scalable, scaling: Scaling) -> None:
        self.inner, self.scaling = inner, scaling
        self.coords, self.outputs, self.notes = inner.coords, inner.outputs, inner.notes
        self.sweep_seconds, self.metropolis_steps = inner.sweep_seconds, inner.metropolis_steps

    def inward(self, values: Mapping[str, Array]) -> dict[str, Array]:
        return self.inner.rescaled(values, self.scaling.inverse())

    def start(self, rng: Generator) -> State:
        return self.inner.start(rng)

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        return self.inner.advance(rng, state, warmup)

    def record(self, state: State) -> Mapping[str, Array]:
        return self.inner.rescaled(self.inner.record(state), self.scaling)

    def carry_over(self, fresh: State, earlier: State) -> State:
        return self.inner.carry_over(fresh, earlier)

    def assess(self, run: xr.DataTree) -> Assessment:
        return self.inner.assess(run)

    def fit(self, draw: Mapping[str, Array]) -> Fit | None:
        return self.inner.fit(self.inward(draw))

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        if not given:
            return self.inner.draw_prior(rng)
        # An intercept converts with its slopes, so look ahead at those that will be drawn.
        with np.errstate(all="ignore"):
            drawn = self.record(self.inner.draw_prior(copy.deepcopy(rng)))
            converted = self.inward({**drawn, **given})
        return self.inner.draw_prior(rng, {name: converted[name] for name in given})

    def simulate(self, rng: Generator, state: State) -> Array:
        return self.scaling.series(self.inner.simulate(rng, state))

    def _around(self, inner: Scalable) -> Self:
        other = copy.copy(self)
        other.inner = inner
        return other

    def observe(self, y: Array) -> Self:
        return self._around(self.inner.observe(self.scaling.inverse().series(y)))

    def centered_on(self, truth: Mapping[str, Array]) -> Self:
        return self._around(self.inner.centered_on(self.inward(truth)))
