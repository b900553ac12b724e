"""The run `LABEL/track` of a vintage: how its forecast changed, and how the earlier ones fared."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from macrovol.analysis.diagnostics import plain_verdict
from macrovol.analysis.evaluation.scoring import PERCENTILES, crps, percentiles_of, with_errors
from macrovol.analysis.revisions import published_vintages
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.panels import Panels
from macrovol.flows.planning.runs import Reference
from macrovol.flows.planning.study_plan import StudyPlan
from macrovol.flows.sampling.effects import StoredDraws
from macrovol.flows.sampling.in_process import run_here
from macrovol.flows.sampling.scored import TablePlan, Tables, TableSettings
from macrovol.models.protocol import ModelError, labels_of, values_of
from macrovol.models.registry import KINDS
from macrovol.models.structural.forecasts import news
from macrovol.models.structural.forecasts.effects import STEM, Forecast
from macrovol.models.structural.forecasts.measures import MEASURES, Measures
from macrovol.models.structural.forecasts.scenarios import UNCONDITIONAL
from macrovol.models.structural.forecasts.settings import ForecastSettings
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError
from macrovol.storage.errors import StoreError
from macrovol.storage.lookup import FORECAST, TRACK
from macrovol.storage.run import COMPLETE, open_group
from macrovol.storage.store import Store

MOST_VINTAGES = 36  # of the earlier ones, which each month are scored again on the newest data
DRAWS = 1000  # of each model, for the split of a change
NOISE = "noise"
TROUBLES = (StoreError, DataError, ModelError, np.linalg.LinAlgError)  # none holds a vintage back


@dataclass(eq=False)
class Published:
    """A stored run of forecasts."""

    store: Store
    id: str

    @cached_property
    def effects(self) -> Forecast:
        table = self.store.run(self.id).attrs["settings"]["model"]
        of = KINDS[table["of"]["kind"]].model_validate(table["of"])
        plain = {"of": of, "outlook": table["outlook"] | {"scenarios": ()}, "identified": None}
        return ForecastSettings(**table | plain).build(self.store.writer(self.id).data())

    @cached_property
    def draws(self) -> xr.Dataset:
        return open_group(self.store.run_folder(self.id), "posterior").sel(
            scenario=UNCONDITIONAL, drop=True
        )

    def medians(self) -> xr.DataArray:
        every = (self.draws[prefix + STEM] for prefix, _ in MEASURES.values())
        found = [each.load().reduce(np.median, ["chain", "draw"]).astype(float) for each in every]
        return xr.concat(found, pd.Index(list(MEASURES), name="measure", dtype=object))

    def chains(self) -> list[StoredDraws]:
        if not (model := self.store.model_of(self.id)):
            raise StoreError(f"The model behind the forecast {self.id} is no longer stored.")
        parent = Reference(**self.store.run(self.id).attrs["parent"] | {"id": model})
        count = min(parent.draws, math.ceil(DRAWS / parent.chains))
        return [
            StoredDraws(self.store, parent, at, count, self.effects) for at in range(parent.chains)
        ]


def _changes(old: Published, new: Published, months: list[str]) -> tuple[xr.Dataset, list[str]]:
    """The parts, and why there are none, if so."""
    vintages = pd.Index(months, name="vintage", dtype=object)
    medians = xr.concat([old.medians(), new.medians()], vintages, join="inner")
    found = xr.Dataset({"medians": medians.assign_attrs(long_name="the two forecasts' medians")})
    if not medians.size or old.effects.periods.freq != new.effects.periods.freq:
        return xr.Dataset(), ["The two forecasts have no period or no series in common."]
    if not news.are_alike(old.effects, new.effects):
        return found, ["The change is split only for a VAR that still has all its series."]
    try:
        parts = news.changes(old.effects, new.effects, old.chains(), new.chains())
    except TROUBLES as error:
        return found, [f"The change could not be split. {error}"]
    parts = parts.sel(series=labels_of(found, "series"))
    parts = parts.assign_coords({dim: medians[dim] for dim in ("measure", "series")})
    rest = (medians[1] - medians[0] - parts.sum("part", skipna=False)).drop_vars(
        "vintage", errors="ignore"
    )
    found["changes"] = xr.concat([parts, rest.expand_dims(part=[NOISE])], "part")
    found["changes"].attrs = {"long_name": "the parts of the change in the forecast's median"}
    return found, []


class Outcomes:
    """A vintage's published values, each in the measure that people quote."""

    def __init__(self, panel: xr.Dataset, forecast: Forecast) -> None:
        own = dict(zip(forecast.measures.names, forecast.measures.series, strict=True))
        rates = [name for name, each in own.items() if each.is_rate]
        measures = Measures(panel, rates, panel.sizes["time"], 0)
        self.series = dict(zip(measures.names, measures.series, strict=True))
        every = measures(values_of(panel, "y"), "", np.s_[:])
        columns = [every[MEASURES[x.usual][0]][:, at] for at, x in enumerate(measures.series)]
        values = panel["y"].copy(data=np.column_stack(columns))
        self.values = values.reindex(series=np.array(list(own), object))
        self.usual = np.array([self.series.get(x, y).usual for x, y in own.items()], object)


