"""Remove series that repeat others. Left in, each pair would claim a common shock of its own."""

import numpy as np
import pandas as pd

from macrovol.sources.errors import quoted
from macrovol.sources.panels.checks import change_correlations


def drop_duplicates(frame: pd.DataFrame, limit: float) -> tuple[pd.DataFrame, list[str]]:
    """Go through the series in order, and drop each that is too close to one already kept."""
    correlation = change_correlations(frame)
    kept = np.ones(frame.shape[1], dtype=bool)
    for column in range(len(kept)):
        kept[column] = not (correlation[kept, column] > limit).any()
    if kept.all():
        return frame, []
    dropped = frame.columns[~kept]
    note = (
        f"Dropped {len(dropped)} of {len(kept)} series, whose changes correlate above {limit} with "
        f"an earlier one's: {quoted(dropped, len(dropped))}."
    )
    return frame.loc[:, kept], [note]
