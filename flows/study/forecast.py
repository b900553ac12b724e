"""`[forecast]` and `[var.forecast]`: scenarios, and the files that hold their paths."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from macrovol.models.structural.forecasts.scenarios import MOST_SCENARIOS, Outlook, Stated
from macrovol.sources.settings import FileSettings, Text


class ScenarioSettings(Stated, FileSettings):
    file: Text | None = Field(None, description="More paths: dates down, and series across.")


class ForecastSection(Outlook):
    scenarios: tuple[ScenarioSettings, ...] = Field(
        (), max_length=MOST_SCENARIOS, description=Outlook.model_fields["scenarios"].description
    )

    def files(self) -> list[str]:
        return [each.file for each in self.scenarios if each.file]


def _switched(value: Any) -> Any:
    """`true` asks for the usual forecast, and `false` lets a variant do without one."""
    return ({} if value else None) if isinstance(value, bool) else value


Forecasting = Annotated[ForecastSection | None, BeforeValidator(_switched)]
