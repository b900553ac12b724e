"""Density forecasts and scenarios, for a block of a model's draws."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.linalg import null_space

from macrovol.models.effects import Effects
from macrovol.models.protocol import Array, Draw, ModelError, Output, labels_of, named
from macrovol.models.structural import dynamics
from macrovol.models.structural.forecasts import paths
from macrovol.models.structural.forecasts.conditions import Conditions, require_known, values_ahead
from macrovol.models.structural.forecasts.measures import LARGEST, MEASURES, Measures
from macrovol.models.structural.forecasts.paths import Paths, Start
from macrovol.models.structural.forecasts.scenarios import UNCONDITIONAL, Read
from macrovol.models.structural.form import Adapter, Form, Future, stack_of
from macrovol.models.structural.settings import AdaptedSettings
from macrovol.models.units import periods_a_year
from macrovol.models.var import LARGE_ORDER

STEM, PAST, IMPACTS = "forecasts", "history", "impacts"
UNCERTAINTY = "forecast_log_uncertainty"
PATH = ("scenario", "time", "series")
OUTPUTS = {
    prefix + STEM: Output(PATH, f"the forecast {text}") for prefix, text in MEASURES.values()
}
OUTPUTS[UNCERTAINTY] = Output(("scenario", "time", "component"), "the forecast of log uncertainty")
RATES = (
    "The level and the yearly growth of a series that came as a growth rate are sums of its rates: "
    "{}. If those are annualised, divide by the periods in a year."
)
STILL, MOVED = 1e-7, 1e-4  # of a sum of standardised regressors: in the sample, and after it
LAST_YEAR = 2260  # that a stored date can have
PAST_YEARS = 8  # of history, for charts
BLOCK_BYTES, MOST_BLOCK = 48 * 2**20, 250
ROOT_WORK = 3e7  # for a block, since eigenvalues cost the cube of a matrix's order
Streams = Callable[[int], Generator]  # of a block, by a number that names their use


class Stack(NamedTuple):
    """A block's draws, with the `history` of z that the measures read."""

    values: Draw
    forms: Form
    history: Array


class Block(NamedTuple):
    """`outputs` are (draws, scenario, …), and `log_weights` and `strains` (draws, scenario).

    `sums` are over the draws: of the measures' recent past, and of the roots that were counted.
    """

    outputs: dict[str, Array]
    log_weights: Array
    strains: Array
    sums: dict[str, Array]


