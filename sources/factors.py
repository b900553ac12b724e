"""Principal-component factors, and criteria for how many there are."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macrovol.sources.errors import DataError, quoted

Array = NDArray[np.float64]

_OUTLIER_RANGES = 10
_MOST_PASSES = 50
_TOLERANCE = 1e-6
_FACTOR_LAGS = 2


class Factors(NamedTuple):
    scores: Array  # (T, r)
    loadings: Array  # (N, r)
    filled: Array  # (T, N): the data, with the common component in the missing cells


def mccracken_ng(values: Array, count: int | None = None, most: int = 8) -> Factors:
    """Factors of transformed data (T, N) as in McCracken and Ng (2016).

    Values over 10 interquartile ranges from the median count as missing. With no `count`, Bai
    and Ng's IC_p2 chooses one, up to `most`. Series that do not vary are left out.
    """
    values = _varying(values)
    low, median, high = np.nanpercentile(values, [25, 50, 75], axis=0, method="hazen")
    outliers = np.abs(values - median) > _OUTLIER_RANGES * (high - low)
    return estimate_factors(_varying(np.where(outliers, np.nan, values)), count, most)


def estimate_factors(values: Array, count: int | None = None, most: int = 8) -> Factors:
    """Principal components by EM: standardise, extract, refill the missing cells, and repeat.

    Each factor's sign makes the sum of its cubed loadings positive. Unlike the sign of a single
    loading, that does not depend on the order of the series and seldom turns between vintages.
    """
    if count is not None and count >= min(values.shape):
        raise DataError(
            f"{count} factors cannot be taken from {values.shape[1]} series over "
            f"{values.shape[0]} periods.\nAsk for fewer."
        )
    periods, series = values.shape
    missing = np.isnan(values)
    filled = np.where(missing, np.nanmean(values, axis=0), values)
    common = np.zeros_like(filled)
    for _ in range(_MOST_PASSES + 1):
        center, spread = filled.mean(axis=0), filled.std(axis=0, ddof=1)
        standard = (filled - center) / spread
        eigenvalues, vectors = _spectrum(standard)
        rank = _bai_ng(eigenvalues, periods, series, most) if count is None else count
        axes = vectors[:, :rank] * np.where((vectors[:, :rank] ** 3).sum(axis=0) < 0, -1, 1)
        previous, common = common, standard @ axes @ axes.T
        if (
            not missing.any()
            or ((common - previous) ** 2).sum() <= _TOLERANCE * (previous**2).sum()
        ):
            break
        filled = np.where(missing, common * spread + center, values)
    root = np.sqrt(series)
    return Factors(standard @ axes / root, axes * root, filled)


def choose_factors(values: Array, criterion: str = "bai-ng", most: int = 8) -> int:
    """The number of factors in a panel (T, N), from 0 to `most`. Missing cells are filled by EM."""
    if criterion not in (criteria := CRITERIA | DYNAMIC_CRITERIA):
        raise DataError(f'There is no criterion "{criterion}".\nChoose from {quoted(criteria)}.')
    values = _varying(np.asarray(values, dtype=float))
    filled = estimate_factors(values, most=most).filled if np.isnan(values).any() else values
    return criteria[criterion](_standardized(filled), most)


def bai_ng(standard: Array, most: int) -> int:
    """Minimise IC_p2(k) = ln V(k) + k (N + T) / (N T) ln min(N, T) (Bai and Ng, 2002)."""
    return _bai_ng(_spectrum(standard)[0], standard.shape[0], standard.shape[1], most)


def alessi_barigozzi_capasso(standard: Array, most: int) -> int:
    """IC_p2 with its penalty times c, tuned on subpanels (Alessi, Barigozzi and Capasso, 2010).

    As c grows, the choice falls from `most`. The answer is its value on the next interval of c
    over which nested subpanels, from three quarters of the series to all, agree.
    """
    periods, series = standard.shape
    multipliers = np.linspace(0.01, 5, 500)
    # Files list related series together, so the subpanels follow a fixed shuffle.
    order = np.random.default_rng(0).permutation(series)
    sizes = np.unique(np.linspace(np.ceil(0.75 * series), series, 10).astype(int))
    most = _feasible(most, periods, sizes[0])
    choices = np.array(
        [
            _criteria(_spectrum(standard[:, order[:size]])[0], periods, size, most, multipliers)
            for size in sizes
        ]
    ).argmin(axis=-1)
    agreed = np.where((choices == choices[-1]).all(axis=0), choices[-1], most)
    # Agreement over less than 0.05 in c is chance.
    windows = np.lib.stride_tricks.sliding_window_view(agreed, 6)
    stable = windows[(np.ptp(windows, axis=1) == 0) & (windows[:, 0] < most), 0]
    return int(stable[0]) if len(stable) else bai_ng(standard, most)


def ahn_horenstein(standard: Array, most: int) -> int:
    """Maximise the ratio of adjacent eigenvalues (Ahn and Horenstein, 2013)."""
    eigenvalues = _spectrum(standard)[0]
    # Their mock eigenvalue in front lets the answer be zero.
    mock = eigenvalues.sum() / np.log(max(2, min(standard.shape)))
    leading = np.r_[mock, eigenvalues[: _feasible(most, *standard.shape) + 1]]
    return int(np.argmax(leading[:-1] / leading[1:]))


def primitive_shocks(standard: Array, most: int, cumulative: bool) -> int:
    """The rank of the covariance of the static factors' innovations (Bai and Ng, 2007).

    With its eigenvalues c scaled so that Σ c² = 1, that is the first k at which cₖ₊₁, or if
    `cumulative` the root of the squares of all after cₖ, is below 1 / min(N, T)^0.4.
    """
    factors, past = _static_factors(standard, most)
    if not factors.size:
        return 0
    squares = np.linalg.svd(_unexplained(factors, past), compute_uv=False) ** 4
    tail = np.cumsum(squares[::-1])[::-1] if cumulative else squares
    return int((np.sqrt(tail / squares.sum()) >= min(standard.shape) ** -0.4).sum())


def amengual_watson(standard: Array, most: int) -> int:
    """IC_p2 on what the static factors' lags leave of the series (Amengual and Watson, 2007)."""
    factors, past = _static_factors(standard, most)
    return bai_ng(_unexplained(standard, past), factors.shape[1])


