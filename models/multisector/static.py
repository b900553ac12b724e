"""The static model (Matthes and Schwartzman, 2021, appendix C, corrected).

Wages and each sector's capital are fixed, and a share φ of its prices. In log deviations, with
marginal cost s, output y, productivity ε and nominal spending m:

    (1 − χᵢ) sᵢ = Σⱼ γⱼᵢ pⱼ + χᵢ yᵢ − εᵢ          pᵢ = (1 − φᵢ) sᵢ
    pᵢ + yᵢ = Σⱼ fᵢⱼ (sⱼ + yⱼ) + (Cᵢ mC + Gᵢ mG + Iᵢ mI) / Yᵢ          cᵢ = mC − pᵢ
"""

import numpy as np
import pandas as pd

from macrovol.models.multisector.accounts import Accounts
from macrovol.models.protocol import Array

# The changes in mC, mG and mI. The monetary shock is a tightening, as in the dynamic model.
SPENDING = {"household": (1, 0, 0), "government": (0, 1, 0), "monetary": (-1, -1, -1)}
# The index that a shock moves productivity in proportion to, and the direction.
PRODUCTIVITY = {"technology": ("research", 1), "credit": ("finance", -1), "energy": ("energy", -1)}


def solve(accounts: Accounts, spending: Array, productivity: Array) -> tuple[Array, Array, Array]:
    """p, c and y as (sector, shock), from m (3, shock) and ε (sector, shock)."""
    flexible, sales = 1 - accounts.stickiness, accounts.sales
    system = np.block(
        [
            [
                np.diag(1 - accounts.capital) - accounts.inputs.T * flexible,
                -np.diag(accounts.capital),
            ],
            [np.diag(flexible) - sales, np.eye(len(sales)) - sales],
        ]
    )
    final = np.column_stack([accounts.household, accounts.government, accounts.investment])
    demand = final @ spending / accounts.output[:, None]
    cost, output = np.split(np.linalg.solve(system, np.vstack([-productivity, demand])), 2)
    prices = flexible[:, None] * cost
    return prices, spending[0] - prices, output


def shocks(indexes: pd.DataFrame) -> tuple[list[str], Array, Array]:
    """Their names, m and ε. An index is scaled from 0 to 1, and a gap in it takes its mean."""
    scaled = (indexes - indexes.min()) / (indexes.max() - indexes.min())
    scaled = scaled.fillna(scaled.mean())
    supply = {name: sign * scaled[x] for name, (x, sign) in PRODUCTIVITY.items() if x in scaled}
    spending = np.array([*SPENDING.values(), *[(0, 0, 0)] * len(supply)], dtype=float).T
    productivity = np.column_stack([np.zeros((len(indexes), len(SPENDING))), *supply.values()])
    return [*SPENDING, *supply], spending, productivity
