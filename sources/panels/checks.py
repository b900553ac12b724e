"""What a panel must satisfy before any model sees it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from macrovol.sources import limits
from macrovol.sources.errors import DataError, counted, listing, quoted

NEAR_DUPLICATE = 0.98
_ROUNDING = 1e-11


def check_observed(frame: pd.DataFrame, origins: Mapping[str, str]) -> None:
    _refuse(frame.isna().all(), "has no value in the sample", origins)


def check_series(frame: pd.DataFrame, origins: Mapping[str, str], remedy: str = "") -> None:
    """Refuse a sample that is too short, and series that are infinite, too short or constant."""
    sample = f"from {frame.index[0]} to {frame.index[-1]}"
    if len(frame) < limits.FEWEST_PERIODS:
        raise DataError(
            f"The sample {sample} of {quoted(frame.columns, 3)} is too short: "
            f"{counted(len(frame), 'period')}, of at least {limits.FEWEST_PERIODS}.\n"
            "Widen data.start and data.end, or drop the series that cut it short."
        )
    _refuse(np.isinf(frame).any(), "has an infinite value", origins, remedy)
    few = f"has fewer than {limits.FEWEST_PERIODS} values {sample}"
    _refuse(frame.count() < limits.FEWEST_PERIODS, few, origins, remedy)
    size = frame.abs().max()
    _refuse(size > 1e150, "has values too large to compute with", origins, remedy)
    constant = frame.max() - frame.min() <= _ROUNDING * size
    _refuse(constant, f"is constant {sample}", origins, remedy)


def change_correlations(frame: pd.DataFrame) -> np.ndarray:
    """In size, above the diagonal. Changes are compared, since any two trends correlate."""
    changes = frame.diff()
    changes = (changes - changes.mean()).fillna(0).to_numpy()
    lengths = np.linalg.norm(changes, axis=0)
    unit = changes / np.where(lengths > 0, lengths, 1)
    return np.asarray(np.abs(np.triu(unit.T @ unit, 1)))


def near_duplicates(frame: pd.DataFrame) -> list[str]:
    """A note on pairs that move as one."""
    correlation = change_correlations(frame)
    first, second = np.nonzero(correlation > NEAR_DUPLICATE)
    if not len(first):
        return []
    order = np.argsort(-correlation[first, second], kind="stable")
    names = list(frame.columns)
    pairs = listing((f'"{names[first[i]]}" with "{names[second[i]]}"' for i in order), 4)
    return [
        f"Near-duplicate series, whose changes correlate above {NEAR_DUPLICATE}: {pairs}. If the "
        "chains disagree, drop one of each pair with data.exclude."
    ]


def _refuse(faulty: pd.Series, problem: str, origins: Mapping[str, str], remedy: str = "") -> None:
    if not len(names := faulty.index[faulty]):
        return
    others = f" The same goes for {quoted(names[1:])}." if len(names) > 1 else ""
    remedy = remedy or f"Drop it with data.exclude = [{quoted(names[:6])}], or change the sample."
    raise DataError(f'{origins[names[0]]}: series "{names[0]}" {problem}.{others}\n{remedy}')
