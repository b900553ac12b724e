"""The results of identified shocks, for draws that come with their rotations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Draw, ModelError, Output, named
from macrovol.models.structural import dynamics
from macrovol.models.structural.effects import FACTOR_OUTPUTS, OUTPUTS
from macrovol.models.structural.form import Adapter, named_apart, stack_of
from macrovol.models.structural.identification.consistency import require_consistent
from macrovol.models.structural.identification.names import Names
from macrovol.models.structural.identification.reduced import Reduced
from macrovol.models.structural.identification.scheme import Scheme
from macrovol.models.structural.identification.search import Search
from macrovol.models.structural.settings import INITIAL, OTHERS, VarModelSettings
from macrovol.models.units import Units

BLOCK_BYTES, BLOCK_SECONDS = 48 * 2**20, 10  # the most that a block of the search takes
BATCH_BYTES, MOST_BATCH = 12 * 2**20, 250
SOURCES = {
    f"parent_{dim}": Output((), f"the {dim} of the model's run that it turns", group="sample_stats")
    for dim in ("chain", "draw")
}
UNWEIGHTED = (
    "Events have no narrative weights under stochastic volatility, or if any falls under the "
    "pandemic's scaling. The shocks are not standard normal there."
)


def _require_turnable(settings: VarModelSettings, adapter: Adapter, scheme: Scheme) -> None:
    kind, size = settings.kind, len(adapter.factors) + adapter.data.sizes["series"]
    if len(adapter.shocks) > size:
        raise ModelError(
            f"[identify] cannot turn the shocks of {kind}. It has more shocks than aggregates, so "
            "their residuals do not determine them. Its priors on the sectors' responses identify "
            "them already, and a rotation would undo that. Remove [identify], or use a bvar."
        )
    if settings.tracing.shock_date:
        raise ModelError(
            "model.shock_date sizes Cholesky shocks. For identified ones, give that period as "
            "identify.covariance_at instead."
        )
    if scheme.covariance_at and not settings.is_volatile:
        raise ModelError(
            "identify.covariance_at is for a covariance that changes over time, and that of "
            f"{kind} does not. Remove it."
        )
    if adapter.factors and scheme.zero_weights == "structural":
        raise ModelError(
            'identify.zero_weights = "structural" is a prior over rotations of all the shocks, and '
            f"{kind} keeps those to uncertainty as they are. Remove it."
        )
    for name in scheme.shocks.keys() & {*adapter.factors, INITIAL, OTHERS}:
        raise ModelError(f'identify.shocks names "{name}", which is taken. Choose another name.')


class Identified(Effects):
    """Any factors' shocks come first, as they are. Unnamed shocks are one remainder."""

    def __init__(self, settings: VarModelSettings, data: xr.Dataset, scheme: Scheme) -> None:
        self.adapter = adapter = named(settings.adapter)(settings, data)
        _require_turnable(settings, adapter, scheme)
        names, self.fixed = Names(data, adapter.initial), len(adapter.factors)
        self.horizon, series = settings.tracing.horizon, names.all_series
        self.units, self.y = Units(data, settings.cumulated(series)), data["y"].values
        normal = 0 if settings.is_volatile else len(names.periods) - adapter.scaled
        self.search = Search(scheme, names, self.units.scale, self.fixed, normal)
        at = scheme.covariance_at
        self.dates = names.window("covariance_at", at, at) if at else None
        self.reads = [*adapter.reads, *(adapter.paths if at else ())]
        self.has_scales = bool(adapter.scaled and scheme.outside_series)
        self.reads += adapter.processes if self.has_scales else ()
        has_roles = any(clause.has_role for clause in self.search.clauses)
        is_unweighted = has_roles and scheme.narrative_weights and not self.search.is_normal
        self.notes = [UNWEIGHTED] * is_unweighted

        shocks = named_apart(adapter.factors, [*scheme.shocks, *dict.fromkeys(scheme.generalised)])
        self.has_rest = len(scheme.shocks) < len(series)
        outputs = OUTPUTS | (FACTOR_OUTPUTS if adapter.factors else {}) | SOURCES
        absent = ("largest_root", *["decomposition"] * bool(scheme.generalised))
        # Resampled draws repeat, so their weights judge them, and no R-hat does.
        self.outputs = {
            name: replace(output, checked=False)
            for name, output in outputs.items()
            if not name.startswith(absent)
        }
        self.coords = {
            "horizon": np.arange(self.horizon + 1),
            "time": data["time"].values[adapter.initial :],
            "series": series,
            "component": list(adapter.factors),
            "shock": shocks,
            "part": [INITIAL, *shocks, *[OTHERS] * self.has_rest],
        }
        self._measure(len(names.periods), len(adapter.shocks), len(shocks), has_roles)
        self._held: tuple[object, int, dict[str, Array]] = (None, -1, {})

    def _measure(self, periods: int, size: int, count: int, has_roles: bool) -> None:
        """The search's `block` of draws decides its random numbers, so no horizon changes it."""
        search, lags = self.search, self.adapter.initial
        form = size * (6 * periods + 2 * lags * size)
        searched = size**2 * (search.horizon + (lags + 1) * (1 + len(search.zeros)))
        traced = size * (3 * periods * (count + 2) + 3 * size * (self.horizon + lags))
        candidates = search.tries * size * (count + has_roles * size / 10)
        seconds = 1e-4 + 4e-10 * candidates * (20 + count + len(search.zeros))
        fitting = BLOCK_BYTES // (8 * (form + searched))
        self.block = int(np.clip(min(fitting, BLOCK_SECONDS / seconds), 1, MOST_BATCH))
        self.batch = int(np.clip(BATCH_BYTES // (8 * (form + traced)), 1, MOST_BATCH))
        self.draw_seconds = seconds + 1e-4 + 1e-10 * traced * lags * size / 3
        self.workspace = 8 * search.tries * size * (count + len(search.zeros) + 4)

    def require_consistent(self) -> None:
        """Planning asks this once, so that no task need."""
        require_consistent(self.search.columns, self.search.clauses)

    def reduced(self, draws: Sequence[Draw]) -> Reduced:
        reduced = Reduced.of(self.adapter.forms(draws), self.fixed, self.dates)
        if not self.has_scales:
            return reduced
        return reduced._replace(scales=self.adapter.scales(stack_of(draws, self.reads)))

    def in_units(self, responses: Array) -> dict[str, Array]:
        """From the responses (draws, h, n, any) of the series as the model has them."""
        last = np.moveaxis(responses, 0, -1)
        return {
            "responses": responses * self.units.scale[:, None],
            "level_responses": np.moveaxis(self.units.levels(last), -1, 0),
        }

    def _decomposition(self, reduced: Reduced, turn: Array) -> dict[str, Array]:
        """Shock j adds P qⱼ qⱼ′ eₜ on impact, and the rest what those leave of P eₜ."""
        impact, (count, periods, size) = reduced.system.impact, reduced.shocks.shape
        loadings = turn[:, :, None] * (impact @ turn)[:, None]  # by shock e, variable and part
        if self.has_rest:
            rest = impact.mT - loadings.sum(axis=-1)
            loadings = np.concatenate([loadings, rest[..., None]], axis=-1)
        inputs = reduced.shocks @ loadings.reshape(count, size, -1)
        inputs = inputs.reshape(count, periods, size, -1)
        parts = dynamics.decompose(reduced.system, reduced.history, inputs)[:, :, self.fixed :]
        return {
            "decomposition": self.units.parts(parts),
            "decomposition_explodes": ~dynamics.is_bounded(parts, self.y),
        }

    def trace(self, reduced: Reduced, rotations: Array) -> dict[str, Array]:
        """The results of a stack of draws, given their rotations (draws, k, n)."""
        fixed, (count, named, size) = self.fixed, rotations.shape
        turn = np.tile(np.eye(fixed + size, fixed + named), (count, 1, 1))
        turn[:, fixed:, fixed:] = rotations.mT
        _, slopes, impact = reduced.system
        with np.errstate(over="ignore", invalid="ignore"):
            every = dynamics.responses(slopes, impact, self.horizon)
            responses = (every.reshape(count, -1, fixed + size) @ turn).reshape(
                *every.shape[:3], -1
            )
            variances = np.einsum("dhis,dhis->dhi", every, every).cumsum(axis=1)[..., None]
            values = self.in_units(responses[:, :, fixed:]) | {
                "uncertainty_responses": responses[:, :, :fixed],
                "variance_shares": ((responses**2).cumsum(axis=1) / variances)[:, :, fixed:],
                "shocks": reduced.shocks @ turn,
            }
            if "decomposition" in self.outputs:
                values |= self._decomposition(reduced, turn)
        return {name: values[name] for name in self.outputs if name in values}

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        """A draw holds its `rotation` and its `SOURCES` too. A batch of them is traced at once."""
        first = number // self.batch * self.batch
        if self._held[0] is not draws or self._held[1] != first:
            batch = [draws[row] for row in range(first, min(first + self.batch, len(draws)))]
            own = {
                name: np.array([each[name] for each in batch]) for name in ("rotation", *SOURCES)
            }
            self._held = draws, first, self.trace(self.reduced(batch), own.pop("rotation")) | own
        return {name: values[number - first] for name, values in self._held[2].items()}
