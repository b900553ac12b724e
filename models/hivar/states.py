"""States: starting values, draws from the prior, and the data that a state implies."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from macrovol.kernels.hivar.covariance import draw_covariances
from macrovol.kernels.hivar.regressors import propagate
from macrovol.kernels.hivar.structures import Panel, Prior, State
from macrovol.models.hivar.design import Design
from macrovol.models.hivar.outputs import places
from macrovol.models.hivar.priors import own_variances
from macrovol.models.protocol import Array, ModelError


def empty(design: Design) -> State:
    size, count = len(design.series), design.settings.count
    return State(
        shocks=np.zeros((count, design.periods)),
        impacts=np.zeros((count, size)),
        coefficients=np.zeros((size, max(len(blocks.lags) for blocks in design.blocks))),
        covariance=np.zeros((size, design.widest)),
    )


def orthonormalized(shocks: Array, excluded: Array) -> Array:
    """The nearest shocks with ε′ε = T I that are orthogonal to the excluded rows."""
    left, _, right = np.linalg.svd(shocks - shocks @ excluded.T @ excluded, full_matrices=False)
    return np.asarray(np.sqrt(shocks.shape[1]) * left @ right)


def start(rng: Generator, design: Design, panel: Panel) -> State:
    """Random shocks and noise variances. A sweep draws all the rest before it reads it."""
    state = empty(design)
    state.shocks[:] = orthonormalized(rng.standard_normal(state.shocks.shape), panel.excluded)
    state.covariance[:] = own_variances(design) * rng.uniform(0.5, 2, (len(design.series), 1))
    return state


def draw_prior(rng: Generator, design: Design, panel: Panel, prior: Prior) -> State:
    state = empty(design)
    state.shocks[:] = rng.standard_normal(state.shocks.shape)
    if prior.orthonormal:
        state.shocks[:] = orthonormalized(state.shocks, panel.excluded)
    state.impacts[:] = rng.normal(prior.impact_mean, prior.impact_sd)
    for blocks in design.blocks:
        sd = np.outer(blocks.equation_sd, blocks.regressor_sd)
        slopes = rng.normal(blocks.mean, sd, (len(blocks.members), *sd.shape))
        state.coefficients[blocks.members, : len(blocks.lags)] = slopes
        no_data, unused = np.zeros((len(design.series), 0)), np.empty_like(state.impacts)
        draw_covariances(
            rng, blocks.members, no_data, prior.covariance_scale, prior.freedom, state.impacts,
            state.covariance, unused,
        )  # fmt: skip
    return state


def assign(design: Design, state: State, given: Mapping[str, Array]) -> None:
    """Set parts of a state, by the names and in the shapes of their outputs. Ignore the rest."""
    parts = places(design, state)
    for name in (name for name in parts if name in given):
        (array, index), values = parts[name], given[name]
        try:
            array[index] = values
        except ValueError:
            shape = array[index].shape
            raise ModelError(f'"{name}" needs the shape {shape}, not {np.shape(values)}.') from None


def noise_roots(state: State, members: Array) -> Array:
    """The Cholesky factors of some blocks' Ω."""
    return np.asarray(np.linalg.cholesky(state.covariance[members, : members.shape[1]]))


def simulate(rng: Generator, panel: Panel, state: State) -> Array:
    """y (P + T, n) from the state's shocks, new noise and the panel's initial lags."""
    periods = state.shocks.shape[1]
    innovations = state.impacts.T @ state.shocks
    for members in (blocks.members for blocks in panel.blocks):
        noise = rng.standard_normal((*members.shape, periods))
        innovations[members] += noise_roots(state, members) @ noise
    paths = panel.values.T[:, :, None].copy()
    paths[-periods:, :-1, 0] = innovations.T
    for blocks in panel.blocks:
        propagate(blocks, state.coefficients, paths, len(paths) - periods)
    return paths[:, :-1, 0]
