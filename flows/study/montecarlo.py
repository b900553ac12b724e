"""The `[montecarlo]` section of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Values(BaseModel):
    """One `[[montecarlo.values]]` block: true values of a parameter, or of a part of it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str = Field(description="The parameter, as the model stores it.")
    at: dict[str, str | int] = Field(
        {}, description="Labels by dimension, with * for any text. The whole if empty."
    )
    value: float | list[Any] | None = Field(None, description="A number, or nested lists.")
    uniform: tuple[float, float] | None = Field(None, description="Bounds to draw between.")
    normal: tuple[float, Annotated[float, Field(ge=0)]] | None = Field(
        None, description="A mean and an s.d. to draw with."
    )
    correlation: float = Field(
        0.0, ge=0, le=1, description="Of all normal draws for the series of one group."
    )

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if [self.value, self.uniform, self.normal].count(None) != 2:
            raise ValueError("give one of value, uniform and normal")
        if self.correlation and not self.normal:
            raise ValueError("a correlation needs normal = [mean, s.d.]")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("uniform needs its lower bound first")
        return self


class MonteCarloSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    replications: int = Field(100, ge=1, le=10**6, description="Data sets to simulate and fit.")
    truth: Literal["prior", "posterior"] = Field(
        "prior", description="Where true parameters come from, but for those in values."
    )
    values: tuple[Values, ...] = Field((), description="True values. Later blocks win.")
    simulate: dict[str, Any] = Field(
        {}, description="The settings in which the simulated model differs from [model]."
    )
    sampler: dict[str, Any] = Field(
        {}, description="The settings in which a replication's chains differ from [sampler]."
    )
    score: tuple[str, ...] = Field(
        (), description="The outputs to score. If empty, those that decide a run's verdict."
    )
    score_draws: bool = Field(False, description="Also correlate each draw's paths with the truth.")
    max_rhat: float = Field(1.1, gt=1, description="Above it, a replication has not converged.")
    keep: Literal["all"] | tuple[Annotated[int, Field(ge=0)], ...] = Field(
        (), description="The replications whose draws are stored too, each as a run."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values and self.truth == "posterior":
            raise ValueError('values go with truth = "prior", which supplies the other parameters')
        if self.keep != "all" and max(self.keep, default=0) >= self.replications:
            raise ValueError(f"keep must name replications from 0 to {self.replications - 1}")
        return self

    @property
    def kept(self) -> list[int]:
        return list(range(self.replications)) if self.keep == "all" else sorted(set(self.keep))
