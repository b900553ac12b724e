"""A column of dates: its reading, its frequency and its faults."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from macrovol.sources.errors import DataError, IrregularError, UnsettledError, listing
from macrovol.sources.limits import FEWEST_PERIODS
from macrovol.sources.periods import PANDAS_CODES, frequency_of, span
from macrovol.sources.spellings import Date, Reading, Stamp, recognise
from macrovol.sources.tables.numbers import is_number

_LONGEST_BREAK = 14  # days between daily or weekly observations
_READINGS = [
    Reading(*each) for each in itertools.product((False, True), (True, False), (True, False))
]
_UNITS = "DMQHY"


class Dated(NamedTuple):
    """The texts of a column that share a frequency."""

    positions: np.ndarray
    index: pd.PeriodIndex


def parse_dates(
    texts: Sequence[str], place: Callable[[int], str], order: str | None, notes: list[str]
) -> list[Dated]:
    """The periods of the texts, at each frequency that they follow, from the finest.

    `place(i)` locates text i. Half-years are left out.
    """
    stamps = _best_stamps(texts, place, order)
    if moved := _moved_first(stamps):
        text, stamps[text] = moved
        notes.append(f'{place(texts.index(text))}: "{text}" was read as {stamps[text].day}.')
    periods: dict[str, dict[str, int]] = {}
    for group in _by_unit(stamps):
        if {stamp.unit for stamp in group.values()} == {"H"}:
            text = next(iter(group))
            where = f'{place(texts.index(text))}: "{text}" is a half-year'
            if len(group) == len(stamps):
                raise DataError(f"{where}.\nGive monthly, quarterly or annual data.")
            notes.append(f"{where}; all such were left out.")
            continue
        index = _periods(group.values())
        periods.setdefault(frequency_of(index), {}).update(zip(group, index.asi8, strict=True))
    found = []
    for frequency, code in PANDAS_CODES.items():
        if ordinals := periods.get(frequency):
            positions = [i for i, text in enumerate(texts) if text in ordinals]
            index = pd.PeriodIndex.from_ordinals([ordinals[texts[i]] for i in positions], freq=code)
            found.append(Dated(np.array(positions), index))
    return found


def calendar_of(texts: Iterable[str]) -> pd.PeriodIndex | None:
    """The periods of the texts, if most are one step apart. It tells dates from other numbers."""
    dates = [date for text in dict.fromkeys(texts) if (date := recognise(text))]
    for reading in _READINGS:
        stamps = {stamp for date in dates if (stamp := _stamp(date, reading))}
        if stamps and len(stamps) >= 0.75 * len(dates):
            index = _periods(stamps)
            usual = max(Counter(np.diff(np.unique(index.asi8))).values(), default=0)
            if usual >= 0.6 * (len(stamps) - 1):
                return index
    return None


def are_dates(texts: Collection[str], named: bool = False) -> bool:
    """Whether numbers are dates. Five digits pass for a workbook's days only if so `named`."""
    if (index := calendar_of(texts)) is None:
        return False
    return named or frequency_of(index) != "daily" or all(len(text) != 5 for text in texts)


def run_unbroken(texts: Iterable[str]) -> bool:
    """Whether numbers are dates beyond doubt: enough for a sample, with none skipped."""
    index = calendar_of(texts)
    return index is not None and len(span(index)) == len(index) >= FEWEST_PERIODS


def _best_stamps(
    texts: Sequence[str], place: Callable[[int], str], order: str | None
) -> dict[str, Stamp]:
    """Of the readings that make a date of every text, the one with the fewest holes.

    So 1/1, 1/2, ..., 1/12 of each year are twelve months, not twelve days of each January.
    """
    distinct = list(dict.fromkeys(texts))
    dates = [recognise(text) for text in distinct]
    found: dict[tuple[Stamp, ...], Reading] = {}
    furthest = 0
    for reading in _READINGS:
        if order and reading.day_first != (order == "day-first"):
            continue
        read = itertools.takewhile(bool, (_stamp(date, reading) for date in dates))
        stamps = tuple(filter(None, read))
        furthest = max(furthest, len(stamps))
        if len(stamps) == len(dates):
            found.setdefault(stamps, reading)
    if not found:
        text = distinct[furthest]
        raise DataError(
            f'{place(texts.index(text))}: "{text}" is not a {order or "valid"} date, or is not '
            "in the order of those above.\nWrite dates like 1972-01-31, 1972-01 or 1972Q1."
        )

    ranked = sorted(
        ((_periods(stamps), stamps) for stamps in found), key=lambda each: _holes(each[0])
    )
    best, stamps = ranked[0]
    for rival, other in ranked[1:]:
        swapped = found[other].day_first != found[stamps].day_first
        if swapped and _holes(rival) == _holes(best) and not rival.equals(best):
            at = next(i for i in range(len(stamps)) if stamps[i] != other[i])
            raise UnsettledError(
                f'{place(texts.index(distinct[at]))}: "{distinct[at]}" could be {stamps[at].day} '
                f'or {other[at].day}.\nSet date_order = "day-first" or "month-first".'
            )
    return dict(zip(distinct, stamps, strict=True))


