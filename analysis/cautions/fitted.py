"""After sampling: what the draws make of the data, and whether the model can have produced it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from macrovol.analysis.cautions.finding import Case, Finding, listed, quoted, with_figures
from macrovol.models.protocol import Array, Fit
from macrovol.models.var import companion, largest_roots

IMPOSSIBLE = 7.0  # normal s.d.s, which one residual in 400 billion reaches by chance
MOST_OUTLIERS = 0.05  # of a series' periods; more would be its ordinary variance
# A factor model has no lags, and allows for some autocorrelation. LEAST_Z is in standard errors.
STRONG_WITH_LAGS, STRONG_WITHOUT, LEAST_Z = 0.5, 0.8, 4.5
# A root is explosive if it multiplies a shock by this much over the sample. Draws of a unit root
# fall on both sides of 1, but within a few times 1 / T of it.
EXPLOSIVE_GROWTH, EXPLOSIVE_SHARE = 10.0, 0.5
PANDEMIC = ("2020-03", "2021-12")
ROOT_WORK, FEWEST_ROOTS = 1e9, 5  # eigenvalues cost the cube of a matrix's order


def _standardized(fit: Fit) -> Array:
    if fit.log_variance is not None:
        return np.asarray(fit.residuals * np.exp(-fit.log_variance / 2))
    return fit.residuals


def _ordinary_sd(residuals: Array) -> Array:
    """Of each series' residuals, less those that are impossible beside all the smaller ones.

    A few huge residuals would inflate the s.d. enough to hide each other (Rosner, 1983).
    """
    if np.isnan(residuals).any():
        known = (column[np.isfinite(column), None] for column in residuals.T)
        return np.array([_ordinary_sd(x)[0] if len(x) > 2 else np.nan for x in known])
    squares, periods = np.sort(residuals**2, axis=0), len(residuals)
    variances = squares.cumsum(axis=0) / np.arange(1, periods + 1)[:, None]
    first = min(int((1 - MOST_OUTLIERS) * periods), periods - 1)
    impossible = (
        squares[first:] > stdtrit(periods - 1, ndtr(-IMPOSSIBLE)) ** 2 * variances[first - 1 : -1]
    )
    ordinary = np.where(impossible.any(axis=0), first + impossible.argmax(axis=0), periods)
    return np.asarray(np.sqrt(variances[ordinary - 1, np.arange(len(ordinary))]))


@dataclass(frozen=True)
class Fitted:
    """The posterior means of the standardised `errors`, and some draws' `slopes`."""

    errors: Array
    freedom: float
    constant_variance: bool
    slopes: Sequence[Array]
    slope_series: Array
    spreads: Array  # of those series' residuals

    @classmethod
    def of(cls, fits: Iterator[Fit]) -> "Fitted":
        first = next(fits)
        total, count, slopes = _standardized(first), 1, [first.slopes]
        order = 0 if first.slopes is None else first.slopes.shape[1]
        for fit in fits:
            total, count = total + _standardized(fit), count + 1
            if count <= max(FEWEST_ROOTS, ROOT_WORK / max(order, 1) ** 3):
                slopes.append(fit.slopes)
        errors, constant = total / count, first.log_variance is None
        places = np.arange(errors.shape[1]) if first.slope_series is None else first.slope_series
        return cls(
            errors / np.maximum(_ordinary_sd(errors), 1e-300) if constant else errors,
            first.freedom,
            constant,
            [each for each in slopes if each is not None],
            places,
            np.ma.masked_invalid(first.residuals[:, places]).std(axis=0).filled(np.inf),
        )

    @cached_property
    def scores(self) -> Array:
        """The normal values that are as rare as the errors are. 0 where one is missing."""
        errors = np.nan_to_num(self.errors)
        # A constant variance is estimated, which matters in a short sample.
        freedom = len(errors) - 1 if self.constant_variance else self.freedom
        if np.isinf(freedom):
            return errors
        return np.asarray(-np.sign(errors) * ndtri(stdtr(freedom, -abs(errors)).clip(min=1e-300)))

    @cached_property
    def impossible(self) -> Array:
        return np.asarray(abs(self.scores) > IMPOSSIBLE)


def _longest_sample(case: Case, rows: Array) -> dict[str, str]:
    """The start and the end of the longest sample that has none of these rows, if it is of use."""
    edges = np.concatenate([[-1], rows, [len(case.periods)]])
    longest = np.diff(edges).argmax()
    first, last = edges[longest] + 1, edges[longest + 1] - 1
    if last - first < max(case.expects.lags + case.expects.least_periods, len(case.periods) / 3):
        return {}
    bounds = {"data.start": first, "data.end": last}
    inner = {key: row for key, row in bounds.items() if 0 < row < len(case.periods) - 1}
    return {key: str(case.periods[row]) for key, row in inner.items()}


