"""Add one column to every particle, and test it. Vectors are (n, tries): one for each particle."""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, kernel
from macrovol.kernels.linalg.blas import multiply
from macrovol.kernels.rotations.structures import Inequalities


@kernel
def _dot(x: Matrix, y: Matrix) -> Vector:
    """x′y of each particle."""
    products = np.zeros(x.shape[1])
    for a in range(len(x)):
        for t in range(products.size):
            products[t] += x[a, t] * y[a, t]
    return products


@kernel
def _project_off(x: Matrix, basis: Matrix) -> None:
    """x ← x − Σᵢ uᵢ uᵢ′ x, for the orthonormal vectors uᵢ = basis[i]."""
    for i in range(len(basis)):
        unit = basis[i]
        along = _dot(x, unit)
        for a in range(len(x)):
            for t in range(along.size):
                x[a, t] -= along[t] * unit[a, t]


@kernel
def _normalise(x: Matrix) -> Vector:
    """Bring x to unit length, and return what it was multiplied by."""
    factors = _dot(x, x)
    for t in range(factors.size):
        factors[t] = 1.0 / np.sqrt(factors[t])
    for a in range(len(x)):
        for t in range(factors.size):
            x[a, t] *= factors[t]
    return factors


@kernel
def repeat(vector: Vector, out: Matrix) -> None:
    """Give every particle the same vector."""
    for a in range(len(out)):
        for t in range(out.shape[1]):
            out[a, t] = vector[a]


@kernel
def confine(column: Matrix, earlier: Matrix, zeros: Matrix, weights: Vector) -> float:
    """Turn normal vectors into q, uniform on the unit sphere where C q = 0 and `earlier` q = 0.

    Its weight is det(C M C′)^−½, where M projects off the earlier columns: up to a constant, the
    density at 0 of C q, were q confined by those columns alone. Gram-Schmidt on the rows of C M
    gives that determinant's root as a product of lengths. Both signs of q get the weight, over
    the largest one, whose log is returned.
    """
    size, tries = column.shape
    basis, logs = np.empty((len(zeros), size, tries)), np.zeros(tries)
    for z in range(len(zeros)):
        repeat(zeros[z], basis[z])
        _project_off(basis[z], earlier)
        _project_off(basis[z], basis[:z])
        factors = _normalise(basis[z])
        for t in range(tries):
            logs[t] += np.log(factors[t])
    _project_off(column, earlier)
    _project_off(column, basis)
    _normalise(column)
    largest = logs[0]
    for t in range(tries):
        largest = max(largest, logs[t])
    for t in range(tries):
        weights[t] = weights[tries + t] = np.exp(logs[t] - largest) if len(zeros) else 1.0
    return float(largest)


@kernel
def screen(
    limits: Inequalities,
    shock: int,
    rows: Matrix,
    spreads: Matrix,
    column: Matrix,
    weights: Vector,
    passed: Vector,
) -> None:
    """Take the weight from each q, and each −q, that fails this shock's A q > b.

    `passed` counts, for each restriction by itself, the candidates that meet it. `weights` has
    only the first half of them if −q is no candidate.
    """
    tries = column.shape[1]
    first, last = limits.starts[shock], limits.starts[shock + 1]
    for restriction in range(first, last):
        start, end = limits.row_starts[restriction], limits.row_starts[restriction + 1]
        values = np.empty((end - start, tries))
        multiply(values, 0.0, 1.0, rows[start:end], False, column, False)
        for row in range(start, end):
            if limits.spread_of[row] >= 0:
                spread = np.empty(column.shape)
                multiply(spread, 0.0, 1.0, spreads[limits.spread_of[row]], False, column, False)
                variances = _dot(spread, column)
                for t in range(tries):
                    values[row - start, t] /= np.sqrt(variances[t])
        for side in range(weights.size // tries):
            sign, own = 1.0 - 2.0 * side, weights[side * tries : (side + 1) * tries]
            meets = np.ones(tries)
            for row in range(start, end):
                bound, value = limits.bounds[row], values[row - start]
                for t in range(tries):
                    meets[t] = meets[t] if sign * value[t] > bound else 0.0
            count = 0
            for t in range(tries):
                own[t] *= meets[t]
                count += meets[t] > 0.0
            passed[restriction] += count


@kernel
def resample(rng: Generator, weights: Vector, total: float, chosen: Indices) -> None:
    """Systematic resampling: a candidate is expected to be chosen in proportion to its weight."""
    step, filled, latest = total / chosen.size, 0, 0
    ahead = step * rng.random()
    for candidate in range(weights.size):
        if weights[candidate] > 0.0:
            ahead, latest = ahead - weights[candidate], candidate
            while ahead < 0.0 and filled < chosen.size:
                chosen[filled], filled, ahead = candidate, filled + 1, ahead + step
    for t in range(filled, chosen.size):  # what rounding has left
        chosen[t] = latest


@kernel
def inherit(columns: Matrix, chosen: Indices, newest: int) -> None:
    """Make the chosen candidates the particles. `newest` is the column that half have negated."""
    tries = chosen.size
    before, parents = np.empty(tries), np.empty(tries, np.uint64)
    for t in range(tries):
        parents[t] = chosen[t] - tries * (chosen[t] >= tries)
    for j in range(len(columns)):
        for a in range(columns.shape[1]):
            values = columns[j, a]
            for t in range(tries):
                before[t] = values[parents[t]]
            for t in range(tries):
                values[t] = -before[t] if j == newest and chosen[t] >= tries else before[t]
