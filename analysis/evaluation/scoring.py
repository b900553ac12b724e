"""A forecast against its outcome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from macrovol.analysis.diagnostics import plain_verdict
from macrovol.models.protocol import Array, Output
from macrovol.models.structural.forecasts.targets import Prediction, log_mean

PERCENTILES = np.arange(1, 100)
QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
BANDS = {"covered_68": (16, 84), "covered_90": (5, 95)}
CONVERGED, UNCONVERGED, FAILED = "converged", "not converged", "failed"
FEW_TERMS = 10  # effective draws behind a log score, below which it is a rough guess
CELL = ("horizon", "series")
RESULTS = {
    "percentiles": Output((*CELL, "percentile"), "the forecast's percentiles"),
    "crps": Output(CELL, "the continuous ranked probability score: less is better"),
    "log_score": Output(CELL, "the log of the forecast's density at the outcome: more is better"),
    "pit": Output(CELL, "the forecast's chance of falling short of the outcome"),
    "log_score_terms": Output(CELL, "the effective number of draws behind the log score"),
    "joint_log_score": Output(("horizon",), "the log density of all the series' outcomes"),
    "joint_log_score_terms": Output(("horizon",), "the effective number of draws behind it"),
}


def crps(ordered: Array, outcomes: Array) -> Array:
    """E|x − y| − E|x − x′| / 2, for draws that are sorted along the last axis.

    It is summed as quantile losses, in which the terms of an explosive draw do not cancel.
    """
    errors, count = ordered - outcomes[..., None], ordered.shape[-1]
    return np.asarray(2 * (errors * ((errors > 0) - (np.arange(count) + 0.5) / count)).mean(-1))


def percentiles_of(ordered: Array) -> Array:
    """Of draws that are sorted along the last axis, between which it interpolates."""
    places = (PERCENTILES / 100 * ordered.shape[-1] - 0.5).clip(0, ordered.shape[-1] - 1)
    low, high = (ordered[..., rounded(places).astype(int)] for rounded in (np.floor, np.ceil))
    return np.asarray(low + places % 1 * (high - low))


def scores_of(prediction: Prediction, outcomes: Array) -> dict[str, Array]:
    """The `RESULTS`. The densities and the PITs are those of the draws' normals, so they hold in
    the tails too, where no simulated value falls."""
    ordered = np.sort(np.moveaxis(prediction.values, 0, -1))
    found = {
        "percentiles": percentiles_of(ordered),
        "crps": crps(ordered, outcomes),
        "pit": prediction.chances.mean(axis=0),
    }
    terms = {"log_score": prediction.log_densities, "joint_log_score": prediction.joint}
    for name, logs in terms.items():
        found[name] = log_mean(logs)
        found[f"{name}_terms"] = len(logs) * np.exp(2 * found[name] - log_mean(2 * logs))
    return found


def labelled(
    results: Mapping[str, Array], outcomes: Array, coords: Mapping[str, Any]
) -> xr.Dataset:
    """The `RESULTS` of every origin, with their outcomes."""
    found = xr.Dataset(coords={**coords, "percentile": PERCENTILES})
    for name, output in RESULTS.items():
        found[name] = ("origin", *output.dims), results[name], {"long_name": output.meaning}
    found["outcome"] = ("origin", *CELL), outcomes, {"long_name": "the value that came"}
    return with_errors(found)


def with_errors(found: xr.Dataset) -> xr.Dataset:
    """With the scores that follow from its `percentiles` and its `outcome`."""
    found, errors = found.copy(), found["outcome"] - found["percentiles"]
    median = errors.sel(percentile=50, drop=True)
    found["error"] = median.assign_attrs(long_name="the outcome less the forecast's median")
    own = errors.sel(percentile=[round(100 * level) for level in QUANTILES])
    own = own.rename(percentile="quantile").assign_coords(quantile=list(QUANTILES))
    found["quantile_score"] = (own * (own["quantile"] - (own < 0))).assign_attrs(
        long_name="the pinball loss of a quantile: less is better"
    )
    for name, ends in BANDS.items():
        low, high = (errors.sel(percentile=end, drop=True) for end in ends)
        covered = ((low >= 0) & (high <= 0)).where(median.notnull())
        found[name] = covered.assign_attrs(long_name=f"whether the {name[-2:]}% band held it")
    return found


def verdict_of(origins: xr.Dataset, names: Array) -> tuple[dict[str, Any], dict[str, float]]:
    """A run's verdict and its figures for the catalogue. `names` are the origins as text."""
    status, problems, notes = origins["status"].values, [], []
    failed, unconverged = (np.flatnonzero(status == each) for each in (FAILED, UNCONVERGED))
    for places, what in ((failed, "failed"), (unconverged, "did not converge")):
        if places.size:
            problems.append(
                f"{len(places):,} of {len(status):,} origins {what}. The first is "
                f"{names[places[0]]}: {origins['problem'].values[places[0]]}"
            )
    if (
        rough := np.flatnonzero((origins["joint_log_score_terms"] < FEW_TERMS).any("horizon"))
    ).size:
        notes.append(
            f"At {len(rough):,} origins the outcome is so far out that under {FEW_TERMS} draws "
            "carry its density. Those log scores are rough, and tend to be too low."
        )
    worst = {"rhat": origins["rhat"].max(), "ess_bulk": origins["ess"].min()}
    figures = {key: float(value) for key, value in worst.items() if value.notnull()}
    verdict = plain_verdict(problems, notes) | figures
    return verdict, {"origins": len(status), "failed": len(failed), "unconverged": len(unconverged)}