CRITERIA: dict[str, Callable[[Array, int], int]] = {
    "bai-ng": bai_ng,
    "alessi-barigozzi-capasso": alessi_barigozzi_capasso,
    "ahn-horenstein": ahn_horenstein,
}
# These count the shocks that drive the static factors.
DYNAMIC_CRITERIA: dict[str, Callable[[Array, int], int]] = {
    "bai-ng-next": partial(primitive_shocks, cumulative=False),
    "bai-ng-rest": partial(primitive_shocks, cumulative=True),
    "amengual-watson": amengual_watson,
}


def _static_factors(standard: Array, most: int) -> tuple[Array, Array]:
    """As many components as IC_p2 finds, and for the later periods a constant and their lags."""
    factors = standard @ _spectrum(standard)[1][:, : bai_ng(standard, most)]
    lagged = [factors[_FACTOR_LAGS - lag : -lag] for lag in range(1, _FACTOR_LAGS + 1)]
    return factors, np.column_stack([np.ones(len(lagged[0])), *lagged])


def _unexplained(values: Array, past: Array) -> Array:
    later = values[_FACTOR_LAGS:]
    return np.asarray(later - past @ np.linalg.lstsq(past, later, rcond=None)[0])


def _bai_ng(eigenvalues: Array, periods: int, series: int, most: int) -> int:
    most = _feasible(most, periods, series)
    return int(_criteria(eigenvalues, periods, series, most, np.ones(1)).argmin())


def _criteria(eigenvalues: Array, periods: int, series: int, most: int, scales: Array) -> Array:
    """IC_p2 for each multiple of the penalty (down) and for 0 to `most` factors (across)."""
    unexplained = np.cumsum(eigenvalues[::-1])[::-1][: most + 1]
    penalty = (series + periods) / (series * periods) * np.log(min(series, periods))
    return np.log(unexplained) + penalty * np.outer(scales, np.arange(most + 1))


def _feasible(most: int, periods: int, series: int) -> int:
    """Near the panel's rank the residual vanishes and every criterion takes all that it may."""
    return min(most, min(periods, series) // 2)


def _spectrum(standard: Array) -> tuple[Array, Array]:
    """The eigenvalues of X′X / (N T), largest first and kept above rounding, and their vectors."""
    if standard.shape[1] > standard.shape[0]:
        _, singular, rows = np.linalg.svd(standard, full_matrices=False)
        eigenvalues, vectors = singular**2, rows.T
    else:
        eigenvalues, vectors = np.linalg.eigh(standard.T @ standard)
        eigenvalues, vectors = eigenvalues[::-1], vectors[:, ::-1]
    return np.maximum(eigenvalues / standard.size, 1e-12), vectors


def _standardized(values: Array) -> Array:
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


def _varying(values: Array) -> Array:
    varies = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
    if not varies.any() or np.isinf(values).any():
        raise DataError("Factors need finite series that vary.\nCheck the data and the sample.")
    return values[:, varies]
