"""Tables that give their series at several frequencies."""

from typing import NamedTuple

import pandas as pd

from macrovol.sources.errors import quoted
from macrovol.sources.periods import span
from macrovol.sources.tables.dates import on_calendar


class Merged(NamedTuple):
    frame: pd.DataFrame  # at the finest frequency in use; a coarser value opens its period
    chosen: dict[str, str]  # each series' frequency
    notes: list[str]


def merge_frequencies(frames: dict[str, pd.DataFrame], wanted: str | None, origin: str) -> Merged:
    """Each series at the frequency `wanted` if it has values there, or else at its finest.

    `frames` run from the finest frequency to the coarsest.
    """
    finest, *others = frames
    if not others:
        return Merged(
            on_calendar(frames[finest], origin), dict.fromkeys(frames[finest], finest), []
        )
    offered: dict[str, list[str]] = {name: [] for frame in frames.values() for name in frame}
    for frequency, frame in frames.items():
        for name in frame.columns[frame.notna().any()]:
            offered[name].append(frequency)
    chosen = {name: wanted if wanted in own else own[0] for name, own in offered.items() if own}

    parts: list[pd.DataFrame] = []
    notes = []
    for frequency, frame in frames.items():
        if not (names := [name for name in frame if chosen.get(name) == frequency]):
            continue
        if several := [name for name in names if len(offered[name]) > 1]:
            remedy = "" if frequency == wanted else " Set data.frequency to take another."
            notes.append(
                f"{origin} gives {quoted(several, 3)} at several frequencies, of which the "
                f"{frequency} was taken.{remedy}"
            )
        if parts:
            notes.append(f"{origin}: the values of {quoted(names, 3)} are {frequency}.")
        observed = frame.index[frame[names].notna().any(axis=1)]
        within = (frame.index >= observed.min()) & (frame.index <= observed.max())
        part = on_calendar(frame.loc[within, names], origin)
        parts.append(
            part.set_axis(part.index.asfreq(parts[0].index.freq, "start")) if parts else part
        )
    merged = pd.concat(parts or [frames[finest].iloc[:1]], axis=1).sort_index()
    index = merged.index if merged.index.freqstr == "D" else span(merged.index)
    return Merged(merged.reindex(index=index, columns=list(offered)), chosen, notes)
