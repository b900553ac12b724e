"""What a solved economy stores: responses, and how their impacts line up with each index."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.multisector import static
from macrovol.models.multisector.accounts import Accounts
from macrovol.models.multisector.dynamic import Dynamic
from macrovol.models.multisector.settings import AGGREGATE_SHOCKS, NEWS, MultisectorSettings
from macrovol.models.protocol import Array

VARIABLES = ("price", "quantity", "production")  # as a Hierarchical VAR's signs name them
STATISTICS = ("correlation", "rank_correlation", "slope")
NEGLIGIBLE = 1e-9  # percent: impacts that differ by less are rounding error
MEANINGS = {
    "responses": "percent, to a shock of 1 percent; a price is its level",
    "aggregate_responses": "percent, to a shock of 1 percent; rates are for a quarter",
    "indexes": "what describes each sector",
    "patterns": "of impacts against an index, across sectors; the slope is over the mean impact",
}


def solved(settings: MultisectorSettings, data: xr.Dataset) -> xr.Dataset:
    """The variables of `MEANINGS`. The static model has no aggregates, and the horizon 0 alone."""
    accounts = Accounts.of(settings, data)
    indexes = accounts.indexes(data)
    if settings.form == "static":
        shocks, *forces = static.shocks(indexes)
        results = _labelled(accounts, shocks, [x[None] for x in static.solve(accounts, *forces)])
    else:
        results = _dynamic(Dynamic(settings, accounts))
    results["indexes"] = ("sector", "index"), indexes.to_numpy()
    results.coords["index"] = indexes.columns.to_numpy(object)
    results["patterns"] = _patterns(results["responses"].sel(horizon=0, drop=True), indexes)
    for name, variable in results.data_vars.items():
        variable.attrs["long_name"] = MEANINGS[str(name)]
    return results


def _dynamic(model: Dynamic) -> xr.Dataset:
    shocks = [*AGGREGATE_SHOCKS, NEWS]
    innovations = np.zeros((model.settings.horizon + 1, model.u.size, len(shocks)))
    innovations[0, list(map(model.place, shocks)), range(len(shocks))] = 1
    by_sector = map(model.by_sector, ("price_growth", "consumption", "output"))
    aggregates, inflation, *real = model.paths(innovations, model.aggregates, *by_sector)
    results = _labelled(model.accounts, shocks, [inflation.cumsum(axis=0), *real])
    results["aggregate_responses"] = ("horizon", "aggregate", "shock"), aggregates
    return results.assign_coords(aggregate=np.array(model.aggregates.names, dtype=object))


def _labelled(accounts: Accounts, shocks: list[str], paths: list[Array]) -> xr.Dataset:
    """From each variable's (horizon, sector, shock). What no household buys has no quantity."""
    responses = np.stack(paths, axis=2)
    responses[:, accounts.household == 0, VARIABLES.index("quantity")] = np.nan
    labels = {"sector": accounts.sectors, "variable": VARIABLES, "shock": shocks}
    coords = {"horizon": np.arange(len(responses))}
    coords |= {dim: np.array(names, dtype=object) for dim, names in labels.items()}
    return xr.Dataset({"responses": (tuple(coords), responses)}, coords)


def _patterns(impacts: xr.DataArray, indexes: pd.DataFrame) -> xr.DataArray:
    coords = {dim: impacts[dim].values for dim in ("shock", "variable")}
    coords |= {"index": indexes.columns.to_numpy(object), "statistic": np.array(STATISTICS, object)}
    values = [
        [[_pattern(impact, index) for index in indexes.T.to_numpy()] for impact in by_variable]
        for by_variable in impacts.transpose("shock", "variable", "sector").values
    ]
    return xr.DataArray(np.array(values), coords, tuple(coords))


def _pattern(impact: Array, index: Array) -> Array:
    """`STATISTICS`, over the sectors that have both."""
    pairs = pd.DataFrame({"impact": impact, "index": index}).dropna()
    if not pairs.std().gt(NEGLIGIBLE).all():
        return np.full(len(STATISTICS), np.nan)
    (_, covariance), (_, variance) = pairs.cov().to_numpy()
    correlations = (x.corr().to_numpy()[0, 1] for x in (pairs, pairs.rank()))
    return np.array([*correlations, covariance / variance / pairs["impact"].mean()])
