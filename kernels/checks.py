"""Stop a chain at the step where its numbers break down."""

import math

from macrovol.kernels.jit import Matrix, kernel


class NotFinite(ArithmeticError):
    """Raised with the step's name, the dimension of the columns, and the first bad column."""


@kernel
def require_finite(values: Matrix, step: str, dimension: str) -> None:
    """Raise `NotFinite` at the first NaN or infinity, naming the step and its column."""
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            if not math.isfinite(values[row, column]):
                raise NotFinite(step, dimension, column)