def _moved_first(stamps: dict[str, Stamp]) -> tuple[str, Stamp] | None:
    """A first date that is a period's last day among first days, as the first day that fits."""
    first = min(stamps, key=stamps.__getitem__)
    day = stamps[first].day
    rest = [stamp for text, stamp in stamps.items() if text != first]
    if len(rest) < 3 or day.day < 28 or any(stamp.day.day != 1 for stamp in rest):
        return None
    before = _periods(rest).min() - 1
    fits = before.start_time <= pd.Timestamp(day) + pd.Timedelta(days=1) <= (before + 1).start_time
    if not fits or not _holes(_periods(stamps.values())):
        return None
    months = (before + 1).start_time.month - min(rest).day.month
    start = (before.start_time - pd.DateOffset(months=months)).date()
    return first, Stamp(start, stamps[first].unit)


def _by_unit(stamps: dict[str, Stamp]) -> list[dict[str, Stamp]]:
    """The dates apart by the length of period that they name, unless they make one calendar."""
    units = {stamp.unit for stamp in stamps.values()}
    # Among decimal years, a whole number is the year's first period.
    if len(units) == 1 or any(is_number(text) and not text.isdecimal() for text in stamps):
        return [stamps]
    index = _periods(stamps.values())
    longer = {unit for unit in units if _UNITS.index(unit) > _UNITS.index(index.freqstr[0])}
    if not (_holes(index) or "H" in units or longer - {"Y"} or (longer and "Q" in units)):
        return [stamps]
    return [
        {text: stamp for text, stamp in stamps.items() if stamp.unit == unit}
        for unit in sorted(units)
    ]


def on_calendar(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    """Sort rows by period, refusing periods that repeat or are skipped."""
    index = frame.index
    frequency = frequency_of(index)
    skipped = span(index).difference(index) if frequency != "daily" else []
    if index.has_duplicates:
        problem = (
            "duplicate dates; there is more than one value for "
            f"{listing(index[index.duplicated()].unique())}.\nKeep one for each period."
        )
    elif len(skipped):
        problem = (
            f"the dates are {frequency} but skip {listing(skipped)}.\n"
            "Correct the dates, or add each skipped period with empty cells."
        )
    else:
        return frame.sort_index()
    if 4 * len(skipped) > index.nunique():
        raise IrregularError(f"{origin}: {problem} If these are events, total them by period.")
    raise DataError(f"{origin}: {problem}")


def _stamp(date: Date | None, reading: Reading) -> Stamp | None:
    try:
        return date(reading) if date else None
    except ValueError:
        return None


def _periods(stamps: Collection[Stamp]) -> pd.PeriodIndex:
    days = np.array([stamp.day for stamp in stamps], dtype="datetime64[D]")
    units = {stamp.unit for stamp in stamps}
    steps = np.diff(np.unique(days)).astype(int)
    step = np.gcd.reduce(np.diff(np.unique(days.astype("datetime64[M]"))).astype(int))
    if "D" in units and len(steps) and np.median(steps) < 25:
        code = "D"
    elif units == {"Y"} or (step and step % 12 == 0 and "Q" not in units):
        code = "Y"
    elif units == {"Q"} or (step and step % 3 == 0):
        code = "Q"
    else:
        code = "M"
    return pd.DatetimeIndex(days).to_period(code)


def _holes(index: pd.PeriodIndex) -> float:
    """The share of the span that is left empty, plus the share of periods that repeat."""
    ordinals = np.unique(index.asi8)
    steps = np.diff(ordinals)
    empty = steps[steps > _LONGEST_BREAK] if frequency_of(index) == "daily" else steps - 1
    return float(empty.sum() / (np.ptp(ordinals) + 1) + 1 - len(ordinals) / len(index))
