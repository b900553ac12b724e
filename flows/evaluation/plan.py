"""From a study to its evaluation. All bad input is refused here, before any sampling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.analysis.evaluation.league import ALL, ALL_CONVERGED, WITHOUT_2020
from macrovol.analysis.evaluation.scoring import PERCENTILES
from macrovol.flows.errors import StudyError
from macrovol.flows.evaluation.calendar import Vintages, origins_of, period_of
from macrovol.flows.evaluation.contestant import Contestant, Spool, Supply
from macrovol.flows.evaluation.entrants import Entrant, naming
from macrovol.flows.evaluation.outcomes import measures_of, newest_values, outcomes_of, rebased
from macrovol.flows.evaluation.standings import POOL, League, Pool
from macrovol.flows.planning.estimates import Estimate
from macrovol.flows.planning.identity import ID_LENGTH, data_hash, digest
from macrovol.flows.planning.panels import Panels
from macrovol.flows.planning.report_choices import report_choices
from macrovol.flows.planning.runs import Plan
from macrovol.flows.planning.study_plan import StudyPlan, merged, notes_of
from macrovol.flows.sampling.scored import TableSettings
from macrovol.flows.study.evaluate import OWN, EvaluateSettings
from macrovol.flows.study.reading import Study
from macrovol.flows.study.settings import BASELINE, SamplerSettings, Specification
from macrovol.flows.study.validation import suggest
from macrovol.models.protocol import Array, ModelSettings, RunSettings
from macrovol.models.structural.forecasts.benchmarks import (
    AUTOREGRESSION,
    DRAWS,
    RANDOM_WALK,
    BenchmarkSettings,
)
from macrovol.models.structural.forecasts.targets import history, lag_of
from macrovol.sources.archive import Archive
from macrovol.sources.errors import DataError, counted, quoted
from macrovol.sources.periods import parse_period
from macrovol.storage.lookup import EVALUATION, LEAGUE

ORIGIN_SECONDS = 0.03  # beside its chains


def evaluation_name(study: str) -> str:
    """A name of its own, so that the report of the study's runs stays."""
    return f"{study}-{EVALUATION}"


def design_of(asked: Mapping[str, Specification]) -> EvaluateSettings:
    designs = []
    for label, specification in asked.items():
        if label in (RANDOM_WALK, AUTOREGRESSION, POOL, LEAGUE):
            raise StudyError(f'An evaluation has a "{label}" of its own. Rename that variant.')
        if specification.evaluate is None:
            raise StudyError(
                "The study has no [evaluate] section. Add one, such as: [evaluate] origins = "
                '["1990Q1", "2019Q4"]'
            )
        designs.append(specification.evaluate)
        for key in EvaluateSettings.model_fields.keys() - OWN:
            if getattr(designs[-1], key) != getattr(designs[0], key):
                raise StudyError(
                    f'The run "{label}" changes evaluate.{key}, but all models are scored alike. '
                    f"A sweep or a variant may change only {quoted(sorted(OWN))} there."
                )
    return designs[0]


def _spans(design: EvaluateSettings, as_of: str | None) -> list[tuple[str, str]]:
    """The months whose vintages it may read."""
    first = parse_period(design.origins[0]).asfreq("M", "start")
    last = as_of or "9999-12"
    if design.origins[1:] and not isinstance(design.outcome, int):
        last = min(last, str(parse_period(design.origins[1]).asfreq("M", "end") + design.delay))
    named = [str(design.outcome)[:7]] * (
        design.outcome != "latest" and isinstance(design.outcome, str)
    )
    is_moving = design.real_time or isinstance(design.outcome, int)
    return [(str(first), last)] * is_moving + [(month, month) for month in named]


@dataclass
class Course:
    """An entrant's origins, as they are laid out one by one. `last` is the latest panel."""

    entrant: Entrant
    cases: list[tuple[RunSettings, int | str]] = field(default_factory=list)
    hashes: list[str] = field(default_factory=list)
    vintages: list[str] = field(default_factory=list)
    lags: list[int] = field(default_factory=list)
    last: xr.Dataset = field(default_factory=xr.Dataset)

    def add(
        self, origin: pd.Period, panels: Panels, put: Callable[[xr.Dataset], tuple[int, str]]
    ) -> None:
        model, self.last = self.entrant.at(origin, panels)
        if self.cases and model == self.cases[-1][0]:
            model = self.cases[-1][0]
        place, hashed = put(self.last)
        self.cases.append((model, place))
        self.hashes.append(hashed)
        self.lags.append(lag_of(origin, self.last))
        self.vintages.append(max(self.last.attrs["vintages"].values(), default=""))

    def lateness(self) -> list[str]:
        count, most = np.count_nonzero(self.lags), counted(max(self.lags), "period")
        note = (
            f'In "{self.entrant.label}", the sample ends before the origin at '
            f"{counted(int(count), 'origin')}, by up to {most}, for lack of data. Those forecasts "
            "reach that much further."
        )
        return [note] * bool(count)

    def fail(self, error: DataError) -> None:
        self.cases.append((self.entrant.model, reason := " ".join(str(error).splitlines())))
        self.hashes.append(reason)
        self.lags.append(0)
        self.vintages.append("")


