"""R-hat, effective sample sizes and the convergence verdict (Vehtari et al., 2021)."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.protocol import Array, Output
from macrovol.storage.selection import as_periods

STATISTICS = ["rhat", "ess_bulk", "ess_tail", "inefficiency"]
LEAST_ESS = {"ess_bulk": 400, "ess_tail": 200}
CAUTION_RHAT = 1.1  # for quantities that do not decide the verdict
MOST_CHECKED = 200  # elements of such a quantity, evenly spread; each costs milliseconds
FEWEST_DRAWS = 8
SUSPECTS = 2
SLAB_BYTES = 64 * 2**20
MORE_DRAWS = re.compile(r"sampler\.draws=(\d+)")


def _slabs(draws: xr.DataArray) -> Iterator[tuple[int, Array]]:
    """(chain, draw, element) pieces that fit in memory, each with its first element's number."""
    if draws.ndim == 2:
        yield 0, draws.values[..., None]
        return
    rows = max(1, SLAB_BYTES * draws.shape[2] // draws.nbytes)
    for row in range(0, draws.shape[2], rows):
        slab = draws[:, :, row : row + rows].values
        yield row * math.prod(draws.shape[3:]), slab.reshape(*draws.shape[:2], -1)


def _arviz() -> Any:
    """Importing it takes over a second, which no process should spend before its first sweep."""
    from arviz_stats.base import array_stats

    return array_stats


def _rhat(x: Array) -> float:
    """Of (chain, draw). One chain has only its halves to compare."""
    parts = x if len(x) > 1 else x[0, : x.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return min(float(_arviz().rhat(parts, method="rank")), 1e6)


def screened_rhat(draws: Array) -> float:
    """The highest R-hat of (chain, draw, element), looked for only where the means of the chains'
    halves differ most. It suits thousands of fits, where checking every element would cost more
    than sampling. NaN if there is nothing to check."""
    half = draws.shape[1] // 2
    spread = draws.var(axis=(0, 1), dtype=float)
    varying = np.flatnonzero(spread > 0)
    if 2 * half < FEWEST_DRAWS or not varying.size:
        return np.nan
    means = draws[:, : 2 * half].reshape(-1, half, draws.shape[2]).mean(axis=1, dtype=float)
    suspects = varying[np.argsort(means.var(axis=0)[varying] / spread[varying])[-SUSPECTS:]]
    return max(_rhat(draws[..., element].astype(float)) for element in suspects)


def diagnose(draws: xr.DataArray, thin: int, most: int | None = None) -> xr.DataArray:
    """The statistics of each element of (chain, draw, ...); NaN where constant or not checked.

    The inefficiency factor is per sweep: sweeps after warm-up over bulk ESS.
    """
    _, count, *shape = draws.shape
    size = math.prod(shape)
    wanted = np.zeros(size, dtype=bool)
    wanted[np.linspace(0, size - 1, min(size, most or size)).astype(int)] = count >= FEWEST_DRAWS
    result = np.full((len(STATISTICS), size), np.nan)
    for first, slab in _slabs(draws):
        usable = wanted[first : first + slab.shape[2]] & (np.ptp(slab, axis=(0, 1)) > 0)
        for element in np.flatnonzero(usable):
            x = slab[..., element].astype(float)
            bulk = _arviz().ess(x, method="bulk")
            tail = _arviz().ess(x, method="tail", prob=(0.05, 0.95))
            result[:, first + element] = _rhat(x), bulk, tail, x.size * thin / bulk
    dims = draws.dims[2:]
    return xr.DataArray(
        result.reshape(-1, *shape),
        {"statistic": STATISTICS, **{dim: draws[dim].values for dim in dims}},
        ("statistic", *dims),
    )


def _where(values: xr.DataArray, place: int) -> str:
    """An element's name, as in log_uncertainty[2009Q1, durables]."""
    indexes = (values.indexes[dim] for dim in values.dims)
    texts = [
        str((as_periods(index) if isinstance(index, pd.DatetimeIndex) else index)[position])
        for index, position in zip(indexes, np.unravel_index(place, values.shape), strict=True)
    ]
    return f"{values.name}[{', '.join(texts)}]" if texts else str(values.name)


def _summary(statistics: xr.DataArray) -> dict[str, Any]:
    rhat, bulk, tail, inefficiency = statistics
    return {
        "rhat": float(np.nanmax(rhat)),
        "ess_bulk": float(np.nanmin(bulk)),
        "ess_tail": float(np.nanmin(tail)),
        "inefficiency": float(np.nanmedian(inefficiency)),
        "worst": _where(rhat, int(np.nanargmax(rhat.values))),
    }


def _problem(name: str, summary: Mapping[str, Any], max_rhat: float, draws: int) -> str | None:
    shortfall = max(least / summary[key] for key, least in LEAST_ESS.items())
    if summary["rhat"] <= max_rhat and shortfall <= 1:
        return None
    if summary["rhat"] > max_rhat:
        finding = f"{summary['worst']} has R-hat {summary['rhat']:.3f}, above {max_rhat}"
    else:
        finding = (
            f"{name} has a bulk ESS of {summary['ess_bulk']:.0f} and a tail ESS of "
            f"{summary['ess_tail']:.0f}, and needs {LEAST_ESS['ess_bulk']} and "
            f"{LEAST_ESS['ess_tail']}"
        )
    more = draws * min(10, max(2, math.ceil(1.5 * shortfall)))
    remedy = f"Extend the run with --set sampler.draws={more}."
    if summary["rhat"] > 1.2:
        remedy += (
            " If R-hat stays high, the chains are in different modes: raise sampler.warmup, "
            "drop near-duplicate series, or choose a simpler variant or tighter priors."
        )
    return f"{finding}. {remedy}"


def with_one_remedy(problems: Sequence[str], stage: str) -> list[str]:
    """Each problem asks for the draws that the worst needs, under the key that sets them."""
    most = max(map(int, MORE_DRAWS.findall(" ".join(problems))), default=0)
    key = "var.draws" if stage == "var" else "sampler.draws"
    agreed = (MORE_DRAWS.sub(f"sampler.draws={most}", problem) for problem in problems)
    return [problem.replace("sampler.draws", key) for problem in agreed]


def check_convergence(
    run: xr.DataTree, outputs: Mapping[str, Output], thin: int, problems: Sequence[str] = ()
) -> tuple[dict[str, Any], xr.Dataset]:
    """The verdict as a JSON document, and the statistics of each element behind it.

    Headline outputs decide the verdict, with any `problems` that the model found itself. The rest
    can only add cautions: a weakly identified nuisance parameter need not spoil the answers.
    """
    posterior, stats = run["posterior"].to_dataset(), run["sample_stats"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if "log_likelihood" in stats:  # chains that disagree on it disagree on DIC and WAIC
        posterior = posterior.assign(log_likelihood=stats["log_likelihood"])
    limits = {str(name): outputs[str(name)].max_rhat for name in posterior.data_vars}
    statistics = xr.Dataset(
        {
            name: diagnose(posterior[name], thin, None if limit else MOST_CHECKED)
            for name, limit in limits.items()
        }
    )
    summaries = {name: _summary(statistics[name]) for name in limits if statistics[name].count()}

    problems, cautions, headline = list(problems), [], []
    if chains < 2:
        problems.append("One chain cannot show convergence. Use --set sampler.chains=4.")
    for name, limit in limits.items():
        summary = summaries.get(name)
        if limit and not summary:
            problems.append(
                f"{name} has too few distinct draws to check. Raise sampler.draws, to 1000 say."
            )
        elif limit and summary:
            headline.append(summary)
            problems += filter(None, [_problem(name, summary, limit, draws)])
        elif summary and summary["rhat"] > CAUTION_RHAT:
            cautions.append(
                f"{summary['worst']} has R-hat {summary['rhat']:.2f}: "
                f"extend the run before you rely on {name}."
            )

    acceptance = {}
    if "acceptance_rate" in stats:
        rates = stats["acceptance_rate"].astype(float).mean(["chain", "draw"])
        acceptance = rates.to_series().to_dict()
    verdict = {
        "converged": not problems,
        "problems": problems,
        "cautions": cautions,
        **{
            key: worst((summary[key] for summary in headline), default=None)
            for key, worst in zip(STATISTICS, (max, min, min, max), strict=True)
        },
        "acceptance": acceptance,
        "variables": summaries,
    }
    return verdict, statistics
