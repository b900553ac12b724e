"""Point out numbers that look like marks of missing values."""

import numpy as np
import pandas as pd

from macrovol.sources.errors import quoted

_CERTAIN = [-99.99, -999.0, -9999.0, -99999.0]
_NINES = [
    float(f"{sign}{'9' * whole}.{'9' * decimals}")
    for sign in "+-"
    for whole in range(2, 13)
    for decimals in range(5)
    if sign == "-" or whole + decimals > 2
]
_USUAL = np.array([*_NINES, 123456789.0, -123456789.0])
_MOST_NOTES = 5


def suspected_marks(frame: pd.DataFrame, origin: str) -> list[str]:
    holders: dict[float, list[str]] = {}
    for name, values in zip(frame.columns, frame.to_numpy().T, strict=True):
        for mark in _suspects(values[np.isfinite(values)]):
            holders.setdefault(mark, []).append(name)
    commonest = sorted(holders, key=lambda mark: -len(holders[mark]))[:_MOST_NOTES]
    return [
        f"{origin} holds the value {mark:.15g} in {quoted(holders[mark], 3)}, and it is used as "
        f"data. If it marks a missing value, set missing_marks = [{mark:.15g}]."
        for mark in commonest
    ]


def _suspects(values: np.ndarray) -> list[float]:
    """A usual mark well outside the range of the rest, or any value that repeats far outside it."""
    distinct, counts = np.unique(values, return_counts=True)
    usual = np.isin(distinct, _USUAL)
    rest, counts = distinct[~usual], counts[~usual]
    found = [x for x in distinct[usual] if x in _CERTAIN or _is_outside(x, rest, 0.5)]
    if len(rest) > 3:
        ends = [end for end in (0, -1) if counts[end] > 1]
        core = np.delete(rest, ends)
        found += [rest[end] for end in ends if _is_outside(rest[end], core, 2)]
    return [float(x) for x in found]


def _is_outside(value: float, rest: np.ndarray, ranges: float) -> bool:
    if not len(rest):
        return False
    low, high = float(rest[0]), float(rest[-1])
    return max(low - float(value), float(value) - high) > ranges * (high - low)
