"""The Savage-Dickey Bayes factors with their reliability, and whether chains agree on classes."""

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from macrovol.models.protocol import Array

WIDEST_GAP = 0.15  # between two chains' probabilities of a time-invariant class
BATCHES = 10  # in each chain


def average_ratio(log_ratios: Array) -> tuple[float, float]:
    """ln of the mean of ratios (chain, draw), and the effective number of draws behind it.

    That number is Kish's, (Σw)² / Σw². Batch means lower it if large ratios come in runs, so that
    the standard error of the log is at most about one over its square root.
    """
    total = float(logsumexp(log_ratios))
    shares = np.exp(log_ratios - total)
    pieces = np.array_split(shares, min(BATCHES, shares.shape[1]), axis=1)
    batches = np.array([piece.sum(axis=1) for piece in pieces])
    variance = max((shares**2).sum(), batches.size * batches.var())
    return total - np.log(shares.size), float(1 / variance)


def bayes_factors(run: xr.DataTree, reference: Array) -> dict[str, float]:
    """Of each restriction against the run's model. One that no draw supports has no estimate."""
    stats, posterior = run["sample_stats"].to_dataset(), run["posterior"].to_dataset()
    ratios = {"no_effects": stats["log_ratio_no_effects"].values.astype(float)}
    if "log_ratio_fixed_classes" in stats:
        ratios["fixed_classes"] = stats["log_ratio_fixed_classes"].values.astype(float)
    elif "is_macro" in posterior:
        visits = (posterior["is_macro"].values == reference).all(axis=-1)
        ratios["fixed_classes"] = np.where(visits, reference.size * np.log(2), -np.inf)
    scores = {}
    for name, values in ratios.items():
        scores[f"effective_draws_{name}"] = 0.0
        if np.isfinite(values).any():
            log_factor, effective = average_ratio(values)
            scores[f"log_bayes_factor_{name}"] = float(log_factor)
            scores[f"effective_draws_{name}"] = effective
    return scores


def class_problems(run: xr.DataTree) -> list[str]:
    classes = run["posterior"].to_dataset().get("is_macro")
    if classes is None or "time" in classes.dims:
        return []
    chances = classes.mean("draw").to_pandas()
    return [
        f'The chains put the probability that "{name}" is macro between {column.min():.2f} and '
        f"{column.max():.2f}. Extend the run with --set sampler.draws={2 * classes.sizes['draw']}, "
        "or raise model.bridge_steps if changes of class are seldom accepted."
        for name, column in chances.items()
        if column.max() - column.min() > WIDEST_GAP
    ]
