"""The settings of `kind = "bvar"`, alone and as the second stage of an uncertainty model."""

from collections.abc import Callable, Sequence
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from macrovol.models.components import principal_components
from macrovol.models.levels import AUTO_REMEDIES, OwnLag, OwnLagSettings
from macrovol.models.protocol import Array, Assumptions, Model, labels_of, named
from macrovol.models.structural.settings import VarModelSettings
from macrovol.models.var import looser_lags

PRINCIPAL = "common"  # the name of the first principal component of a model's log variances
SAMPLERS = {
    "conjugate": "macrovol.models.bvar.model:ConjugateBvar",
    "independent": "macrovol.models.bvar.independent:IndependentBvar",
}


class BvarSettings(OwnLagSettings, VarModelSettings):
    sampler_version = 1
    adapter = "macrovol.models.bvar.adapter:BvarAdapter"
    traced = (*VarModelSettings.traced, "shocks")
    stores_responses = True
    standardize = False
    missing = "trim"

    kind: Literal["bvar"] = "bvar"
    lags: int = Field(4, ge=1, description="The number of lags.")
    prior: Literal["conjugate", "independent"] = Field(
        "conjugate", description="Whether the coefficients' prior is scaled by Σ, or free of it."
    )
    tightness: float = Field(0.2, gt=0, description="The prior s.d. of an own first lag.")
    cross_tightness: float = Field(
        0.5, gt=0, description="Its multiple for other series' lags, under the independent prior."
    )
    own_lag: OwnLag = Field(
        1.0, description="The prior mean of an own first lag: 1 for levels, 0 for growth rates."
    )
    horizon: int = Field(24, ge=0, description="The last period of responses and decompositions.")
    shocks: tuple[str, ...] = Field(
        (), description="The series whose Cholesky shocks are traced. All if empty."
    )
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series whose responses are also kept cumulated, as level_responses."
    )

    @property
    def independent(self) -> bool:
        return self.prior == "conjugate"

    @property
    def appended(self) -> int:
        """The number of last series that come from an earlier run."""
        return 0

    @property
    def leading(self) -> int:
        """The number of last series that go first in the Cholesky order."""
        return 0

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        settled = self.with_own_lags(data)
        return settled.reset("cross_tightness") if self.prior == "conjugate" else settled

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        return Assumptions(
            lags=self.lags,
            regressors=self.lags * (data.sizes["series"] + self.appended) + 1,
            own_lag=self.own_lags(data),
            own_lag_sd=self.tightness,
            remedies=AUTO_REMEDIES | looser_lags(self.tightness),
        )

    def workspace(self, data: xr.Dataset) -> int:
        """The prior's and the posterior's roots with their products, and all shocks' responses."""
        count = data.sizes["series"] + self.appended
        width = self.lags * count + 1
        return 8 * (6 * width**2 + 4 * (self.horizon + self.lags) * count**2)

    def cumulated(self, series: Sequence[str]) -> Sequence[str]:
        return super().cumulated(series[: len(series) - self.appended])

    def build(self, data: xr.Dataset) -> Model:
        model: Model = named(SAMPLERS[self.prior])(self, data)
        return model


def uncertainty_name(component: str) -> str:
    return f"{component} uncertainty"


def _log_uncertainty(parent: xr.Dataset, time: xr.DataArray, components: list[str]) -> Array:
    """(draw, time, component): a model's own factors, or the principal component of its
    volatilities, with the weights that their medians give."""
    if "log_uncertainty" in parent:
        paths = parent["log_uncertainty"].sel(time=time, component=components).values
    else:
        variances = parent["log_variance"].load()
        found = principal_components(variances.median(["chain", "draw"]).values)
        paths = found.first(variances.sel(time=time).values)[..., None]
    return np.asarray(paths.reshape(-1, *paths.shape[2:]))


class SecondStageSettings(BvarSettings):
    """A VAR whose last variables are the uncertainty of an earlier run."""

    components: tuple[str, ...]
    uncertainty: Literal["median", "draws"]
    order: Literal["last", "first"] = "last"
    measure: Literal["sd", "log-variance"] = "sd"

    @model_validator(mode="after")
    def _exact_draws(self) -> Self:
        if self.uncertainty == "draws" and self.prior == "independent":
            raise ValueError(
                'uncertainty = "draws" needs exact draws of each VAR, which only prior = '
                '"conjugate" gives. Change one of the two'
            )
        return self

    @property
    def appended(self) -> int:
        return len(self.components)

    @property
    def leading(self) -> int:
        return self.appended if self.order == "first" else 0

    def _with_trends(self, data: xr.Dataset) -> xr.Dataset:
        """The variables, then a trend for each uncertainty: it is in levels, and not known yet."""
        names = [
            name for name in map(uncertainty_name, self.components) if name not in data["series"]
        ]
        trend = np.arange(data.sizes["time"], dtype=float)[:, None].repeat(len(names), axis=1)
        y = np.hstack([data["y"].values, trend])
        return xr.Dataset(
            {"y": (("time", "series"), y)}, {"series": [*labels_of(data, "series"), *names]}
        )

    def own_lags(self, data: xr.Dataset) -> Array:
        return super().own_lags(self._with_trends(data))[: data.sizes["series"]]

    def with_own_lags(self, data: xr.Dataset) -> Self:
        return super().with_own_lags(self._with_trends(data))

    def with_stand_ins(self, data: xr.Dataset) -> xr.Dataset:
        noise = np.random.default_rng(0).normal(size=(1, 1, data.sizes["time"], self.appended))
        first_stage = xr.Dataset(
            {"log_uncertainty": (("chain", "draw", "time", "component"), noise)},
            {"time": data["time"], "component": list(self.components)},
        )
        return self.derive(data, first_stage)

    def derive(self, data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
        draws = _log_uncertainty(parent, data["time"], list(self.components))
        draws = np.exp(draws / 2) if self.measure == "sd" else draws
        y = np.hstack([data["y"].values, np.median(draws, axis=0)])
        names = [*data["series"].values, *map(uncertainty_name, self.components)]
        derived = xr.Dataset(
            {"y": (("time", "series"), y)}, {"time": data["time"], "series": names}, data.attrs
        )
        if self.uncertainty == "draws":
            derived["uncertainty"] = (("first_stage_draw", "time", "component"), draws)
            derived.coords["component"] = list(self.components)
        return derived
