"""The normal-inverse-Wishart VAR: Y = X B + U, with rows of U ~ N(0, Σ).

Draws are exact, and a batch of them is a few calls of LAPACK, so there is nothing to compile.

See docs/methods/bvar.md, "The conjugate VAR".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtpqrt

from macrovol.models.protocol import Array
from macrovol.models.var import INTERCEPT_SD

PANEL = 16  # LAPACK's block of columns


class NormalInverseWishart(NamedTuple):
    """Σ ~ IW(scale, freedom) and vec B | Σ ~ N(vec mean, Σ ⊗ K⁻¹), with K = root · root′."""

    mean: Array
    root: Array
    scale: Array
    freedom: float


def minnesota_roots(variances: Array, lags: int, fixed: int) -> Array:
    """ω^−½ at a tightness of 1, for the lags and then for so many `fixed` regressors.

    Lag l of series j has prior variance tightness² Σᵢᵢ / (l² σⱼ²) in equation i; E Σ = σ².
    """
    roots = np.outer(np.arange(1, lags + 1), np.sqrt(variances)).ravel()
    return np.append(roots, np.full(fixed, 1 / INTERCEPT_SD))


def from_triangle(center: Array, triangle: Array, freedom: float) -> NormalInverseWishart:
    """From the R of a QR decomposition of [X, Y − X · center], with any prior's rows among them.

    The mean is center + R₁₁⁻¹ R₁₂, the precision R₁₁′ R₁₁ and the scale R₂₂′ R₂₂. X′X is never
    formed: for many series in levels it is singular to rounding.
    """
    width = len(center)
    triangle = triangle * np.copysign(1.0, triangle.diagonal())[:, None]
    root, rest = triangle[:width, :width], triangle[width:, width:]
    step = dtrsm(1.0, root, triangle[:width, width:])
    return NormalInverseWishart(center + step, root.T, rest.T @ rest, freedom)


def with_rows(triangle: Array, rows: Array, triangular: int = 0) -> Array:
    """The R of an upper triangle with more rows under it. The last so many are `triangular`."""
    if not len(rows):
        return triangle
    return np.asarray(dtpqrt(triangular, min(len(triangle), PANEL), triangle, rows)[0])


def least_squares(x: Array, target: Array) -> NormalInverseWishart:
    """The flat prior's posterior: Σ ~ IW(U′U, T) and B | Σ ~ N(OLS, Σ ⊗ (X′X)⁻¹) (Uhlig, 2005)."""
    triangle = np.asarray(np.linalg.qr(np.hstack([x, target]), mode="r"))
    return from_triangle(np.zeros((x.shape[1], target.shape[1])), triangle, len(x))


def stacked(laws: Sequence[NormalInverseWishart]) -> NormalInverseWishart:
    """Of laws with the same degrees of freedom."""
    means, roots, scales, freedoms = zip(*laws, strict=True)
    return NormalInverseWishart(np.array(means), np.array(roots), np.array(scales), freedoms[0])


def _bartlett(rng: Generator, size: int, freedom: float) -> Array:
    """A, whose lower triangle L has L L′ ~ Wishart(I, freedom)."""
    factor = rng.standard_normal((size, size))
    factor.flat[:: size + 1] = np.sqrt(rng.chisquare(freedom - np.arange(size)))
    return factor


def _wishart_half(bartlett: Array, scale: Array) -> Array:
    """H = L⁻¹C′, for Bartlett's triangle L and scale = C C′. So H′H = C (L L′)⁻¹ C′."""
    return np.asarray(np.linalg.solve(np.tril(bartlett), np.linalg.cholesky(scale).mT))


def draw_wishart_half(rng: Generator, scale: Array, freedom: float) -> Array:
    """H, with H′H ~ IW(scale, freedom), by Bartlett's decomposition."""
    return _wishart_half(_bartlett(rng, len(scale), freedom), scale)


def draw_noise(rng: Generator, law: NormalInverseWishart) -> tuple[Array, Array]:
    """The random numbers of one draw, which depend on the law's shape and freedom alone."""
    return _bartlett(rng, len(law.scale), law.freedom), rng.standard_normal(law.mean.shape)


def _coefficients(law: NormalInverseWishart, noise: Array) -> Array:
    """Each draw is solved for by itself, so that its rounding is the same in any batch."""
    roots = np.broadcast_to(law.root, (len(noise), *law.root.shape[-2:]))
    spread = [dtrsm(1.0, root.T, each) for root, each in zip(roots, noise, strict=True)]
    return np.asarray(law.mean + spread)


def from_noise(law: NormalInverseWishart, bartlett: Array, normals: Array) -> tuple[Array, Array]:
    """B (draws, k, n) and Σ (draws, n, n), for stacks of what `draw_noise` gives.

    Σ = H′H, and B = mean + root′⁻¹ Z H for the standard `normals` Z. The law may be a stack too.
    """
    half = _wishart_half(bartlett, law.scale)
    return _coefficients(law, normals @ half), half.mT @ half


def draw(
    rng: Generator, law: NormalInverseWishart, covariance: Array | None = None
) -> tuple[Array, Array]:
    """Draw Σ (n, n) and then B (k, n) from the law, or only B if Σ is given."""
    if covariance is None:
        coefficients, covariances = from_noise(law, *(x[None] for x in draw_noise(rng, law)))
        return coefficients[0], covariances[0]
    noise = rng.standard_normal((1, *law.mean.shape)) @ np.linalg.cholesky(covariance).T
    return _coefficients(law, noise)[0], covariance
