"""An economy of three sectors, as accounts and as BEA's workbooks."""

import numpy as np
import xarray as xr

from support.panel_files import workbook

SECTORS = ["Farms", "Machines", "Care"]
CODES = {"1111A0": "Farms", "111200": "Farms", "333111": "Machines", "484000": "Care"}
INDUSTRIES = [*CODES, "541700"]


def accounts():
    return xr.Dataset(
        {
            "input_shares": (
                ("sector", "buyer"),
                [[0.2, 0.1, 0.05], [0.15, 0.3, 0.1], [0.1, 0.05, 0.15]],
            ),
            "capital_share": ("sector", [0.3, 0.2, 0.15]),
            "final_use": (("sector", "use"), [[20.0, 2, 1], [5, 4, 14], [40, 11, 3]]),
            "stickiness": ("sector", [0.3, np.nan, 0.8]),
            "sector_indexes": (("sector", "index"), [[0.01], [0.2], [0.05]]),
        },
        {
            "sector": SECTORS,
            "buyer": SECTORS,
            "use": ["household", "government", "investment"],
            "index": ["research"],
        },
    )


def _matrix(title, columns, rows):
    body = [[code, f"Title of {code}", *values] for code, values in rows.items()]
    return [[title], ["Code", "Commodity Description", *columns], *body]


def write_archive(folder):
    """The last industry makes only a little of the machines, and R&D that nobody uses."""
    (place := folder / "bea-io" / "2024-01").mkdir(parents=True)
    supply = {
        "1111A0": [60, 20, 0, 0, 0, 80, 0, 8],
        "111200": [0, 40, 0, 0, 0, 40, 0, 0],
        "333111": [0, 0, 90, 0, 10, 120, 0, 2],
        "484000": [0, 0, 0, 100, 0, 100, 0, -10],
        "541700": [0, 3, 10, 0, 10, 23, 0, 0],
        "T017": [60, 63, 100, 100, 20, 363, 0, 0],
    }
    use = {
        "1111A0": [10, 5, 5, 10, 0, 50, 0, 8, 88],
        "111200": [0, 10, 0, 0, 0, 30, -2, 0, 40],
        "333111": [10, 5, 25, 20, 0, 10, 30, 22, 122],
        "484000": [0, 0, 10, 10, 0, 55, 0, 15, 90],
        "S00300": [7, 0, 0, 0, 0, 0, 0, 0, 7],
        "T005": [27, 20, 40, 40, 0, 0, 0, 0, 0],
        "V00100": [20, 20, 40, 50, 20, 0, 0, 0, 0],
        "V00300": [10, 10, 20, 10, -4, 0, 0, 0, 0],
    }
    codes = [["Industry Codes and Aggregations"], ["Sector", "Summary", "U.Summary", "Detail"]]
    for code, sector in CODES.items():
        codes += [[None, code[:3], sector], [None, None, code[:4], "A subgroup"]]
        codes += [[None, None, None, code, f"Title of {code}"]]
    columns = [*INDUSTRIES, "T013", "TRADE", "TRANS"]
    sheets = {"NAICS Codes": codes, "2017": _matrix("The Supply Table, 2017", columns, supply)}
    (place / "Supply.xlsx").write_bytes(workbook(sheets))
    columns = [*INDUSTRIES, "F01000", "F02E00", "F10C00", "T019"]
    (place / "Use.xlsx").write_bytes(
        workbook({"2017": _matrix("The Use Table, 2017", columns, use)})
    )
    bridge = [
        ["PCE Bridge, 2017"],
        ["NIPA Line", "PCE Category", "Commodity Code"],
        [1, "Bread", "1111A0", "", 30, 0, 0, 0, 30],
        [2, "Salad", "111200", "", 10, 0, 0, 0, 10],
        [3, "Mowers", "333111", "", 10, 0, 0, 0, 10],
    ]
    (place / "Bridge.xlsx").write_bytes(workbook({"2017": bridge}))
    return folder
