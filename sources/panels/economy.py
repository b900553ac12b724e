"""`[data.economy]`: the input-output accounts that calibrate a multi-sector model."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.sources.errors import DataError
from macrovol.sources.names import fold
from macrovol.sources.panels.hierarchy import own_indexes
from macrovol.sources.panels.sectors import load_accounts
from macrovol.sources.panels.selection import Selector
from macrovol.sources.publishers import bea_economy, bea_sectors

DURATION = "duration"  # the user's index of the months between price changes
MONTHS_A_PERIOD = 3


def economy_panel(selector: Selector) -> xr.Dataset:
    """The accounts of one year. Its one row of `y` is each sector's supply, in millions.

    `input_shares(sector, buyer)` and `capital_share` are of the buyer's costs, and labour has the
    rest. `final_use(sector, use)` is in millions. `stickiness` is the share of prices that stay
    fixed for a quarter, and NaN where no duration is given.
    """
    settings = selector.settings.economy
    assert settings is not None
    year, tables = load_accounts(selector, "supply", "codes")
    supply, use = tables["supply"], tables["use"]
    goods = bea_economy.commodities(supply, use)
    if len(unknown := goods.difference(tables["codes"].index)):
        raise DataError(
            f'BEA\'s list of codes lacks the commodity "{unknown[0]}".\n'
            "Get the tables again with: macrovol data fetch bea-io"
        )
    sector_of = tables["codes"].loc[goods, settings.level]

    def summed(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.groupby(sector_of, sort=False).sum()

    costs = summed(bea_economy.costs(supply, use).T).T
    costs /= costs.sum()
    sectors, size = costs.columns.to_numpy(object), supply.loc[goods, bea_economy.SUPPLY]
    final = summed(bea_economy.final_uses(supply, use))

    by_commodity = {
        "energy": bea_sectors.energy_shares(use),
        "research": bea_sectors.research_shares(supply),
    }
    indexes = bea_sectors.weighted_means(pd.DataFrame(by_commodity).reindex(goods), size, sector_of)
    own = _by_consumer_sales(selector, tables["bridge"], sector_of).reindex(sectors)
    stickiness = own.pop(DURATION) if DURATION in own else pd.Series(np.nan, sectors)
    indexes = indexes.drop(columns=own.columns, errors="ignore").join(own)
    return xr.Dataset(
        {
            "y": (("time", "series"), summed(size.to_frame()).T.to_numpy(float, copy=True)),
            "input_shares": (("sector", "buyer"), summed(costs.loc[goods]).to_numpy(copy=True)),
            "capital_share": ("sector", costs.loc[bea_economy.CAPITAL].to_numpy(copy=True)),
            "final_use": (("sector", "use"), final.to_numpy(copy=True)),
            "stickiness": ("sector", stickiness.to_numpy(float, copy=True)),
            "sector_indexes": (("sector", "index"), indexes.to_numpy(float, copy=True)),
        },
        {
            "time": pd.date_range(str(year), periods=1, freq="YS", unit="ns"),
            **dict.fromkeys(["series", "sector", "buyer"], sectors),
            "use": final.columns.to_numpy(object),
            "index": indexes.columns.to_numpy(object),
        },
        {
            "frequency": "annual",
            "vintages": selector.vintages,
            "hashes": selector.hashes,
            "notes": selector.notes,
        },
    )


def _by_consumer_sales(
    selector: Selector, bridge: pd.DataFrame, sector_of: pd.Series
) -> pd.DataFrame:
    """The user's indexes, which are by category of consumption, as means over each sector's sales.

    Durations first become shares of fixed prices, exp(−3 / months).
    """
    if not (file := selector.settings.indexes):
        return pd.DataFrame()
    own, notes = own_indexes(selector, list(bridge["category"].unique()))
    selector.notes += notes
    own = own.rename(columns=fold)
    if DURATION in own:
        if len(wrong := own.index[own[DURATION] <= 0]):
            raise DataError(
                f'{file}: the duration of "{wrong[0]}" is not positive.\n'
                "Give the months between price changes, or leave the cell empty."
            )
        own[DURATION] = np.exp(-MONTHS_A_PERIOD / own[DURATION])
    rows = bea_sectors.produced(bridge, "producers_value")
    values = own.reindex(rows["category"]).set_axis(rows.index)
    sold_by = rows["commodity"].map(sector_of)
    return bea_sectors.weighted_means(values, rows["producers_value"], sold_by)
