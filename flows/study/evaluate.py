"""The `[evaluate]` section of a study file."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from macrovol.models.names import or_else
from macrovol.models.structural.forecasts.scenarios import MEASURES_ADVICE, MOST_PERIODS, Measure
from macrovol.sources.settings import PeriodText, Pin

OWN = {"window", "sampler", "keep_draws"}  # in the rest, a study's specifications must agree
OUTCOME_ADVICE = 'Give "latest", the number of a release, or a vintage such as "2026-02"'
Listed = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Subperiod(Section):
    start: PeriodText | None = Field(None, description="The first period that is forecast.")
    end: PeriodText | None = Field(None, description="The last.")


class EvaluateSettings(Section):
    origins: Annotated[tuple[PeriodText, ...], Listed] = Field(
        description="The first origin and the last, which is the newest with an outcome if omitted."
    )
    horizons: Annotated[tuple[Annotated[int, Field(ge=1, le=MOST_PERIODS)], ...], Listed] = Field(
        (1,), min_length=1, description="The periods after an origin that are scored."
    )
    step: int = Field(1, ge=1, description="The periods from one origin to the next.")
    window: int | None = Field(
        None,
        ge=1,
        description="A rolling sample's periods, initial lags included. Else it expands.",
    )
    series: Annotated[tuple[str, ...], Listed] = Field(
        (), description="The series to score. If empty, those that every specification has."
    )
    measure: Annotated[Measure | dict[str, Measure], or_else(MEASURES_ADVICE)] = Field(
        {}, description="What is scored of them, for all series or by series."
    )
    real_time: bool = Field(False, description="Whether each origin reads its own vintage.")
    delay: int = Field(1, ge=0, le=36, description="The months from an origin to that vintage.")
    outcome: Annotated[
        Literal["latest"] | Annotated[int, Field(ge=1, strict=True)] | Pin, or_else(OUTCOME_ADVICE)
    ] = Field("latest", description="The release that counts as the outcome.")
    exogenous_known: bool = Field(False, description="Whether data.exogenous was known ahead.")
    benchmark: str = Field("autoregression", description="The model that the report compares with.")
    autoregression_lags: int = Field(4, ge=1, le=100, description="Those of that benchmark.")
    subperiods: dict[str, Subperiod] = Field({}, description="Named periods to score apart.")
    sampler: dict[str, Any] = Field(
        {}, description="The settings in which an origin's chains differ from [sampler]."
    )
    keep_draws: int = Field(0, ge=0, le=10**5, description="The draws to store of each forecast.")

    @field_validator("origins")
    @classmethod
    def _a_range(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        if len(origins) not in (1, 2):
            raise ValueError(
                'give the first and the last, as in ["1990Q1", "2019Q4"]; step leaves some out'
            )
        return origins

    @field_validator("horizons")
    @classmethod
    def _in_order(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(horizons)))
