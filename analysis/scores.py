"""How well replications recover the truth, with Monte Carlo standard errors.

Replications are independent and a path's periods are not. So each score is first averaged within
a replication, and its standard error comes from the spread across them.
"""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from macrovol.analysis.calibration import LEVEL, uniformity
from macrovol.analysis.diagnostics import plain_verdict

OUTCOMES = CONVERGED, UNCONVERGED, FAILED = "converged", "not converged", "failed"
SCORES = ["bias", "rmse", "coverage_68", "coverage_90", "correlation", "uniformity_p"]
DRAW_CORRELATION = "draw_correlation"  # a further score, in the experiments that ask for it
FEWEST_RANKS = 50  # for a verdict on calibration
MOST_TROUBLE = 0.1  # the share of replications that may fail or not converge


def compared(results: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The truth, the estimate and the rank, in the replications that did not fail.

    Elements that the model fixes, such as a triangle's zeros, are NaN: they would flatter it.
    """
    chosen = results.isel(replication=results["outcome"].values != FAILED)
    truth, estimate, rank = (
        chosen[f"{name}_{part}"].astype(float) for part in ("truth", "estimate", "rank")
    )
    fixed = ((truth == estimate) & (truth == truth[:1].mean("replication"))).all("replication")
    free = ~fixed & truth.notnull()
    return truth.where(free), estimate.where(free), rank.where(free)


def p_values(rank: xr.DataArray) -> xr.DataArray:
    """Of each element's test of uniformity; NaN where the element is fixed."""
    tested = rank.notnull().all("replication")
    return tested.copy(data=uniformity(rank.values)).where(tested)


def score_variable(results: xr.Dataset, name: str, ranked: bool, pooled: bool) -> xr.DataArray:
    """(score, statistic, ...), over time, or if `pooled` over all the variable's elements.

    `ranked` is whether ranks should be uniform. The p-value allows for the elements that it covers.
    """
    truth, estimate, rank = compared(results, name)
    within = [dim for dim in truth.dims[1:] if pooled or dim == "time"]
    count = truth.sizes["replication"]

    def mean(values: xr.DataArray) -> xr.DataArray:
        each = values.mean([dim for dim in within if dim in values.dims])
        error = each.std("replication", ddof=1) / np.sqrt(each.count("replication"))
        return xr.concat([each.mean("replication"), error], "statistic")

    squares = mean((estimate - truth) ** 2)
    rmse = squares[0] ** 0.5
    nothing = xr.full_like(squares, np.nan)
    p = p_values(rank) if ranked and count else xr.full_like(truth.mean("replication"), np.nan)
    rows = [
        mean(estimate - truth),
        xr.concat([rmse, squares[1] / (2 * rmse)], "statistic"),
        *(mean((abs(rank - 0.5) < level / 2).where(rank.notnull())) for level in (0.68, 0.9)),
        mean(xr.corr(truth, estimate, "time")) if "time" in truth.dims else nothing,
        xr.concat([(p.min(within) * p.count(within)).clip(max=1), nothing[1]], "statistic"),
    ]
    if any(str(each).endswith(DRAW_CORRELATION) for each in results):
        own = results.get(f"{name}_{DRAW_CORRELATION}")
        rows.append(nothing if own is None else mean(own.astype(float)))
    names = [*SCORES, DRAW_CORRELATION][: len(rows)]
    scores = xr.concat(rows, "score").assign_coords(score=names, statistic=["value", "mcse"])
    return scores.assign_attrs(long_name="scores, with their Monte Carlo standard errors")


def score(results: xr.Dataset, names: Sequence[str], ranked: bool) -> xr.Dataset:
    """Each variable's scores by label, and `overall` those of each as a whole."""
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        scores = xr.Dataset({name: score_variable(results, name, ranked, False) for name in names})
        whole = [score_variable(results, name, ranked, True) for name in names]
    scores["overall"] = xr.concat(whole, "variable").assign_coords(variable=list(names))
    return scores


def judge(
    results: xr.Dataset, scores: xr.Dataset, problems: Sequence[str]
) -> tuple[dict[str, Any], dict[str, float]]:
    """The verdict in the form of a run's, and the figures for the catalogue."""
    counts, total = Counter(results["outcome"].values), results.sizes["replication"]
    remarks = []
    if counts[FAILED]:
        reason = Counter(filter(None, results["error"].values)).most_common(1)[0][0]
        remarks.append(
            f"{counts[FAILED]:,} of {total:,} replications failed and have no scores, most often "
            f"with “{reason.rstrip('.')}”. Tighter priors or given values may help."
        )
    if counts[UNCONVERGED]:
        remarks.append(
            f"{counts[UNCONVERGED]:,} of {total:,} replications did not converge, and are in the "
            "scores all the same. Lengthen their chains with montecarlo.sampler."
        )
    serious = counts[CONVERGED] < (1 - MOST_TROUBLE) * total
    problems = [*problems, *remarks * serious]
    verdict = plain_verdict(problems, [] if serious else remarks)
    figures: dict[str, float] = {
        "replications": total,
        "failed": counts[FAILED],
        "unconverged": counts[UNCONVERGED],
    }
    overall = scores["overall"].sel(statistic="value")
    if np.isfinite(least := overall.sel(score="uniformity_p").to_series().min()):
        p = min(1.0, float(least) * overall.sizes["variable"])
        figures["uniformity_p"] = p
        if counts[CONVERGED] >= FEWEST_RANKS and not serious:  # or else it is inconclusive
            figures["calibrated"] = p >= LEVEL
    for (name, key), value in overall.drop_sel(score="uniformity_p").to_series().dropna().items():
        figures[f"{name}.{key}"] = float(value)
    return verdict, figures
