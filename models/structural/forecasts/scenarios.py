"""`[forecast]`, as a study states it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from macrovol.models.names import or_else

UNCONDITIONAL = "unconditional"
MOST_PERIODS, MOST_SCENARIOS = 600, 100
Measure = Literal["series", "level", "growth", "yearly-growth"]
MEASURES_ADVICE = (
    'give "series", "level", "growth" or "yearly-growth", or a table of those by series'
)
SD_ADVICE = "give a number of 0 or more, or a table with such a number or a list for each series"


def _number(value: Any) -> float | None:
    """None for a period that is left free."""
    if value is None or math.isnan(number := float(value)):
        return None
    if isinstance(value, bool) or math.isinf(number):
        raise ValueError
    return number


def _path(value: Any) -> Any:
    try:
        if hasattr(value, "items"):
            return {str(period): _number(each) for period, each in value.items()}
        if isinstance(value, str):
            raise ValueError
        return tuple(map(_number, value))
    except (TypeError, ValueError):
        raise ValueError(
            "give a list of numbers from the first forecast period, with nan for one that is free, "
            'or a table by period such as { "2027Q4" = 3 }'
        ) from None


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Path = Annotated[tuple[float | None, ...] | dict[str, float | None], BeforeValidator(_path)]
Spread = Annotated[float, Field(ge=0)]
Spreads = Annotated[tuple[Spread | None, ...], BeforeValidator(_path)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Stated(Section):
    name: str = Field(min_length=1, coerce_numbers_to_str=True, description="Its label.")
    paths: dict[str, Path] = Field({}, description="The values that it fixes, by series.")
    measure: Annotated[Measure | dict[str, Measure], or_else(MEASURES_ADVICE)] = Field(
        "series", description="What those values are of, for all series or by series."
    )
    sd: Annotated[Spread | dict[str, Spread | Spreads], or_else(SD_ADVICE)] = Field(
        0.0, description="How loosely they hold: one s.d., or by series one or a list."
    )
    shocks: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = Field(
        (), description="The only shocks that bring it about. Any, if empty."
    )
    weighted: bool | None = Field(
        None, description="Whether it counts as evidence. It does if it has no sd and no shocks."
    )

    def measure_of(self, series: str) -> str:
        return (
            self.measure.get(series, "series") if isinstance(self.measure, dict) else self.measure
        )

    def sd_of(self, series: str) -> float | tuple[float | None, ...]:
        return self.sd.get(series, 0.0) if isinstance(self.sd, dict) else self.sd

    @property
    def is_soft(self) -> bool:
        spreads = self.sd.values() if isinstance(self.sd, dict) else [self.sd]
        return any(any(each) if isinstance(each, tuple) else each for each in spreads)

    @property
    def is_weighted(self) -> bool:
        return self.weighted is not False and not (self.is_soft or self.shocks)

    @model_validator(mode="after")
    def _can_be_weighted(self) -> Self:
        if self.weighted and not self.is_weighted:
            raise ValueError(
                f'the scenario "{self.name}" has sd or shocks, so it is an assumption and no '
                "evidence. Remove weighted = true"
            )
        return self


class Scenario(Stated):
    listed: dict[str, Path] = {}  # the paths of its file


class Outlook(Section):
    horizon: int = Field(8, ge=1, le=MOST_PERIODS, description="The periods to forecast.")
    scenarios: tuple[Stated, ...] = Field(
        (), max_length=MOST_SCENARIOS, description="Forecasts under conditions."
    )
    exogenous: dict[str, Path] = Field(
        {}, description="The regressors' paths, where data.exogenous ends too soon."
    )
    tries: int = Field(
        16, ge=1, le=10_000, description="Futures of the volatilities that a scenario tries a draw."
    )

    @field_validator("scenarios", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        if isinstance(value, dict):
            raise ValueError(
                "write each under its own [[forecast.scenarios]], with double brackets"
            )
        return value

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        names = [UNCONDITIONAL, *(each.name for each in self.scenarios)]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f'two scenarios are called "{name}". Rename one')
        return self


class Read(Outlook):
    """With the scenarios' files read."""

    scenarios: tuple[Scenario, ...] = ()

    @property
    def driving(self) -> list[str]:
        """The shocks that any scenario names."""
        return list(dict.fromkeys(name for each in self.scenarios for name in each.shocks))
