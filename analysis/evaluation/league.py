"""Models side by side: their mean scores on the same forecasts, and tests of the differences."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from macrovol.analysis.evaluation.scoring import UNCONVERGED
from macrovol.models.protocol import Array

ALL, WITHOUT_2020, ALL_CONVERGED = "all", "without 2020", "converged"
JOINT = "joint_log_score"
MEANS = {
    "rmse": "the root mean squared error of the median",
    "crps": "the mean CRPS: less is better",
    "log_score": "the mean log score: more is better",
    JOINT: "the mean joint log score: more is better",
    "quantile_score": "the mean pinball loss: less is better",
    "coverage_68": "the share of outcomes in the 68% band",
    "coverage_90": "the share of outcomes in the 90% band",
}
RELATIVE = {"rmse": "ratio", "crps": "ratio", "log_score": "gain", JOINT: "gain"}
FEWEST = 8  # differences for a test, which also needs three times as many as overlap


def diebold_mariano(differences: Array, horizon: int) -> float:
    """The two-sided p-value of a zero mean, for losses by period with NaN where there is none.

    The variance weighs autocovariances equally up to lag h − 1, or by Bartlett's weights if that
    sum is not positive. The statistic has the correction of Harvey, Leybourne and Newbold (1997).
    """
    places = np.flatnonzero(np.isfinite(differences))
    if (count := len(places)) < FEWEST:
        return np.nan
    h, values = math.ceil(horizon / np.median(np.diff(places))), differences[places]
    if count < 3 * h:
        return np.nan
    centered = values - values.mean()
    sums = np.array([centered[lag:] @ centered[: count - lag] for lag in range(h)])
    if (total := 2 * sums.sum() - sums[0]) <= 0:
        total = 2 * sums @ (1 - np.arange(h) / h) - sums[0]
    if not total > 0:
        return np.nan
    correction = (count + 1 - 2 * h + h * (h - 1) / count) / count
    return float(2 * stdtr(count - 1, -abs(values.mean()) * count * math.sqrt(correction / total)))


def losses_of(members: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Each origin's scores along `model`, and NaN wherever any model lacks one."""
    read = [
        "error",
        "crps",
        "log_score",
        JOINT,
        "quantile_score",
        "covered_68",
        "covered_90",
        "pit",
    ]
    every = xr.concat([each[read].load() for each in members.values()], "model")
    is_scored = abs(every["crps"] + every["log_score"]) < np.inf
    is_shared = is_scored.all("model")
    is_alike = (is_scored == is_shared).all(["model", "series"])
    losses = every.drop_vars(JOINT).where(is_shared)
    losses[JOINT] = every[JOINT].where(is_alike & (abs(every[JOINT]) < np.inf).all("model"))
    losses["rmse"] = losses["error"] ** 2
    names = {f"covered_{band}": f"coverage_{band}" for band in (68, 90)}
    return losses.rename(names).assign_coords(model=np.array(list(members), object))


def usual_lag(members: Mapping[str, xr.Dataset]) -> int:
    """The periods by which a ragged edge lengthens most forecasts, and so their overlap."""
    return math.ceil(max(np.median(each["lag"].values) for each in members.values()))


def periods_of(
    members: Mapping[str, xr.Dataset],
    origins: pd.PeriodIndex,
    subperiods: Mapping[str, tuple[pd.Period, pd.Period]],
) -> xr.DataArray:
    """Which forecasts (period, origin, horizon) each period holds. Subperiods go by the date that
    is forecast, and 2020 takes with it every forecast that is made in it, for it or across it."""
    horizons = next(iter(members.values()))["horizon"].values
    made, due = origins.asi8[:, None], origins.asi8[:, None] + horizons
    first, last = (pd.Period("2020").asfreq(origins.freq, end).ordinal for end in ("start", "end"))
    found = {ALL: np.ones(due.shape, bool), WITHOUT_2020: (due < first) | (made > last)}
    for name, (start, end) in subperiods.items():
        found[name] = (due >= start.ordinal) & (due <= end.ordinal)
    is_loose = np.any([each["status"].values == UNCONVERGED for each in members.values()], axis=0)
    if is_loose.any():
        found[ALL_CONVERGED] = found[ALL] & ~is_loose[:, None]
    periods = {"period": np.array(list(found), object)}
    return xr.DataArray(list(found.values()), periods, ("period", "origin", "horizon"))


