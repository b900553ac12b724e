"""The settings of `kind = "hivar"`."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field, model_validator

from macrovol.models.effects import SettingsWithEffects
from macrovol.models.levels import AUTO_REMEDIES, OwnLag, OwnLagSettings
from macrovol.models.protocol import Array, Assumptions, labels_of, named
from macrovol.models.structural.settings import VarModelSettings
from macrovol.models.unit_free import UNIT_FREE_REMEDIES, ScalableSettings

AGGREGATE, INSTRUMENT = "aggregate", "instrument"  # the groups that are not sectors
# What decompositions list beside the named shocks.
UNNAMED, RESIDUAL, NO_SHOCKS, DATA = "unnamed", "residual", "no shocks", "data"
MOST_SHOCKS = 50
SCALE_LAGS = 4  # of the autoregressions whose residuals give each series' scale σ


def groups_of(data: xr.Dataset) -> dict[str, list[int]]:
    """The places of each group's series."""
    groups = defaultdict(list)
    for place, group in enumerate(labels_of(data, "group") if "group" in data else ()):
        reserved = group.casefold() in (AGGREGATE, INSTRUMENT)
        groups[group.casefold() if reserved else group].append(place)
    return dict(groups)


def variable_of(series: str) -> str:
    """What a sector's series measures: the first word of its name, as in "price Cereals"."""
    return re.split(r"[\W_]", series.strip(), maxsplit=1)[0].casefold()


