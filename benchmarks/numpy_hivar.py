"""The paper's Gibbs sampler in NumPy and SciPy: Gaussian shocks, dense blocks, and no moves.

It is written for speed. X′X and X′y are computed once, blocks of one shape share batched products,
LAPACK is called directly and in place, and the shocks are drawn without a Kalman filter.
"""

import numpy as np
from numpy.random import Generator
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from macrovol.kernels.hivar.regressors import regressors_of
from macrovol.kernels.hivar.structures import Blocks, Panel, Prior
from macrovol.models.protocol import Array, State


class DenseBlocks:
    """Each block's equations regress on w = (x, ε), with a precision of order K (p + S)."""

    def __init__(self, blocks: Blocks, panel: Panel, prior: Prior, periods: int) -> None:
        self.members, self.x = blocks.members, regressors_of(blocks, panel.values, periods)
        self.y = panel.values[blocks.members, -periods:]
        (count, self.size), self.width = blocks.members.shape, len(blocks.lags)
        order = self.width + len(prior.impact_mean)
        self.gram, self.cross = np.empty((count, order, order)), np.empty((count, self.size, order))
        self.gram[:, : self.width, : self.width] = self.x @ self.x.mT
        self.cross[..., : self.width] = self.y @ self.x.mT

        def joined(lags: Array, impacts: Array) -> Array:
            each = np.broadcast_to(lags, (count, *lags.shape))
            return np.dstack([each, impacts.T[blocks.members]]).reshape(count, -1)

        sd = joined(np.outer(blocks.equation_sd, blocks.regressor_sd), prior.impact_sd)
        self.prior_precision = sd**-2
        self.prior_linear = joined(blocks.mean, prior.impact_mean) / sd**2
        self.scale = prior.covariance_scale[blocks.members, : self.size]
        self.freedom = prior.freedom[blocks.members] + periods - np.arange(self.size)

    def draw(self, rng: Generator, state: State) -> tuple[Array, Array]:
        """Draw B, D and Ω. Returns these blocks' parts of D′Ω⁻¹u and D′Ω⁻¹D."""
        shocks, size, width = state["shocks"], self.size, self.width
        count, periods = shocks.shape
        on_shocks = (self.x.reshape(-1, periods) @ shocks.T).reshape(-1, width, count)
        self.gram[:, :width, width:], self.gram[:, width:, :width] = on_shocks, on_shocks.mT
        self.gram[:, width:, width:], self.cross[..., width:] = shocks @ shocks.T, self.y @ shocks.T
        inverse = np.linalg.inv(state["covariance"][self.members, :size])
        draws = (inverse @ self.cross).reshape(len(inverse), -1) + self.prior_linear
        noise, order = rng.standard_normal(draws.shape), draws.shape[1]
        precision = np.empty((order, order))
        tiles, diagonal = precision.reshape(size, -1, size, order // size), precision.ravel()
        for block, gram in enumerate(self.gram):
            np.multiply(inverse[block, :, None, :, None], gram[:, None], out=tiles)
            diagonal[:: order + 1] += self.prior_precision[block]
            root, _ = dpotrf(precision.T, lower=1, clean=0, overwrite_a=1)
            half = dtrsv(root, draws[block], lower=1) + noise[block]
            draws[block] = dtrsv(root, half, lower=1, trans=1)
        slopes, impacts = np.split(draws.reshape(self.cross.shape), [width], axis=2)
        state["coefficients"][self.members, :width] = slopes
        state["impacts"].T[self.members] = impacts

        innovations = self.y - slopes @ self.x
        flat = impacts.reshape(-1, count)
        residuals = innovations - (flat @ shocks).reshape(innovations.shape)
        bartlett = np.tril(rng.standard_normal(inverse.shape), -1)
        bartlett[:, np.arange(size), np.arange(size)] = np.sqrt(rng.chisquare(self.freedom))
        half = np.linalg.solve(
            np.linalg.cholesky(self.scale + residuals @ residuals.mT).mT, bartlett
        )
        inverse = half @ half.mT
        state["covariance"][self.members, :size] = np.linalg.inv(inverse)
        weighted = (inverse @ impacts).reshape(-1, count).T
        return weighted @ innovations.reshape(-1, periods), weighted @ flat


class Sampler:
    def __init__(self, panel: Panel, prior: Prior) -> None:
        periods = panel.shared.shape[1]
        self.parts = [DenseBlocks(blocks, panel, prior, periods) for blocks in panel.blocks]

    def __call__(self, rng: Generator, state: State) -> None:
        linear, information = map(sum, zip(*(p.draw(rng, state) for p in self.parts), strict=True))
        root = np.linalg.inv(np.linalg.cholesky(np.eye(len(linear)) + information))
        state["shocks"][:] = root.T @ (root @ linear + rng.standard_normal(linear.shape))
