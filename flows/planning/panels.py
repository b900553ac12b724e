"""The data of a study's runs, prepared to suit each model."""

import json
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from macrovol.models.levels import in_levels
from macrovol.models.protocol import ModelSettings
from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings


class Panels:
    """Builds each distinct panel of a study once."""

    def __init__(self, archive: Archive, folder: Path, as_of: str | None) -> None:
        self.archive, self.folder, self.as_of = archive, folder, as_of
        self._built: dict[str, xr.Dataset] = {}

    def __call__(self, settings: DataSettings, model: type[ModelSettings]) -> xr.Dataset:
        defaults = {"standardize": model.standardize, "missing": model.missing}
        unset = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
        settings = settings.model_copy(update=unset)
        key = settings.model_dump_json()
        if key not in self._built:
            panel = build_panel(settings, self.archive, base=self.folder, as_of=self.as_of)
            self._built[key] = panel
        return self._built[key]


def suited(
    model: ModelSettings, standardize: bool | None, panel: Callable[[bool | None], xr.Dataset]
) -> tuple[ModelSettings, bool | None, xr.Dataset]:
    """The model, `data.standardize` and the panel, with the settings for levels if they are due."""
    data = panel(standardize)
    chosen = model.for_levels() if standardize is None else {}
    if not chosen or 2 * (count := in_levels(data).sum()) <= data.sizes["series"]:
        return model, standardize, data
    keys = ", ".join(f"model.{key} = {json.dumps(value)}" for key, value in chosen.items())
    note = (
        f"{count} of the {data.sizes['series']} series are in levels, so {model.kind} runs with "
        f"{keys} and data.standardize = false. Set own_lag, constant or standardize to choose "
        "for yourself."
    )
    data = panel(False)
    data = data.assign_attrs(notes=[*data.attrs["notes"], note])
    return model.model_copy(update=chosen), False, data


def suited_panel(
    panels: Panels, model: ModelSettings, settings: DataSettings
) -> tuple[ModelSettings, DataSettings, xr.Dataset]:
    def with_(standardize: bool | None) -> DataSettings:
        return settings.model_copy(update={"standardize": standardize})

    model, standardize, data = suited(
        model, settings.standardize, lambda choice: panels(with_(choice), type(model))
    )
    return model, with_(standardize), data
