"""The equal-weight pool of several models' forecasts: the mixture of their distributions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from macrovol.analysis.evaluation.scoring import (
    CONVERGED,
    FAILED,
    RESULTS,
    UNCONVERGED,
    crps,
    labelled,
    percentiles_of,
)
from macrovol.models.protocol import Array
from macrovol.models.structural.forecasts.targets import log_mean

SLAB = 2**22  # values of all the members that are held at once


def _points(percentiles: Array) -> Array:
    """200 equally likely values. Those between the percentiles lie on straight lines, and the
    outer 1% on the line through the last two."""
    places = (np.arange(200) + 0.5) / 2 - 1
    low = places.clip(0, percentiles.shape[-1] - 2).astype(int)
    steps = percentiles[..., low + 1] - percentiles[..., low]
    return np.asarray(percentiles[..., low] + (places - low) * steps)


def _mixed(members: dict[str, Array], outcomes: Array) -> dict[str, Array]:
    """A mixture's CRPS is its members' mean less their spread, ∫ var Fₖ(x) dx. That spread does
    not depend on the outcome or much on the tails, so the percentiles give it closely."""
    points = _points(members["percentiles"].astype(float))
    pooled = np.sort(np.concatenate(points, axis=-1))
    spread = crps(points, outcomes).mean(axis=0) - crps(pooled, outcomes)
    found = {
        "percentiles": percentiles_of(pooled).astype(np.float32),
        "crps": members["crps"].mean(axis=0) - spread,
        "pit": members["pit"].mean(axis=0),
    }
    for name in ("log_score", "joint_log_score"):
        found[name] = log_mean(members[name])
        shares = np.exp(members[name] - found[name]) / len(points)
        found[f"{name}_terms"] = 1 / (shares**2 / members[f"{name}_terms"]).sum(axis=0)
    is_seen = np.isfinite(members["log_score"])  # a joint density needs the same series in all
    found["joint_log_score"][(is_seen != is_seen[0]).any(axis=(0, -1))] = np.nan
    return found


def pooled(members: Sequence[xr.Dataset]) -> xr.Dataset:
    """Of runs on the same origins. It fails wherever one of them does."""
    first, slabs = members[0], []
    outcomes = first["outcome"].values
    size = max(1, SLAB // (200 * len(members) * outcomes[0].size))
    for start in range(0, len(outcomes), size):
        rows = slice(start, start + size)
        own = {name: np.array([each[name][rows].values for each in members]) for name in RESULTS}
        with np.errstate(all="ignore"):
            slabs.append(_mixed(own, outcomes[rows]))
    results = {name: np.concatenate([slab[name] for slab in slabs]) for name in RESULTS}
    found = labelled(results, outcomes, {str(x): first[x].values for x in first["outcome"].dims})
    every = np.array([each["status"].values.astype(object) for each in members])
    status, problem = np.full(len(outcomes), CONVERGED, object), np.full(len(outcomes), "", object)
    for state, text in ((UNCONVERGED, "did not converge"), (FAILED, "failed")):
        is_so = (every == state).any(axis=0)
        status[is_so], problem[is_so] = state, f"One of its members {text}."
    nothing = np.full(len(outcomes), np.nan)
    own = {"status": status, "problem": problem, "rhat": nothing, "ess": nothing}
    own["lag"] = np.max([each["lag"].values for each in members], axis=0)
    return found.assign({x: ("origin", values, first[x].attrs) for x, values in own.items()})
