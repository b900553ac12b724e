"""The `[ladder]` section of a study file."""

from pydantic import BaseModel, ConfigDict, Field


class LadderSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    rungs: int = Field(10, ge=3, le=200, description="Models between a run's and a restriction.")
    chains: int = Field(2, ge=2, le=100, description="On each rung.")
    warmup: int = Field(150, ge=0, description="Sweeps to settle on a rung, from the run's draws.")
    draws: int = Field(250, ge=20, le=10**6, description="The sweeps that each chain then keeps.")
