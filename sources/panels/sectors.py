"""`[data.sectors]`: prices, quantities and production by category of consumption."""

import numpy as np
import pandas as pd

from macrovol.sources.errors import DataError, quoted
from macrovol.sources.panels.selection import Selected, Selector, only_table
from macrovol.sources.panels.transforms import TRANSFORMS
from macrovol.sources.periods import parse_period
from macrovol.sources.publishers import bea_sectors
from macrovol.sources.settings import Origin, SeriesSettings
from macrovol.sources.tables.table import Table

TABLES = {"price": "2.4.4U", "quantity": "2.4.3U"}


def load_sectors(selector: Selector) -> tuple[list[Selected], pd.DataFrame]:
    """The series of the categories with full histories, and the indexes by category."""
    settings = selector.settings.sectors
    assert settings is not None
    transform = settings.transform or selector.settings.transform or "level"
    if transform == "published":
        raise DataError("BEA publishes no transformations.\nName one in data.sectors.transform.")
    _, accounts = load_accounts(selector, *["supply"] * settings.research)
    bridge = accounts["bridge"]
    tables = {
        variable: selector.use(only_table(selector.tables(Origin(source="bea-pce"), number)))
        for variable, number in TABLES.items()
    }
    samples = {name: _in_sample(table, selector, transform) for name, table in tables.items()}
    production, origins = {}, {variable: table.origin for variable, table in tables.items()}
    if "production" in settings.variables:
        g17 = selector.use(only_table(selector.tables(Origin(source="g17"))))
        production = _production(g17, _in_sample(g17, selector, transform), bridge)
        origins["production"] = g17.origin

    selected, incomplete = [], []
    for line, category in bridge.groupby("line")["category"].first().items():
        columns = {variable: f"{variable} {line}" for variable in tables}
        if not all(_is_whole(samples[variable].get(name)) for variable, name in columns.items()):
            incomplete.append(category)
            continue
        found = {variable: tables[variable].series(name) for variable, name in columns.items()}
        found |= {"production": production[category]} if category in production else {}
        block = SeriesSettings(scale=settings.scale, group=category)
        selected += [
            Selected(found[name].rename(f"{name} {category}"), origins[name], transform, block)
            for name in dict.fromkeys(settings.variables)
            if name in found
        ]
    if not selected:
        raise DataError(
            "No category of BEA's bridge has data for the whole sample.\n"
            "Check data.start, data.end and data.sectors.variables."
        )
    if incomplete:
        selector.notes.append(
            f"{len(incomplete)} categories of BEA's bridge lack a full history of positive prices "
            f"and quantities, and are left out: {quoted(incomplete, 3)}."
        )
    return selected, bea_sectors.category_indexes(bridge, accounts["use"], accounts.get("supply"))


def load_accounts(selector: Selector, *further: str) -> tuple[int, dict[str, pd.DataFrame]]:
    """The bridge, the use table and any further kinds, of the latest year that has them all."""
    vintage, kinds = selector.vintage("bea-io"), ("bridge", "use", *further)
    accounts = selector.archive.accounts(vintage)
    years = [year for _, year in accounts if all((kind, year) in accounts for kind in kinds)]
    use = accounts["use", max(years)] if years else pd.DataFrame()
    if bea_sectors.TOTAL_USE not in use or bea_sectors.INTERMEDIATE_INPUTS not in use.index:
        wanted = "supply and use tables" if further else "use table"
        raise DataError(
            f"bea-io/{vintage} needs the PCE bridge and the detailed {wanted} of the same year.\n"
            "Get them with: macrovol data fetch bea-io"
        )
    selector.hashes |= selector.archive.hashes("bea-io", vintage)
    return max(years), {kind: accounts[kind, max(years)] for kind in kinds}


def _in_sample(table: Table, selector: Selector, transform: str) -> pd.DataFrame:
    """The rows that the sample needs, with those that the transformation reaches back to."""
    start, end, code = selector.settings.start, selector.settings.end, table.frame.index.freq
    reach = TRANSFORMS[transform].reach(4)
    first = (
        (parse_period(start).asfreq("Q", "start") - reach).asfreq(code, "start") if start else None
    )
    return table.frame.loc[first : parse_period(end).asfreq(code, "end") if end else None]


def _is_whole(values: pd.Series | None) -> bool:
    return values is not None and len(values) > 0 and bool((values > 0).all())


def _production(g17: Table, sample: pd.DataFrame, bridge: pd.DataFrame) -> dict[str, pd.Series]:
    """Weighted geometric means of the industries whose indexes reach back to the sample's start."""
    industries = [name for name in sample if _is_whole(sample[name].iloc[:1])]
    return {
        category: np.exp(sum(share * np.log(g17.series(name)) for name, share in weights.items()))
        for category, weights in bea_sectors.production_weights(bridge, industries).items()
    }
