"""The settings of `kind = "gfsv"`."""

from collections.abc import Callable
from typing import Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from macrovol.models.bvar_sv.settings import TriangularSettings
from macrovol.models.effects import SettingsWithEffects
from macrovol.models.protocol import Array

COMPONENTS = ("global", "second")


class GfsvSettings(TriangularSettings, SettingsWithEffects):
    sampler_version = 1
    implementation = "macrovol.models.gfsv.model:Gfsv"
    adapter = "macrovol.models.gfsv.adapter:GfsvAdapter"
    effects = "macrovol.models.gfsv.effects:GfsvEffects"
    effect_settings = ("horizon", "growth_rates")

    kind: Literal["gfsv"] = "gfsv"
    factors: Literal[1, 2] = Field(1, description='The factors are "global" and "second".')
    in_mean: tuple[Literal["global", "second"], ...] = Field(
        ("global",), description="The factors that also move the VAR's mean."
    )
    idiosyncratic: Literal["ar", "constant"] = Field(
        "ar", description="Each series' own log variance: an AR(1), or constant."
    )
    factor_lags: int = Field(2, ge=1, description="In a factor's own equation and in the VAR.")
    factor_variance: float = Field(0.03, gt=0, description="Of a factor's shocks. Sets its scale.")
    effect_sd: float = Field(
        0.5, gt=0, description="θ₃, the prior s.d. of a factor's effect on a mean, in residual s.d."
    )
    persistence: float = Field(0.9, description="The prior mean of a factor's own first lag.")
    persistence_sd: float = Field(0.2, gt=0, description="The prior s.d. of AR coefficients.")
    feedback_sd: float = Field(
        0.4, ge=0, description="The prior s.d. of a series' effect on a factor. 0 rules it out."
    )
    factor_sampler: Literal["blocks", "particles"] = Field(
        "blocks", description="Block Metropolis, or particle Gibbs with ancestor sampling."
    )
    particles: int = Field(50, ge=2, le=100_000, description="For particle Gibbs.")
    factor_moves: bool = Field(
        False, description="Also move the factors with their feedback, and between their signs."
    )
    horizon: int = Field(20, ge=0, description="The last period of the responses.")
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series that came as growth rates, so that level responses cumulate them."
    )

    @model_validator(mode="after")
    def _factors_exist(self) -> Self:
        if "second" in self.in_mean and self.factors == 1:
            raise ValueError('in_mean names "second", which needs factors = 2')
        return self

    @property
    def components(self) -> list[str]:
        return list(COMPONENTS[: self.factors])

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        unused = []
        if self.factor_sampler == "blocks":
            unused += ["particles"]
        if not self.in_mean:
            unused += ["effect_sd"]
        if self.idiosyncratic == "constant":
            unused += ["volatility_variance", "volatility_intercept_variance"]
        in_mean = tuple(name for name in COMPONENTS if name in self.in_mean)
        return self.with_own_lags(data).reset(*unused).model_copy(update={"in_mean": in_mean})

    def workspace(self, data: xr.Dataset) -> int:
        """Particle Gibbs keeps every particle's path."""
        particles = self.particles * (self.factor_sampler == "particles")
        return super().workspace(data) + 8 * 4 * data.sizes["time"] * particles * (self.factors + 1)
