"""A column of dates: its reading, its frequency and its faults."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from macrovol.sources.errors import DataError, listing
from macrovol.sources.periods import frequency_of, span
from macrovol.sources.spellings import Date, Reading, Stamp, recognise

_LONGEST_BREAK = 14  # days between daily or weekly observations


def parse_dates(
    texts: Sequence[str], place: Callable[[int], str], order: str | None = None
) -> pd.PeriodIndex:
    """The period of each text, at the frequency that they follow. `place(i)` locates text i.

    Of the readings that make a date of every text, the one with the fewest holes wins: 1/1, 1/2,
    ..., 1/12 of each year are twelve months, not twelve days of each January.
    """
    distinct = list(dict.fromkeys(texts))
    dates = [recognise(text) for text in distinct]
    orders = [order == "day-first"] if order else [False, True]
    found: dict[tuple[Stamp, ...], Reading] = {}
    furthest = 0
    for choices in itertools.product(orders, (True, False), (True, False)):
        stamps = _read(dates, Reading(*choices))
        furthest = max(furthest, len(stamps))
        if len(stamps) == len(dates):
            found.setdefault(stamps, Reading(*choices))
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
            raise DataError(
                f'{place(texts.index(distinct[at]))}: "{distinct[at]}" could be {stamps[at].day} '
                f'or {other[at].day}.\nSet date_order = "day-first" or "month-first".'
            )
    units = [stamp.unit for stamp in stamps]
    if len(set(units)) > 1 and (odd := _odd_unit(units, best)) is not None:
        raise DataError(
            f'{place(texts.index(distinct[odd]))}: "{distinct[odd]}" has another frequency than '
            "the other dates.\nKeep each frequency in its own file or sheet."
        )
    return best[pd.Index(distinct).get_indexer(texts)]


def on_calendar(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    """Sort rows by period, refusing periods that repeat or are skipped."""
    index = frame.index
    if index.has_duplicates:
        raise DataError(
            f"{origin}: duplicate dates; more than one row is for "
            f"{listing(index[index.duplicated()].unique())}.\nKeep one row for each period."
        )
    frequency = frequency_of(index)
    if frequency != "daily" and len(skipped := span(index).difference(index)):
        raise DataError(
            f"{origin}: the dates are {frequency} but skip {listing(skipped)}.\n"
            "Correct the dates, or add a row with empty cells for each skipped period."
        )
    return frame.sort_index()


def _read(dates: list[Date | None], reading: Reading) -> tuple[Stamp, ...]:
    """The stamps up to the first text that is no date under `reading`."""
    stamps = []
    for date in dates:
        if date is None:
            break
        try:
            stamps.append(date(reading))
        except ValueError:
            break
    return tuple(stamps)


def _periods(stamps: tuple[Stamp, ...]) -> pd.PeriodIndex:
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


def _odd_unit(units: Sequence[str], index: pd.PeriodIndex) -> int | None:
    """The position of a date that names a longer period than the column's, such as a year's sum."""
    order = "DMQY"
    longer = [
        i for i, unit in enumerate(units) if order.index(unit) > order.index(index.freqstr[0])
    ]
    # Among decimal years, a whole number is the year's first period.
    repeated = index.duplicated(keep=False)
    return next((i for i in longer if units[i] != "Y" or repeated[i] or "Q" in units), None)