class Forecast(Effects):
    """`identified` has the scheme's shocks, if scenarios use those and not the model's own."""

    def __init__(
        self,
        settings: AdaptedSettings,
        data: xr.Dataset,
        outlook: Read,
        identified: Mapping[str, Sequence[str]] | None,
    ) -> None:
        self.adapter: Adapter = named(settings.adapter)(settings, data)
        adapter, self.horizon, self.identified = self.adapter, outlook.horizon, identified
        series, self.fixed = labels_of(adapter.data, "series"), len(adapter.factors)
        self.past = min(PAST_YEARS * periods_a_year(data), data.sizes["time"] - adapter.initial)
        self.measures = Measures(adapter.data, settings.cumulated(series), self.past, self.horizon)
        self.periods = self.measures.periods[self.measures.end :]
        if self.periods[-1].year > LAST_YEAR:
            raise ModelError(f"The forecast would run past {LAST_YEAR}. Lower forecast.horizon.")
        self.regressors = labels_of(data, "regressor") if "exogenous" in data else []
        self.exogenous = self._exogenous(data, outlook)
        self.conditions = [
            Conditions(each, self.measures, adapter.factors, self.regressors)
            for each in outlook.scenarios
        ]
        if self.regressors:
            self._require_estimated(data)
        if rates := settings.cumulated(series):
            self.notes = [
                RATES.format(
                    ", ".join(f'"{name}"' for name in rates[:4]) + ", ..." * (len(rates) > 4)
                )
            ]
        self.tries = outlook.tries if adapter.has_random_sizes else 1
        self.reads = [*adapter.reads, *adapter.processes]
        # Resampled draws repeat, so their weights judge them, and no R-hat does.
        self.outputs = {
            name: Output(output.dims, output.meaning, checked=False)
            for name, output in OUTPUTS.items()
            if adapter.factors or name != UNCERTAINTY
        }
        self.coords = {
            "scenario": [UNCONDITIONAL, *(each.name for each in outlook.scenarios)],
            "time": self.periods.to_timestamp().as_unit("ns").values,
            "series": series,
            "component": list(adapter.factors),
        }
        self._measure(data.sizes["time"], self.fixed + len(series))

    def _measure(self, periods: int, size: int) -> None:
        """The `block` of draws decides the random numbers, so no scenario changes it."""
        lags, horizon, shocks = self.adapter.initial, self.horizon, len(self.adapter.shocks)
        held = size * (10 * (periods + horizon) + 3 * lags * size + 2 * (horizon + lags) * shocks)
        self.block = int(np.clip(BLOCK_BYTES // (8 * held), 1, MOST_BLOCK))
        counts = [len(each.rows) for each in self.conditions]
        self.workspace = 8 * 4 * self.block * max(counts, default=0) * horizon * shocks
        solving = sum(1e-5 + 3e-10 * count**2 * horizon * shocks for count in counts)
        stepping = 5e-10 * horizon * lags * size**2 * (1 + len(counts) * self.tries)
        self.draw_seconds = (
            3e-4 + 1e-10 * periods * lags * size**2 + stepping + self.tries * solving
        )

    def _exogenous(self, data: xr.Dataset, outlook: Read) -> Array:
        """(H, regressors). A stated path takes the place of the data's own."""
        if outlook.exogenous and not self.regressors:
            raise ModelError(
                "forecast.exogenous gives paths, but the VAR has no exogenous regressors. Name "
                "them in data.exogenous, or fix a series' path in a scenario."
            )
        require_known("forecast.exogenous", outlook.exogenous, self.regressors, "regressors")
        values = np.full((self.horizon, len(self.regressors)), np.nan)
        if "exogenous_ahead" in data:
            known = data["exogenous_ahead"].values[: self.horizon]
            values[: len(known)] = known
        where = "forecast.exogenous.{}".format
        stated = {
            x: values_ahead(where(x), [y], self.periods) for x, y in outlook.exogenous.items()
        }
        values = self._replaced(values, stated)
        for row, column in np.argwhere(np.isnan(values)):
            raise ModelError(
                f'The forecast needs the exogenous regressor "{self.regressors[column]}" in '
                f"{self.periods[row]}. Extend its data, or give its path under forecast.exogenous."
            )
        return values

    def _require_estimated(self, data: xr.Dataset) -> None:
        """A sum of regressors that never moves in the sample has its flat prior's coefficient."""
        past = data["exogenous"].values[self.adapter.initial :]
        center, spread = past.mean(axis=0), np.where(np.ptp(past, axis=0), past.std(axis=0), 1)
        still = null_space((past - center) / spread, STILL)
        stated = (self._replaced(self.exogenous, each.exogenous) for each in self.conditions)
        moves = (np.concatenate([self.exogenous, *stated]) - center) / spread @ still @ still.T
        if names := [
            f'"{x}"' for x in np.compress(abs(moves).max(axis=0) > MOVED, self.regressors)
        ]:
            problem = (
                f"regressors {', '.join(names)} move as one in the sample and apart in the "
                "forecast, so their effects are unknown. Remove one"
                if names[1:]
                else f"regressor {names[0]} is constant in the sample and moves in the forecast, "
                "so its effect is unknown. Remove it"
            )
            raise ModelError(f"The exogenous {problem}, or change the sample.")

    def _replaced(self, values: Array, stated: Mapping[str, Array]) -> Array:
        values = values.copy()
        for name, path in stated.items():
            np.copyto(values[:, self.regressors.index(name)], path, where=np.isfinite(path))
        return values

    def require_reachable(self, zeros: Sequence[tuple[str, str, int]] = ()) -> None:
        """Before any sampling, on a VAR with random values wherever this one has no zero.

        `zeros` are those of identified shocks: each shock, series and horizon.
        """
        rng, moved, names = np.random.default_rng(0), self.adapter.moved(), self.measures.names
        slopes = rng.normal(0, 1 / len(moved), (1, self.adapter.initial, len(moved), len(moved)))
        for conditions in (each for each in self.conditions if each.parts or each.scenario.shocks):
            impact, where = moved, conditions.where
            if shocks := conditions.scenario.shocks:
                if self.adapter.factors:
                    raise ModelError(
                        f"{where} names shocks. Where the series feed back on volatility, no shock "
                        "can be held as it was. Remove shocks, or use a bvar-sv."
                    )
                require_known(where, shocks, list(self.identified or self.adapter.shocks), "shocks")
                if not conditions.parts:
                    raise ModelError(f"{where} names shocks, and fixes no series. Remove shocks.")
                if self.identified:
                    impact = np.array([~np.isin(names, self.identified[x]) for x in shocks]).T
                else:
                    impact = moved[:, [self.adapter.shocks.index(name) for name in shocks]]
            impact = (impact * rng.uniform(1, 2, impact.shape))[None]
            responses = dynamics.responses(slopes, impact, self.horizon - 1)
            for shock, series, step in zeros:
                columns = np.isin(shocks, shock).nonzero()[0]
                responses[:, step : step + 1, names.index(series), columns] = 0
            design = paths.design_of(responses, conditions)
            try:
                paths.Projection(design.reshape(*design.shape[:2], -1))
            except paths.Unreached as error:
                raise conditions.unreached(error.args[0]) from None

    def stack(self, draws: Sequence[Draw]) -> Stack:
        forms, rows = self.adapter.forms(draws), self.measures.end
        lacking = max(0, rows - forms.history.shape[1])  # initial lags that no equation reads
        history = np.pad(forms.history[:, -rows:], ((0, 0), (lacking, 0), (0, 0)), mode="edge")
        return Stack(stack_of(draws, list(draws[0])), forms, history)

    def _start(self, stack: Stack, exogenous: Array) -> Start:
        system, initial = stack.forms.system, stack.forms.history
        drift = self.adapter.drift(system, stack.values, exogenous)
        return Start(drift, system.slopes, system.impact, initial[:, -system.slopes.shape[1] :])

    def _noise(self, rng: Generator, stack: Stack) -> tuple[Future, Array]:
        future = self.adapter.future(rng, stack.values, self.horizon)
        return future, rng.standard_normal(future.sizes.shape)

    def _free(self, rng: Generator, stack: Stack, start: Start) -> Paths:
        future, noise = self._noise(rng, stack)
        if self.adapter.factors:
            return paths.in_steps(start, future, noise)
        return Paths(paths.simulated(start, future.sizes * noise), *np.zeros((2, len(noise))))

    def _driving(self, stack: Stack, shocks: Sequence[str]) -> Array | None:
        """(draws, S, any): the innovations that each of these shocks stands for."""
        impact, adapter = stack.forms.system.impact, self.adapter
        if not (names := list(dict.fromkeys(shocks))):
            return None
        if self.identified:
            own = stack.values[IMPACTS][..., [list(self.identified).index(x) for x in names]]
            return np.linalg.solve(impact, own / self.measures.units.scale[:, None])
        places = [adapter.shocks.index(name) for name in names]
        if adapter.is_labelled:
            return np.tile(np.eye(len(adapter.shocks))[:, places], (len(impact), 1, 1))
        covariance = impact * stack.forms.variances[:, None] @ impact.mT
        return np.linalg.solve(impact, np.linalg.cholesky(covariance)[..., places])

    def _conditional(self, streams: Streams, stack: Stack, conditions: Conditions) -> Paths:
        """Each draw tries several futures of its volatilities, and keeps one by its weight. Their
        mean weight is the draw's. The first try has the unconditional forecast's random numbers."""
        scenario = conditions.scenario
        start = self._start(stack, self._replaced(self.exogenous, conditions.exogenous))
        if not conditions.parts:
            return self._free(streams(0), stack, start)
        rng = streams(1 + zlib.crc32(scenario.name.encode()))
        targets = conditions.targets(rng, stack.history)
        if not self.adapter.factors:
            responses = dynamics.responses(start.slopes, start.impact, self.horizon - 1)
            design, driving = (
                paths.design_of(responses, conditions),
                self._driving(stack, scenario.shocks),
            )
            mean = paths.simulated(start, np.zeros((len(design), *design.shape[2:])))
            needed = targets - paths.sums_of(conditions, mean)

        def tried(rng: Generator) -> Paths:
            future, noise = self._noise(rng, stack)
            if self.adapter.factors:
                found = paths.in_steps(start, future, noise, (conditions, targets))
            else:
                found = paths.at_once(start, future.sizes, noise, design, needed, driving)
            return found._replace(log_weight=np.nan_to_num(found.log_weight, nan=-LARGEST))

        values, total, strain = tried(streams(0))
        for _ in range(0 if scenario.shocks or scenario.weighted is False else self.tries - 1):
            other = tried(rng)
            total = np.logaddexp(total, other.log_weight)
            is_kept = np.log(rng.random(len(total))) < other.log_weight - total
            values[is_kept] = other.values[is_kept]
        return Paths(values, total * scenario.is_weighted, strain)

    def _outputs(self, stack: Stack, ahead: Array) -> dict[str, Array]:
        ahead = np.nan_to_num(ahead).clip(-LARGEST, LARGEST)
        whole = np.concatenate([stack.history, ahead], axis=1)[..., self.fixed :]
        values = self.measures(whole, STEM, np.s_[self.measures.end :])
        return values | {UNCERTAINTY: ahead[..., : self.fixed]}

    def _sums(self, stack: Stack, ahead: Array) -> dict[str, Array]:
        slopes, end = stack.forms.system.slopes, self.measures.end
        whole = np.concatenate([stack.history, ahead], axis=1)[..., self.fixed :]
        past = self.measures(whole, PAST, np.s_[end - self.past : end])
        order = min(slopes.shape[1] * slopes.shape[2], LARGE_ORDER)
        roots = dynamics.largest_roots(slopes[: 1 + int(ROOT_WORK / order**3)])
        counts = {"roots": np.array(len(roots)), "explosive": np.array((roots >= 1).sum())}
        return {name: values.sum(axis=0) for name, values in past.items()} | counts

    def simulate(
        self, streams: Streams, draws: Sequence[Draw], turned: Sequence[Draw] | None = None
    ) -> Block:
        """`turned` are the identified run's draws, each with its shocks' `IMPACTS` (n, shocks)."""
        stack = self.stack(draws)
        other = self.stack(turned) if turned else stack
        with np.errstate(all="ignore"):
            found = [(stack, self._free(streams(0), stack, self._start(stack, self.exogenous)))]
            for conditions in self.conditions:
                own = other if conditions.scenario.shocks else stack
                try:
                    found.append((own, self._conditional(streams, own, conditions)))
                except paths.Unreached as error:
                    raise conditions.unreached(error.args[0]) from None
            every = [self._outputs(own, each.values) for own, each in found]
            sums = self._sums(stack, found[0][1].values)
        outputs = {name: np.stack([x[name] for x in every], 1, dtype="f4") for name in self.outputs}
        _, log_weights, strains = zip(*(each for _, each in found), strict=True)
        return Block(outputs, np.transpose(log_weights), np.transpose(strains), sums)

    def compute(self, rng: Generator, draws: Sequence[Draw], number: int) -> Mapping[str, Array]:
        """The draws are simulated ones, resampled by their weights."""
        return draws[number]
