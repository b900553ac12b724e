"""Before sampling: series that no model here describes, whatever its priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from macrovol.analysis.cautions.finding import Case, Finding, listed, quoted, with_figures
from macrovol.models.protocol import Array

# The share of a series' s.d. that the others leave unexplained. Published figures are rounded.
EXACT, ROUNDED = 1e-6, 0.01
SPARE_PERIODS = 20  # beyond the regressors, so that no fit is exact by chance
LEAST_WEIGHT = 0.02  # of a series in an identity, in s.d.s
STRETCH_YEARS, STRETCH_PERIODS = 2, 8
SEASONAL_SHARE, SEASONAL_CHANCE = 0.3, 1e-5


def _collapse(case: Case) -> str:
    if case.expects.own_volatility:
        return (
            "The variance of its shocks then falls toward 0, and takes the other results with it."
        )
    return "The model takes it to have noise of its own, so its shocks and bands mean nothing."


def _identities(y: Array) -> Iterator[tuple[int, Array, float]]:
    """Each column that earlier ones explain: with those, and the share of it that they leave.

    It looks at changes, since any two trends are nearly collinear, and takes out their lags, so
    that a level beside its own growth rate counts too.
    """
    changes = np.diff(y, axis=0)
    changes = changes[np.isfinite(changes).all(axis=1), : max(0, len(changes) - SPARE_PERIODS)]
    if (spare := len(changes) - changes.shape[1]) < SPARE_PERIODS or changes.shape[1] < 2:
        return
    changes = (changes - changes.mean(axis=0)) / np.maximum(changes.std(axis=0), 1e-300)
    if spare - changes.shape[1] >= SPARE_PERIODS:
        past = np.column_stack([changes[:-1], np.ones(len(changes) - 1)])
        changes = changes[1:] - past @ np.linalg.lstsq(past, changes[1:], rcond=None)[0]
    lengths = np.linalg.norm(changes, axis=0)
    unit = changes / np.maximum(lengths, 1e-300)
    left = abs(np.diag(np.linalg.qr(unit, mode="r"))) / np.sqrt(
        1 - np.arange(len(lengths)) / len(unit)
    )
    for column in np.flatnonzero((left < ROUNDED) & (lengths > EXACT)):
        basis = np.flatnonzero(left[:column] >= ROUNDED)
        weights = np.linalg.lstsq(unit[:, basis], unit[:, column], rcond=None)[0]
        yield int(column), basis[abs(weights) > LEAST_WEIGHT], float(left[column])


def collinear(case: Case) -> Iterator[Finding]:
    found = [
        (case.series[block[column]], case.names(block[others]), left)
        for block in case.expects.blocks or [np.arange(len(case.series))]
        for column, others, left in _identities(case.y[:, block])
    ]
    if found:
        names = [name for name, _, _ in found]
        sums = listed((f'"{name}" follows from {quoted(others)}' for name, others, _ in found), 3)
        yield Finding(
            "collinear",
            f"Series {sums}, as in an accounting identity. {_collapse(case)}",
            names,
            {"data.exclude": names},
            fatal=case.expects.own_volatility and min(left for *_, left in found) < EXACT,
        )


def dummies(case: Case) -> Iterator[Finding]:
    if names := case.names(np.flatnonzero(case.dummies)):
        yield Finding(
            "dummy",
            f"A series takes only two values, as a dummy does: {quoted(names)}. {_collapse(case)}",
            names,
            {"data.exclude": names},
            fatal=case.expects.own_volatility,
        )


def _longest_stretch(values: Array) -> tuple[int, int]:
    """The first and the last place of the longest run of one value."""
    moved = ~(abs(np.diff(values)) <= 1e-9 * np.nanstd(values))
    starts = np.flatnonzero(np.concatenate([[True], moved, [True]]))
    longest = np.diff(starts).argmax()
    return int(starts[longest]), int(starts[longest + 1] - 1)


def constant_stretches(case: Case) -> Iterator[Finding]:
    least, found = max(STRETCH_PERIODS, STRETCH_YEARS * case.year), {}
    for place in np.flatnonzero(~case.dummies):
        first, last = _longest_stretch(case.y[:, place])
        if last - first + 1 >= least:
            found[case.series[place]] = str(case.periods[first]), str(case.periods[last])
    if found:
        spans = listed(f'"{name}" from {first} to {last}' for name, (first, last) in found.items())
        yield Finding(
            "constant-stretch",
            f"A series stands still, as a rate at its floor does: {spans}. The model takes it to "
            "be free to move, so its shocks come out too small and its responses too weak.",
            list(found),
            {"data.exclude": list(found)},
            "Or use a series that moves, such as a shadow rate, or a sample without those periods.",
            [date for span in found.values() for date in span],
        )


def seasonality(case: Case) -> Iterator[Finding]:
    """An F test of the seasons' mean ranks (Kruskal and Wallis, 1952), in changes for levels."""
    if (year := case.year) == 1 or len(case.y) < 3 * year:
        return
    frame = pd.DataFrame(case.y)
    # Strong seasons hide that a series is in levels, but not from its change over a year.
    changes = frame.diff().where(frame.diff(year).var() < frame.var(), frame, axis=1)
    ranks = changes.rank()
    share = (
        ranks.groupby(case.periods.month).transform("mean").where(ranks.notna()).var() / ranks.var()
    ).to_numpy()
    freedom = ranks.count().to_numpy() - year
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = fdtrc(year - 1, freedom, share / np.maximum(1 - share, 0) * freedom / (year - 1))
    places = np.flatnonzero((share > SEASONAL_SHARE) & (chance * len(share) < SEASONAL_CHANCE))
    if names := case.names(places):
        yield Finding(
            "seasonality",
            "The season explains much of the movement in "
            f"{with_figures(names, share[places], '.0%')}. The model takes that for shocks, so "
            "volatilities come out too large and responses zigzag.",
            names,
            otherwise='Use seasonally adjusted data, or the transformation "yoy-log-growth" for '
            'a level and "year-mean" for a rate.',
        )
