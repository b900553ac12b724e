"""The arrays of the Hierarchical VAR, for n series, S shocks and T periods after P initial lags.

The aggregates, each sector and each instrument are a block: K series with the same p regressors,
yₜ = B xₜ + D εₜ + wₜ and wₜ ~ N(0, Ω). Blocks are independent given the shocks ε.
"""

from typing import NamedTuple

from macrovol.kernels.jit import Indices, Matrix, Vector


class Blocks(NamedTuple):
    """Blocks of one shape, with the prior Bₖⱼ ~ N(meanₖⱼ, (equation_sdₖ regressor_sdⱼ)²).

    A regressor is a row of `Panel.values`, its source, at some lag.
    """

    members: Indices  # (blocks, K)
    sources: Indices  # (blocks, p)
    lags: Indices  # (p,)
    mean: Matrix  # (K, p)
    equation_sd: Vector  # (K,)
    regressor_sd: Vector  # (p,)


class Spectrum(NamedTuple):
    """Each block's regressors, recombined to be orthogonal and to have N(0, I) coefficients.

    Blocks come in fours, side by side on a last axis.
    """

    directions: Matrix  # (fours, p, p, 4): a row has one new regressor's weights on the old
    eigenvalues: Matrix  # (fours, p, 4): the new regressors' sums of squares
    projections: Matrix  # (fours, K, p, 4): their products with y, less its prior mean


class Panel(NamedTuple):
    """The data, and all that is computed from them once."""

    values: Matrix  # (n + 1, P + T); the last row is the constant
    blocks: tuple[Blocks, ...]  # the aggregates come first
    spectra: tuple[Spectrum, ...]
    shared: Matrix  # (z, T): the first regressors of the aggregates and of every sector
    excluded: Matrix  # orthonormal rows that span what orthonormal shocks are orthogonal to
    instruments: Indices


class Prior(NamedTuple):
    """D has independent normal elements, and each Ω is inverse Wishart."""

    orthonormal: bool
    impact_mean: Matrix  # (S, n)
    impact_sd: Matrix  # (S, n); 0 fixes an impact at its mean
    covariance_scale: Matrix  # laid out as `State.covariance`
    freedom: Vector  # (n,)
    shared_mean: Matrix  # (n, z): of the coefficients on `Panel.shared`
    shared_precision: Matrix  # (n, z)


class State(NamedTuple):
    """A series' row holds its row of B or Ω, and then zeros."""

    shocks: Matrix  # ε, (S, T)
    impacts: Matrix  # D′, (S, n)
    coefficients: Matrix  # B, (n, the largest p)
    covariance: Matrix  # Ω, (n, the largest K)
