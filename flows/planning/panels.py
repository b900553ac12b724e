"""The data of a study's runs, prepared to suit each model."""

import json
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from macrovol.models.levels import in_levels
from macrovol.models.protocol import ModelSettings
from macrovol.sources.archive import Archive, Loaded
from macrovol.sources.panel import ANCHORS, build_panel
from macrovol.sources.settings import DataSettings, ReadingOptions


class Panels:
    """Builds each distinct panel of a study once."""

    def __init__(
        self, archive: Archive, folder: Path, as_of: str | None, blind: bool = False
    ) -> None:
        self.archive, self.folder, self.as_of, self.blind = archive, folder, as_of, blind
        self._built: dict[str, xr.Dataset] = {}

    def anchored(self, settings: DataSettings, model: type[ModelSettings]) -> xr.Dataset:
        """The panel, with what undoes its transformations."""
        unset = (key for key in ("standardize", "missing") if getattr(settings, key) is None)
        settings = settings.model_copy(update={key: getattr(model, key) for key in unset})
        draws_gaps = model.draws_gaps and settings.missing == "keep"
        if (key := settings.model_dump_json() + "gaps" * draws_gaps) not in self._built:
            self._built[key] = build_panel(
                settings,
                self.archive,
                base=self.folder,
                as_of=self.as_of,
                draws_gaps=draws_gaps,
                anchored=True,
                blind=self.blind,
            )
        return self._built[key]

    def published(
        self, settings: DataSettings, model: type[ModelSettings], frequency: str
    ) -> xr.Dataset:
        """The anchored panel of outcomes: no gap is filled, and no ragged end is cut."""
        plain = dict.fromkeys(["controls", "exogenous", "duplicates", "indexes"])
        plain |= {"missing": "keep", "standardize": False, "frequency": frequency}
        return self.anchored(settings.model_copy(update=plain), model)

    def tables(self, file: str, options: ReadingOptions) -> list[Loaded]:
        """Of a user's file that is no panel."""
        return self.archive.file_tables(self.folder / Path(file).expanduser(), file, options)

    def __call__(self, settings: DataSettings, model: type[ModelSettings]) -> xr.Dataset:
        return unanchored(self.anchored(settings, model))


def unanchored(panel: xr.Dataset) -> xr.Dataset:
    """No model reads the anchors, so they are no part of its id."""
    return panel.drop_vars(ANCHORS, errors="ignore")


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
