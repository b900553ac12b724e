"""Responses, variance shares, decompositions, stability and simulation, for one draw's system.

Sizes only scale shocks of mean zero. So even where factors move the variances, the expected
response is linear, the same from every starting point, and needs no simulation.
"""

import numpy as np

from macrovol.kernels.structural.recursion import propagate, propagate_with_volatility
from macrovol.models import var
from macrovol.models.protocol import Array
from macrovol.models.structural.form import System, stacked

LARGEST_PART = 10  # times a series' largest value, beyond which a decomposition has exploded


def from_rest(slopes: Array, inputs: Array) -> Array:
    """(T, m, cases): the paths that these inputs alone give, from zero and with no constant.

    Both arrays may have a first axis more, for several VARs.
    """
    if slopes.ndim == 3:
        return np.asarray(from_rest(slopes[None], inputs[None])[0])
    count, lags = slopes.shape[:2]
    paths = np.zeros((count, lags + inputs.shape[1], *inputs.shape[2:]))
    paths[:, lags:] = inputs
    propagate(np.ascontiguousarray(slopes), paths)
    return paths[:, lags:]


def responses(slopes: Array, impact: Array, horizon: int) -> Array:
    """(horizon + 1, m, S), to shocks whose effects on impact are the columns of `impact`.

    Both arrays may have a first axis more, for several VARs.
    """
    inputs = np.zeros((*impact.shape[:-2], horizon + 1, *impact.shape[-2:]))
    inputs[..., 0, :, :] = impact
    return from_rest(slopes, inputs)


def variance_shares(responses: Array) -> Array:
    """Each shock's share in the variance of the forecast error made up to each horizon.

    `responses` must hold all the shocks. Horizon 0 is the one-step forecast error.
    """
    contributions = np.cumsum(responses**2, axis=-3)
    return np.asarray(contributions / contributions.sum(axis=-1, keepdims=True))


def shock_inputs(impact: Array, innovations: Array, groups: Array) -> Array:
    """(T, m, G): what each group of shocks adds on impact. `groups` (S, G) holds 0 and 1."""
    return np.asarray(impact @ (innovations[:, :, None] * groups))


def decompose(system: System, history: Array, inputs: Array) -> Array:
    """(T, m, 1 + G): the path from the initial values with no shocks, and each input's part.

    None is found as a remainder, so that they sum to the data only if all are right. Every array
    may have a first axis more, for several VARs.
    """
    shape = system.slopes.shape[-3:]
    paths, lags = np.zeros((*history.shape, 1 + inputs.shape[-1])), shape[0]
    paths[..., :lags, :, 0] = history[..., :lags, :]
    paths[..., lags:, :, 0] = system.drift
    paths[..., lags:, :, 1:] = inputs
    propagate(system.slopes.reshape(-1, *shape), paths.reshape(-1, *paths.shape[-3:]))
    return paths[..., lags:, :, :]


def is_bounded(parts: Array, y: Array) -> Array:
    """Whether the parts (..., T, n, parts) of y stay within reason. Explosive ones cancel out."""
    limits = np.repeat(LARGEST_PART * np.nanmax(np.abs(y), axis=0), parts.shape[-1])
    is_within = np.abs(parts).reshape(*parts.shape[:-2], -1) <= limits
    return np.asarray(is_within.all(axis=(-2, -1)))


def largest_roots(slopes: Array) -> Array:
    """The largest modulus among the roots of each VAR (..., p, m, m). Below 1, it is stable."""
    by_equation = slopes.swapaxes(-3, -2)
    return var.largest_roots(by_equation.reshape(*by_equation.shape[:-2], -1))


def simulate(
    system: System, initial: Array, innovations: Array, loadings: Array | None = None
) -> Array:
    """z (T, m) after the last p rows of `initial`, given the innovations (T, S).

    With `loadings` β (T, n, K), the series' innovations are first multiplied by exp(βₜ xₜ / 2), at
    the factors x that the path itself reaches.
    """
    lags, size = len(system.slopes), 0 if loadings is None else loadings.shape[2]
    paths = np.empty((lags + len(innovations), len(system.impact), 1))
    paths[:lags, :, 0] = initial[-lags:]
    if loadings is None:
        paths[lags:, :, 0] = system.constant + innovations @ system.impact.T
        propagate(system.slopes[None], paths[None])
    else:
        paths[lags:, :, 0] = system.constant + innovations[:, :size] @ system.impact[:, :size].T
        rest = system.impact[:, size:], innovations[:, size:], loadings
        propagate_with_volatility(system.slopes, paths, *(np.array(x, order="C") for x in rest))
    return paths[lags:, :, 0]


def simulate_factors(
    system: System, x: Array, y: Array, innovations: Array, loadings: Array
) -> None:
    """The same, in place: fill the last T rows of the factors x and the series y."""
    periods, size = len(innovations), x.shape[1]
    initial = stacked(system, x, y, periods)[:-periods]
    x[-periods:], y[-periods:] = np.hsplit(simulate(system, initial, innovations, loadings), [size])
