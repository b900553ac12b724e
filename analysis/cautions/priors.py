"""Before sampling: whether the priors suit the series, and the data can outweigh them."""

from collections.abc import Iterator

import numpy as np

from macrovol.analysis.cautions.finding import Case, Finding, quoted, with_figures
from macrovol.models.levels import persistence
from macrovol.models.variances import prior_variances

LEAST_GAP = 0.45  # between a prior's own lag and the series', to count as the wrong kind of prior
LARGEST_DRIFT = 0.25  # in s.d.s of a period's change, for a series in a model with no intercept
LARGEST_MEAN = 0.5  # in s.d.s, where the model takes it to be 0
DIFFERENCE = 'Give them a transformation such as "log-growth" or "difference".'


def _gap(case: Case) -> float:
    """A loose prior gives way to the data, wherever it is centred."""
    return max(LEAST_GAP, 2 * case.expects.own_lag_sd)


def levels(case: Case) -> Iterator[Finding]:
    changes = np.diff(case.y, axis=0)
    wrong = 1 - np.asarray(case.expects.own_lag) > _gap(case)
    if not case.expects.constant:
        wrong = wrong | (abs(changes.mean(axis=0)) > LARGEST_DRIFT * changes.std(axis=0))
    if names := case.names(np.flatnonzero(case.levels & wrong)):
        remedy = case.remedy("levels")
        yield Finding(
            "levels",
            f"Series in levels are modelled as growth rates: {quoted(names)}. Their trends and "
            "slow swings then count as shocks, so volatilities come out too large and effects "
            "fade too fast.",
            names,
            remedy,
            "" if remedy else DIFFERENCE,
        )


def growth_rates(case: Case) -> Iterator[Finding]:
    own = persistence(case.data)
    error = np.sqrt(np.maximum(1 - own**2, 0) / len(case.y))
    places = np.flatnonzero(case.expects.own_lag - own - 2 * error > _gap(case))
    if names := case.names(places[np.broadcast_to(case.expects.own_lag, own.shape)[places] > 0.5]):
        yield Finding(
            "growth-rates",
            "The prior is a random walk for series with little autocorrelation, such as growth "
            f"rates: {quoted(names)}. It makes their responses last too long.",
            names,
            case.remedy("growth-rates"),
        )


def scales(case: Case) -> Iterator[Finding]:
    expects, y = case.expects, case.y
    if expects.scales is None:
        return
    lags = expects.scale_lags
    sd = np.sqrt(prior_variances(case.data, lags)) if lags else np.nanstd(y, axis=0)
    wrong = (sd < expects.scales[0]) | (sd > expects.scales[1])
    if not wrong.any() and sd.max() > expects.scale_ratio * sd.min():
        wrong[[sd.argmin(), sd.argmax()]] = True
    problems = []
    if wrong.any():
        figures = with_figures(case.names(np.flatnonzero(wrong)), sd[wrong], ".2g")
        problems.append(f"The priors do not suit the s.d. of the shocks to {figures}.")
    if expects.centered and (off := abs(np.nanmean(y, axis=0)) > LARGEST_MEAN * sd).any():
        names, wrong = quoted(case.names(np.flatnonzero(off))), wrong | off
        problems.append(f"The model has no intercept for the mean of {names}.")
    if problems:
        yield Finding(
            "scales",
            f"{' '.join(problems)} The results then depend on the series' units, and can be far "
            "off with narrow bands.",
            case.names(np.flatnonzero(wrong)),
            case.remedy("scales"),
        )


def few_periods(case: Case) -> Iterator[Finding]:
    expects, periods = case.expects, case.periods[case.expects.lags :]
    if len(periods) < (least := max(expects.least_periods, expects.regressors)):
        crowded = expects.regressors > expects.least_periods
        yield Finding(
            "few-periods",
            f"The model is fitted to {len(periods)} periods, {periods[0]} to {periods[-1]}"
            + f", with {expects.regressors} coefficients in an equation" * crowded
            + ". The results then show the priors more than the data.",
            [],
            otherwise=f"Lengthen the sample by {least - len(periods)} periods or more"
            + ", or use fewer lags or series" * crowded
            + ".",
            dates=[str(periods[0]), str(periods[-1])],
        )
