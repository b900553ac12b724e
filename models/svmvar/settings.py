"""The settings of `kind = "svmvar"`."""

from collections.abc import Callable
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field

from macrovol.models.effects import SettingsWithEffects
from macrovol.models.protocol import Array, Assumptions, labels_of
from macrovol.models.structural.settings import VolatileVarSettings
from macrovol.models.unit_free import ScalableSettings


def _positive(default: float, description: str) -> Any:
    return Field(default, ge=1e-6, le=1e6, description=description)


class SvmvarSettings(ScalableSettings, SettingsWithEffects, VolatileVarSettings):
    sampler_version = 1
    implementation = "macrovol.models.svmvar.model:Svmvar"
    adapter = "macrovol.models.svmvar.adapter:SvmvarAdapter"
    effects = "macrovol.models.svmvar.effects:SvmvarEffects"
    standardize = True
    missing = "trim"
    effect_settings = ("horizon", "growth_rates")

    kind: Literal["svmvar"] = "svmvar"
    classification: Literal["fixed", "time-invariant", "time-varying"] = Field(
        "time-invariant",
        description="Whether each unclassified series stays in its group, has one unknown class, "
        "or switches between the two classes.",
    )
    unclassified: tuple[str, ...] = Field((), description="The series whose class is in doubt.")
    lags: int = Field(6, ge=1, le=60, description="Lags of the series.")
    uncertainty_lags: int = Field(2, ge=0, le=12, description="Lags of uncertainty in the means.")
    bridge_steps: int = Field(
        30, ge=1, le=10**5, description="The steps of a move between time-invariant classes."
    )
    annealing: int = Field(
        0, ge=0, description="Warm-up sweeps over which the effects' prior s.d. doubles to its own."
    )

    tightness: float = _positive(0.1, "√π₁, the prior s.d. of a series' own first lag.")
    cross_tightness: float = _positive(0.5, "√π₂, which multiplies it for other series' lags.")
    effect_variance: float = _positive(0.1, "π₃, the prior variance of uncertainty's effects.")
    intercept_variance: float = _positive(100.0, "The prior variance of the intercepts.")
    impact_variance: float = _positive(10.0, "The prior variance of the entries of B₀.")
    feedback_sd: float = _positive(0.4, "The prior s.d. of δ, the series' effects on uncertainty.")
    persistence_sd: float = _positive(0.2, "The prior s.d. of φ and ρ.")
    drift_variance: float = _positive(10.0, "The prior variance of μ.")
    initial_variance: float = _positive(5.0, "The prior variance of the initial log variances.")
    uncertainty_variance: float = _positive(0.01, "The prior mean of ω².")
    idiosyncratic_variance: float = _positive(0.03, "The prior mean of σ².")

    horizon: int = Field(48, ge=1, le=1000, description="The last period of the responses.")
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Series that came as growth rates, to cumulate in the level responses."
    )

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        series = labels_of(data, "series")
        unknown = [name for name in self.unclassified if name not in series]  # `build` refuses them
        named = [name for name in series if name in self.unclassified]
        settled = self.model_copy(update={"unclassified": (*named, *unknown)})
        if not self.unclassified:
            settled = settled.model_copy(update={"classification": "fixed"})
        bridged = settled.classification == "time-invariant"
        return settled if bridged else settled.reset("bridge_steps")

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        return self.volatile_var(self.lags, self.tightness, data)

    def workspace(self, data: xr.Dataset) -> int:
        """Each equation's preconditioner, in the state and in a checkpoint."""
        count = data.sizes["series"]
        return (12 * count + 32) * ((self.lags + 1) * count) ** 2
