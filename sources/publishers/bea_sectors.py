"""From BEA's commodities to its categories of consumption, through the PCE bridge."""

import re
from collections.abc import Iterable

import pandas as pd

# Imports that have no domestic counterpart, scrap, used goods, and the rest-of-world adjustment.
NOT_PRODUCED = ("S00300", "S00401", "S00402", "S00900")
FINAL_USES = {"household": "F01000", "government": "F06|F07|F10", "investment": "F02"}
# Oil and gas, electricity, gas distribution, and petroleum and coal products.
ENERGY = ("211000", "221100", "221200", "324110", "324121", "324122", "324190")
TOTAL_USE, INTERMEDIATE_INPUTS = "T019", "T005"
RESEARCH, INDUSTRY_OUTPUT = "541700", "T017"
LEAST_COVERAGE = 0.5


def category_indexes(
    bridge: pd.DataFrame, use: pd.DataFrame, supply: pd.DataFrame | None = None
) -> pd.DataFrame:
    """By category: each final use's share in its commodities, and energy's share in their inputs.

    With a supply table, also R&D's share in their makers' output. Commodities are weighted by
    purchasers' value. A category with none has no index.
    """
    total = use[TOTAL_USE]
    shares = {
        name: use.filter(regex=f"^({codes})").sum(axis=1) / total.where(total > 0)
        for name, codes in FINAL_USES.items()
    }
    shares["energy"] = energy_shares(use)
    if supply is not None:
        shares["research"] = research_shares(supply)
    rows = produced(bridge, "purchasers_value")
    values = pd.DataFrame(shares).clip(0, 1).reindex(rows["commodity"]).set_axis(rows.index)
    return weighted_means(values, rows["purchasers_value"], rows["category"])


def energy_shares(use: pd.DataFrame) -> pd.Series:
    """Of each industry's intermediate inputs."""
    inputs = use.loc[INTERMEDIATE_INPUTS]
    return use.reindex(ENERGY).sum() / inputs.where(inputs > 0)


def research_shares(supply: pd.DataFrame) -> pd.Series:
    """The R&D that an industry does for itself, over its output. The R&D industry has none."""
    made, output = supply.reindex([RESEARCH, INDUSTRY_OUTPUT]).to_numpy()
    shares = pd.Series(made, supply.columns) / pd.Series(output, supply.columns).where(output > 0)
    return shares.drop(RESEARCH, errors="ignore")


def weighted_means(values: pd.DataFrame, weights: pd.Series, groups: pd.Series) -> pd.DataFrame:
    """Of each group's rows, over those that have a value."""
    weighted, totals = (
        part.mul(weights, axis=0).groupby(groups, sort=False).sum()
        for part in (values, values.notna())
    )
    return weighted / totals.where(totals > 0)


def production_weights(bridge: pd.DataFrame, industries: Iterable[str]) -> dict[str, pd.Series]:
    """By category, the shares of G.17 industries in its producers' value.

    Both sets of codes follow NAICS, so a commodity goes to the industry with the longest code that
    its own starts with. A category needs such an industry for half of its value.
    """
    naics = {name[1:]: name for name in industries if re.fullmatch(r"[GN]\d{3,6}", name)}

    def industry(commodity: str) -> str | None:
        return next((naics[commodity[:n]] for n in (6, 5, 4, 3) if commodity[:n] in naics), None)

    weights = {}
    for category, rows in produced(bridge, "producers_value").groupby("category", sort=False):
        values = rows["producers_value"]
        matched = values.groupby(rows["commodity"].map(industry)).sum()
        if matched.sum() >= LEAST_COVERAGE * values.sum():
            weights[str(category)] = matched / matched.sum()
    return weights


def produced(bridge: pd.DataFrame, value: str) -> pd.DataFrame:
    return bridge[(bridge[value] > 0) & ~bridge["commodity"].isin(NOT_PRODUCED)]
