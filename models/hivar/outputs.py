"""Every variable that a hivar run stores, and where it sits in a chain's state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from macrovol.kernels.hivar.structures import State
from macrovol.models.hivar.design import Design
from macrovol.models.protocol import Array, Output

MAX_RHAT = 1.02


def declare_outputs(design: Design) -> dict[str, Output]:
    settings = design.settings
    outputs = {
        "aggregate_coefficients": Output(("aggregate", "regressor"), "μ and A"),
        "covariance": Output(("series", "member"), "Ω, with each member of the series' group"),
        "common_variance": Output(
            ("series",),
            "the mean square of D ε in the sample",
            max_rhat=None if settings.named else 1.05,
        ),
    }
    if settings.named:
        outputs |= {
            "shocks": Output(("time", "shock"), "ε, the named shocks", max_rhat=MAX_RHAT),
            "impacts": Output(("series", "shock"), "D, the impact of a shock of size 1"),
            "aggregate_impacts": Output(
                ("aggregate", "shock"), "the aggregates' rows of D", max_rhat=MAX_RHAT
            ),
        }
    if settings.unnamed and (settings.named or settings.priors != "agnostic"):
        outputs |= {
            "unnamed_shocks": Output(("time", "unnamed_shock"), "ε, on its principal axes"),
            "unnamed_impacts": Output(("series", "unnamed_shock"), "D of the unnamed shocks"),
        }
    if design.others.size:
        outputs["sector_coefficients"] = Output(
            ("sector_series", "sector_regressor"), "μ, C and B of a sector", kept="moments"
        )
    return outputs


def declare_coords(design: Design, data: xr.Dataset) -> dict[str, Sequence[Any] | Array]:
    settings, aggregates = design.settings, design.names(design.aggregates)

    def regressors(lags: int) -> list[str]:
        return ["constant", *(f"{x} lag {lag + 1}" for lag in range(lags) for x in aggregates)]

    largest = max(map(len, design.sectors.values()), default=0)
    own = [f"member {k + 1} lag {lag + 1}" for k, lag in np.ndindex(largest, settings.sector_lags)]
    return {
        "time": data["time"].values[design.initial :],
        "series": design.series,
        "aggregate": aggregates,
        "sector_series": design.names(design.others),
        "shock": list(settings.named),
        "unnamed_shock": np.arange(1, settings.unnamed + 1),
        "member": np.arange(1, design.widest + 1),
        "regressor": regressors(settings.lags),
        "sector_regressor": regressors(settings.feedback_lags) + own if largest else ["constant"],
    }


def places(design: Design, state: State) -> dict[str, tuple[Array, Any]]:
    """For each output that is a part of the state: a view of the state, and an index into it."""
    named = len(design.settings.named)
    first, *others = (len(blocks.lags) for blocks in design.blocks)
    return {
        "shocks": (state.shocks.T, np.s_[:, :named]),
        "unnamed_shocks": (state.shocks.T, np.s_[:, named:]),
        "impacts": (state.impacts.T, np.s_[:, :named]),
        "unnamed_impacts": (state.impacts.T, np.s_[:, named:]),
        "aggregate_impacts": (state.impacts.T, np.s_[design.aggregates, :named]),
        "aggregate_coefficients": (state.coefficients, np.s_[design.aggregates, :first]),
        "sector_coefficients": (state.coefficients, np.s_[design.others, : max(others, default=0)]),
        "covariance": (state.covariance, np.s_[:]),
    }
