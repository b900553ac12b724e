"""Rescale and mix the latent factors, with the loadings moving the other way.

Only the r anchor series tell f from M f. A Gibbs step that holds the other N − r series' loadings
fixed lets all of them vote for the present M, and so moves it about N times too slowly.

See docs/methods/hcsv.md, "Scale and shear of the factors".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.hcsv.mean import factor_precisions
from macrovol.kernels.hcsv.structures import Cells, Panel, Prior, State
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.volatility.autoregression import shocks_of

ROUNDS = 3


@kernel
def _quadratic(data: Panel, prior: Prior, state: State, cells: Cells, j: int) -> Matrix:
    """G, such that adding d′f to factor j changes the density of the path and of the anchors'
    data by the factor exp(−½ (d, 1)′ G (d, 1)), up to a constant."""
    factors, transition = state.factors, state.factor_transition
    count, size = data.controls.shape[1], factors.shape[1]
    shocks, precisions = shocks_of(factors, transition), factor_precisions(prior, state)
    periods = shocks.shape[0]

    # One row for each standardised shock or residual: its slopes in d, then its present value.
    rows = np.empty((2 * periods * size + 1, size + 1))
    for k in range(size + 1):
        rows[-1, k] = factors[0, k if k < size else j] / np.sqrt(prior.factors.initial_variance)
    for t in range(periods):
        for i in range(size):
            row, n = 2 * (t * size + i), prior.anchors[i]
            shock_root, cell_root = np.sqrt(precisions[t, i]), np.sqrt(cells.weights[t, n])
            residual = data.values[t, n]
            for c in range(count):
                residual -= state.loadings[c, n] * data.controls[t + 1, c]
            for k in range(size):
                residual -= state.loadings[count + k, n] * factors[t + 1, k]
                slope = (i == j) * factors[t + 1, k] - transition[i, j] * factors[t, k]
                rows[row, k] = shock_root * slope
                rows[row + 1, k] = -cell_root * state.loadings[count + j, n] * factors[t + 1, k]
            rows[row, size], rows[row + 1, size] = shock_root * shocks[t, i], cell_root * residual
    return np.dot(rows.T, rows)


@kernel
def _log_target(w: Vector, j: int, gram: Matrix, overlap: Matrix, jacobian: int) -> float:
    """ln p(w), when factor j becomes w′f and each free series' γ becomes γ − d γⱼ / wⱼ.

    Here d = w − eⱼ. With G from `_quadratic`, and the free series' `overlap` O = Σₙ γₙ γₙ′ (r, r),

        jacobian · ln wⱼ − ½ (d, 1)′ G (d, 1) + d′O eⱼ / wⱼ − ½ Oⱼⱼ d′d / wⱼ²,

    less its value at w = eⱼ. The last two terms are the change in those loadings' N(0, 1) prior.
    """
    size = w.size
    total = jacobian * np.log(w[j])
    for a in range(size):
        slope = gram[a, size]
        for b in range(size):
            slope += 0.5 * gram[a, b] * (w[b] - (b == j))
        total -= slope * (w[a] - (a == j))
        ratio = (w[a] - (a == j)) / w[j]
        total += ratio * overlap[a, j] - 0.5 * ratio * ratio * overlap[j, j]
    return total


@kernel
def draw_rotation(rng: Generator, data: Panel, prior: Prior, state: State, cells: Cells) -> None:
    """Metropolis scale and shear moves of each factor, for loadings with N(0, 1) priors.

    Factor j becomes w′f, and the N − r free series' loadings move so that their fit stays. The
    Jacobian is wⱼ^((T + 1) − (N − r)). A proposal multiplies w by exp(step), or adds a step to one
    other wₖ. Each is as likely as its inverse, so ln R is the change in `_log_target`.
    """
    factors, size = state.factors, state.factors.shape[1]
    loadings = state.loadings[data.controls.shape[1] :]
    length, series = factors.shape[0], loadings.shape[1]
    free = np.ones(series)
    for i in range(size):
        free[prior.anchors[i]] = 0.0

    overlap, w, candidate = np.empty((size, size)), np.empty(size), np.empty(size)
    for j in range(size):
        gram = _quadratic(data, prior, state, cells, j)
        for a in range(size):
            w[a], overlap[a, j] = a == j, 0.0
            for n in range(series):
                overlap[a, j] += free[n] * loadings[a, n] * loadings[j, n]

        here = 0.0
        for move in range(ROUNDS * size):
            k, step = move % size, rng.standard_normal()
            scale = np.exp(step / np.sqrt(length)) if k == j else 1.0
            for a in range(size):
                candidate[a] = scale * w[a]
            if k != j:
                candidate[k] += 2.0 * step / np.sqrt(gram[k, k])
            there = _log_target(candidate, j, gram, overlap, length - (series - size))
            if np.log(rng.random()) < there - here:
                w, candidate, here = candidate, w, there

        for t in range(length):
            mixed = 0.0
            for a in range(size):
                mixed += w[a] * factors[t, a]
            factors[t, j] = mixed
        for n in range(series):
            share = free[n] * loadings[j, n] / w[j]
            for a in range(size):
                loadings[a, n] -= (w[a] - (a == j)) * share
