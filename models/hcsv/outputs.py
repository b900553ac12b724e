"""Every variable that an hcsv run stores."""

import numpy as np

from macrovol.kernels.hcsv.structures import Prior
from macrovol.models.hcsv.design import Design
from macrovol.models.protocol import Output

CELL = ("time", "series")


def declare_outputs(
    design: Design, prior: Prior, judges_factors: bool = False
) -> dict[str, Output]:
    outputs = {
        "log_uncertainty": Output(
            ("time", "component"), "v, a log variance: uncertainty is exp(v / 2)", max_rhat=1.02
        ),
        "total_log_uncertainty": Output(
            ("time", "group"), "v of the common component plus v of the group", max_rhat=1.02
        ),
        "transition": Output(("component", "lagged_component"), "Φ, the transition matrix of v"),
        "variance": Output(("component",), "σ², the variance of the shocks to v"),
        "fitted": Output(CELL, "the conditional mean", kept="moments"),
        "log_variance": Output(CELL, "h, before the outlier scale", kept="moments"),
        "log_density": Output(CELL, "ln p(y | mean, h), with ψ integrated out", kept="moments"),
        "density": Output(CELL, "p(y | mean, h), with ψ integrated out", kept="moments"),
        "log_likelihood": Output((), "the sum of log_density", group="sample_stats"),
    }
    if design.controls:
        outputs["control_loadings"] = Output(("series", "control"), "β")
    if design.anchors:
        outputs |= {
            "factors": Output(
                ("time", "factor"),
                "f, each named after its anchor series",
                max_rhat=1.05 if judges_factors else None,
            ),
            "factor_loadings": Output(("series", "factor"), "γ"),
            "factor_transition": Output(("factor", "lagged_factor"), "the transition matrix of f"),
        }
    if prior.volatile_factors:
        outputs |= {
            "factor_log_variance": Output(("time", "factor"), "the log variance of shocks to f"),
            "factor_volatility_variance": Output(
                ("factor",), "the variance of the steps of factor_log_variance"
            ),
        }
    elif design.anchors:
        outputs["factor_variance"] = Output(("factor",), "the variance of the shocks to f")
    if prior.intercept_sd:
        outputs["intercepts"] = Output(("series",), "a, each series' log-variance intercept")
    if prior.estimated_loadings:
        outputs["volatility_loadings"] = Output(("series", "component"), "λ")
    if np.isfinite(prior.degrees_of_freedom):
        outputs["outlier_scales"] = Output(CELL, "ψ, a variance multiplier", kept="moments")
    return outputs