class NamedShock(BaseModel):
    """One `[model.named.NAME]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    aggregate: str | None = Field(None, description="The aggregate that it raises on impact.")
    aggregate_spread: float = Field(
        0.1, gt=0, description="The prior s.d. of that impact, over its prior mean."
    )
    index: str | None = Field(None, description="The index that ranks its impacts on sectors.")
    signs: dict[str, Literal["+", "-"]] = Field(
        {}, description="The sign of its impact on each variable of a sector, given an index."
    )
    reversed: tuple[str, ...] = Field(
        (), description="The variables that it moves less, not more, where the index is high."
    )
    instrument: str | None = Field(None, description="A series that measures it with noise.")

    @model_validator(mode="after")
    def _signs_for_the_index(self) -> Self:
        if self.index and not self.signs:
            raise ValueError('an index needs signs, as in signs = { price = "+" }')
        if unsigned := [name for name in self.reversed if name not in self.signs]:
            raise ValueError(f'reversed names "{unsigned[0]}", which is not in signs')
        return self


class HivarSettings(OwnLagSettings, ScalableSettings, SettingsWithEffects, VarModelSettings):
    sampler_version = 1
    implementation = "macrovol.models.hivar.model:Hivar"
    adapter = "macrovol.models.hivar.adapter:HivarAdapter"
    effects = "macrovol.models.hivar.effects:HivarEffects"
    standardize = False
    missing = "trim"
    effect_settings = ("horizon", "share_horizons", "episodes", "growth_rates")

    kind: Literal["hivar"] = "hivar"
    lags: int = Field(6, ge=1, description="Lags in the aggregates' VAR.")
    sector_lags: int = Field(6, ge=0, description="A sector's lags of its own series.")
    feedback_lags: int = Field(2, ge=0, description="A sector's lags of the aggregates.")
    named: dict[str, NamedShock] = Field({}, description="The shocks to identify, by name.")
    unnamed: int = Field(3, ge=0, description="Further shocks, with no identifying prior.")
    shocks: Literal["orthonormal", "gaussian"] = Field(
        "orthonormal", description="Exactly orthonormal in the sample, or N(0, I) as in the paper."
    )
    identification: Literal["sectors", "aggregates"] = Field(
        "sectors", description='With "aggregates", indexes and signs are not used.'
    )
    priors: Literal["calibrated", "agnostic", "fixed"] = Field(
        "calibrated",
        description="Scaled by a calibration run; those of that run; or free of the data.",
    )
    impact_sd: float = Field(
        0.25, gt=0, description="The prior s.d. of a shock's impact on an aggregate not its own."
    )
    aggregate_prior: Literal["paper", "even"] = Field(
        "paper", description='With "even", that impact is N(0, v / S), as on a sector.'
    )
    own_lag: OwnLag = Field(0.9, description="The prior mean of an aggregate's own first lag.")
    lag_variance: float = Field(0.5, gt=0, description="Its prior variance.")
    sector_lag_sd: float = Field(0.5, gt=0, description="The prior s.d. of a sector's slopes.")
    centered: tuple[str, ...] = Field(
        (), description="On simulated data, the named shocks whose priors are centred on the truth."
    )
    horizon: int = Field(20, ge=0, le=1000, description="The last period of responses.")
    share_horizons: tuple[int, int] = Field(
        (6, 32), description="The first and last forecast horizon that variance shares average."
    )
    episodes: tuple[tuple[str, str], ...] = Field(
        (), description="Peaks and troughs, between which the aggregates' changes are decomposed."
    )
    growth_rates: Literal["all"] | tuple[str, ...] = Field(
        (), description="Aggregates that came as growth rates, so that episodes cumulate them."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 1 <= self.count <= MOST_SHOCKS:
            raise ValueError(f"named and unnamed must come to between 1 and {MOST_SHOCKS} shocks")
        if taken := {UNNAMED, RESIDUAL, NO_SHOCKS, DATA, ""}.intersection(self.named):
            raise ValueError(f'a shock cannot be called "{min(taken)}"; choose another name')
        if self.named and self.priors == "agnostic":
            raise ValueError('priors = "agnostic" identifies no shock; count them all in unnamed')
        if unknown := [name for name in self.centered if name not in self.named]:
            raise ValueError(f'centered lists "{unknown[0]}", which is not a named shock')
        if not 1 <= self.share_horizons[0] <= self.share_horizons[1] <= 1000:
            raise ValueError("share_horizons must rise within 1 to 1000, as in [6, 32]")
        return self

    @property
    def count(self) -> int:
        return len(self.named) + self.unnamed

    def essentials(self) -> dict[str, Any]:
        """The order of the shocks changes the draws, and an id does not see a table's order."""
        return super().essentials() | {"order": list(self.named)}

    def resolve(self, data: xr.Dataset, count_factors: Callable[[Array], int]) -> Self:
        settled = self.with_own_lags(data.isel(series=groups_of(data).get(AGGREGATE, slice(None))))
        if self.priors != "calibrated":  # v / S is then the square of impact_sd
            settled = settled.reset("aggregate_prior")
        if self.identification == "sectors":
            return settled
        unused: dict[str, Any] = {"index": None, "signs": {}, "reversed": ()}
        named = {name: shock.model_copy(update=unused) for name, shock in self.named.items()}
        return settled.model_copy(update={"named": named})

    def _widths(self, data: xr.Dataset) -> list[int]:
        """The number of regressors in each group's equations."""
        sizes = {group: len(members) for group, members in groups_of(data).items()}
        aggregates = sizes.pop(AGGREGATE, 0)
        shared = 1 + aggregates * self.feedback_lags
        return [
            1 + aggregates * self.lags,
            *(shared + k * self.sector_lags for k in sizes.values()),
        ]

    def assumptions(self, data: xr.Dataset) -> Assumptions:
        """The sectors' priors are loose. Those on impacts take aggregates to be in percent."""
        groups, count = groups_of(data), data.sizes["series"]
        own_lag, low, high = np.full((3, count), [[np.nan], [0.02], [50]])
        if own := groups.get(AGGREGATE):
            own_lag[own] = self.own_lags(data.isel(series=own))
            if self.aggregate_prior == "paper":
                low[own], high[own] = self.impact_sd / 5, 8 * self.impact_sd
        more_lags = {"model.lags": self.lags + 4, "model.sector_lags": self.sector_lags + 4}
        return Assumptions(
            lags=max(self.lags, self.sector_lags, self.feedback_lags),
            regressors=max(self._widths(data)),
            blocks=[np.array(members) for members in groups.values()],
            own_lag=own_lag,
            own_lag_sd=self.lag_variance**0.5,
            scales=None if self.unit_free else (low, high),
            scale_lags=SCALE_LAGS,
            remedies=AUTO_REMEDIES | UNIT_FREE_REMEDIES | {"autocorrelation": more_lags},
        )

    def workspace(self, data: xr.Dataset) -> int:
        """Each block's regressors and eigenvectors."""
        return 8 * 4 * sum(width * (width + data.sizes["time"]) for width in self._widths(data))

    def relevant(self, data: xr.Dataset) -> xr.Dataset:
        """The calibration run reads no index or instrument, so that it outlives their changes."""
        if self.priors != "agnostic" or "group" not in data:
            return data
        kept = [group.casefold() != INSTRUMENT for group in labels_of(data, "group")]
        return data.drop_dims(["sector", "index"], errors="ignore").isel(series=kept)

    def prerequisite(self) -> "HivarSettings | None":
        if self.priors != "calibrated":
            return None
        lags = ("lags", "sector_lags", "feedback_lags", "own_lag", "lag_variance", "sector_lag_sd")
        shared = self.model_dump(include={*lags, "unit_free"})
        return HivarSettings(priors="agnostic", unnamed=self.count, **shared)

    def derive(self, data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
        calibrated: xr.Dataset = named("macrovol.models.hivar.priors:calibrate")(self, data, parent)
        return calibrated

    @property
    def has_effects(self) -> bool:
        return bool(self.named)

    @property
    def is_exported(self) -> bool:
        """A calibration run keeps neither its shocks nor their impacts."""
        return self.priors != "agnostic"
