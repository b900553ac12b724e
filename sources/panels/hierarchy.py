"""What a panel of aggregates and sectors holds beside its series."""

import pandas as pd
import xarray as xr

from macrovol.sources.errors import DataError, quoted
from macrovol.sources.names import fold
from macrovol.sources.panels.prepare import Sample, prepare
from macrovol.sources.panels.selection import Selected, Selector
from macrovol.sources.reading import read_grids
from macrovol.sources.settings import SeriesSettings
from macrovol.sources.shelf import sha256
from macrovol.sources.tables.containers import read_bytes
from macrovol.sources.tables.indexes import read_indexes

AGGREGATE, INSTRUMENT = "aggregate", "instrument"  # the groups that are not sectors


def own_indexes(selector: Selector, sectors: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the file `data.indexes` for those of these sectors that it has, and its notes."""
    file = str(selector.settings.indexes)
    content = read_bytes(selector.path(file), file)
    options = SeriesSettings().reading(selector.settings)
    grids = read_grids(content, file, options)
    selector.hashes[file] = sha256(content)
    return read_indexes(grids, sectors, options), list(grids[0].notes)


def with_indexes(panel: xr.Dataset, indexes: pd.DataFrame, selector: Selector) -> xr.Dataset:
    """Add `sector_indexes`. A column of the user's file replaces BEA's index of the same name."""
    groups = dict.fromkeys(panel["group"].values) if "group" in panel else {}
    sectors = [group for group in groups if fold(group) not in (AGGREGATE, INSTRUMENT)]
    indexes, notes = indexes.reindex(sectors), list(panel.attrs["notes"])
    if file := selector.settings.indexes:
        if not sectors:
            raise DataError(
                f"{file} describes sectors, but the series have none.\n"
                "Assign them with data.groups, or remove data.indexes."
            )
        own, remarks = own_indexes(selector, sectors)
        replaced = [name for name in indexes if fold(name) in map(fold, own)]
        indexes = indexes.drop(columns=replaced).join(own)
        notes += remarks
        if absent := [sector for sector in sectors if sector not in own.index]:
            notes.append(f"{file} has no row for {quoted(absent)}, so each takes the mean.")
    labels = {"sector": indexes.index.to_numpy(object), "index": indexes.columns.to_numpy(object)}
    panel = panel.assign(sector_indexes=(tuple(labels), indexes.to_numpy(float, copy=True)))
    return panel.assign_coords(labels).assign_attrs(notes=notes)


def with_period_growth(panel: xr.Dataset, selected: list[Selected], sample: Sample) -> xr.Dataset:
    """Add the one-period growth of the aggregates that enter as growth over a year.

    Those rates do not determine it, and a change in the level between two dates needs it.
    """
    yearly = [
        each._replace(transform="log-growth")
        for each, group in zip(selected, panel["group"].values, strict=True)
        if each.transform == "yoy-log-growth" and fold(group) == AGGREGATE
    ]
    if not yearly:
        return panel
    whole = sample._replace(frequency=panel.attrs["frequency"], missing="keep")
    frame = prepare(yearly, whole).frame
    growth = frame.to_timestamp().reindex(
        index=panel.indexes["time"], columns=panel["series"].values
    )
    return panel.assign(period_growth=(("time", "series"), growth.to_numpy(float, copy=True)))
