"""A model on one simulated data set, with the priors that it has on the study's own panel."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr
from pydantic import SerializeAsAny

from macrovol.models.protocol import Array, Model, ModelSettings, values_of

TRUE = "true_"


def replication_data(
    panel: xr.Dataset, y: Array, truth: Mapping[str, Array], simulated: Model
) -> xr.Dataset:
    """The panel with simulated data for `y`, its own as `panel_y`, and each `true_OUTPUT`."""
    data = panel.assign(y=panel["y"].copy(data=y), panel_y=panel["y"])
    for name, values in truth.items():
        coords = {TRUE + dim: simulated.coords[dim] for dim in simulated.outputs[name].dims}
        data[TRUE + name] = xr.DataArray(values, coords, tuple(coords))
    return data


class ReplicationSettings(ModelSettings):
    """No study file names this kind."""

    sampler_version = 1

    kind: Literal["replication"] = "replication"
    of: SerializeAsAny[ModelSettings]
    number: int

    def build(self, data: xr.Dataset) -> Model:
        true = [str(name) for name in data.data_vars if str(name).startswith(TRUE)]
        model = self.of.build(data.assign(y=data["panel_y"]))
        assert isinstance(model, Model)
        truth = {name.removeprefix(TRUE): data[name].values for name in true}
        return model.observe(values_of(data, "y")).centered_on(truth)

    def essentials(self) -> dict[str, Any]:
        model = self.of.essentials() | {"version": self.of.sampler_version}
        return {"kind": self.kind, "of": model, "number": self.number}
