"""Every variable that an svmvar run stores, and its value in a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from macrovol.kernels.svmvar.structures import OWN_LAGS, State
from macrovol.models.protocol import Array, Output
from macrovol.models.svmvar.design import COMPONENTS, Design

SERIES = ("series",)


def declare_coords(design: Design, data: xr.Dataset) -> dict[str, Sequence[Any] | Array]:
    settings = design.settings
    return {
        "time": data["time"].values[settings.lags :],
        "series": design.series,
        "regressor": design.series,
        "unclassified": [design.series[i] for i in design.searched],
        "component": COMPONENTS,
        "lag": np.arange(1, settings.lags + 1),
        "effect_lag": np.arange(settings.uncertainty_lags + 1),
        "own_lag": np.arange(1, OWN_LAGS + 1),
        "initial_period": np.arange(-design.initial_periods, 0),
    }


def declare_outputs(design: Design) -> dict[str, Output]:
    outputs = {
        "log_uncertainty": Output(
            ("time", "component"), "h, a log variance: uncertainty is exp(h / 2)", max_rhat=1.05
        ),
        "initial_log_uncertainty": Output(("initial_period", "component"), "h before the sample"),
        "persistence": Output(("component", "own_lag"), "φ, the effects of h on itself"),
        "feedback": Output(("component", "series"), "δ, the effects of last period's y on h"),
        "variance": Output(("component",), "ω², the variance of the shocks to h"),
        "intercepts": Output(SERIES, "b, in the structural form"),
        "contemporaneous": Output(("series", "regressor"), "B₀, unit lower triangular"),
        "coefficients": Output(("series", "lag", "regressor"), "B₁ … Bₚ, in the structural form"),
        "uncertainty_effects": Output(
            ("series", "effect_lag", "component"), "A, the effects of h in the structural form"
        ),
        "idiosyncratic_log_variance": Output(("time", "series"), "η", kept="both", checked=False),
        "last_idiosyncratic_log_variance": Output(SERIES, "η in the last period"),
        "idiosyncratic_drift": Output(SERIES, "μ, the intercept of η"),
        "idiosyncratic_persistence": Output(SERIES, "ρ, the slope of η"),
        "idiosyncratic_variance": Output(SERIES, "σ², the variance of the shocks to η"),
        "log_ratio_no_effects": Output(
            (), "ln of the conditional density of A at 0 over the prior's", group="sample_stats"
        ),
    }
    if design.searched.size:
        dims = ("time", "unclassified") if design.markov else ("unclassified",)
        outputs["is_macro"] = Output(dims, "1 in the macro class: its mean is the probability")
    if design.markov:
        outputs["staying_probability"] = Output(
            ("unclassified", "component"), "the chance that a class lasts another period"
        )
        outputs["log_ratio_fixed_classes"] = Output(
            (),
            "ln of the conditional probability of the fixed classes over the prior's",
            group="sample_stats",
        )
    return outputs


def values_in(design: Design, state: State) -> dict[str, Array]:
    """What any classification may store. All but B₀ and the classes are views of the state."""
    count, classes = len(design.series), state.macro[design.searched]
    return {
        "log_uncertainty": state.log_uncertainty[design.initial_periods :],
        "initial_log_uncertainty": state.log_uncertainty[: design.initial_periods],
        "persistence": state.persistence,
        "feedback": state.feedback,
        "variance": state.variance,
        "intercepts": state.coefficients[:, -count - 1],
        "contemporaneous": np.eye(count) - state.coefficients[:, -count:],
        "coefficients": state.coefficients[:, design.effects : -count - 1].reshape(
            count, -1, count
        ),
        "uncertainty_effects": state.coefficients[:, : design.effects].reshape(count, -1, 2),
        "idiosyncratic_log_variance": state.idiosyncratic[:, 1:].T,
        "last_idiosyncratic_log_variance": state.idiosyncratic[:, -1],
        "idiosyncratic_drift": state.processes[:, 0],
        "idiosyncratic_persistence": state.processes[:, 1],
        "idiosyncratic_variance": state.processes[:, 2],
        "is_macro": classes.T if design.markov else classes[:, 0],
        "staying_probability": state.staying,
        "log_ratio_no_effects": state.log_ratios[0, ...],
        "log_ratio_fixed_classes": state.log_ratios[1, ...],
    }
