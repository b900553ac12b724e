"""The run `LABEL/identified`, which takes the place of a VAR's structural run."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import xarray as xr

from macrovol.flows.planning.weighted import WeightedPlan
from macrovol.flows.study.identify import IdentifySettings
from macrovol.models.protocol import ModelSettings
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.models.structural.identification.settings import IdentifiedSettings
from macrovol.sources.errors import DataError
from macrovol.sources.settings import DataSettings, SeriesSettings
from macrovol.storage.run import Run

DATA_KEY = re.compile(rf"\bdata\.(?=(?:{'|'.join(DataSettings.model_fields)})\b)")


class Identification(NamedTuple):
    """A scheme, with `outside` (time, outside_series) in the series' own units."""

    scheme: Scheme
    outside: xr.DataArray | None
    attrs: dict[str, Any]  # the `vintages` and `hashes` of those series

    @classmethod
    def of(cls, scheme: Scheme, panel: xr.Dataset | None) -> Self:
        if panel is None:
            return cls(scheme, None, {})
        values = (panel["y"] * panel["scale"] + panel["center"]).rename(series="outside_series")
        return cls(scheme, values, {key: panel.attrs[key] for key in ("vintages", "hashes")})

    @classmethod
    def stored(cls, run: Run) -> Self:
        outside = run.group("constant_data").load().get("outside")
        attrs = {"vintages": run.attrs["vintages"], "hashes": run.attrs["file_hashes"]}
        return cls(Scheme.model_validate(run.attrs["settings"]["model"]["scheme"]), outside, attrs)

    def added_to(self, data: xr.Dataset) -> xr.Dataset:
        """Only what the scheme reads, so that no other column changes the run's id."""
        if self.outside is None or not (names := self.scheme.outside_series):
            return data
        outside = self.outside.reindex(time=data["time"])
        if set(names) <= set(outside["outside_series"].values):  # or the scheme will suggest one
            outside = outside.sel(outside_series=names)
        attrs = {key: table | data.attrs.get(key, {}) for key, table in self.attrs.items()}
        return data.assign(outside=outside).assign_attrs(attrs)


def identification(
    settings: IdentifySettings | None,
    pins: Mapping[str, str],
    data: xr.Dataset,
    panels: Callable[[DataSettings, type[ModelSettings]], xr.Dataset],
    section: str = "identify",
) -> Identification | None:
    """Outside series come at the frequency of the VAR's `data`, with its pins and their gaps."""
    if settings is None:
        return None
    if not (settings.outside_series and (outside := settings.outside)):
        return Identification.of(settings.scheme, None)
    inherited: dict[str, Any] = {
        "frequency": data.attrs["frequency"],
        "vintages": {**pins, **outside.vintages},
        "standardize": False,
        "missing": outside.missing or "keep",
    }
    if not (outside.series or outside.exclude):  # so that no other column can get in the way
        inherited["series"] = [SeriesSettings(names=settings.outside_series)]
    try:
        panel = panels(outside.model_copy(update=inherited), ModelSettings)
    except DataError as error:
        raise DataError(
            f"In {section}.outside: {DATA_KEY.sub(f'{section}.outside.', str(error))}"
        ) from None
    return Identification.of(settings.scheme, panel)


@dataclass(frozen=True, eq=False, kw_only=True)
class IdentifiedPlan(WeightedPlan):
    """It searches every draw of its parent, and then traces as many, resampled by their weights."""

    work = "macrovol.flows.sampling.identified:Identifying"

    model: IdentifiedSettings
