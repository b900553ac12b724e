"""Running moments, for arrays too large to keep every draw of."""

from macrovol.kernels.jit import Vector, kernel


@kernel
def accumulate(count: int, draw: Vector, mean: Vector, squares: Vector) -> None:
    """Add the `count`-th draw to a mean and a sum of squared deviations (Welford, 1962)."""
    share = 1.0 / count
    for i in range(draw.size):
        deviation = draw[i] - mean[i]
        mean[i] += share * deviation
        squares[i] += deviation * (draw[i] - mean[i])
