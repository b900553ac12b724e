"""The settings of `kind = "bvar"`, alone and as the second stage of an uncertainty model."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    model_validator,
)

from macrovol.models.components import principal_components
from macrovol.models.gaps import DESCRIPTION, completed, has_gaps
from macrovol.models.levels import AUTO_REMEDIES, OwnLag, OwnLagSettings
from macrovol.models.names import or_else
from macrovol.models.pandemic import ages_of
from macrovol.models.protocol import Array, Assumptions, Model, ModelError, labels_of, named
from macrovol.models.structural.settings import VarModelSettings
from macrovol.models.var import Estimable, looser_lags, typical

PRINCIPAL = "common"  # the name of the first principal component of a model's log variances
SAMPLERS = {
    "conjugate": "macrovol.models.bvar.model:ConjugateBvar",
    "independent": "macrovol.models.bvar.independent:IndependentBvar",
    "flat": "macrovol.models.bvar.flat:FlatBvar",
    "hierarchical": "macrovol.models.bvar.hierarchical:HierarchicalBvar",
}
CONJUGATE = ("sum_of_coefficients", "single_unit_root", "pandemic")  # what only that prior has


def _true_as_auto(value: Any) -> Any:
    return "auto" if value is True else value


LongRun = Annotated[
    PositiveFloat | Literal["auto", False],
    BeforeValidator(_true_as_auto),
    or_else('Give a number greater than 0, "auto" to estimate it, or false'),
]


class BvarSettings(OwnLagSettings, VarModelSettings):
    sampler_version = 1
    adapter = "macrovol.models.bvar.adapter:BvarAdapter"
    traced = (*VarModelSettings.traced, "shocks")
    stores_responses = True
    standardize = False
    missing = "trim"
    draws_gaps = takes_exogenous = True

    kind: Literal["bvar"] = "bvar"
    lags: int = Field(4, ge=1, description="The number of lags.")
    constant: bool = Field(True, description="Whether each equation has an intercept.")
    prior: Literal["conjugate", "independent", "flat"] = Field(
        "conjugate", description="A Minnesota prior that is scaled by Σ or free of it, or none."
    )
    tightness: Estimable = Field(
        0.2, description='The prior s.d. of an own first lag, or "auto" to estimate it.'
    )
    cross_tightness: float = Field(
        0.5, gt=0, description="Its multiple for other series' lags, under the independent prior."
    )
    own_lag: OwnLag = Field(
        1.0, description="The prior mean of an own first lag: 1 for levels, 0 for growth rates."
    )
    sum_of_coefficients: LongRun = Field(
        False, description='μ, of the prior that each series has a unit root: a number, or "auto".'
    )
    single_unit_root: LongRun = Field(
        False, description='δ, of the prior that the series share a trend: a number, or "auto".'
    )
    pandemic: bool = Field(False, description="Whether residuals are larger from March 2020.")
    scale_lags: int | None = Field(
        None, ge=1, description="Of the autoregressions that scale the prior; `lags` if omitted."
    )
    horizon: int = Field(24, ge=0, description="The last period of responses and decompositions.")
    shocks: tuple[str, ...] = Field(
        (), description="The series whose Cholesky shocks are traced. All if empty."
    )
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series whose responses are also kept cumulated, as level_responses."
    )

    @model_validator(mode="after")
    def _conjugate_alone(self) -> Self:
        asked = [name for name in CONJUGATE if getattr(self, name)]
        asked += ['tightness = "auto"'] * (self.tightness == "auto" and self.prior != "flat")
        if asked and self.prior != "conjugate":
            raise ValueError(
                f'{asked[0]} needs prior = "conjugate". Change one of the two, or use a bvar-sv'
            )
        return self

    @property
    def is_hierarchical(self) -> bool:
        estimable = self.tightness, self.sum_of_coefficients, self.single_unit_root
        return self.prior == "conjugate" and (self.pandemic or "auto" in estimable)

    @property
    def independent(self) -> bool:
        return self.prior != "independent" and not self.is_hierarchical

    def pace(self, data: xr.Dataset) -> dict[str, int]:
        return {"warmup": 100, "thin": 1} if self.is_hierarchical and not has_gaps(data) else {}

    def scales_before_2020(self, data: xr.Dataset) -> bool:
        """A VAR that release 0.2.0 could estimate keeps its prior, and so its stored runs."""
        is_newer = self.is_hierarchical or any(getattr(self, name) for name in CONJUGATE)
        return is_newer or bool(self.scale_lags) or has_gaps(data) or "exogenous" in data

    @property
    def appended(self) -> int:
        """The number of last series that come from an earlier run."""
        return 0

    @property
    def leading(self) -> int:
        """The number of last series that go first in the Cholesky order."""
        return 0

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        if self.prior == "flat":
            return self.reset("tightness", "cross_tightness", "own_lag", "scale_lags")
        settled = self.with_own_lags(data)
        if self.pandemic and data.indexes["time"].to_period().freqstr[0] == "Y":
            raise ModelError(
                "pandemic = true scales the first three months or quarters, and the data is "
                "annual. Remove it, and give 2020 a dummy under data.exogenous."
            )
        if self.pandemic and ages_of(data)[-1] < 0:  # nor may its forecasts know what is to come
            settled = settled.reset("pandemic")
        return settled.reset("cross_tightness") if self.prior == "conjugate" else settled

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        regressors = self.lags * (data.sizes["series"] + self.appended) + self.constant
        regressors += data.sizes.get("regressor", 0)
        if (
            self.prior == "flat"
        ):  # it leans toward no own lag, and its lags can stand in for a drift
            return Assumptions(lags=self.lags, regressors=regressors, own_lag=np.nan)
        drift = {"levels": AUTO_REMEDIES["levels"] | {"model.constant": True}}
        remedies = AUTO_REMEDIES | looser_lags(self.tightness)
        if self.prior == "conjugate" and not self.pandemic:
            remedies |= {"pandemic": {"model.pandemic": True}}
        return Assumptions(
            lags=self.lags,
            regressors=regressors,
            constant=self.constant,
            own_lag=self.own_lags(data),
            own_lag_sd=typical(self.tightness),
            remedies=remedies | ({} if self.constant else drift),
        )

    def workspace(self, data: xr.Dataset) -> int:
        """The prior's and the posterior's roots with their products, and all shocks' responses."""
        count = data.sizes["series"] + self.appended
        width = self.lags * count + 1
        return 8 * (6 * width**2 + 4 * (self.horizon + self.lags) * count**2)

    def cumulated(self, series: Sequence[str]) -> Sequence[str]:
        return super().cumulated(series[: len(series) - self.appended])

    def build(self, data: xr.Dataset) -> Model:
        if (self.scale_lags or 0) > self.lags:
            raise ModelError(f"scale_lags may be at most lags, which is {self.lags}. Lower it.")
        sampler = named(SAMPLERS["hierarchical" if self.is_hierarchical else self.prior])
        return completed(sampler(self, data), data)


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

    def pace(self, data: xr.Dataset) -> dict[str, int]:
        return super().pace(data) or {"warmup": 200, "thin": 4}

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
        if "exogenous" in data:
            derived["exogenous"] = data["exogenous"]
        for name in filter(data.__contains__, DESCRIPTION):
            derived[name] = data[name].reindex(series=names, fill_value=DESCRIPTION[name])
        if "weights" in derived:
            derived["weights"].values[-self.appended :, 0] = 1
        if self.uncertainty == "draws":
            if has_gaps(data):
                raise ModelError(
                    'uncertainty = "draws" needs data with no gaps. Use "median", or set '
                    'var.data.missing to "trim" or "interpolate".'
                )
            derived["uncertainty"] = (("first_stage_draw", "time", "component"), draws)
            derived.coords["component"] = list(self.components)
        return derived
