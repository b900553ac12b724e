"""Run a VAR with volatility factors in its mean forward: for data, responses and decompositions."""

from typing import NamedTuple

import numpy as np

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.simd.elementary import exp


class System(NamedTuple):
    """yₜ = c + Σₗ Πₗ yₜ₋ₗ + Σₗ Γₗ xₜ₋ₗ + C diag exp(βₜ xₜ / 2) eₜ, and
    xₜ = Σₗ Φₗ xₜ₋ₗ + Σₗ Dₗ yₜ₋ₗ + uₜ, for n series and K factors.

    `slopes` Π is (p, n, n), by lag, regressor and equation. `effects` Γ is (n, L, K) and starts at
    lag 0. `impact` C is (n, n), by equation and shock. `transition` Φ is (K, P, K) and `feedback`
    D is (K, at most p, n), both by equation, lag and regressor.
    """

    constant: Vector
    slopes: Matrix
    effects: Matrix
    impact: Matrix
    transition: Matrix
    feedback: Matrix


@kernel
def propagate(
    system: System, y: Matrix, x: Matrix, shocks: Matrix, factor_shocks: Matrix, loadings: Matrix
) -> None:
    """Fill the last T rows of y and x from the initial values above them.

    `shocks` e is (T, n), `factor_shocks` u is (T, K) and `loadings` β is (T, n, K).
    """
    constant, slopes, effects, impact, transition, feedback = system
    (periods, count), size = shocks.shape, x.shape[1]
    scaled = np.empty(count)
    for t in range(periods):
        row, now = len(y) - periods + t, len(x) - periods + t
        for k in range(size):
            value = factor_shocks[t, k]
            for lag in range(transition.shape[1]):
                for j in range(size):
                    value += transition[k, lag, j] * x[now - 1 - lag, j]
            for lag in range(feedback.shape[1]):
                for j in range(count):
                    value += feedback[k, lag, j] * y[row - 1 - lag, j]
            x[now, k] = value

        out = y[row]
        for i in range(count):
            value, level = constant[i], 0.0
            for k in range(size):
                level += loadings[t, i, k] * x[now, k]
                for lag in range(effects.shape[1]):
                    value += effects[i, lag, k] * x[now - lag, k]
            out[i], scaled[i] = value, shocks[t, i] * exp(0.5 * level)
        for j in range(count):
            if scaled[j] != 0.0:
                for i in range(count):
                    out[i] += impact[i, j] * scaled[j]
        for lag in range(len(slopes)):
            for j in range(count):
                past, slope = y[row - 1 - lag, j], slopes[lag, j]
                for i in range(count):
                    out[i] += past * slope[i]
