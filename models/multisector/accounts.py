"""The steady state that both models share: who spends what on whom."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.multisector.settings import MultisectorSettings
from macrovol.models.protocol import Array, ModelError, labels_of, values_of

MONTHS_A_QUARTER = 3
USES = ("household", "government", "investment")


class Accounts(NamedTuple):
    """Arrays are by sector. Spending is in any one unit, and there are no profits."""

    sectors: list[str]
    inputs: Array  # γ: the share of the row's good in the column's costs
    capital: Array  # χ: capital's share in costs
    stickiness: Array  # φ, or ξ: the share of prices that stay fixed for a quarter
    household: Array  # C
    government: Array  # G
    investment: Array  # I
    output: Array  # Y = (1 − γ)⁻¹ (C + G + I)

    @classmethod
    def of(cls, settings: MultisectorSettings, data: xr.Dataset) -> Self:
        sectors, inputs = labels_of(data, "sector"), values_of(data, "input_shares")
        final = data["final_use"].sel(use=list(USES)).values.T
        for use in (use for use, bought in zip(USES, final, strict=True) if not bought.any()):
            raise ModelError(f'The accounts have no final use "{use}". Check the use table.')
        output = np.linalg.solve(np.eye(len(sectors)) - inputs, final.sum(axis=0))
        if (output <= 0).any():
            raise ModelError(f'Nobody buys from "{sectors[output.argmin()]}". Check the use table.')
        usual = np.exp(-MONTHS_A_QUARTER / settings.price_duration)
        stickiness = np.nan_to_num(values_of(data, "stickiness"), nan=usual)
        scale = settings.duration_scale
        stickiness = stickiness ** (1 / scale) if scale else 0 * stickiness
        capital, (household, government, investment) = values_of(data, "capital_share"), final
        return cls(sectors, inputs, capital, stickiness, household, government, investment, output)

    @property
    def sales(self) -> Array:
        """f: the share of the row's output that the column buys."""
        return np.asarray(self.inputs * self.output / self.output[:, None])

    def indexes(self, data: xr.Dataset) -> pd.DataFrame:
        """Each final use over output, stickiness and the data's own, less any that is flat."""
        own = {use: getattr(self, use) / self.output for use in USES}
        frame = pd.DataFrame(own | {"stickiness": self.stickiness}, self.sectors)
        given = data["sector_indexes"].to_pandas()
        frame = frame.drop(columns=given.columns, errors="ignore").join(given)
        return frame.loc[:, frame.nunique() > 1]
