"""Information criteria, and the check for the runaway of estimated loadings."""

import numpy as np
import xarray as xr

from macrovol.kernels.hcsv.likelihood import log_densities
from macrovol.models.hcsv.design import COMMON
from macrovol.models.protocol import values_of

# By how much the common log variance may exceed the totals in size: a factor of 4.5 in s.d.
RUNAWAY_GAP = 3.0


def information_criteria(run: xr.DataTree, freedom: float) -> dict[str, float]:
    """DIC and WAIC on the deviance scale, given the latent paths and with ψ integrated out.

    DIC's plug-in is each cell's posterior mean of its mean and log variance. The paper takes the
    mode, which no chain visits in thousands of dimensions. `deviance_mcse` is the Monte Carlo
    error of the mean deviance, from the spread between chains.
    """
    y, moments = values_of(run["observed_data"].to_dataset(), "y"), run["moments"].to_dataset()
    seen = np.isfinite(y)

    def cells(name: str) -> np.ndarray:
        return values_of(moments, name)[seen]

    plug_in = log_densities(y[seen] - cells("fitted_mean"), cells("log_variance_mean"), freedom)
    mean_deviance = -2 * cells("log_density_mean").sum()
    dic_penalty = mean_deviance + 2 * plug_in.sum()
    waic_penalties = cells("log_density_sd") ** 2
    # By Jensen's inequality the maximum changes nothing, unless a density has underflowed.
    with np.errstate(divide="ignore"):
        predictive = np.maximum(np.log(cells("density_mean")), cells("log_density_mean"))
    waic = -2 * (predictive - waic_penalties)
    by_chain = -2 * values_of(run["sample_stats"].to_dataset(), "log_likelihood").mean(axis=1)
    return {
        "deviance_mcse": float(by_chain.std() / np.sqrt(max(by_chain.size - 1, 1))),
        "dic": float(mean_deviance + dic_penalty),
        "dic_parameters": float(dic_penalty),
        "waic": float(waic.sum()),
        "waic_parameters": float(waic_penalties.sum()),
        "waic_se": float(waic.std() * np.sqrt(waic.size)),
    }


def runaway_problems(posterior: xr.Dataset) -> list[str]:
    """Name the failure in which components grow huge and cancel in the totals."""
    late = posterior.isel(draw=slice(posterior.sizes["draw"] // 2, None))
    common = abs(late["log_uncertainty"].sel(component=COMMON)).mean(["draw", "time"]).values
    totals = abs(late["total_log_uncertainty"]).mean(["draw", "time", "group"]).values
    chains = np.flatnonzero(common - totals > RUNAWAY_GAP)
    if not chains.size:
        return []
    return [
        f"Runaway in {chains.size} of {common.size} chains: the common log variance averages "
        f"{common[chains].max():.1f} in size and the groups' components cancel it, so that small "
        "differences in loadings act as series' own variances. "
        'Set model.volatility_loadings = "fixed" and model.stationary = true.'
    ]
