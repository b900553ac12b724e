"""Reduced-form draws as identification sees them: a stack, with shocks of unit variance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from macrovol.models.protocol import Array
from macrovol.models.structural.form import Form, System, innovations_of


class Reduced(NamedTuple):
    """Each array has the draws as its first axis. The residuals are `impact` P times `shocks`.

    The first `fixed` shocks are those of volatility factors, which no rotation turns. `scales`
    (draws, T) are a pandemic's, where outside series are compared with the shocks.
    """

    system: System
    history: Array
    shocks: Array
    fixed: int
    scales: Array | None = None

    @classmethod
    def of(cls, forms: Form, fixed: int, dates: range | None = None) -> "Reduced":
        """P P′ is each draw's average covariance, over the sample or over these periods."""
        variances = forms.variances
        if dates is not None:
            assert forms.variance_path is not None
            variances = forms.variance_path[:, dates].mean(axis=1)
        sizes = np.sqrt(variances)[:, None]
        system = forms.system._replace(impact=forms.system.impact * sizes)
        return cls(system, forms.history, forms.innovations / sizes, fixed)

    @classmethod
    def at_mean(cls, means: Mapping[str, Array], fixed: int) -> "Reduced":
        """A stack of one, from the means of what `sums` adds up."""
        impact = means["impact"].copy()
        impact[fixed:, fixed:] = np.linalg.cholesky(means["covariance"])
        system = System(means["constant"][None], means["slopes"][None], impact[None])
        history, scales = means["history"][None], means.get("scales")
        shocks = innovations_of(system, history)
        return cls(system, history, shocks, fixed, None if scales is None else scales[None])

    def sums(self) -> dict[str, Array]:
        turned = self.system.impact[:, self.fixed :, self.fixed :]
        every = self.system._asdict() | {"history": self.history, "covariance": turned @ turned.mT}
        every["scales"] = self.scales
        return {name: values.sum(axis=0) for name, values in every.items() if values is not None}

    def steady(self, dates: Array) -> Array:
        """The shocks of these periods over their scales, so that no few outweigh the rest."""
        shocks = self.shocks[:, dates]
        return shocks if self.scales is None else shocks / self.scales[:, dates, None]

    def long_run(self) -> Array:
        """(draws, m, S): the sum of all responses, (I − Σₗ Bₗ)⁻¹ P."""
        _, slopes, impact = self.system
        return np.linalg.solve(np.eye(impact.shape[1]) - slopes.sum(axis=1), impact)
