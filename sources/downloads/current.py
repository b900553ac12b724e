"""Sources whose publishers offer only the current files."""

import re
from collections.abc import Sequence

from macrovol.sources.downloads.addresses import address
from macrovol.sources.downloads.client import Client
from macrovol.sources.downloads.release import files_at

FRENCH_FILES = (
    "F-F_Research_Data_Factors",
    "F-F_Momentum_Factor",
    "25_Portfolios_5x5",
    "5_Industry_Portfolios",
)
OECD_COUNTRIES = "USA+AUS+AUT+BEL+CAN+DNK+FIN+FRA+DEU+ITA+JPN+LUX+NLD+NOR+PRT+ESP+SWE+CHE+GBR"


def current_files(client: Client, source: str, names: Sequence[str]) -> dict[str, bytes]:
    """The usual files of a source, with the further French files or OECD countries in `names`."""
    if source == "french":
        stems = dict.fromkeys(
            [*FRENCH_FILES, *(re.sub(r"(?i)(_csv)?(\.zip|\.csv)?$", "", name) for name in names)]
        )
        urls = [f"{address('FRENCH')}/{stem}_CSV.zip" for stem in stems]
        return {name: data for url in urls for name, data in files_at(client, url).items()}
    if source == "oecd-gdp":
        countries = "+".join(dict.fromkeys([*OECD_COUNTRIES.split("+"), *map(str.upper, names)]))
        url = f"{address('OECD')}/Q.Y.{countries}.S1..B1GQ._Z._Z._Z.USD_PPP.LR.LA.T0102"
        return {"gdp.csv": client.file(url, {"format": "csvfile"})}
    if source == "bea-io":
        detailed = files_at(client, address("BEA_SUPPLY_USE"), _is_detailed)
        return files_at(client, address("BEA_BRIDGE")) | detailed
    return files_at(client, address({"bea-pce": "BEA_PCE", "fernald": "FERNALD"}[source]))


def _is_detailed(name: str) -> bool:
    return re.match(r"(?i)(supply|use)(_.*)?_det", name) is not None
