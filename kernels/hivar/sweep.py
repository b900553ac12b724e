"""One scan of the sampler. It stays in Python, since a panel has any number of shapes of block."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.checks import require_finite
from macrovol.kernels.hivar import moves
from macrovol.kernels.hivar.blocks import draw_blocks
from macrovol.kernels.hivar.covariance import draw_covariances
from macrovol.kernels.hivar.regressors import finish_residuals, lagged_products
from macrovol.kernels.hivar.shocks import draw_gaussian, draw_orthonormal
from macrovol.kernels.hivar.structures import Panel, Prior, State
from macrovol.kernels.jit import Matrix, Vector


def sweep(rng: Generator, panel: Panel, prior: Prior, state: State) -> Vector:
    """Advance the chain in place. Returns the acceptance rate of the scale move, if it ran.

    The model is equations 6, 7 and 13 of Matthes and Schwartzman (2021).
    See docs/methods/hivar.md, "The sweep".
    """
    draw_means(rng, panel, prior.impact_mean, prior.impact_sd, state)
    residuals = residuals_of(panel, state)
    weighted = draw_noise(rng, panel, prior, state, residuals)
    proxies = residuals[panel.instruments] + state.impacts.T[panel.instruments] @ state.shocks
    draw_shocks(rng, panel, prior, state, residuals, weighted)
    return move(rng, panel, prior, state, proxies)


def draw_means(rng: Generator, panel: Panel, mean: Matrix, sd: Matrix, state: State) -> None:
    """Draw D and B of every block given ε and Ω, under the prior N(mean, sd²) on D′ (S, n)."""
    products, gram = lagged_products(panel.values, state.shocks), state.shocks @ state.shocks.T
    for blocks, spectrum in zip(panel.blocks, panel.spectra, strict=True):
        draw_blocks(rng, blocks, spectrum, products, gram, mean, sd, state)
    require_finite(state.impacts, "impacts", "series")


def residuals_of(panel: Panel, state: State) -> Matrix:
    """w = y − B x − D ε, as (n, T). One product serves the regressors that all blocks share."""
    shared = len(panel.shared)
    slopes = np.concatenate([state.coefficients[:, :shared], state.impacts.T], axis=1)
    residuals = slopes @ np.concatenate([panel.shared, state.shocks])
    for blocks in panel.blocks:
        finish_residuals(blocks, panel.values, state.coefficients, shared, residuals)
    return np.asarray(residuals)


def draw_noise(
    rng: Generator, panel: Panel, prior: Prior, state: State, residuals: Matrix
) -> Matrix:
    """Draw Ω of every block, given the `residuals` w (n, T). Returns D′Ω⁻¹ (S, n)."""
    weighted = np.empty_like(state.impacts)
    for blocks in panel.blocks:
        draw_covariances(
            rng, blocks.members, residuals, prior.covariance_scale, prior.freedom, state.impacts,
            state.covariance, weighted,
        )  # fmt: skip
    require_finite(weighted, "covariance", "series")
    return weighted


def draw_shocks(
    rng: Generator, panel: Panel, prior: Prior, state: State, residuals: Matrix, weighted: Matrix
) -> None:
    """Draw ε from A = D′Ω⁻¹D and fₜ = D′Ω⁻¹(wₜ + D εₜ). `weighted` is D′Ω⁻¹."""
    information = weighted @ state.impacts.T
    linear = weighted @ residuals + information @ state.shocks
    if prior.orthonormal:
        draw_orthonormal(rng, linear, panel.excluded, state.shocks)
    else:
        draw_gaussian(rng, linear, information, state.shocks)


def move(rng: Generator, panel: Panel, prior: Prior, state: State, proxies: Matrix) -> Vector:
    """Rotation, and for Gaussian shocks also scale, shear and shift.

    `proxies` m (instruments, T) are the instruments less their intercepts. One with the loading β
    and the variance Ω adds β² / Ω to its shock's prior precision of 1, and β m / Ω to its linear
    term. The loadings β are set aside meanwhile, and do not move.
    """
    instruments = panel.instruments
    relevance = state.impacts[:, instruments]
    signal = relevance / state.covariance[instruments, 0]
    shocks = moves.Factor(
        state.shocks,
        np.repeat(1.0 + (signal * relevance).sum(axis=1, keepdims=True), proxies.shape[1], 1),
        signal @ proxies,
    )
    variance = prior.impact_sd**2
    variance[:, instruments], state.impacts[:, instruments] = np.inf, 0.0
    impacts = moves.Factor(state.impacts, 1.0 / variance, prior.impact_mean / variance)

    rates = []
    moves.rotate(rng, shocks, impacts)
    if not prior.orthonormal:
        rates.append(moves.rescale(rng, shocks, impacts, len(state.covariance) - len(instruments)))
        moves.shear(rng, shocks, impacts)
        moves.shift(rng, shocks, state.impacts, panel.shared, prior, state.coefficients)
    state.impacts[:, instruments] = relevance
    return np.array(rates)
