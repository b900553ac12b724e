"""The coefficients of the mean, jointly for each equation, without forming their precision K.

If x ~ N(K⁻¹b, K⁻¹) and z ~ N(K x + b, K), then K⁻¹z − x is an independent draw of x. Any function
of z may stand in for K⁻¹z, at the price of a Metropolis step (Gilavert, Moussaoui and Idier, 2015).
Ours is about ten steps of conjugate gradients in float32, and the Metropolis step is in float64.
The draw is exact whatever the preconditioner, which only sets the number of steps.

See docs/methods/svmvar.md, "The coefficients".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.arrays import assign
from macrovol.kernels.checks import require_finite
from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import (
    apply,
    apply_symmetric,
    cholesky,
    gram,
    multiply,
    solve_triangular,
)
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.svmvar.structures import Data, Prior, Singles, State, common_part, load_design

TOLERANCE = 0.1  # of the solution, in posterior s.d.s: about 96% of the proposals are accepted
MOST_STEPS = 40  # beyond which a direct solution is taken


@kernel
def factor_of(design: Matrix, weights: Vector, sd: Vector) -> Matrix:
    """The Cholesky factor of K = X W X′ + diag(sd⁻²), or NaN if it has none."""
    rows, root, factor = np.empty(design.shape), np.sqrt(weights), np.zeros((sd.size, sd.size))
    for j in range(sd.size):
        for t in range(weights.size):
            rows[j, t] = design[j, t] * root[t]
    gram(factor, rows, False)
    for j in range(sd.size):
        factor[j, j] += 1.0 / (sd[j] * sd[j])
    if not cholesky(factor):
        factor[0, 0] = np.nan
    return factor


@kernel
def _times(out: Matrix, rows: Matrix, design: Matrix, flip: bool) -> None:
    """out ← rows X, or rows X′. For one row, BLAS would spend most of its time rearranging X."""
    if len(rows) == 1:
        apply(out[0], 0.0, 1.0, design, not flip, rows[0])
    else:
        multiply(out, 0.0, 1.0, rows, False, design, flip)


@kernel
def _iterate(
    design: Singles, preconditioners: Singles, weights: Matrix, sd: Matrix, z: Matrix, u: Matrix
) -> Vector:
    """Bring each row of u from 0 towards K⁻¹z. Returns the squared errors that are left.

    The equations step together, so that one matrix product serves all that are still `active`.
    """
    (count, width), kind = z.shape, design.dtype
    active, errors, directions = np.arange(count), np.ones(count), np.zeros(z.shape, kind)
    rest, packed = np.empty(z.shape, kind), np.empty(z.shape, kind)
    fit = np.empty(weights.shape, kind)
    assign(rest, z)
    for _ in range(MOST_STEPS):
        kept = 0
        for i in active:
            solved, direction, error = packed[kept, : width - count + 1 + i], directions[i], 0.0
            apply_symmetric(solved, preconditioners[i], rest[i])
            for j in range(solved.size):
                error += solved[j] * rest[i, j]
            growth, errors[i] = error / errors[i], error
            if TOLERANCE**2 < error < np.inf:
                for j in range(solved.size):
                    direction[j] = solved[j] + growth * direction[j]
                for j in range(width):
                    packed[kept, j] = direction[j]
                active[kept], kept = i, kept + 1
        if not kept:
            break

        active = active[:kept]
        _times(fit[:kept], packed[:kept], design, False)
        for row, i in enumerate(active):
            for t in range(weights.shape[1]):
                fit[row, t] *= weights[i, t]
        _times(packed[:kept], fit[:kept], design, True)
        for row, i in enumerate(active):
            image, direction, curvature = packed[row, : width - count + 1 + i], directions[i], 0.0
            for j in range(image.size):
                image[j] += direction[j] / (sd[i, j] * sd[i, j])
            for j in range(image.size):
                curvature += image[j] * direction[j]
            length = errors[i] / curvature
            for j in range(image.size):
                u[i, j] += length * direction[j]
                rest[i, j] -= length * image[j]
    return errors


@kernel
def draw_adjacent(
    rng: Generator,
    design: Matrix,
    single: Singles,
    preconditioners: Singles,
    weights: Matrix,
    sd: Matrix,
    x: Matrix,
    residuals: Matrix,
    moved: Vector,
) -> None:
    """Update the rows of x and their `residuals` in place, and set `moved` to 1 for those that did.

    An equation has K = X W X′ + diag(sd⁻²) and b = X W y. With z ~ N(K x + b, K), and s ≈ K⁻¹z from
    `_iterate`, the proposal x* = s − x is its own inverse given z, and

        ln R = (x* − x)′ (z − K (x* + x)).

    `weights` and `residuals` are (equations, T). The last rows of `design` are these equations'
    dependent variables, and each one's regressors are the rows above it. The step is reversible. A
    preconditioner of zeros asks for a direct solution, and a precision that is not positive
    definite gives NaN.
    """
    (count, periods), width = weights.shape, len(design) - 1
    y, regressors, first = design[-count:], design[:width], len(design) - count
    fit, z, new = np.empty((count, periods)), np.empty((count, width)), np.zeros((count, width))
    fill_normal(rng, fit.ravel())
    for i in range(count):
        for t in range(periods):
            noise = np.sqrt(weights[i, t]) * fit[i, t]
            fit[i, t] = weights[i, t] * (2.0 * y[i, t] - residuals[i, t]) + noise
    _times(z, fit, regressors, True)
    for i in range(count):
        for j in range(first + i):
            z[i, j] += (x[i, j] / sd[i, j] + rng.standard_normal()) / sd[i, j]

    errors = _iterate(single[:width], preconditioners, weights, sd, z, new)
    for i in range(count):
        size = first + i
        if not 0.0 < errors[i] <= TOLERANCE**2:
            factor = factor_of(design[:size], weights[i], sd[i, :size])
            assign(new[i, :size], z[i, :size])
            solve_triangular(factor, False, new[i, :size])
            solve_triangular(factor, True, new[i, :size])
        for j in range(size):
            new[i, j] -= x[i, j]

    _times(fit, new, regressors, False)
    for i in range(count):
        gain = 0.0  # given z, the log density of x is x′z − x′K x
        for j in range(first + i):
            gain += (new[i, j] - x[i, j]) * (z[i, j] - (new[i, j] + x[i, j]) / sd[i, j] ** 2)
        for t in range(periods):
            old = y[i, t] - residuals[i, t]
            gain -= weights[i, t] * (fit[i, t] - old) * (fit[i, t] + old)
        moved[i] = np.log(rng.random()) < gain if np.isfinite(gain) else np.nan
        if moved[i] == 1.0:
            assign(x[i, : first + i], new[i, : first + i])
            for t in range(periods):
                residuals[i, t] = y[i, t] - fit[i, t]


def precisions_of(state: State, rows: slice = slice(None)) -> Matrix:
    """exp(−η − m h[0] − (1 − m) h[1]) of these equations' errors, as (rows, T)."""
    return np.exp(-common_part(state, state.macro[rows]) - state.idiosyncratic[rows, 1:])


def draw_equations(
    rng: Generator, data: Data, prior: Prior, state: State, residuals: Matrix, rows: slice
) -> float:
    """Draw θ of these adjacent equations, and return the share accepted.

    Each is a weighted regression (Davidson et al., 2021, equation 15), with the target
    N(K⁻¹ X W y, K⁻¹). `residuals` (n, T) are kept up to date.
    """
    load_design(data, state)
    count, weights = len(residuals), precisions_of(state, rows)
    design, moved = (
        data.design[: len(data.design) - count + rows.indices(count)[1]],
        np.zeros(count),
    )
    draw_adjacent(
        rng, design, data.single, state.preconditioners[rows], weights, prior.coefficient_sd[rows],
        state.coefficients[rows], residuals[rows], moved[rows],
    )  # fmt: skip
    require_finite(moved[None], "coefficients", "series")
    return float(moved[rows].mean())
