"""The priors of the calibration run, and those that it gives the main run."""

import numpy as np
import xarray as xr

from macrovol.kernels.hivar.structures import Prior
from macrovol.models.hivar.design import Design
from macrovol.models.hivar.identification import impact_prior
from macrovol.models.hivar.settings import HivarSettings
from macrovol.models.protocol import Array, values_of
from macrovol.models.scaling import Scaling
from macrovol.models.unit_free import scaled

SECTOR_FREEDOM = 15


def own_variances(design: Design) -> Array:
    """diag σ², laid out as Ω is."""
    covariance = np.zeros((len(design.series), design.widest))
    for members in (blocks.members for blocks in design.blocks):
        covariance[members, np.arange(members.shape[1])] = design.scales[members] ** 2
    return covariance


def make_prior(design: Design, data: xr.Dataset) -> Prior:
    settings, size = design.settings, len(design.series)
    calibrated = "calibrated_variance" in data
    if settings.priors == "agnostic":
        mean, sd = np.zeros((settings.count, size)), np.tile(design.scales, (settings.count, 1))
    elif calibrated:
        mean, sd = impact_prior(design, data, values_of(data, "calibrated_variance"))
    else:  # fixed priors, or a plan that is being checked before its calibration has run
        mean, sd = impact_prior(design, data, np.full(size, settings.count * settings.impact_sd**2))

    members = np.empty(size)
    shared_mean, shared_precision = np.zeros((2, size, design.shared))
    for blocks in design.blocks:
        members[blocks.members] = blocks.members.shape[1]
        width = min(design.shared, len(blocks.lags))
        coefficient_sd = np.outer(blocks.equation_sd, blocks.regressor_sd[:width])
        shared_mean[blocks.members, :width] = blocks.mean[:, :width]
        shared_precision[blocks.members, :width] = coefficient_sd**-2

    covariance, freedom = own_variances(design), members + 2
    if calibrated:
        firm = np.full(size, SECTOR_FREEDOM)
        firm[design.aggregates], firm[design.instruments] = design.periods, 0
        covariance, freedom = values_of(data, "calibrated_covariance"), np.maximum(freedom, firm)
    return Prior(
        orthonormal=settings.shocks == "orthonormal",
        impact_mean=mean,
        impact_sd=sd,
        covariance_scale=covariance * (freedom - members - 1)[:, None],
        freedom=freedom,
        shared_mean=shared_mean,
        shared_precision=shared_precision,
    )


def calibrate(settings: HivarSettings, data: xr.Dataset, agnostic: xr.Dataset) -> xr.Dataset:
    """Add the agnostic run's posterior means, and for the record the impact priors that follow.

    With `unit_free` the means are in units of σ, as the sampler reads them.
    """
    count = data.sizes["series"]
    scaling = (
        settings.scaling(data) if settings.unit_free else Scaling(np.zeros(count), np.ones(count))
    )
    design = Design(settings, scaled(data, scaling))
    means = agnostic[["common_variance", "covariance"]].astype(float).mean(["chain", "draw"])
    variance, covariance = design.scales**2, own_variances(design)
    modelled = np.setdiff1d(np.arange(count), design.instruments)
    variance[modelled] = means["common_variance"].values / scaling.scale[modelled] ** 2
    units = design.rescaled_covariance(np.ones_like(covariance), scaling)
    covariance[modelled] = means["covariance"].values / units[modelled]
    priors = impact_prior(design, data, variance)
    mean, sd = (scaling.rows(x[: len(settings.named)].T) for x in priors)
    data = data.assign(
        calibrated_variance=("series", variance),
        calibrated_covariance=(("series", "member"), covariance),
    )
    if not settings.named:
        return data
    return data.assign(
        impact_prior_mean=(("series", "shock"), mean), impact_prior_sd=(("series", "shock"), sd)
    ).assign_coords(shock=np.array(list(settings.named), dtype=object))
