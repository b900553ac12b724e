"""The convergence verdict (Vehtari et al., 2021), and whether more draws could change it."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.mixing import STATISTICS, diagnose, statistics_of
from macrovol.models.protocol import Output
from macrovol.storage.selection import as_periods

LEAST_ESS = {"ess_bulk": 400, "ess_tail": 200}
CAUTION_RHAT = 1.1  # for quantities that do not decide the verdict
FAR_APART = 1.2  # an R-hat
# Chains that are far apart are in different modes if each is this long, and has this ESS alone.
MODE_DRAWS, MODE_ESS = 500, 50
MORE_DRAWS = re.compile(r"(?:sampler|var)\.draws=(\d+)")
MODE_REMEDY = (
    "raise sampler.warmup, drop near-duplicate series, or choose a simpler variant or tighter "
    "priors."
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


def _modes(draws: xr.DataArray, rhat: xr.DataArray) -> str | None:
    """Look at the element on which the chains differ most."""
    place = np.unravel_index(np.nanargmax(rhat.values), rhat.shape)
    if rhat[place] <= FAR_APART or draws.sizes["draw"] < MODE_DRAWS or draws.sizes["chain"] < 2:
        return None
    chains = draws[:, :, *place].values
    own_rhat, own_ess, _ = statistics_of(chains.T[None])
    if ((own_rhat > CAUTION_RHAT) | (own_ess < MODE_ESS)).any():  # NaN is a chain that stands still
        return None
    found = ", ".join(f"{chain.mean():.3g} ± {chain.std():.2g}" for chain in chains[:8])
    return (
        f"The chains sit in different modes: each is steady, but they put it at {found}. "
        f"More draws will not help: {MODE_REMEDY}"
    )


def _problem(draws: xr.DataArray, statistics: xr.DataArray, max_rhat: float) -> str | None:
    name = statistics.name
    if not statistics.count():
        return f"{name} has too few distinct draws to check. Raise sampler.draws, to 1000 say."
    summary = _summary(statistics)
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
    if modes := _modes(draws, statistics[0]):
        return f"{finding}. {modes}"
    more = draws.sizes["draw"] * min(10, max(2, math.ceil(1.5 * shortfall)))
    remedy = f"Extend the run with --set sampler.draws={more}."
    if summary["rhat"] > FAR_APART:
        remedy += f" If R-hat stays high, the chains are in different modes: {MODE_REMEDY}"
    return f"{finding}. {remedy}"


def with_one_remedy(problems: Sequence[str], stage: str) -> list[str]:
    """Each problem asks for the draws that the worst needs, under the key that sets them."""
    most = max(map(int, MORE_DRAWS.findall(" ".join(problems))), default=0)
    key = "var.draws" if stage == "var" else "sampler.draws"
    agreed = (MORE_DRAWS.sub(f"sampler.draws={most}", problem) for problem in problems)
    return [problem.replace("sampler.draws", key) for problem in agreed]


def wants_draws(problems: Sequence[str]) -> bool:
    """Whether there are problems, and more draws are the remedy for them all."""
    return bool(problems) and all(map(MORE_DRAWS.search, problems))


def plain_verdict(problems: Sequence[str], cautions: Sequence[str] = ()) -> dict[str, Any]:
    """Of a run that has no chains of its own to diagnose."""
    verdict = {"converged": not problems, "problems": list(problems), "cautions": list(cautions)}
    return verdict | dict.fromkeys(STATISTICS) | {"acceptance": {}, "variables": {}}


class Convergence:
    """Headline outputs decide the verdict, with any `problems` that the model found itself.

    The rest can only add cautions: a weakly identified nuisance parameter need not spoil the
    answers. So `problems` is known before they are checked.
    """

    def __init__(
        self,
        run: xr.DataTree,
        outputs: Mapping[str, Output],
        thin: int,
        problems: Sequence[str] = (),
    ) -> None:
        self.draws, self.stats = run["posterior"].to_dataset(), run["sample_stats"].to_dataset()
        if "log_likelihood" in self.stats:  # chains that disagree on it disagree on DIC and WAIC
            self.draws = self.draws.assign(log_likelihood=self.stats["log_likelihood"])
        self.thin, self.problems = thin, list(problems)
        if self.draws.sizes["chain"] < 2:
            self.problems.append("One chain cannot show convergence. Use --set sampler.chains=4.")
        self.headline: dict[str, xr.DataArray] = {}
        for name in map(str, self.draws.data_vars):
            if limit := outputs[name].max_rhat:
                self.headline[name] = found = self._diagnose(name)
                self.problems += filter(None, [_problem(self.draws[name], found, limit)])

    def _diagnose(self, name: str) -> xr.DataArray:
        return diagnose(self.draws[name], self.thin).rename(name)

    def verdict(self) -> tuple[dict[str, Any], xr.Dataset]:
        """As a JSON document, and the statistics of every element behind it."""
        statistics = {
            name: self.headline[name] if name in self.headline else self._diagnose(name)
            for name in map(str, self.draws.data_vars)
        }
        summaries = {name: _summary(found) for name, found in statistics.items() if found.count()}
        headline = [summary for name, summary in summaries.items() if name in self.headline]
        cautions = [
            f"{summary['worst']} has R-hat {summary['rhat']:.2f}: "
            f"extend the run before you rely on {name}."
            for name, summary in summaries.items()
            if name not in self.headline and summary["rhat"] > CAUTION_RHAT
        ]
        acceptance = {}
        if "acceptance_rate" in self.stats:
            rates = self.stats["acceptance_rate"].astype(float).mean(["chain", "draw"])
            acceptance = rates.to_series().to_dict()
        verdict = {
            "converged": not self.problems,
            "problems": self.problems,
            "cautions": cautions,
            **{
                key: worst((summary[key] for summary in headline), default=None)
                for key, worst in zip(STATISTICS, (max, min, min, max), strict=True)
            },
            "acceptance": acceptance,
            "variables": summaries,
        }
        return verdict, xr.Dataset(statistics)
