"""What one draw implies, in a VAR whose volatility factors also enter its mean.

y (p + T, n) and x (P + T, K) start with their initial lags. `loadings` β is (T, n, K).
"""

import numpy as np

from macrovol.kernels.propagation import System, propagate
from macrovol.models.protocol import Array

EXPLOSION = 100.0  # times a series' largest value in the sample


def from_rest(
    system: System, factor_shocks: Array, shocks: Array | None = None
) -> tuple[Array, Array]:
    """y and x after these shocks alone: from zero, with no constant and fixed variances."""
    (periods, size), (lags, count, _) = factor_shocks.shape, system.slopes.shape
    y = np.zeros((lags + periods, count))
    x = np.zeros((max(system.transition.shape[1], system.effects.shape[1]) + periods, size))
    linear, none = system._replace(constant=np.zeros(count)), np.zeros((periods, count, size))
    shocks = np.zeros((periods, count)) if shocks is None else shocks
    propagate(linear, y, x, shocks, factor_shocks, none)
    return y[-periods:], x[-periods:]


def responses(system: System, impacts: Array, horizon: int) -> tuple[Array, Array]:
    """Of y (horizon + 1, n, S) and x (horizon + 1, K, S), to factor shocks with `impacts` (K, S).

    Variances only scale shocks of mean zero. So the expected response is linear, the same from
    every starting point, and needs no simulation.
    """
    later = np.zeros((horizon, len(impacts)))
    traced = [from_rest(system, np.vstack([impact, later])) for impact in impacts.T]
    y, x = (np.stack(each, axis=-1) for each in zip(*traced, strict=True))
    return y, x


def lag_terms(coefficients: Array, path: Array, periods: int, first: int) -> Array:
    """What lags `first`, `first` + 1, … of a path add to its last `periods` rows' equations.

    `coefficients` are by equation, lag and column of the path.
    """
    rows = np.arange(len(path) - periods, len(path))
    past = path[rows[:, None] - np.arange(first, first + coefficients.shape[1])]
    return np.tensordot(past, coefficients, ([1, 2], [1, 2]))


def residuals_of(system: System, y: Array, x: Array, periods: int) -> Array:
    """(T, n), in the reduced form."""
    residuals = y[-periods:] - system.constant - lag_terms(system.effects, x, periods, 0)
    return np.asarray(residuals - lag_terms(system.slopes.transpose(2, 0, 1), y, periods, 1))


def shocks_of(system: System, y: Array, x: Array, loadings: Array) -> tuple[Array, Array]:
    """The e (T, n) and u (T, K) that `propagate` turns into these paths."""
    periods = len(loadings)
    residuals = residuals_of(system, y, x, periods)
    levels = np.einsum("tik,tk->ti", loadings, x[-periods:])
    shocks = np.linalg.solve(system.impact, residuals.T).T * np.exp(-levels / 2)
    factor_shocks = x[-periods:] - lag_terms(system.transition, x, periods, 1)
    factor_shocks -= lag_terms(system.feedback, y, periods, 1)
    return np.ascontiguousarray(shocks), factor_shocks


def decompose(system: System, y: Array, x: Array, loadings: Array) -> Array:
    """(T, n, K + 3): the parts of y due to the initial values with the constant, to each factor's
    shocks, to the VAR's shocks, and to the interaction of the two.

    The VAR's shocks take the variances that they would have had with no shock to the factors. The
    interaction is what remains (Carriero, Clark and Marcellino, 2019, section 4).
    """
    shocks, factor_shocks = shocks_of(system, y, x, loadings)
    periods, size = factor_shocks.shape

    def path(with_shocks: Array) -> Array:
        other = y.copy()
        propagate(system, other, x.copy(), with_shocks, np.zeros((periods, size)), loadings)
        return other[-periods:]

    initial = path(np.zeros_like(shocks))
    own = [from_rest(system, factor_shocks * chosen)[0] for chosen in np.eye(size)]
    parts = [initial, *own, path(shocks) - initial]
    return np.stack([*parts, y[-periods:] - sum(parts)], axis=-1)


def largest_root(system: System) -> float:
    """Of the joint autoregression of y and x. It says nothing about the variances."""
    (lags, count, _), (size, factor_lags, _) = system.slopes.shape, system.transition.shape
    factor_lags = max(factor_lags, system.effects.shape[1] - 1)
    split, total = lags * count, lags * count + factor_lags * size
    companion = np.zeros((total, total))
    companion[count:split, : split - count] = np.eye(split - count)
    companion[split + size :, split : total - size] = np.eye(total - split - size)
    for rows, start, coefficients in (
        (slice(split, split + size), 0, system.feedback),
        (slice(split, split + size), split, system.transition),
        (slice(count), 0, system.slopes.transpose(2, 0, 1)),
        (slice(count), split, system.effects[:, 1:]),
    ):
        flat = coefficients.reshape(len(coefficients), -1)
        companion[rows, start : start + flat.shape[1]] = flat
    companion[:count] += system.effects[:, 0] @ companion[split : split + size]
    return float(np.abs(np.linalg.eigvals(companion)).max())


def explodes(
    system: System, y: Array, x: Array, shocks: Array, factor_shocks: Array, loadings: Array
) -> bool:
    """Whether these further shocks carry the paths far beyond all that they have seen."""
    ahead = np.vstack([y, np.empty(shocks.shape)])
    propagate(system, ahead, np.vstack([x, factor_shocks]), shocks, factor_shocks, loadings)
    return not (np.abs(ahead) <= EXPLOSION * np.abs(y).max(axis=0)).all()
