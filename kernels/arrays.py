"""Array chores as plain loops, which compile in a fraction of the time of NumPy's syntax."""

import numpy as np

from macrovol.kernels.jit import Matrix, kernel


@kernel
def assign(target: Matrix, source: Matrix) -> None:
    """target[...] = source, for contiguous arrays of one size."""
    into, values = target.ravel(), source.ravel()
    for i in range(into.size):
        into[i] = values[i]


@kernel
def transposed(matrix: Matrix) -> Matrix:
    """A contiguous copy of the transpose."""
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result
