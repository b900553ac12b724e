"""An identification scheme, as a study file writes it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

LONG_RUN = "long-run"
LONGEST = 1000  # of the horizons that a restriction names


def _horizons(value: Any) -> Any:
    ends = list(value) if isinstance(value, list | tuple) else [value]
    if len(ends) in (1, 2) and all(type(end) is int and 0 <= end <= LONGEST for end in ends):
        if ends[0] <= ends[-1]:
            return ends[0], ends[-1]
    elif value == LONG_RUN:
        return value
    raise ValueError(
        f'give a horizon from 0 to {LONGEST}, the first and the last as in [0, 5], or "{LONG_RUN}"'
    )


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _switched_on(shocks: Any) -> Any:
    """A variant drops one of the baseline's shocks with `false`."""
    if not isinstance(shocks, Mapping):
        raise ValueError("give each shock a table of its own, as in [identify.shocks.monetary]")
    return {name: shock for name, shock in shocks.items() if shock is not False}


Horizons = Annotated[tuple[int, int] | Literal["long-run"], BeforeValidator(_horizons)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Date = Annotated[str, BeforeValidator(str)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Response(Table):
    """Bounds on a response, or on its ratio to another. A bound may be another series' response."""

    series: str
    horizons: Horizons = (0, 0)
    above: float | str | None = None
    below: float | str | None = None
    per: str | None = None
    equals: Literal[0] | None = None

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        bounds = [bound for bound in (self.above, self.below) if bound is not None]
        if bool(bounds) == (self.equals is not None):
            raise ValueError("give above, below or both, or else equals = 0")
        if self.per and not (bounds and all(isinstance(bound, float) for bound in bounds)):
            raise ValueError("per makes a ratio, so give above or below as a number")
        if self.series in (self.per, *bounds):
            raise ValueError(f'it compares "{self.series}" with itself. Name another series')
        return self


class Event(Table):
    """Bounds on a shock's sum over a window, or its role in a series' surprise there."""

    date: Date | None = None
    dates: tuple[Date, Date] | None = None
    above: float | None = None
    below: float | None = None
    explains: str | None = None
    role: Literal["largest", "smallest", "overwhelming"] | None = None

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if (self.date is None) == (self.dates is None):
            raise ValueError("give either date, or dates with the first and the last")
        if (self.explains is None) != (self.role is None):
            raise ValueError("explains and role go together. Give both")
        if (self.above is None and self.below is None) == (self.role is None):
            raise ValueError("give above, below or both, or else explains with its role")
        return self

    @property
    def window(self) -> tuple[str, str]:
        return self.dates or (str(self.date), str(self.date))


class Alternative(Event):
    shock: str


class Correlation(Table):
    outside: str = Field(alias="with")
    above: float | None = Field(None, gt=-1, lt=1)
    below: float | None = Field(None, gt=-1, lt=1)

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give above, below or both")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {"with" if key == "outside" else key: value for key, value in plain(self).items()}


class MaxShare(Table):
    series: str
    horizon: int = Field(ge=0, le=LONGEST)


class Shock(Table):
    rises: Names = Field((), description="Series that it raises at each of `horizons`.")
    falls: Names = Field((), description="Series that it lowers there.")
    horizons: Horizons = Field((0, 0), description="Of `rises` and `falls`: the first and last.")
    unmoved: Names = Field((), description="Series that it leaves alone on impact.")
    responses: tuple[Response, ...] = Field((), description="Bounds, ratios, rankings and zeros.")
    events: tuple[Event, ...] = Field((), description="What it did on known dates.")
    correlations: tuple[Correlation, ...] = Field((), description="With outside series.")
    instrument: str | None = Field(None, description="An outside series that only it moves.")
    max_share: MaxShare | None = Field(None, description="The series that it explains most of.")

    @model_validator(mode="after")
    def _is_fixed_once(self) -> Self:
        if self.instrument and (self.max_share or any(x.equals == 0 for x in self.on_responses)):
            raise ValueError("an instrument fixes the whole shock. Remove its zeros and max_share")
        if self.horizons != (0, 0) and not (self.rises or self.falls):
            raise ValueError(
                "horizons is for rises and falls, and it has neither. Each of its responses "
                "takes horizons of its own"
            )
        return self

    @property
    def on_responses(self) -> list[Response]:
        """All that it says of responses, in one form."""
        return [
            *(Response(series=name, horizons=self.horizons, above=0) for name in self.rises),
            *(Response(series=name, horizons=self.horizons, below=0) for name in self.falls),
            *(Response(series=name, equals=0) for name in self.unmoved),
            *self.responses,
        ]


class Scheme(Table):
    shocks: Annotated[dict[str, Shock], BeforeValidator(_switched_on)] = Field(
        {}, description="The shocks to identify, by name."
    )
    either: tuple[Annotated[tuple[Alternative, ...], Field(min_length=1)], ...] = Field(
        (), description="Lists of events, of each of which at least one holds."
    )
    generalised: Names = Field((), description="Series whose generalised responses are wanted.")
    tries: int = Field(1000, ge=1, le=10**6, description="Rotations tried for each draw and shock.")
    prior: Literal["joint", "conditional"] = Field(
        "joint", description="Whether a draw weighs by the share of its rotations that pass."
    )
    zero_weights: Literal["band", "structural"] = Field(
        "band", description="The prior that zeros imply."
    )
    narrative_weights: bool = Field(True, description="Whether roles weigh by their surprise.")
    covariance_at: Date | None = Field(
        None, description="The period whose covariance is turned, in place of the average."
    )

    @model_validator(mode="after")
    def _is_one_scheme(self) -> Self:
        if bool(self.shocks) == bool(self.generalised):
            raise ValueError(
                "give either shocks, as in [identify.shocks.monetary], or generalised. For the "
                "Cholesky order, leave the section out or set it to false"
            )
        if sum(bool(shock.instrument) for shock in self.shocks.values()) > 1:
            raise ValueError("one shock at most can have an instrument. Use correlations instead")
        is_given = any(shock.instrument or shock.max_share for shock in self.shocks.values())
        if self.zero_weights == "structural" and (is_given or self.prior == "conditional"):
            raise ValueError(
                'zero_weights = "structural" is a joint prior over all rotations, so it goes with '
                'no instrument, max_share or prior = "conditional". Remove it'
            )
        return self

    @property
    def outside_series(self) -> list[str]:
        """Those that it reads."""
        named = (
            name
            for shock in self.shocks.values()
            for name in (shock.instrument, *(each.outside for each in shock.correlations))
        )
        return list(dict.fromkeys(filter(None, named)))

    @property
    def zeros(self) -> list[tuple[str, str, int]]:
        """Each shock, series and horizon at which a response is zero, but for the long run."""
        return [
            (name, each.series, step)
            for name, shock in self.shocks.items()
            for each in shock.on_responses
            if each.equals is not None and not isinstance(each.horizons, str)
            for step in range(each.horizons[0], each.horizons[1] + 1)
        ]

    def essentials(self) -> dict[str, Any]:
        """Those that differ from their defaults, and the shocks' order, which a hash would lose."""
        chosen = self.model_dump(mode="json", exclude_defaults=True)
        return chosen | {"order": list(self.shocks)}
