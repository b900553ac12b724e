"""Where publishers keep their files. MACROVOL_URL_<KEY> in the environment overrides each."""

import os

ADDRESSES = {
    "FRED_MD_INDEX": "https://www.stlouisfed.org/research/economists/mccracken/fred-databases",
    "FRED_MD": "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md",
    "FRED_MD_OLD": "https://files.stlouisfed.org/files/htdocs/fred-md",
    "FRED_API": "https://api.stlouisfed.org/fred",
    "FRED": "https://fred.stlouisfed.org/graph/fredgraph.csv",
    "ALFRED": "https://alfred.stlouisfed.org/graph/alfredgraph.csv",
    "G17": "https://www.federalreserve.gov/releases/g17",
    "FRENCH": "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp",
    "BEA_PCE": "https://apps.bea.gov/national/Release/XLS/Underlying/Section2All_xls.xlsx",
    "BEA_BRIDGE": "https://apps.bea.gov/industry/xls/underlying-estimates/PCEBridge_2017_DET.xlsx",
    "BEA_SUPPLY_USE": "https://apps.bea.gov/industry/iTables%20Static%20Files/AllTablesSUP.zip",
    "OECD": "https://sdmx.oecd.org/public/rest/data/OECD.SDD.NAD,DSD_NAMAIN1@DF_QNA,1.1",
    "FERNALD": "https://www.frbsf.org/wp-content/uploads/quarterly_tfp.xlsx",
}


def address(key: str) -> str:
    return os.environ.get(f"MACROVOL_URL_{key}", "").rstrip("/") or ADDRESSES[key]
