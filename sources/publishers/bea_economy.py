"""From BEA's supply and use tables to who buys what from whom, by commodity."""

import pandas as pd

from macrovol.sources.publishers.bea_sectors import FINAL_USES, NOT_PRODUCED

LABOR, CAPITAL = "V00100", "V00300"  # compensation of employees, and gross operating surplus
SUPPLY = "T013"  # at basic prices, imports included
MARGINS = ("TRADE", "TRANS")


def commodities(supply: pd.DataFrame, use: pd.DataFrame) -> pd.Index:
    """Those that some industry makes."""
    goods = _goods(supply, use)
    return goods[(supply.loc[goods, _industries(supply, use)].clip(lower=0).sum(axis=1) > 0)]


def costs(supply: pd.DataFrame, use: pd.DataFrame) -> pd.DataFrame:
    """What the supply of each commodity (across) spends on commodities, labour and capital (down).

    A commodity has the cost shares of the industries that make it, and imports count as home
    output. Final users pay purchasers' prices, so trade and transport margins are inputs too.
    """
    goods, industries = commodities(supply, use), _industries(supply, use)
    spending = use.loc[[*goods, LABOR, CAPITAL], industries].clip(lower=0)
    made = supply.loc[goods, industries].clip(lower=0)
    shares = (spending / spending.sum()).fillna(0) @ made.div(made.sum(axis=1), axis=0).T
    flows = shares * supply.loc[goods, SUPPLY]
    for margin in (supply.loc[goods, name] for name in MARGINS):
        if (earned := -margin.clip(upper=0)).any():
            flows.loc[goods] += (earned / earned.sum()).to_frame(0) @ margin.clip(lower=0).to_frame(
                0
            ).T
    return flows


def final_uses(supply: pd.DataFrame, use: pd.DataFrame) -> pd.DataFrame:
    """What households, government and investment buy of each commodity, if it is positive."""
    bought = use.loc[commodities(supply, use)]
    sums = {name: bought.filter(regex=f"^({x})").sum(axis=1) for name, x in FINAL_USES.items()}
    return pd.DataFrame(sums).clip(lower=0)


def _goods(supply: pd.DataFrame, use: pd.DataFrame) -> pd.Index:
    return supply.index.intersection(use.index).drop(list(NOT_PRODUCED), errors="ignore")


def _industries(supply: pd.DataFrame, use: pd.DataFrame) -> pd.Index:
    return supply.columns.intersection(use.columns)