def _tests(losses: xr.DataArray, against: Sequence[str], ordinals: Array, lag: int) -> xr.DataArray:
    others = losses.sel(model=list(against)).rename(model="against")
    differences = (losses - others).transpose("model", "against", "horizon", ..., "origin")
    values, horizons = differences.values, losses["horizon"].values + lag
    found, row = np.empty(values.shape[:-1]), np.full(np.ptp(ordinals) + 1, np.nan)
    for cell in np.ndindex(found.shape):
        row[ordinals - ordinals[0]] = values[cell]
        found[cell] = diebold_mariano(row, horizons[cell[2]])
    return differences.isel(origin=0, drop=True).copy(data=found)


def _within(losses: xr.Dataset, against: Sequence[str], ordinals: Array, lag: int) -> xr.Dataset:
    counts = losses.count("origin")
    table = losses[list(MEANS)].sum("origin") / counts.where(counts > 0)
    table["rmse"] = table["rmse"] ** 0.5
    for name, meaning in MEANS.items():
        table[name].attrs = {"long_name": meaning}
    for name, kind in RELATIVE.items():
        own, other = table[name], table[name].sel(model=list(against)).rename(model="against")
        relative, word = (own / other, "over") if kind == "ratio" else (own - other, "less")
        table[f"{name}_{kind}"] = relative.assign_attrs(long_name=f"its {name} {word} the other's")
        table[f"{name}_p"] = _tests(losses[name], against, ordinals, lag).assign_attrs(
            long_name=f"Diebold and Mariano's p-value for an equal {name}"
        )
    for name, source in (("count", "crps"), ("joint_count", JOINT)):
        table[name] = counts[source].isel(model=0, drop=True)
        table[name].attrs = {"long_name": "the forecasts that every model has, with an outcome"}
    return table


def league(
    members: Mapping[str, xr.Dataset],
    origins: pd.PeriodIndex,
    subperiods: Mapping[str, tuple[pd.Period, pd.Period]],
    against: Sequence[str],
) -> xr.Dataset:
    """By `model`, `period`, `horizon` and `series`, and the comparisons by `against` too."""
    losses, periods = losses_of(members), periods_of(members, origins, subperiods)
    tables = [
        _within(losses.where(each.drop_vars("period")), against, origins.asi8, usual_lag(members))
        for each in periods
    ]
    order = "model", "against", "period", "horizon"
    return xr.concat(tables, periods["period"]).transpose(*order, ...)


def usual_period(table: xr.Dataset) -> str:
    """2020 would decide any mean that held it, so it is left out if most forecasts remain."""
    counts = table["count"].sum(["horizon", "series"])
    whole, rest = (int(counts.sel(period=name)) for name in (ALL, WITHOUT_2020))
    return WITHOUT_2020 if whole / 2 < rest < whole else ALL


def ranking(table: xr.Dataset) -> pd.DataFrame:
    """The models at the first horizon that has scores, by their joint log score. Ratios are
    geometric means over the series."""
    own = table.sel(period=usual_period(table)).isel(against=0)
    own = own.isel(horizon=int(np.argmax(own["count"].sum("series").values > 0)))
    ratio = xr.DataArray(np.log(own["crps_ratio"])).mean("series")
    ranked = own[[f"{JOINT}_gain", f"{JOINT}_p"]].assign(crps_ratio=np.exp(ratio))
    frame = ranked.reset_coords(drop=True).to_dataframe()
    frame = frame.sort_values([f"{JOINT}_gain", "crps_ratio"], ascending=[False, True])
    frame.attrs = {key: own[key].item() for key in ("against", "period", "horizon")}
    return frame
