"""Check a data set against the settings, and scale the priors to it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from macrovol.kernels.svmvar.structures import OWN_LAGS, VARIANCE_SHAPE, Data, Prior, SeriesPrior
from macrovol.models.checks import complete_values
from macrovol.models.names import require_series
from macrovol.models.protocol import Array, ModelError, labels_of
from macrovol.models.svmvar.settings import SvmvarSettings
from macrovol.models.var import independent_minnesota, lagged, residual_variances

COMPONENTS = ["macro", "financial"]
SPARE_PERIODS = 12  # beyond what each series' own autoregression needs


@dataclass(frozen=True)
class Design:
    settings: SvmvarSettings
    series: list[str]
    y: Array  # (lags + T, n)
    macro: Array  # (n): 1 or 0, by each series' group
    in_doubt: Array  # (n): whether it is unclassified

    @property
    def periods(self) -> int:
        return len(self.y) - self.settings.lags

    @property
    def initial_periods(self) -> int:
        """Of h."""
        return max(OWN_LAGS, self.settings.uncertainty_lags)

    @property
    def effects(self) -> int:
        """The coefficients of h in each equation."""
        return 2 * (self.settings.uncertainty_lags + 1)

    @property
    def searched(self) -> Array:
        """The series whose class is drawn."""
        return np.flatnonzero(self.in_doubt & (self.settings.classification != "fixed"))

    @property
    def markov(self) -> bool:
        return self.settings.classification == "time-varying" and bool(self.in_doubt.any())


def _classes(settings: SvmvarSettings, data: xr.Dataset, series: list[str]) -> tuple[Array, Array]:
    remedy = (
        'Put each series in the group "macro" or "financial", with data.groups or in its block.'
    )
    if "group" not in data:
        raise ModelError(f"svmvar needs to know the class of each series. {remedy}")
    groups = np.array([group.casefold() for group in labels_of(data, "group")])
    for name, group in zip(series, groups, strict=True):
        if group not in COMPONENTS:
            raise ModelError(
                f'Series "{name}" is in the group "{group}". {remedy} If its class is in doubt, '
                "choose the likelier one and list the series in model.unclassified."
            )
    require_series("unclassified", settings.unclassified, series)
    in_doubt = np.array([name in settings.unclassified for name in series])
    for component in COMPONENTS:
        if component not in groups[~in_doubt]:
            raise ModelError(
                f"No series is surely {component}, so nothing defines {component} uncertainty. "
                f'Put one in the group "{component}", and leave it out of model.unclassified.'
            )
    return (groups == COMPONENTS[0]).astype(float), in_doubt


def make_design(settings: SvmvarSettings, data: xr.Dataset) -> Design:
    series, y = labels_of(data, "series"), complete_values(data)
    macro, in_doubt = _classes(settings, data, series)
    if "controls" in data:
        raise ModelError("svmvar takes no controls. Remove data.controls, or add them as series.")
    if len(y) < (least := 2 * settings.lags + SPARE_PERIODS):
        raise ModelError(
            f"With {settings.lags} lags svmvar needs {least} periods, and the sample has "
            f"{len(y)}. Lower model.lags, or lengthen the sample."
        )
    for column in np.flatnonzero(residual_variances(y, settings.lags) <= 1e-12 * y.var(axis=0)):
        raise ModelError(
            f'Series "{series[column]}" follows exactly from its own lags, so it has no '
            f'volatility to measure. Drop it with data.exclude = ["{series[column]}"].'
        )
    return Design(settings, series, y, macro, in_doubt)


def make_data(design: Design) -> Data:
    scratch = np.zeros((design.periods, design.effects))
    rows = np.hstack([scratch, *lagged(design.y, design.settings.lags)]).T.copy()
    return Data(rows, rows.astype(np.float32), design.effects)


def make_prior(design: Design) -> Prior:
    """A Minnesota prior around zero, scaled by the residual variances d of own autoregressions."""
    settings, count = design.settings, len(design.series)
    variances = residual_variances(design.y, settings.lags)
    scale = np.sqrt(variances)
    _, minnesota = independent_minnesota(
        variances, settings.lags, settings.tightness, settings.cross_tightness, own_lag=0.0
    )
    slopes = minnesota[:, :-1]
    intercepts = np.full((count, 1), np.sqrt(settings.intercept_variance))
    impact = np.sqrt(settings.impact_variance) * np.tri(count, k=-1)
    decay = np.sqrt(settings.effect_variance) / np.arange(1, settings.uncertainty_lags + 2)
    # Unclassified series feed neither component, even if fixed, so that the three models nest.
    members = np.stack([design.macro, 1 - design.macro]) * ~design.in_doubt
    return Prior(
        coefficient_sd=np.hstack([np.outer(scale, decay.repeat(2)), slopes, intercepts, impact]),
        feedback_sd=settings.feedback_sd * members / settings.spreads(design.y),
        variance_scale=(VARIANCE_SHAPE - 1) * settings.uncertainty_variance,
        series=SeriesPrior(
            drift_mean=np.log(variances),
            drift_sd=float(np.sqrt(settings.drift_variance)),
            persistence_sd=settings.persistence_sd,
            variance_scale=(VARIANCE_SHAPE - 1) * settings.idiosyncratic_variance,
            initial_variance=settings.initial_variance,
        ),
        unclassified=design.searched,
        reference=design.macro[design.searched],
    )
