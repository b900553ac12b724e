"""Whether the gap between the sectors at the two ends of an index leads the cycle."""

import pandas as pd

MOST_SECTORS = 40  # at each end of the ranking, and at most a quarter of all


def extreme_sectors(index: pd.Series) -> tuple[pd.Index, pd.Index]:
    """The highest and the lowest."""
    ranked = index.dropna().sort_values(kind="stable").index
    count = max(1, min(MOST_SECTORS, len(ranked) // 4))
    return ranked[-count:], ranked[:count]


def high_less_low(by_sector: pd.DataFrame, index: pd.Series) -> pd.Series:
    """The gap between the two ends' means, over those of their sectors that have a column."""
    high, low = (by_sector.reindex(columns=end).mean(axis=1) for end in extreme_sectors(index))
    return high - low


def lead_correlations(series: pd.DataFrame, reference: pd.Series, reach: int) -> pd.DataFrame:
    """Row k has each series' correlation with the reference k periods later."""
    leads = range(-reach, reach + 1)
    rows = [series.corrwith(reference.shift(-lead)) for lead in leads]
    return pd.DataFrame(rows, pd.Index(leads, name="lead"))
