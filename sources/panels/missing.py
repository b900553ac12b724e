"""Gaps and ragged ends: their treatment, and the sentences that state it."""

import numpy as np
import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, counted, listing, quoted

CUT_AT_END = "The sample was cut to end in"


def interpolate(values: pd.Series) -> pd.Series:
    """Fill the short interior gaps of a series along straight lines."""
    missing = values.isna()
    if not missing.any():
        return values
    length = missing.groupby((~missing).cumsum()).transform("sum")
    line = values.interpolate(limit_area="inside")
    return values.fillna(line.where(length <= limits.LONGEST_FILLED_GAP))


def describe_filled(filled: dict[str, list[pd.Period]]) -> list[str]:
    if not (filled := {name: periods for name, periods in filled.items() if periods}):
        return []
    periods = sorted({str(period) for each in filled.values() for period in each})
    return [f"Gaps in {listing(periods)} were filled by linear interpolation in {quoted(filled)}."]


def treat(frame: pd.DataFrame, missing: str) -> tuple[pd.DataFrame, list[str]]:
    """Keep missing cells, or cut ragged ends and refuse gaps. Every series has some value."""
    observed = frame.notna().to_numpy()
    started = np.logical_or.accumulate(observed)
    going = np.logical_or.accumulate(observed[::-1])[::-1]
    inside = started & going
    late, early = frame.columns[~started[0]], frame.columns[~going[-1]]
    if missing == "keep":
        return frame, _describe_kept(frame, inside & ~observed, late, early)

    shared = inside.all(axis=1)
    if not shared.any():
        first, last = started.sum(axis=0).argmin(), going.sum(axis=0).argmin()
        raise DataError(
            f'Series "{frame.columns[last]}" ends before "{frame.columns[first]}" starts, so no '
            "period has every series.\nDrop one of them with data.exclude."
        )
    trimmed = frame[shared]
    _refuse_gaps(trimmed, missing)
    notes = []
    if len(late):
        names = quoted(frame.columns[~started[shared.argmax() - 1]])
        notes.append(
            f"The sample was cut to start in {trimmed.index[0]}, not {frame.index[0]}, for lack "
            f"of earlier values of {names}."
        )
    if len(early):
        names = quoted(frame.columns[~going[shared.argmax() + shared.sum()]])
        notes.append(
            f"{CUT_AT_END} {trimmed.index[-1]}, not {frame.index[-1]}, for lack "
            f"of later values of {names}."
        )
    return trimmed, notes


def _describe_kept(
    frame: pd.DataFrame, gaps: np.ndarray, late: pd.Index, early: pd.Index
) -> list[str]:
    notes = []
    if gaps.any():
        periods, names = frame.index[gaps.any(axis=1)], frame.columns[gaps.any(axis=0)]
        notes.append(
            f"Gaps are kept as missing: {counted(gaps.sum(), 'cell')} in {listing(periods)}, "
            f"of {quoted(names)}."
        )
    if len(late):
        notes.append(
            f"The ragged start is kept as missing: no value in {frame.index[0]} for {quoted(late)}."
        )
    if len(early):
        notes.append(
            f"The ragged end is kept as missing: no value in {frame.index[-1]} for {quoted(early)}."
        )
    return notes


def _refuse_gaps(frame: pd.DataFrame, missing: str) -> None:
    names = frame.columns[frame.isna().any()]
    if not len(names):
        return
    periods = listing(frame.index[frame[names[0]].isna()])
    others = f" So do {quoted(names[1:])}." if len(names) > 1 else ""
    remedy = (
        'Fill short gaps with missing = "interpolate"'
        if missing == "trim"
        else f"Only gaps of up to {limits.LONGEST_FILLED_GAP} periods are filled. Supply the values"
    )
    raise DataError(
        f'Series "{names[0]}" has a gap in {periods}, inside the sample.{others}\n'
        f'{remedy}, shorten the sample, or drop the series with data.exclude = ["{names[0]}"]. '
        'A bvar, a bvar-sv or an hcsv can also estimate a gap, with missing = "keep".'
    )