@dataclass
class Race:
    """What a study's models share. `months` has each origin's vintage, in real time."""

    design: EvaluateSettings
    panels: Panels
    measures: dict[str, str]
    newest: pd.DataFrame
    origins: pd.PeriodIndex
    months: Mapping[pd.Period, str]
    outcomes: Array
    spool: Spool = field(default_factory=Spool)
    rebased: dict[str, None] = field(default_factory=dict)

    def lay_out(self, entrants: Sequence[Entrant]) -> list[Course]:
        """Origin by origin, so that each vintage is read once and none is kept.

        The first and the last origin must work. Another that fails is counted as failed.
        """
        courses, archive = [Course(each) for each in entrants], self.panels.archive
        for origin in self.origins:
            own = Archive(archive.root, archive.offline) if self.months else archive
            month = self.months.get(origin, self.panels.as_of)
            panels, placed = Panels(own, self.panels.folder, month, blind=True), dict[str, int]()

            def put(panel: xr.Dataset, placed: dict[str, int] = placed) -> tuple[int, str]:
                if (hashed := data_hash(panel, with_units=True)) not in placed:
                    placed[hashed] = self.spool.put(panel)
                return placed[hashed], hashed

            for course in courses:
                if origin in (self.origins[0], self.origins[-1]):
                    with naming(course.entrant.label, origin):
                        course.add(origin, panels, put)
                        course.entrant.runs(course.cases[-1][0], course.last)  # type: ignore[arg-type]
                    continue
                try:
                    course.add(origin, panels, put)
                except DataError as error:
                    course.fail(error)
            if self.months:
                past = history(courses[0].last, entrants[0].rates, self.measures)
                self.rebased |= dict.fromkeys(rebased(past, self.newest))
        return courses

    def _contestant(self, label: str, course: Course, cost: Estimate, **given: Any) -> Contestant:
        design, count, cases = course.entrant.design, len(self.origins), given.pop("cases")
        inputs = (
            digest([str(origin), model.essentials(), course.entrant.rates, hashed, due.tolist()])
            for origin, (model, _), hashed, due in zip(
                self.origins, cases, course.hashes, self.outcomes.astype(np.float32), strict=True
            )
        )
        size = self.outcomes.size * (4 * (len(PERCENTILES) + design.keep_draws) + 128)
        described = design.model_dump(mode="json", exclude_defaults=True)
        data = course.entrant.data.model_dump(mode="json", exclude_defaults=True)
        return Contestant(
            label=label,
            model=cases[-1][0],
            data=course.last,
            estimate=Estimate(
                count * (cost.seconds + ORIGIN_SECONDS), 2 * size, cost.memory_bytes + 4 * size
            ),
            stage=EVALUATION,
            settings={"data": data, "evaluate": described},
            origins=self.origins,
            vintages=tuple(course.vintages),
            lags=tuple(course.lags),
            horizons=design.horizons,
            measures=self.measures,
            outcomes=self.outcomes,
            keep_draws=design.keep_draws,
            inputs=tuple(each[:ID_LENGTH] for each in inputs),
            supply=Supply(self.spool, cases),
            **given,
        )

    def contestant(self, course: Course) -> Contestant:
        entrant, model = course.entrant, course.cases[-1][0]
        assert isinstance(model, ModelSettings)
        runs = entrant.runs(model, course.last)
        cost = Estimate(sum(run.estimate.seconds for run in runs), 0, runs[-1].memory_bytes)
        cautions = [*runs[-1].cautions, *self._cautions()]
        return self._contestant(
            entrant.label,
            course,
            cost,
            cases=course.cases,
            sampler=entrant.sampler,
            notes=(*runs[-1].notes, *course.lateness()),
            cautions=tuple(cautions),
        )

    def benchmark(self, kind: str, course: Course) -> Contestant:
        """On the featured specification's samples."""
        lags = self.design.autoregression_lags if kind == AUTOREGRESSION else 1
        model = BenchmarkSettings(kind=kind, lags=lags, growth_rates=course.entrant.rates)
        seed = course.entrant.sampler.seed
        sampler = SamplerSettings(chains=1, warmup=0, draws=DRAWS, thin=1, seed=seed)
        cases = [(model, where) for _, where in course.cases]
        return self._contestant(kind, course, Estimate(0, 0), cases=cases, sampler=sampler)

    def _cautions(self) -> list[dict[str, Any]]:
        names = list(self.rebased)
        message = (
            f"The level of {quoted(names)} differs widely between vintages, as when an index is "
            "rebased, so its errors hold that revision. Score its growth, with evaluate.measure."
        )
        caution = {"check": "rebased", "message": message, "series": names, "dates": []}
        return [caution | {"remedy": {}}] * bool(names)

    def subperiods(self) -> dict[str, tuple[str, str]]:
        found, frequency = {}, self.origins.freq
        first, last = self.origins[[0, -1]] + np.array(self.design.horizons)[[0, -1]]
        for name, own in self.design.subperiods.items():
            start = period_of(own.start, frequency, "start") if own.start else first
            end = period_of(own.end, frequency, "end") if own.end else last
            if name in (ALL, WITHOUT_2020, ALL_CONVERGED):
                raise StudyError(f'The subperiod "{name}" comes built in. Choose another name.')
            if own.start and own.end and start > end:
                raise StudyError(f'The subperiod "{name}" starts after its end. Swap the two.')
            found[name] = str(start), str(end)
        return found


