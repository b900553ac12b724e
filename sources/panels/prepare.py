"""From selected series to the rows of the sample: frequency, transformation, scale and gaps."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, quoted
from macrovol.sources.panels import checks, missing
from macrovol.sources.panels.frequency import at_own_frequency, convert, own_frequency, unfinished
from macrovol.sources.panels.selection import Selected
from macrovol.sources.panels.transforms import TRANSFORMS, transform
from macrovol.sources.periods import (
    PANDAS_CODES,
    PER_YEAR,
    coarsest,
    frequency_of,
    parse_period,
    span,
)
from macrovol.sources.tables.table import check_distinct


class Sample(NamedTuple):
    """The settings that shape the panel's rows."""

    start: str | None = None
    end: str | None = None
    frequency: str | None = None
    missing: str = "keep"


def prepare(selected: list[Selected], sample: Sample) -> tuple[pd.DataFrame, list[str]]:
    """The panel before standardisation, and notes on what was done to it."""
    labels = [str(each.values.name) for each in selected]
    check_distinct(labels, "The panel", "Drop one, or give it a block with its own name.")

    def spaced(each: Selected, frequency: str | None) -> pd.Series:
        return at_own_frequency(each.values, frequency, sample.missing, each.transform)

    frequency = sample.frequency or coarsest(
        ["monthly", *(frequency_of(spaced(each, None).index) for each in selected)]
    )
    notes = _describe_spaced(selected, frequency)
    selected = [each._replace(values=spaced(each, frequency)) for each in selected]
    code = PANDAS_CODES[frequency]
    start = parse_period(sample.start).asfreq(code, "start") if sample.start else None
    end = parse_period(sample.end).asfreq(code, "end") if sample.end else None
    if start is not None and end is not None and start > end:
        raise DataError(f"The sample starts in {start}, after its end in {end}.\nSwap the two.")

    columns, filled, partial = [], {}, defaultdict(list)
    for label, each in zip(labels, selected, strict=True):
        reach = TRANSFORMS[each.transform].reach(PER_YEAR[frequency])
        first = None if start is None else start - reach
        values = each.values
        if sample.missing == "interpolate":
            values, filled[label] = _interpolated(each, frequency, first, end)
        converted = convert(values, frequency, each.block.aggregate, each.origin)
        if (period := unfinished(values, converted)) is not None and (end is None or period <= end):
            partial[period].append(label)
        values = transform(converted.loc[first:end], each.transform, each.origin)
        columns.append(each.block.scale * values)

    frame = _rows(pd.concat(columns, axis=1).sort_index().loc[start:end], selected)
    checks.check_observed(frame, origins(selected))
    notes += [
        f"{period} is incomplete, so it is not used for {quoted(names)}."
        for period, names in sorted(partial.items())
    ]
    if start is not None and frame.index[0] > start:
        notes.append(f"The sample starts in {frame.index[0]}: there is no value for {start}.")
    if end is not None and frame.index[-1] < end:
        notes.append(f"The sample ends in {frame.index[-1]}: there is no value for {end}.")
    frame, treated = missing.treat(frame, sample.missing)
    return frame, notes + missing.describe_filled(filled) + treated


def origins(selected: list[Selected]) -> dict[str, str]:
    return {str(each.values.name): each.origin for each in selected}


def _describe_spaced(selected: list[Selected], frequency: str) -> list[str]:
    spaced = defaultdict(list)
    for each in selected:
        if (own := own_frequency(each.values)) != (given := frequency_of(each.values.index)):
            spaced[own, given].append(each.values.name)
    return [
        f"The values of {quoted(names)} are {own}, though their rows are {given}."
        + (
            ""
            if coarsest([own, frequency]) == frequency
            else f' For a panel without those gaps, set data.frequency = "{own}".'
        )
        for (own, given), names in spaced.items()
    ]


def _interpolated(
    selected: Selected, frequency: str, first: pd.Period | None, last: pd.Period | None
) -> tuple[pd.Series, list[pd.Period]]:
    """Fill gaps in the data as published, so that one lost month costs no quarter or difference."""
    values = selected.values
    if frequency_of(values.index) == "daily":
        values = convert(values, frequency, selected.block.aggregate, selected.origin)
    filled = missing.interpolate(values)
    periods = values.index[values.isna() & filled.notna()]
    within = pd.Series(periods, periods.asfreq(PANDAS_CODES[frequency])).loc[first:last]
    return filled, list(within)


def _rows(frame: pd.DataFrame, selected: list[Selected]) -> pd.DataFrame:
    """Every period from the first with a value to the last."""
    used = frame.index[frame.notna().any(axis=1)]
    if not len(used):
        index = selected[0].values.index
        raise DataError(
            f"The sample is empty; {selected[0].origin} runs from {index[0]} to {index[-1]}.\n"
            "Check data.start, data.end and the transformations."
        )
    limits.check_panel_size(len(span(used)), frame.shape[1], "The panel")
    return frame.reindex(span(used))
