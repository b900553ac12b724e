"""The two prior sets."""

import numpy as np

from macrovol.kernels.hcsv.structures import Prior
from macrovol.kernels.random.gamma import gamma_strips
from macrovol.kernels.volatility.autoregression import ProcessPrior
from macrovol.models.hcsv.design import Design
from macrovol.models.hcsv.settings import HcsvSettings
from macrovol.models.protocol import Array

INITIAL_VARIANCE = 10.0
# The paper gives no prior for the factors' log volatilities. They start near the variance of 1 that
# M1 expects; a diffuse start lets them collapse, and chains stick in a mode with frozen factors.
FACTOR_VOLATILITY_VARIANCE = 0.01
FACTOR_VOLATILITY_INITIAL_VARIANCE = 1.0


def unit_loadings(design: Design) -> Array:
    """(K, N): 1 on the common component and on a series' own group."""
    return np.ascontiguousarray((design.panel.membership @ design.panel.totals).T)


def make_prior(settings: HcsvSettings, design: Design) -> Prior:
    shape = design.panel.values.shape[0] / 10
    paper = settings.priors == "paper"

    def process(mean: Array, sd: Array, variance: float) -> ProcessPrior:
        scale = variance * (shape - 1)
        return ProcessPrior(mean, sd, settings.stationary, shape, scale, INITIAL_VARIANCE)

    def loose(size: int, variance: float) -> ProcessPrior:
        return process(np.zeros((size, size)), np.ones((size, size)), variance)

    own = np.eye(len(design.components))
    loading_mean, loading_sd = _loadings(design, paper)
    return Prior(
        loading_mean=loading_mean,
        loading_sd=loading_sd,
        anchors=np.array(design.anchors, dtype=np.int64),
        free_rotation=not paper and bool(design.anchors),
        factors=loose(len(design.anchors), 1.0),
        factor_volatility=loose(1, FACTOR_VOLATILITY_VARIANCE)._replace(
            initial_variance=FACTOR_VOLATILITY_INITIAL_VARIANCE
        ),
        volatile_factors=settings.volatile_factors and bool(design.anchors),
        uncertainty=(
            loose(len(own), settings.uncertainty_variance)
            if paper
            else process(0.8 * own, 0.05 + 0.05 * own, settings.uncertainty_variance)
        ),
        intercept_sd=0.0 if paper else 2.0,
        volatility_loading_sd=_volatility_loading_sd(settings, design),
        estimated_loadings=settings.volatility_loadings == "estimated",
        gamma_strips=gamma_strips((settings.degrees_of_freedom + 1) / 2),
        degrees_of_freedom=(
            settings.degrees_of_freedom if settings.errors == "student-t" else np.inf
        ),
    )


def _loadings(design: Design, paper: bool) -> tuple[Array, Array]:
    """Anchor j loads 1 on factor j and 0 on the later ones."""
    controls, size = len(design.controls), len(design.series)
    mean = np.zeros((controls + len(design.anchors), size))
    sd = np.ones_like(mean)
    if paper:
        mean[controls:], sd[controls:] = 1.0, 0.01
    for row, anchor in enumerate(design.anchors, start=controls):
        mean[row:, anchor] = sd[row:, anchor] = 0.0
        mean[row, anchor] = 1.0
    return mean, sd


def _volatility_loading_sd(settings: HcsvSettings, design: Design) -> Array:
    """The first series of each component keeps a loading of 1, which sets the component's scale."""
    sd = unit_loadings(design) * settings.volatility_loading_sd
    sd[np.arange(len(sd)), sd.argmax(axis=1)] = 0.0
    return sd * (settings.volatility_loadings == "estimated")
