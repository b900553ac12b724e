"""Panels: the labelled, checked data that a model is estimated on."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from macrovol.sources.archive import Archive
from macrovol.sources.blank import blank_panel
from macrovol.sources.catalog import PUBLISHERS
from macrovol.sources.errors import DataError, quoted
from macrovol.sources.names import suggestion, unify
from macrovol.sources.panels import checks
from macrovol.sources.panels.aggregates import published, with_bridges, with_weights
from macrovol.sources.panels.controls import at_frequency, fit_sample, load_controls
from macrovol.sources.panels.duplicates import drop_duplicates
from macrovol.sources.panels.economy import economy_panel
from macrovol.sources.panels.exogenous import Exogenous, set_apart
from macrovol.sources.panels.hierarchy import with_indexes, with_period_growth
from macrovol.sources.panels.prepare import Prepared, Sample, origins, prepare
from macrovol.sources.panels.sectors import load_sectors
from macrovol.sources.panels.selection import Selected, Selector, only_table
from macrovol.sources.periods import frequency_of, parse_period
from macrovol.sources.reading import read_frame, read_grids
from macrovol.sources.settings import DataSettings, Origin, SeriesSettings
from macrovol.sources.shelf import sha256
from macrovol.sources.tables.containers import read_bytes
from macrovol.sources.tables.groups import match_groups, read_groups
from macrovol.sources.tables.table import Table
from macrovol.sources.vintages import Vintage

ANCHORS = ("published", "multiplier", "exogenous_ahead")
_TREATMENTS = ("keep", "trim", "interpolate")


def build_panel(
    settings: DataSettings,
    archive: Archive,
    *,
    base: Path,
    as_of: str | None = None,
    draws_gaps: bool = False,
    anchored: bool = False,
    blind: bool = False,
) -> xr.Dataset:
    """Build the panel that `settings` describe, with relative paths starting from `base`.

    Each unpinned source is taken as it stood in the month `as_of`, by default its newest. The
    dataset holds `y(time, series)`; `center`, `scale` and `transform` by series; `group(series)`
    and `controls(time, control)` if there are any, and so too `sector_indexes(sector, index)` and
    `period_growth(time, series)`; and the attributes `frequency`, `vintages`, `hashes` and `notes`.

    For a model that `draws_gaps`, it has what `panels/aggregates.py` knows of them. If `anchored`,
    it has the `ANCHORS` too, which only forecasts and nowcasts read. If `blind`, no value after
    `settings.end` fills a gap before it, and a regressor that has yet to move is left out.
    """
    if settings.blank:
        return blank_panel(settings.blank)
    _check_vintages(settings, archive, as_of)
    selector = Selector(settings, archive, base, as_of)
    if settings.economy:
        return economy_panel(selector)
    sectors, indexes = load_sectors(selector) if settings.sectors else ([], pd.DataFrame())
    selected = selector.select(sectors)
    sample = Sample(settings.start, settings.end, settings.frequency, settings.missing or "keep")
    sample = sample._replace(mixes=draws_gaps and sample.missing == "keep")
    source: Table | list[Selected] | None = None
    if file := settings.exogenous_file:
        source = selector.use(only_table(selector.tables(Origin(file=file))))
    elif settings.exogenous:
        selected, source = set_apart(selected, settings.exogenous)
    if blind and settings.end:
        selected = [_until(each, parse_period(settings.end)) for each in selected]
    prepared = prepare(selected, sample)
    frame, notes, exogenous = _with_exogenous(prepared, source, sample)
    exogenous = exogenous.moving_in(frame.index) if blind and exogenous else exogenous
    standardize = settings.standardize is not False

    controls = None
    if settings.controls and settings.controls.factors != 0:
        controls, origin = load_controls(settings.controls, selector, frame.index)
        frame, cut = fit_sample(frame, controls, origin, not settings.start, not settings.end)
        notes += cut
        scaled = standardize or settings.controls.factors is not None
        controls = _checked_controls(controls.loc[frame.index], origin, scaled)

    if settings.duplicates:
        frame, dropped = drop_duplicates(frame, settings.duplicates)
        selected, notes = [each for each in selected if each.values.name in frame], notes + dropped

    groups = {}
    if settings.groups:
        content = _groups_file(selector, settings.groups)
        options = SeriesSettings().reading(settings)
        grids = read_grids(content, settings.groups, options)
        groups = read_groups(grids, list(frame))
        notes += grids[0].notes
        selector.hashes[settings.groups] = sha256(content)
    groups |= {str(each.values.name): each.block.group for each in selected if each.block.group}

    panel = _dataset(frame, selected, controls, standardize, selector.notes + notes)
    if settings.groups or groups:
        panel["group"] = (
            "series",
            _group_labels(list(frame), groups, settings.groups or "The study"),
        )
        panel = with_period_growth(panel, selected, sample)
    if settings.sectors or settings.indexes:
        panel = with_indexes(panel, indexes, selector)
    panel = _described(panel, prepared, sample, exogenous, anchored)
    return panel.assign_attrs(vintages=selector.vintages, hashes=selector.hashes)


def _until(selected: Selected, end: pd.Period) -> Selected:
    """Without the periods that end later. A series that has no other is refused as empty."""
    values = selected.values
    known = values.loc[: (end + 1).asfreq(values.index.freq, "start") - 1]
    return selected._replace(values=known if len(known) else values * float("nan"))


def _with_exogenous(
    prepared: Prepared, source: Table | list[Selected] | None, sample: Sample
) -> tuple[pd.DataFrame, list[str], Exogenous | None]:
    if source is None:
        return prepared.frame, prepared.notes, None
    exogenous = Exogenous.of(source, sample, prepared.frame.index)
    frame, cut = exogenous.fit(prepared.frame, sample)
    return frame, prepared.notes + cut, exogenous


def _described(
    panel: xr.Dataset,
    prepared: Prepared,
    sample: Sample,
    exogenous: Exogenous | None,
    anchored: bool,
) -> xr.Dataset:
    if sample.mixes:
        panel = with_bridges(with_weights(panel, prepared.spacings), prepared.levels)
    if anchored:
        panel = panel.assign(published(panel, prepared.levels))
    return exogenous.added_to(panel, anchored) if exogenous else panel


def panel_from_frame(
    frame: pd.DataFrame,
    *,
    groups: Mapping[Any, Any] | pd.Series | None = None,
    controls: pd.DataFrame | None = None,
    standardize: bool = True,
    missing: str = "keep",
    exogenous: pd.DataFrame | pd.Series | Sequence[str] | None = None,
    draws_gaps: bool = False,
    anchored: bool = False,
) -> xr.Dataset:
    """The same panel from a DataFrame that has dates as its index or in a column."""
    if missing not in _TREATMENTS:
        raise DataError(f'missing = "{missing}" is unknown.\nChoose from {quoted(_TREATMENTS)}.')
    table = read_frame(frame, "The DataFrame")
    block = SeriesSettings()
    selected = [Selected(table.series(name), table.origin, "level", block) for name in table.frame]
    sample = Sample(missing=missing, mixes=draws_gaps and missing == "keep")
    source: Table | list[Selected] | None = None
    if isinstance(exogenous, pd.DataFrame | pd.Series):
        source = read_frame(pd.DataFrame(exogenous), "The exogenous regressors' DataFrame")
    elif exogenous is not None and len(exogenous):
        selected, source = set_apart(selected, exogenous)
    whole = prepare(selected, sample)
    prepared, notes, regressors = _with_exogenous(whole, source, sample)
    if any(frequency_of(each.values.index) == "daily" for each in selected):
        notes.insert(0, "The daily data were averaged by month.")
    if controls is not None:
        given = read_frame(controls, "The controls' DataFrame")
        controls = at_frequency(given.checked_frame(), prepared.index, given.origin)
        prepared, cut = fit_sample(prepared, controls, given.origin, True, True)
        notes += cut
        controls = _checked_controls(controls.loc[prepared.index], given.origin, standardize)
    panel = _dataset(prepared, selected, controls, standardize, [*table.notes, *notes])
    if groups is not None:
        assigned = match_groups(groups.items(), list(prepared))
        panel["group"] = "series", _group_labels(list(prepared), assigned, "groups")
    return _described(panel, whole, sample, regressors, anchored)


def _groups_file(selector: Selector, name: str) -> bytes:
    path, file = selector.path(name), selector.settings.file or ""
    if not (path.exists() or path.suffix) and Path(file).suffix.lower().startswith(".xls"):
        raise DataError(
            f'data.groups names a file, and there is no file "{name}".\n'
            f'If that is a sheet, write groups = "{file}": the sheet is found by its columns.'
        )
    return read_bytes(path, name)


def _dataset(
    frame: pd.DataFrame,
    selected: list[Selected],
    controls: pd.DataFrame | None,
    standardize: bool,
    notes: list[str],
) -> xr.Dataset:
    checks.check_series(frame, origins(selected))
    center = frame.mean() if standardize else pd.Series(0.0, frame.columns)
    scale = frame.std() if standardize else pd.Series(1.0, frame.columns)
    panel = xr.Dataset(
        {
            "y": (("time", "series"), ((frame - center) / scale).to_numpy(float).copy(order="C")),
            "center": ("series", center.to_numpy(copy=True)),
            "scale": ("series", scale.to_numpy(copy=True)),
            "transform": ("series", _labels([each.transform for each in selected])),
        },
        coords={
            "time": frame.index.to_timestamp().as_unit("ns").to_numpy(),
            "series": _labels(frame.columns),
        },
        attrs={
            "frequency": frequency_of(frame.index),
            "vintages": {},
            "hashes": {},
            "notes": list(dict.fromkeys(notes)) + checks.near_duplicates(frame),
        },
    )
    if controls is not None:
        panel["controls"] = ("time", "control"), controls.to_numpy(float).copy(order="C")
        panel = panel.assign_coords(control=_labels(controls.columns))
    return panel


def _labels(names: Any) -> Any:
    return pd.Index(names).to_numpy(dtype=object)


def _checked_controls(controls: pd.DataFrame, origin: str, standardize: bool) -> pd.DataFrame:
    checks.check_series(controls, dict.fromkeys(controls, origin), "Remove it from the controls.")
    return (controls - controls.mean()) / controls.std() if standardize else controls


def _group_labels(series: list[str], groups: Mapping[str, str], origin: str) -> Any:
    """Each series' group, with one spelling for each group."""
    if lacking := [name for name in series if name not in groups]:
        raise DataError(
            f"{origin} gives no group for series {quoted(lacking)}.\n"
            f"Give every series a group, or drop it with data.exclude = [{quoted(lacking[:6])}]."
        )
    return _labels(unify([groups[name] for name in series]))


def _check_vintages(settings: DataSettings, archive: Archive, as_of: str | None) -> None:
    """A misspelt pin would silently leave its source on the newest vintage."""
    if as_of:
        Vintage.parse(as_of)
    for source in settings.vintages:
        if source not in (*settings.sources(), *PUBLISHERS) and not archive.vintages(source):
            raise DataError(
                f'data.vintages pins "{source}", which is not a source.\n'
                f"{suggestion(source, [*settings.sources(), *PUBLISHERS])}"
            )
