"""One specification as an evaluation sees it: its panel at any origin, and its outcomes."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation.calendar import period_of
from macrovol.flows.evaluation.forecasting import predictive_of
from macrovol.flows.planning.first_stage import plan_model, with_cautions
from macrovol.flows.planning.panels import Panels, suited_panel, unanchored
from macrovol.flows.planning.runs import RunPlan
from macrovol.flows.study.settings import SamplerSettings, Specification
from macrovol.flows.study.validation import validate
from macrovol.models.gaps import steps_of
from macrovol.models.protocol import ModelError, ModelSettings, labels_of
from macrovol.models.structural.forecasts.targets import Targets, history
from macrovol.models.structural.settings import VarModelSettings
from macrovol.sources.errors import DataError
from macrovol.sources.panels.selection import Selector
from macrovol.sources.periods import parse_period
from macrovol.sources.settings import DataSettings


@contextlib.contextmanager
def naming(label: str, origin: pd.Period | None = None) -> Iterator[None]:
    where = f'In the run "{label}"' + f", at the origin {origin}" * (origin is not None)
    try:
        yield
    except (ModelError, StudyError) as error:
        raise StudyError(f"{where}: {error}") from None
    except DataError as error:
        raise DataError(f"{where}: {error}") from None


class Entrant:
    """`panels` hold the newest data. They tell its frequency and its series, and no more."""

    def __init__(self, label: str, specification: Specification, panels: Panels) -> None:
        model, data = specification.model, specification.data
        assert specification.evaluate
        self.label, self.data, self.design = label, data, specification.evaluate
        if data.blank:
            raise StudyError("data.blank has no data to forecast. Use: macrovol montecarlo STUDY")
        if not isinstance(model, VarModelSettings):
            raise StudyError(
                f'The kind "{model.kind}" forecasts no observed series, so it has no outcome to be '
                "scored on. Evaluate a VAR, such as a bvar-sv or a gfsv."
            )
        if data.exogenous and not self.design.exogenous_known:
            raise StudyError(
                "A forecast would read data.exogenous after its origin. If those values were known "
                "ahead, as dummies and trends are, set evaluate.exogenous_known = true. Otherwise "
                "make them series of the VAR."
            )
        # No forecast reads the responses that a bvar traces as it samples.
        self.model = model.model_copy(update={"horizon": 0} if model.stores_responses else {})
        table = specification.sampler.model_dump(exclude_unset=True) | self.design.sampler
        self.sampler = validate(SamplerSettings, table | {"keep": ()}, "evaluate.sampler.")
        last = self.design.origins[1:]
        whole = self._ending(parse_period(last[0])) if last else data
        self.newest = self._newest(panels, whole)
        self.frequency = self.newest.indexes["time"].to_period().freq
        self.rates = tuple(model.cumulated(labels_of(self.newest, "series")))

    def _newest(self, panels: Panels, data: DataSettings) -> xr.Dataset:
        """A gap that only some rolling windows hold fails those origins alone."""
        try:
            return self._panel(panels, data)[1]
        except DataError:
            if not self.design.window:
                raise
        kept = panels(data.model_copy(update={"missing": "keep"}), type(self.model))
        start = kept.indexes["time"].to_period()[-self.design.window :][0]
        return self._panel(panels, data.model_copy(update={"start": str(start)}))[1]

    def _ending(self, last: pd.Period) -> DataSettings:
        if self.data.end and parse_period(self.data.end).end_time < last.end_time:
            return self.data
        return self.data.model_copy(update={"end": str(last)})

    def _panel(self, panels: Panels, data: DataSettings) -> tuple[ModelSettings, xr.Dataset]:
        model, data, panel = suited_panel(panels, self.model, data)
        return model, panels.anchored(data, type(model)).assign_attrs(panel.attrs)

    def at(self, origin: pd.Period, panels: Panels) -> tuple[ModelSettings, xr.Dataset]:
        """Its settings and its anchored panel, from the data up to an origin alone."""
        changes = {"end": str(origin), "frequency": self.newest.attrs["frequency"]}
        if window := self.design.window:
            stated = [period_of(self.data.start, origin.freq, "start")] if self.data.start else []
            changes["start"] = str(max([*stated, origin - (window - 1)]))
        model, panel = self._panel(panels, self.data.model_copy(update=changes))
        if "exogenous_ahead" in panel:
            steps = Targets(origin, self.design.horizons, {}, np.empty(0)).steps(panel)
            panel = panel.isel(ahead=slice(steps.max()))
        return model, panel

    def runs(self, model: ModelSettings, panel: xr.Dataset) -> list[RunPlan]:
        """Its chains on a panel, after any prerequisite's. Bad input is refused here."""
        *before, run = plan_model(self.label, model, self.sampler, unanchored(panel))
        settings = {"data": self.data.model_dump(mode="json", exclude_defaults=True)}
        return [*before, with_cautions(replace(run, settings=settings))]

    def series(self) -> list[str]:
        """Those that it forecasts, which in a hivar are the aggregates alone."""
        run = self.runs(self.model, self.newest)[-1]
        data = run.data.drop_vars("exogenous", errors="ignore")
        targets = Targets(self.newest.indexes["time"].to_period()[-1], [1], {}, np.empty((1, 0)))
        return predictive_of(run, data, data, targets).measures.names

    def observed(
        self, panels: Panels, measures: Mapping[str, str], last: pd.Period | None
    ) -> pd.DataFrame:
        """The measures as published."""
        data = self._ending(last) if last else self.data
        panel = panels.published(data, type(self.model), self.newest.attrs["frequency"])
        own, published = (
            dict(zip(labels_of(x, "series"), steps_of(x), strict=True))
            for x in (self.newest, panel)
        )
        for name in (name for name in measures if published.get(name, own[name]) != own[name]):
            raise StudyError(
                f'"{name}" is published less often than the model takes it, so most of its values '
                'are filled in and are no outcomes. Set data.missing = "keep", or list the other '
                "series in evaluate.series."
            )
        return history(panel, self.rates, measures)

    def sources(self, panels: Panels) -> dict[str, str]:
        """Each series' source, if that is one whose vintages move."""
        selected = Selector(self.data, panels.archive, panels.folder, panels.as_of).select()
        found = {str(each.values.name): each.block.source for each in selected}
        return {name: x for name, x in found.items() if x and x not in self.data.vintages}