def _scored(old: Published, now: Outcomes) -> xr.Dataset:
    """Of the series that are as they were."""
    before, observed = old.effects.measures, now.values
    was = dict(zip(before.names, before.series, strict=True))
    time, count = old.draws["time"].values, math.prod(old.draws.sizes[x] for x in ("chain", "draw"))
    outcomes = observed.reindex(time=time).values
    ordered = np.full((*outcomes.shape, count), np.nan)
    for at, name in enumerate(labels_of(observed.to_dataset(), "series")):
        if name in was and name in now.series and was[name][:4] == now.series[name][:4]:
            draws = old.draws[MEASURES[now.usual[at]][0] + STEM].sel(series=name)
            ordered[:, at] = np.sort(draws.values.reshape(count, -1).T)
    cell, scores = ("horizon", "series"), crps(ordered, outcomes)
    pit = np.where(np.isnan(scores), np.nan, (ordered < outcomes[..., None]).mean(axis=-1))
    targets = old.effects.periods.astype(str).to_numpy(object)
    return xr.Dataset(
        {
            "percentiles": ((*cell, "percentile"), percentiles_of(ordered).astype(np.float32)),
            "outcome": (cell, outcomes, {"long_name": "the value in this vintage"}),
            "crps": (cell, scores, {"long_name": "the continuous ranked probability score"}),
            "pit": (cell, pit, {"long_name": "the share of the draws below the outcome"}),
            "target": ("horizon", targets, {"long_name": "the period that was forecast"}),
        },
        {
            "horizon": np.arange(len(time)) + 1,
            "series": observed["series"],
            "percentile": PERCENTILES,
        },
    )


class Track(TablePlan):
    """It `reads` a forecast for each vintage, the newest last. Its `data` has the outcomes."""

    def tabulate(self, store: Store) -> Tables:
        *months, _ = self.model.reads
        *earlier, new = (Published(store, run_id) for run_id in self.model.reads.values())
        with threadpool_limits(1):
            changes, notes = _changes(earlier[-1], new, list(self.model.reads)[-2:])
        outcomes, vintages = (
            Outcomes(self.data, new.effects),
            pd.Index(months, object, name="vintage"),
        )
        every = [_scored(each, outcomes) for each in earlier]
        scores = with_errors(xr.concat(every, vintages, join="outer", fill_value={"target": ""}))
        scores["scored_measure"] = "series", outcomes.usual, {"long_name": "what is scored of it"}
        groups = {"scores": scores} | ({"changes": changes} if changes else {})
        return Tables(groups, plain_verdict([], notes))


def _earlier(store: Store, study: str, month: str, label: str) -> dict[str, str]:
    """The ids of a label's whole runs in the vintages before a month."""
    found = {}
    for vintage in [x for x in published_vintages(store, study) if x < month][-MOST_VINTAGES:]:
        for run in (x for x in store.study(f"{study}@{vintage}")["runs"] if x["label"] == label):
            is_complete = (store.writer(run["id"]).attributes() or {}).get("status") == COMPLETE
            if is_complete and not store.run(run["id"]).damage():
                found[vintage] = run["id"]
    return found


def add_tracks(store: Store, archive: Archive, plan: StudyPlan, record: dict[str, Any]) -> None:
    """Make one for each model's forecast that has a past, and list them in the plan's record."""
    study, month = plan.study, str(plan.as_of)
    panels = Panels(archive, study.folder, month)
    for run in plan.runs.values():
        is_own = run.stage == FORECAST and "var" not in run.settings
        if not (is_own and (reads := _earlier(store, study.name, month, run.label))):
            continue
        label = run.label.removesuffix(f"/{FORECAST}")
        own = study.specifications.get(label, study.baseline)
        try:
            track = Track(
                label=f"{label}/{TRACK}",
                model=TableSettings(kind=TRACK, reads=reads | {month: run.id}, choices={}),
                data=panels.published(own.data, type(own.model), run.data.attrs["frequency"]),
                estimate=Estimate(0, 0),
                stage=TRACK,
                parent=Reference(run.id, **run.size),
                as_of=month,
            )
            run_here(store, track, study.name)
        except TROUBLES as error:
            record["notes"] = [*record["notes"], f'"{label}" has no track record: {error}']
        else:
            record["runs"].append({"id": track.id, "label": track.label, "stage": TRACK})
