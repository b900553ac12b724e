"""The VAR under a flat prior, whose posterior is centred on least squares."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.bvar import conjugate
from macrovol.models.bvar.model import ConjugateBvar
from macrovol.models.bvar.settings import BvarSettings
from macrovol.models.gaps import has_gaps
from macrovol.models.protocol import NOTHING, Array, ModelError, State

COLLINEAR = 1e-10  # what the earlier columns of [X Y] leave of one, as a share of its length
REMEDY = 'Use fewer lags or series, a longer sample, or prior = "conjugate".'


class FlatBvar(ConjugateBvar):
    def __init__(self, settings: BvarSettings, data: xr.Dataset) -> None:
        super().__init__(settings, data)
        if has_gaps(data):
            raise ModelError(
                'With gaps in the data, prior = "flat" may have no posterior. Set data.missing to '
                '"trim" or "interpolate", or use prior = "conjugate".'
            )
        _ = self.posterior  # so that planning refuses data that cannot determine it

    @cached_property
    def posterior(self) -> conjugate.NormalInverseWishart:
        y, regression = self.y, self.design.regression(self.y)
        columns = np.hstack(regression)
        periods, least = columns.shape
        if periods < least:
            raise ModelError(
                f'With prior = "flat" the data alone must determine {least - y.shape[1]} '
                f"coefficients an equation and the covariance, which takes {least} periods after "
                f"the initial lags. There are {periods}. {REMEDY}"
            )
        pivots = np.diag(np.asarray(np.linalg.qr(columns, mode="r")))
        if (abs(pivots) <= COLLINEAR * np.linalg.norm(columns, axis=0)).any():
            raise ModelError(
                "A series or an exogenous regressor is an exact combination of the others, their "
                'lags and the constant, as a full set of seasonal dummies is. So prior = "flat" '
                'has no posterior. Remove it, or use prior = "conjugate".'
            )
        return conjugate.least_squares(*regression)

    def scores(self) -> dict[str, float]:
        """An improper prior has no marginal likelihood."""
        return {}

    def start(self, rng: Generator) -> State:
        coefficients, covariance = conjugate.draw(rng, self.posterior)
        return {"coefficients": coefficients, "covariance": covariance}

    def draw_prior(self, rng: Generator, given: Mapping[str, Array] = NOTHING) -> State:
        if not {"coefficients", "covariance"} <= given.keys():
            raise ModelError(
                'Nothing can be drawn from prior = "flat", which is improper. Give both the '
                "coefficients and the covariance, or take the truth from the posterior."
            )
        return {name: given[name] for name in ("coefficients", "covariance")}