def outliers(case: Case, fitted: Fitted) -> Iterator[Finding]:
    rows, places = np.nonzero(fitted.impossible & ~case.dummies)
    if not rows.size:
        return
    sizes = abs(fitted.errors[rows, places])
    rows = rows + len(case.periods) - len(fitted.errors)
    worst = np.argsort(-sizes, kind="stable")
    cells = (
        f'"{case.series[places[at]]}" in {case.periods[rows[at]]} ({sizes[at]:.0f})' for at in worst
    )
    dates = case.periods[rows].asfreq("M", "end")
    is_pandemic = (dates >= PANDEMIC[0]) & (dates <= PANDEMIC[1]) & (case.year > 1)
    scaling = case.remedy("pandemic") if is_pandemic.any() else {}
    remedy = scaling if is_pandemic.all() else {}
    remedy = remedy or case.remedy("outliers") or _longest_sample(case, np.unique(rows))
    others = "correct them if they are errors in the data, or drop their series"
    if scaling and remedy != scaling:
        others += ". The setting pandemic = true allows for those of 2020"
    if fitted.constant_variance and not case.expects.blocks:
        others += '. A "bvar-sv" with outliers = true allows for them at any date'
    yield Finding(
        "outliers",
        f"The model's errors cannot have produced these residuals, in s.d.s: {listed(cells)}. "
        "A few periods then decide the size of the shocks and their effects.",
        case.names(dict.fromkeys(places[worst])),
        remedy,
        f"Or {others}." if remedy else f"{others[0].upper()}{others[1:]}.",
        [str(period) for period in case.periods[np.unique(rows)]],
    )


def autocorrelation(case: Case, fitted: Fitted) -> Iterator[Finding]:
    """At lags of up to a year, with the errors cut at 3 s.d.s so that no period decides it."""
    errors = fitted.scores.clip(-3, 3)
    errors = errors - errors.mean(axis=0)
    squares = np.maximum((errors**2).sum(axis=0), 1e-300)
    lags = range(1, max(case.year, 2) + 1)
    found = np.array([(errors[lag:] * errors[:-lag]).sum(axis=0) / squares for lag in lags])
    least = STRONG_WITH_LAGS if case.expects.lags else STRONG_WITHOUT
    strong = abs(found) > max(least, LEAST_Z / np.sqrt(len(errors)))
    strong &= ~fitted.impossible.any(axis=0)  # outliers bend the coefficients, and come first
    if not (places := np.flatnonzero(strong.any(axis=0))).size:
        return
    at, names = abs(found[:, places]).argmax(axis=0), case.names(places)
    more = {"model.lags": case.expects.lags + int(at.max()) + 1} if case.expects.lags else {}
    yield Finding(
        "autocorrelation",
        "The residuals are strongly autocorrelated in "
        f"{with_figures(names, found[at, places], '.2f')}. Movements that could be foreseen then "
        "count as shocks, and the bands are too narrow.",
        names,
        more | case.remedy("autocorrelation"),
        "" if more else 'Give them the transformation "difference", or drop them.',
    )


def explosive(case: Case, fitted: Fitted) -> Iterator[Finding]:
    if not fitted.slopes:
        return
    roots = np.array([largest_roots(slopes) for slopes in fitted.slopes])
    bound = EXPLOSIVE_GROWTH ** (1 / len(fitted.errors))
    if (share := (roots > bound).mean()) <= EXPLOSIVE_SHARE:
        return
    names = case.names(fitted.slope_series[_growing(fitted, roots)])
    yield Finding(
        "explosive",
        f"{share:.0%} of the draws are explosive, with a median root of {np.median(roots):.3f} "
        f"that is strongest in {quoted(names)}. Responses and variance shares then mean nothing "
        "beyond the first few periods.",
        names,
        otherwise='Give a series that grows exponentially the transformation "log", in a sample '
        "where it is positive. Or take a bubble or a crash out of the sample.",
    )


def _growing(fitted: Fitted, roots: Array) -> Array:
    """The series that the median draw's largest root moves most, for their residuals' size."""
    slopes = fitted.slopes[np.argsort(roots)[len(roots) // 2]]
    values, vectors = np.linalg.eig(companion(slopes))
    weights = abs(vectors[: len(fitted.slope_series), abs(values).argmax()]) / fitted.spreads
    return np.flatnonzero(weights >= weights.max() / 2)
