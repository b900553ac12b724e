"""From selected series to the rows of the sample: frequency, transformation, scale and gaps."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, quoted
from macrovol.sources.panels import checks, missing
from macrovol.sources.panels.aggregates import Level, Spacing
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

ROLES = {"mean": "mean", "sum": "mean", "last": "last"}  # a flow's months are at its own rate


class Sample(NamedTuple):
    """The settings that shape the panel's rows."""

    start: str | None = None
    end: str | None = None
    frequency: str | None = None
    missing: str = "keep"
    mixes: bool = False  # whether a series may be coarser than the panel


class Prepared(NamedTuple):
    """The panel before standardisation, with notes on what was done to it."""

    frame: pd.DataFrame
    notes: list[str]
    levels: dict[str, Level]
    spacings: dict[str, Spacing]  # of the series that are coarser than the panel


def prepare(selected: list[Selected], sample: Sample) -> Prepared:
    labels = [str(each.values.name) for each in selected]
    check_distinct(labels, "The panel", "Drop one, or give it a block with its own name.")

    def spaced(each: Selected, frequency: str | None) -> pd.Series:
        return at_own_frequency(each.values, frequency, sample.missing, each.transform)

    frequency = sample.frequency or coarsest(
        ["monthly", *(frequency_of(spaced(each, None).index) for each in selected)]
    )
    coarser = {
        label: own
        for label, each in zip(labels, selected, strict=True)
        if sample.mixes and coarsest([frequency, own := own_frequency(each.values)]) != frequency
    }
    notes = _describe_spaced([x for x in selected if x.values.name not in coarser], frequency)
    selected = [
        each._replace(values=spaced(each, coarser.get(label, frequency)))
        for label, each in zip(labels, selected, strict=True)
    ]
    code = PANDAS_CODES[frequency]
    start = parse_period(sample.start).asfreq(code, "start") if sample.start else None
    end = parse_period(sample.end).asfreq(code, "end") if sample.end else None
    if start is not None and end is not None and start > end:
        raise DataError(f"The sample starts in {start}, after its end in {end}.\nSwap the two.")

    columns, filled, partial, levels, spacings = [], {}, defaultdict(list), {}, {}
    for label, each in zip(labels, selected, strict=True):
        own = coarser.get(label, frequency)
        reach, own_code = TRANSFORMS[each.transform].reach(PER_YEAR[own]), PANDAS_CODES[own]
        first = None if start is None else start.asfreq(own_code) - reach
        last = None if end is None else (end + 1).asfreq(own_code) - 1
        values = each.values
        if sample.missing == "interpolate":
            values, filled[label] = _interpolated(each, frequency, first, end)
        converted = convert(values, own, each.block.aggregate, each.origin)
        period = unfinished(values, converted)
        if period is not None and (last is None or period <= last):
            partial[period].append(label)
        levels[label] = Level(converted.loc[first:last], each.transform, each.block.scale)
        values = each.block.scale * transform(levels[label].values, each.transform, each.origin)
        columns.append(values.set_axis(values.index.asfreq(code, "end")))
        if label in coarser:
            step = PER_YEAR[frequency] // PER_YEAR[own]
            spacings[label] = Spacing.of(step, each.transform, each.block.aggregate)
            notes.append(
                f'The {own} series "{label}" is taken as the {ROLES[each.block.aggregate]} of '
                f"{step} {frequency} values that are not observed."
            )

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
    if spacings:  # the rows between a coarser series' values are no gaps
        whole = frame.apply(lambda column: _spread(column, spacings))
        treated = missing.treat(whole, sample.missing)[1]
    else:
        frame, treated = missing.treat(frame, sample.missing)
    return Prepared(frame, notes + missing.describe_filled(filled) + treated, levels, spacings)


def _spread(column: pd.Series, spacings: dict[str, Spacing]) -> pd.Series:
    spacing = spacings.get(str(column.name))
    return column.bfill(limit=spacing.step - 1) if spacing else column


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
