"""Put a run through the checks: its plan before sampling, and its draws after."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from macrovol.analysis.cautions import fitted, priors, series
from macrovol.analysis.cautions.finding import Case, Finding
from macrovol.models.bvar.settings import SecondStageSettings
from macrovol.models.protocol import Array, Fit, ModelError, ModelSettings, RunSettings, Sampler
from macrovol.models.registry import KINDS
from macrovol.storage.lookup import LATER
from macrovol.storage.run import COMPLETE
from macrovol.storage.store import Store

Caution = dict[str, Any]

BEFORE = (
    *(series.collinear, series.dummies, series.constant_stretches, series.seasonality),
    *(priors.levels, priors.growth_rates, priors.scales, priors.few_periods),
)
AFTER = (fitted.outliers, fitted.explosive, fitted.autocorrelation)
CHECKED, INHERITING = ("model", "var"), ("var", *LATER)  # stages
DRAWS, DRAW_BYTES = 100, 64 * 2**20
GIBBS_WARMUP = 50


def _case(model: ModelSettings, data: xr.Dataset) -> Case:
    return Case(data, model.assumptions(data))


def _before(case: Case) -> list[Finding]:
    return [finding for check in BEFORE for finding in check(case)]


def _worded(findings: list[Finding], case: Case, settings: Mapping[str, Any]) -> list[Caution]:
    return [finding.caution({**settings, "series": case.series}) for finding in findings]


def before_sampling(
    model: ModelSettings, data: xr.Dataset, settings: Mapping[str, Any]
) -> list[Caution]:
    """`settings` are the run's further sections. Data that has no posterior is refused."""
    findings = _before(case := _case(model, data))
    for caution in _worded([finding for finding in findings if finding.fatal], case, settings):
        raise ModelError(caution["message"])
    return _worded(findings, case, settings)


def _stored_draws(run: xr.DataTree) -> Iterator[dict[str, Array]]:
    """Draws spread over the chains, with the posterior means of what is kept as moments."""
    moments = run["moments"].data_vars if "moments" in run else {}
    means = {
        str(k).removesuffix("_mean"): v.values
        for k, v in moments.items()
        if str(k).endswith("_mean")
    }
    posterior = run["posterior"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    count = int(np.clip(DRAW_BYTES * chains * draws // posterior.nbytes, 1, DRAWS))
    for chain in range(min(chains, count)):
        # The last ones, which share a chunk or two.
        late = posterior.isel(chain=chain, draw=slice(-max(1, count // chains), None)).load()
        arrays = {str(name): array.values.astype(float) for name, array in late.data_vars.items()}
        for row in range(late.sizes["draw"]):
            yield means | {name: values[row] for name, values in arrays.items()}


def fresh_draws(model: Sampler, warmup: int) -> Iterator[Mapping[str, Array]]:
    """A second stage may keep only moments of its coefficients, but more are cheap to draw."""
    state = model.start(rng := np.random.default_rng(0))
    for sweep in range(-warmup, DRAWS):
        model.advance(rng, state, sweep < 0)
        if sweep >= 0:
            yield model.record(state)


def with_draws(
    model: ModelSettings, data: xr.Dataset, fits: Iterable[Fit | None], settings: Mapping[str, Any]
) -> list[Caution]:
    """A run's own cautions, those of `before_sampling` first. A model may have no `fit`."""
    findings = _before(case := _case(model, data))
    if first := next(found := filter(None, fits), None):
        summary = fitted.Fitted.of(itertools.chain([first], found))
        findings += [finding for check in AFTER for finding in check(case, summary)]
    return _worded(findings, case, settings)


class Review:
    """The cautions of a store's runs. A run also has those of the run that it reads."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._found: dict[str, list[Caution]] = {}

    def of(self, run_id: str) -> list[Caution]:
        """As stored. A finished run of a release that had no cautions is checked now."""
        if run_id not in self._found:
            attrs = (run := self.store.run(run_id)).attrs
            if "cautions" in attrs or run.status != COMPLETE:
                self._found[run_id] = attrs.get("cautions", [])
            elif attrs["stage"] in CHECKED:
                table = attrs["settings"]["model"]
                kind = SecondStageSettings if attrs["stage"] == "var" else KINDS[table["kind"]]
                self._found[run_id] = self.check(run_id, kind.model_validate(table), run.tree)
            else:
                self._found[run_id] = self._inherited(attrs)
        return self._found[run_id]

    def check(self, run_id: str, settings: RunSettings, run: xr.DataTree) -> list[Caution]:
        """From these draws and moments, which need not be stored yet."""
        attrs, own = self.store.run(run_id).attrs, []
        if attrs["stage"] in CHECKED and isinstance(settings, ModelSettings):
            model = settings.build(data := self.store.writer(run_id).data())
            draws: Iterator[Mapping[str, Array]] = _stored_draws(run)
            if isinstance(settings, SecondStageSettings):
                data = data.isel(series=slice(-settings.appended))
                draws = fresh_draws(model, GIBBS_WARMUP * (not settings.is_exact(data)))
            own = with_draws(settings, data, map(model.fit, draws), attrs["settings"])
        return own + self._inherited(attrs)

    def _inherited(self, attrs: Mapping[str, Any]) -> list[Caution]:
        parent = attrs["parent"] if attrs["stage"] in INHERITING else None
        if not (parent and self.store.writer(parent["id"]).attributes()):
            return []
        return [{"run": parent["id"]} | caution for caution in self.of(parent["id"])]
