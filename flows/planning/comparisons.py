"""Outside series that a study's results are compared with. They feed no model."""

import copy
from typing import Any

import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.study.reading import Study
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError, quoted
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings, ReadingOptions, SeriesSettings


def _frequency(study: Study, archive: Archive) -> str:
    data = study.baseline.data
    if data.frequency:
        return data.frequency
    bare = data.model_copy(
        update={"controls": None, "missing": data.missing or study.baseline.model.missing}
    )
    return str(build_panel(bare, archive, base=study.folder).attrs["frequency"])


def _panel(study: Study, archive: Archive, block: SeriesSettings, frequency: str) -> xr.Dataset:
    """The block over the baseline's sample, under its pins, and with none of its treatment."""
    data = study.baseline.data
    inherited = {"start", "end", "vintages", *ReadingOptions.model_fields}
    if not (block.source or block.file):
        inherited.add("file")
    settings = DataSettings.model_validate(
        data.model_dump(include=inherited)
        | {"series": [block], "frequency": frequency, "standardize": False, "missing": "keep"}
    )
    return build_panel(settings, archive, base=study.folder)


def load_comparisons(study: Study, archive: Archive) -> tuple[dict[str, Any], list[str]]:
    """The series as a JSON document for the study's record, and notes for the user.

    Nothing is downloaded for them, and what a source cannot supply is skipped: a table in the
    report must not hold up an estimation. A fault in the user's own file is an error.
    """
    if not study.compare:
        return {}, []
    archive = copy.copy(archive)
    archive.offline = True
    frequency = _frequency(study, archive)
    series: dict[str, Any] = {}
    absent: dict[str, list[str]] = {}
    notes = []
    for block in study.compare:
        if not (block.source or block.file or study.baseline.data.file):
            raise StudyError("Each [[compare]] block needs a source or a file.")
        names = [block.name] if block.name else block.names or ["its series"]
        if block.source and not archive.vintages(block.source):
            absent.setdefault(block.source, []).extend(names)
            continue
        try:
            panel = _panel(study, archive, block, frequency)
        except DataError as error:
            if not block.source:
                raise DataError(f"In [[compare]]: {error}") from None
            notes.append(f"No comparison with {quoted(names)}: {' '.join(str(error).split())}")
            continue
        vintage = panel.attrs["vintages"].get(block.source)
        origin = f"{block.source} {vintage}" if vintage else ", ".join(panel.attrs["hashes"])
        for name, column in panel["y"].to_pandas().items():
            if name in series:
                raise StudyError(f'Two [[compare]] series are called "{name}". Give one a name.')
            values = {f"{day:%Y-%m-%d}": value for day, value in column.dropna().items()}
            series[str(name)] = {"origin": origin, "values": values}
            if block.group:
                series[str(name)]["group"] = block.group
    notes += [
        f'No comparison with {quoted(names)}: the archive has no source "{source}". '
        "Add it with macrovol data fetch, or macrovol data add."
        for source, names in absent.items()
    ]
    return {"frequency": frequency, "series": series}, notes
