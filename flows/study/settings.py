"""The sections of a study file. `[data]` belongs to the sources, and `[model]` to each model."""

import copy
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SerializeAsAny

from macrovol.flows.study.montecarlo import MonteCarloSettings
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.levels import OwnLag
from macrovol.models.protocol import ModelSettings
from macrovol.sources.settings import DataSettings, PeriodText, SeriesSettings

BASELINE = "baseline"


def _as_in_bvar(name: str) -> Any:
    return copy.copy(BvarSettings.model_fields[name])


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class SamplerSettings(Section):
    chains: int = Field(4, ge=1, le=1000, description="Independent chains a run.")
    warmup: int = Field(1000, ge=0, description="Sweeps that a chain discards first.")
    draws: int = Field(1000, ge=1, le=10**7, description="Draws that each chain keeps.")
    thin: int = Field(8, ge=1, description="Sweeps for each kept draw.")
    seed: int = Field(1, ge=0, description="With the model and the chain, it fixes every draw.")
    keep: tuple[str, ...] = Field(
        (), description="Outputs to keep every draw of, where the default is their moments."
    )
    effect_draws: int = Field(
        250, ge=1, description="The draws of each chain that responses and decompositions use."
    )
    checkpoint_seconds: float = Field(30.0, gt=0, description="The most work that a kill loses.")

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


class Sample(Section):
    start: PeriodText | None = Field(None, description="The first row used, initial lags included.")
    end: PeriodText | None = Field(None, description="The last row used.")


class VarSettings(Section):
    data: DataSettings | None = Field(
        None,
        description="The variables beside uncertainty, in their Cholesky order; the first stage's "
        "own if omitted. The frequency, the sample and the pins default to the first stage's.",
    )
    runs: tuple[str, ...] = Field(
        (BASELINE,), min_length=1, description='The labels of the first stages, or "all".'
    )
    sizes: dict[str, tuple[str, ...]] = Field(
        {}, description="Named lists of variables, one VAR each. All variables if empty."
    )
    samples: dict[str, Sample] = Field({}, description="Named samples. The whole if empty.")
    shocks: tuple[str, ...] = Field((), description="Components of uncertainty. All if empty.")
    uncertainty: tuple[Literal["median", "draws"], ...] = Field(
        ("median",),
        min_length=1,
        description="Plug in the posterior median, or fit one VAR to each draw.",
    )
    order: Literal["last", "first"] = Field("last", description="Uncertainty's Cholesky place.")
    measure: Literal["sd", "log-variance"] = Field(
        "sd", description="Uncertainty as exp(v / 2), or as v itself."
    )
    lags: int = _as_in_bvar("lags")
    prior: Literal["conjugate", "independent"] = _as_in_bvar("prior")
    tightness: float = _as_in_bvar("tightness")
    cross_tightness: float = _as_in_bvar("cross_tightness")
    growth_rates: Literal["all"] | tuple[str, ...] = _as_in_bvar("growth_rates")
    own_lag: OwnLag = _as_in_bvar("own_lag")
    horizon: int = _as_in_bvar("horizon")
    draws: int = Field(1000, ge=1, description="Draws in each of two chains.")
    keep: tuple[str, ...] = Field((), description="Outputs to keep every draw of, as in [sampler].")


class RefreshSettings(Section):
    warm_start: bool = Field(False, description="Start from the chains of the vintage before.")
    warm_warmup: int = Field(200, ge=0, description="Warm-up sweeps after a warm start.")
    most_draws: int = Field(
        8000, ge=1, description="A run that has not converged doubles its draws, up to this many."
    )


class ReportSettings(Section):
    series: tuple[str, ...] = Field((), description="The series that the VARs' charts show.")
    shocks: tuple[str, ...] = Field((), description="The shocks that they show.")
    start: PeriodText | None = Field(None, description="The first period of a decomposition.")
    end: PeriodText | None = Field(None, description="The last.")
    levels: bool | None = Field(None, description="Whether responses are cumulated to levels.")


class StudyWide(Section):
    """The sections that no sweep or variant changes."""

    refresh: RefreshSettings = RefreshSettings()
    report: ReportSettings = ReportSettings()
    compare: list[SeriesSettings] = Field([], description="Outside series to correlate with.")


class Specification(Section):
    """One point of a sweep: a study file without its name, its grid and its variants."""

    data: DataSettings
    model: SerializeAsAny[ModelSettings]
    sampler: SamplerSettings = SamplerSettings()
    var: VarSettings | None = None
    montecarlo: MonteCarloSettings = MonteCarloSettings()
