"""The homoskedastic VAR with independent priors on B and Σ, which needs a Gibbs sampler."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.kernels.triangular.mean import draw_coefficients
from macrovol.kernels.triangular.structures import Regression, Separable
from macrovol.models.bvar import conjugate
from macrovol.models.bvar.conjugate import draw_wishart_half
from macrovol.models.bvar.evidence import Evidence, Hyperparameters, Prior
from macrovol.models.bvar.model import Bvar
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.protocol import NOTHING, Array, State
from macrovol.models.spaces import Size, separable_form
from macrovol.models.var import independent_minnesota, typical

COVARIANCE_SHARE = 0.8  # E Σ, as a share of the variances that each series' own lags leave


class IndependentBvar(Bvar):
    """Each coefficient is normal, and Σ is inverse Wishart with n + 2 degrees of freedom."""

    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        variances, lagged = self.variances, settings.lags * len(self.variances)
        mean, sd = independent_minnesota(
            variances,
            settings.lags,
            typical(settings.tightness),
            settings.cross_tightness,
            self.own_lags,
        )
        columns = np.minimum(np.arange(lagged + self.design.fixed), lagged)  # as for the constant
        self.mean, self.sd = (np.ascontiguousarray(each[:, columns]) for each in (mean, sd))
        self.scale = np.diag(COVARIANCE_SHARE * variances)
        x, _ = self.design.regression(self.y)
        self.separable = Separable(*separable_form(x.T, self.sd, variances, settings.lags))
        size = Size(len(variances), *x.shape)
        self.sweep_seconds += 3e-4 + size.seconds(self.separable.lags > 0)

    def _covariance(self, rng: Generator, residuals: Array) -> Array:
        """Draw Σ ~ IW(scale + U′U, n + 2 + T), for the `residuals` U (T, n)."""
        freedom = len(self.scale) + 2 + len(residuals)
        half = draw_wishart_half(rng, self.scale + residuals.T @ residuals, freedom)
        return np.asarray(half.T @ half)

    def log_prior(self, state: State) -> float:
        covariance = state["covariance"]
        squares = (((state["coefficients"].T - self.mean) / self.sd) ** 2).sum()
        squares += np.trace(np.linalg.solve(covariance, self.scale))
        return float(-(squares + (2 * len(covariance) + 3) * np.linalg.slogdet(covariance)[1]) / 2)

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        drawn = {
            "coefficients": rng.normal(self.mean, self.sd).T,
            "covariance": self._covariance(rng, self.y[:0]),
        }
        return {name: given.get(name, value) for name, value in drawn.items()}

    def start(self, rng: Generator) -> State:
        """A draw under the conjugate prior. From a poor fit, Σ would be nearly singular, and steps
        of one equation at a time would take very long to leave it."""
        prior = Prior(self.design, self.variances, self.own_lags, self.y[: self.lags])
        evidence = Evidence(prior, self.y, None)
        posterior = evidence.posterior(Hyperparameters(typical(self.settings.tightness)))
        coefficients, covariance = conjugate.draw(rng, evidence.law(posterior))
        return {"coefficients": coefficients, "covariance": covariance}

    def advance(self, rng: Generator, state: State, warmup: bool) -> Array:
        """Σ given B, and then B equation by equation, through Σ = A⁻¹ Λ A⁻¹′.

        The model is equation 28 of Carriero, Clark and Marcellino (2019).
        See docs/methods/bvar.md, "The independent prior".
        """
        x, targets = self.design.regression(self.y)
        state["covariance"] = self._covariance(rng, targets - x @ state["coefficients"])
        root = np.linalg.cholesky(state["covariance"])
        triangle = np.ascontiguousarray(np.linalg.inv(root / np.diag(root)))
        precisions = np.repeat(np.diag(root)[:, None] ** -2.0, len(x), axis=1)
        regression = Regression(
            targets.T.copy(), x.T.copy(), self.mean, self.sd**-2.0, 0.0, self.separable
        )
        rows = state["coefficients"].T.copy()
        draw_coefficients(rng, regression, triangle, precisions, rows)
        state["coefficients"] = rows.T.copy()
        return np.empty(0)
