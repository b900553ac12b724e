"""One scan of the sampler. It stays in Python, since a panel has any number of shapes of block."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.checks import require_finite
from macrovol.kernels.hivar import moves
from macrovol.kernels.hivar.blocks import draw_blocks
from macrovol.kernels.hivar.covariance import draw_covariances
from macrovol.kernels.hivar.regressors import fill_innovations, lagged_products
from macrovol.kernels.hivar.shocks import draw_gaussian, draw_orthonormal
from macrovol.kernels.hivar.structures import Panel, Prior, State
from macrovol.kernels.jit import Matrix, Vector


def sweep(rng: Generator, panel: Panel, prior: Prior, state: State) -> Vector:
    """Advance the chain in place. Returns the acceptance rate of the scale move, if it ran."""
    draw_means(rng, panel, prior.impact_mean, prior.impact_sd, state)
    innovations = innovations_of(panel, state)
    weighted = draw_noise(rng, panel, prior, state, innovations)
    if prior.orthonormal:
        draw_orthonormal(rng, weighted @ innovations, panel.excluded, state.shocks)
    else:
        draw_gaussian(rng, weighted @ innovations, weighted @ state.impacts.T, state.shocks)
    return move(rng, panel, prior, state, innovations)


def draw_means(rng: Generator, panel: Panel, mean: Matrix, sd: Matrix, state: State) -> None:
    """D and B of every block, under this prior on D."""
    products, gram = lagged_products(panel.values, state.shocks), state.shocks @ state.shocks.T
    for blocks, spectrum in zip(panel.blocks, panel.spectra, strict=True):
        draw_blocks(rng, blocks, spectrum, products, gram, mean, sd, state)
    require_finite(state.impacts, "impacts", "series")


def innovations_of(panel: Panel, state: State) -> Matrix:
    """u = D ε + w, as (n, T)."""
    innovations = np.empty((len(state.coefficients), state.shocks.shape[1]))
    for blocks in panel.blocks:
        fill_innovations(blocks, panel.values, state.coefficients, innovations)
    return innovations


def draw_noise(
    rng: Generator, panel: Panel, prior: Prior, state: State, innovations: Matrix
) -> Matrix:
    """Ω of every block. Returns D′Ω⁻¹."""
    residuals, weighted = state.impacts.T @ state.shocks, np.empty_like(state.impacts)
    np.subtract(innovations, residuals, out=residuals)
    for blocks in panel.blocks:
        draw_covariances(
            rng, blocks.members, residuals, prior.covariance_scale, prior.freedom, state.impacts,
            state.covariance, weighted,
        )  # fmt: skip
    require_finite(weighted, "covariance", "series")
    return weighted


def move(rng: Generator, panel: Panel, prior: Prior, state: State, innovations: Matrix) -> Vector:
    """Rotation, and for Gaussian shocks also scale, shear and shift."""
    instruments = panel.instruments
    relevance = state.impacts[:, instruments]
    signal = relevance / state.covariance[instruments, 0]
    shocks = moves.Factor(
        state.shocks,
        np.repeat(1.0 + (signal * relevance).sum(axis=1, keepdims=True), innovations.shape[1], 1),
        signal @ innovations[instruments],
    )
    variance = prior.impact_sd**2
    variance[:, instruments], state.impacts[:, instruments] = np.inf, 0.0
    impacts = moves.Factor(state.impacts, 1.0 / variance, prior.impact_mean / variance)

    rates = []
    moves.rotate(rng, shocks, impacts)
    if not prior.orthonormal:
        rates.append(moves.rescale(rng, shocks, impacts, len(innovations) - len(instruments)))
        moves.shear(rng, shocks, impacts)
        moves.shift(rng, shocks, state.impacts, panel.shared, prior, state.coefficients)
    state.impacts[:, instruments] = relevance
    return np.array(rates)