def _standings(
    race: Race, models: Sequence[Plan], benchmarks: Sequence[Plan], lead: Plan
) -> list[Plan]:
    def described(kind: str, read: Sequence[Plan], **choices: Any) -> dict[str, Any]:
        reads = {run.label: run.id for run in read}
        model = TableSettings(kind=kind, reads=reads, choices=choices)
        return {"label": kind, "model": model, "data": lead.data, "estimate": Estimate(0, 0)}

    pools = [Pool(stage=EVALUATION, **described(POOL, models))] * (len(models) > 1)
    every = [*models, *pools, *benchmarks]
    labels = [run.label for run in every]
    chosen = lead.label if race.design.benchmark == BASELINE else race.design.benchmark
    if chosen not in labels:
        raise StudyError(f'evaluate.benchmark is "{chosen}". {suggest(chosen, labels)}')
    against = list(dict.fromkeys([chosen, AUTOREGRESSION, RANDOM_WALK, lead.label]))
    choices = {"subperiods": race.subperiods(), "against": against}
    settings = {"evaluate": lead.settings["evaluate"]}
    return [*pools, League(stage=LEAGUE, settings=settings, **described(LEAGUE, every, **choices))]


def plan_evaluation(
    study: Study, archive: Archive, *, as_of: str | None = None, baseline_only: bool = False
) -> StudyPlan:
    asked = {BASELINE: study.baseline} if baseline_only else study.specifications
    design, vintages, notes = design_of(asked), None, list[str]()
    if design.real_time or design.outcome != "latest":
        vintages = Vintages.of(
            replace(study, specifications=asked), archive, as_of, _spans(design, as_of)
        )
    panels, entrants = Panels(archive, study.folder, as_of, blind=True), []
    for label in sorted(asked, key=lambda label: asked[label] != study.baseline):
        with naming(label):
            entrants.append(Entrant(label, asked[label], panels))
    measures = measures_of(design, entrants)
    newest = newest_values(entrants, panels, measures)
    origins, months = origins_of(design, newest.dropna(how="all").index), dict[pd.Period, str]()
    if vintages and design.real_time:
        months, notes = vintages.read_at(origins, design.delay)
        origins = pd.PeriodIndex(list(months))
        notes += _not_in_real_time(entrants)
    outcomes, remarks = outcomes_of(entrants[0], panels, measures, newest, origins, vintages)
    race = Race(design, panels, measures, newest, origins, months, outcomes)
    courses = race.lay_out(entrants)
    models = list(merged([race.contestant(each) for each in courses], as_of).values())
    benchmarks = [race.benchmark(kind, courses[0]) for kind in (RANDOM_WALK, AUTOREGRESSION)]
    runs = merged([*models, *benchmarks, *_standings(race, models, benchmarks, models[0])], as_of)
    renamed, report = (
        replace(study, name=evaluation_name(study.name)),
        report_choices(study.report, []),
    )
    notes = [*notes, *remarks, *notes_of(runs)]
    return StudyPlan(renamed, runs, models[0].id, as_of, {}, notes, report, models[0].label)


def _not_in_real_time(entrants: Sequence[Entrant]) -> list[str]:
    fixed = {x: None for each in entrants for x in (*each.data.files(), *each.data.vintages)}
    note = (
        f"Only one vintage of {quoted(fixed)} is read, so later revisions of it reach each origin."
    )
    return [note] * bool(fixed)
