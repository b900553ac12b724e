"""The runs `LABEL/forecast` and `LABEL/nowcast`: their scenarios' files, and the data they read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from macrovol.flows.planning.panels import Panels
from macrovol.flows.planning.weighted import WeightedPlan
from macrovol.flows.study.forecast import ForecastSection, ScenarioSettings
from macrovol.models.protocol import ModelSettings
from macrovol.models.structural.forecasts.scenarios import Read, Scenario, Stated
from macrovol.models.structural.forecasts.settings import ForecastSettings
from macrovol.sources.archive import Loaded
from macrovol.sources.errors import DataError
from macrovol.sources.panel import ANCHORS
from macrovol.sources.panels.selection import only_table
from macrovol.sources.settings import DataSettings, ReadingOptions

Reader = Callable[[str, ReadingOptions], list[Loaded]]


def _read(scenario: ScenarioSettings, tables: Reader, hashes: dict[str, str]) -> Scenario:
    """An empty cell leaves its period free."""
    listed = {}
    if scenario.file:
        try:
            loaded = only_table(tables(scenario.file, scenario.reading()))
            frame, hashes[loaded.file] = loaded.table.checked_frame(), loaded.sha256
        except DataError as error:
            raise DataError(f'In the scenario "{scenario.name}": {error}') from None
        if np.isinf(frame).any(axis=None):
            raise DataError(
                f"{scenario.file} has an infinite value.\nCorrect it, or empty its cell."
            )
        listed = {name: frame[name].dropna().rename(str).to_dict() for name in frame}
    return Scenario(**{key: getattr(scenario, key) for key in Stated.model_fields}, listed=listed)


class Ahead(NamedTuple):
    """`panel` has the `ANCHORS`, and `section` is the key of the `outlook` in a study file."""

    outlook: Read | None
    panel: xr.Dataset
    hashes: dict[str, str]
    section: str

    @classmethod
    def read(
        cls, stated: ForecastSection | None, panel: xr.Dataset, panels: Panels, section: str
    ) -> Self:
        hashes: dict[str, str] = {}
        if stated is None:
            return cls(None, panel, hashes, section)
        scenarios = [_read(each, panels.tables, hashes) for each in stated.scenarios]
        return cls(Read(**dict(stated) | {"scenarios": scenarios}), panel, hashes, section)

    @classmethod
    def of(
        cls,
        stated: ForecastSection | None,
        panels: Panels,
        data: DataSettings,
        model: type[ModelSettings],
        section: str = "forecast",
    ) -> Self:
        return cls.read(stated, panels.anchored(data, model), panels, section)

    def added_to(self, data: xr.Dataset) -> xr.Dataset:
        """A second stage's sample may end before its panel's, whose regressors then lie ahead."""
        anchors = self.panel[[name for name in ANCHORS if name in self.panel]]
        if "exogenous" in data:
            later = self.panel["exogenous"].values[
                self.panel["time"].values > data["time"].values[-1]
            ]
            values = np.vstack([later, anchors["exogenous_ahead"].values])
            horizon = self.outlook.horizon if self.outlook else 0
            anchors = anchors.drop_dims("ahead")
            if len(values := values[:horizon]):
                anchors["exogenous_ahead"] = ("ahead", "regressor"), values
        hashes = data.attrs.get("hashes", {}) | self.hashes
        return data.assign(anchors.data_vars).assign_attrs(hashes=hashes)


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastPlan(WeightedPlan):
    """It simulates from every draw of its model, and then resamples each scenario by itself."""

    work = "macrovol.flows.sampling.forecasts:Forecasting"

    model: ForecastSettings
