"""Every variable that a gfsv run stores."""

from macrovol.models.bvar_sv.triangular import MEAN_OUTPUTS, PROCESS_OUTPUTS
from macrovol.models.gfsv.settings import GfsvSettings
from macrovol.models.protocol import Output


def declare_outputs(settings: GfsvSettings) -> dict[str, Output]:
    outputs = {
        "log_uncertainty": Output(
            ("time", "component"), "ln m, a log variance: uncertainty is √m", max_rhat=1.02
        ),
        "loadings": Output(("series", "component"), "β, of each log variance on ln m"),
        "transition": Output(("component", "own_lag"), "δ, a factor's AR coefficients"),
        "initial_factors": Output(("own_lag", "component"), "ln m before the first period"),
        "log_variance": Output(
            ("time", "series"), "ln λ = β′ ln m + ln h", kept="both", checked=False
        ),
        "idiosyncratic": Output(("series",), "ln h in the last period"),
    }
    if settings.in_mean:
        outputs["factor_effects"] = Output(
            ("series", "lag", "component"), "the coefficients of ln m in the VAR"
        )
    if settings.feedback_sd:
        outputs["feedback"] = Output(("component", "series"), "of last period's data on ln m")
    if settings.idiosyncratic == "ar":
        outputs |= PROCESS_OUTPUTS
        outputs["volatility_variance"] = Output(("series",), "φ, the variance of shocks to ln h")
    return outputs | MEAN_OUTPUTS
