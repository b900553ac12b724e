"""The homoskedastic VAR with independent priors on B and Σ, which needs a Gibbs sampler."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.triangular.mean import draw_coefficients
from macrovol.kernels.triangular.structures import Regression
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.conjugate import draw_wishart_half
from macrovol.models.bvar.model import Bvar
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import NOTHING, Array, State
from macrovol.models.var import independent_minnesota, lagged, residual_variances

COVARIANCE_SHARE = 0.8  # E Σ, as a share of the variances that each series' own lags leave


class IndependentBvar(Bvar):
    """Each coefficient is normal, and Σ is inverse Wishart with n + 2 degrees of freedom."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        variances = residual_variances(self.y, settings.lags)
        self.mean, self.sd = independent_minnesota(
            variances, settings.lags, settings.tightness, settings.cross_tightness, self.own_lags
        )
        self.scale = np.diag(COVARIANCE_SHARE * variances)
        self.sweep_seconds += 4e-11 * self.y.size * self.sd.shape[1] ** 2

    def _covariance(self, rng: Generator, residuals: Array) -> Array:
        freedom = len(self.scale) + 2 + len(residuals)
        half = draw_wishart_half(rng, self.scale + residuals.T @ residuals, freedom)
        return np.asarray(half.T @ half)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        drawn = {
            "coefficients": rng.normal(self.mean, self.sd).T,
            "covariance": self._covariance(rng, self.y[:0]),
        }
        return {name: given.get(name, value) for name, value in drawn.items()}

    def start(self, rng: Generator) -> State:
        """A draw under the conjugate prior. From a poor fit, Σ would be nearly singular, and steps
        of one equation at a time would take very long to leave it."""
        settings = self.settings
        prior = conjugate.minnesota(self.y, settings.lags, settings.tightness, self.own_lags)
        coefficients, covariance = conjugate.draw(rng, conjugate.update(prior, self.y))
        return {"coefficients": coefficients, "covariance": covariance}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        """Σ given B, and then B equation by equation, through Σ = A⁻¹ Λ A⁻¹′."""
        x, targets = lagged(self.y, self.settings.lags)
        state["covariance"] = self._covariance(rng, targets - x @ state["coefficients"])
        root = np.linalg.cholesky(state["covariance"])
        triangle = np.ascontiguousarray(np.linalg.inv(root / np.diag(root)))
        precisions = np.repeat(np.diag(root)[:, None] ** -2.0, len(x), axis=1)
        regression = Regression(targets.T.copy(), x.T.copy(), self.mean, self.sd**-2.0, 0.0)
        rows = state["coefficients"].T.copy()
        draw_coefficients(rng, regression, triangle, precisions, rows)
        state["coefficients"] = rows.T.copy()
        return np.empty(0)
