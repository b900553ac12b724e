"""The sections of a study file. `[data]` belongs to the sources, and `[model]` to each model."""

import copy
import itertools
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializeAsAny,
    model_validator,
)

from macrovol.flows.study.evaluate import EvaluateSettings
from macrovol.flows.study.forecast import Forecasting
from macrovol.flows.study.identify import Identify
from macrovol.flows.study.ladder import LadderSettings
from macrovol.flows.study.montecarlo import MonteCarloSettings
from macrovol.models.bvar.settings import BvarSettings, LongRun
from macrovol.models.levels import OwnLag
from macrovol.models.names import or_else
from macrovol.models.protocol import ModelSettings
from macrovol.models.var import Estimable
from macrovol.sources.settings import DataSettings, PeriodText, SeriesSettings

BASELINE = "baseline"
ROUNDS = (250, 350)  # draws a chain, and then their doubles: each round adds about two fifths
FIRST_ROUND = 1000  # the fewest draws of all chains together


Draws = Annotated[
    Annotated[int, Field(ge=1, le=10**7)] | Literal["auto"],
    or_else('Give a whole number from 1 to 10,000,000, or "auto"'),
]


Recessions = Annotated[
    Literal["auto", "us", "none"] | tuple[tuple[PeriodText, PeriodText], ...],
    or_else('Give "auto", "us", "none", or peaks and troughs, as in [["2008Q1", "2009Q2"]]'),
]


def _as_in_bvar(name: str) -> Any:
    return copy.copy(BvarSettings.model_fields[name])


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class SamplerSettings(Section):
    chains: int = Field(4, ge=1, le=1000, description="Independent chains a run.")
    warmup: int = Field(1000, ge=0, description="Sweeps that a chain discards first.")
    draws: Draws = Field(
        1000, description='Draws that each chain keeps, or "auto": until the verdict holds.'
    )
    most_draws: int = Field(8000, ge=1, le=10**7, description='The most that "auto" goes to.')
    thin: int = Field(8, ge=1, description="Sweeps for each kept draw.")
    seed: int = Field(1, ge=0, description="With the model and the chain, it fixes every draw.")
    keep: tuple[str, ...] = Field(
        (), description="Outputs to keep every draw of, where the default is their moments."
    )
    effect_draws: int = Field(
        250, ge=1, description="The draws of each chain that responses and decompositions use."
    )
    checkpoint_seconds: float = Field(30.0, gt=0, description="The most work that a kill loses.")

    @model_validator(mode="after")
    def _has_a_verdict(self) -> Self:
        if self.draws == "auto" and self.chains == 1:
            raise ValueError(
                'draws = "auto" samples until the chains agree, so it needs two or more. '
                "Set chains = 4, or give a number of draws"
            )
        return self

    @property
    def draw_count(self) -> int:
        """`draws`, or with "auto" those of the first round."""
        return (
            self.round_after(FIRST_ROUND // self.chains - 1) if self.draws == "auto" else self.draws
        )

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draw_count * self.thin

    def paced(self, model: ModelSettings, data: xr.Dataset) -> Self:
        """Independent draws need no warm-up or thinning, and a quick chain little."""
        if model.is_exact(data):
            return self.model_copy(update={"warmup": 0, "thin": 1})
        unset = {k: v for k, v in model.pace(data).items() if k not in self.model_fields_set}
        return self.model_copy(update=unset)

    def round_after(self, draws: int) -> int:
        """The size of the next round. It depends on no draw, worker or interruption."""
        sizes = (size * 2**doubling for doubling in itertools.count() for size in ROUNDS)
        return min(self.most_draws, next(size for size in sizes if size > draws))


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
    prior: Literal["conjugate", "independent"] = Field(
        "conjugate", description="Whether the coefficients' prior is scaled by Σ, or free of it."
    )
    tightness: Estimable = _as_in_bvar("tightness")
    sum_of_coefficients: LongRun = _as_in_bvar("sum_of_coefficients")
    single_unit_root: LongRun = _as_in_bvar("single_unit_root")
    pandemic: bool = _as_in_bvar("pandemic")
    scale_lags: int | None = _as_in_bvar("scale_lags")
    cross_tightness: float = _as_in_bvar("cross_tightness")
    growth_rates: Literal["all"] | tuple[str, ...] = _as_in_bvar("growth_rates")
    own_lag: OwnLag = _as_in_bvar("own_lag")
    horizon: int = _as_in_bvar("horizon")
    draws: Draws = Field(1000, description='Draws in each of two chains, or "auto".')
    keep: tuple[str, ...] = Field((), description="Outputs to keep every draw of, as in [sampler].")
    identify: Identify = Field(None, description="A scheme in place of the Cholesky order.")
    forecast: Forecasting = Field(None, description="Their forecasts, as in [forecast].")


class RefreshSettings(Section):
    warm_start: bool = Field(False, description="Start from the chains of the vintage before.")
    warm_warmup: int = Field(200, ge=0, description="Warm-up sweeps after a warm start.")
    most_draws: int = Field(
        8000, ge=1, description="A run that has not converged is extended, up to this many draws."
    )


class ReportSettings(Section):
    series: tuple[str, ...] = Field((), description="The series that the VARs' charts show.")
    shocks: tuple[str, ...] = Field((), description="The shocks that they show.")
    start: PeriodText | None = Field(None, description="The first period of a decomposition.")
    end: PeriodText | None = Field(None, description="The last.")
    levels: bool | None = Field(None, description="Whether responses are cumulated to levels.")
    recessions: Recessions = Field("auto", description="Which recessions the charts shade.")
    units: dict[str, str] = Field({}, description="What findings call each series' units.")
    events: dict[str, PeriodText] = Field({}, description="Labels for a chart of uncertainty.")
    factor_counts: bool = Field(False, description="Whether to count the series' factors.")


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
    identify: Identify = None
    forecast: Forecasting = None
    evaluate: EvaluateSettings | None = None
    var: VarSettings | None = None
    ladder: LadderSettings | None = None
    montecarlo: MonteCarloSettings = MonteCarloSettings()

    @property
    def is_economy(self) -> bool:
        """Whether it rests on input-output accounts, and not on series."""
        return bool(self.data.economy) or self.model.kind == "multisector"

    def later_data(self) -> list[DataSettings]:
        """The sections of data that the stages after the model's read."""
        var = self.var or VarSettings()
        outside = (scheme.outside for scheme in (self.identify, var.identify) if scheme)
        return [data for data in (var.data, *outside) if data]

    def scenario_files(self) -> list[str]:
        sections = self.forecast, self.var and self.var.forecast
        return [file for section in sections if section for file in section.files()]
