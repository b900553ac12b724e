"""What follows from a study's contestants: their pool, and the league of them all."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from macrovol.analysis.diagnostics import plain_verdict
from macrovol.analysis.evaluation.league import league
from macrovol.analysis.evaluation.pool import pooled
from macrovol.analysis.evaluation.scoring import verdict_of
from macrovol.flows.errors import StudyError
from macrovol.flows.sampling.scored import TablePlan, Tables
from macrovol.storage.run import ORIGINS
from macrovol.storage.selection import as_periods
from macrovol.storage.store import Store

POOL = "pool"


@dataclass(frozen=True, eq=False, kw_only=True)
class Standing(TablePlan):
    def members(self, store: Store) -> dict[str, xr.Dataset]:
        """By label. One that failed at every origin would leave nothing to compare."""
        runs = {label: store.run(run_id) for label, run_id in self.model.reads.items()}
        scores = {label: run.attrs["scores"] for label, run in runs.items()}
        kept = [label for label, each in scores.items() if each["failed"] < each["origins"]]
        if not kept:
            raise StudyError("Every model failed at every origin.")
        return {label: runs[label].group(ORIGINS) for label in kept}

    def origins(self, member: xr.Dataset) -> pd.PeriodIndex:
        return member.indexes["origin"].to_period(as_periods(self.data.indexes["time"]).freq)


class Pool(Standing):
    def tabulate(self, store: Store) -> Tables:
        members = list(self.members(store).values())
        found = pooled(members).assign(measure=members[0]["measure"].load())
        return Tables({ORIGINS: found}, *verdict_of(found, self.origins(found).astype(str)))


class League(Standing):
    """Its `choices` are the `subperiods`, and the models that it compares `against`."""

    def tabulate(self, store: Store) -> Tables:
        members, choices = self.members(store), self.model.choices
        origins = self.origins(next(iter(members.values())))
        subperiods = {
            name: (pd.Period(start, origins.freq), pd.Period(end, origins.freq))
            for name, (start, end) in choices["subperiods"].items()
        }
        against = [label for label in choices["against"] if label in members] or [*members][:1]
        verdicts = {x: store.run(y).attrs["convergence"] for x, y in self.model.reads.items()}
        troubled = [x for x, verdict in verdicts.items() if not verdict["converged"] and x != POOL]
        problem = f"Some origins failed or did not converge in: {', '.join(troubled)}."
        table = league(members, origins, subperiods, against)
        return Tables({"scores": table}, plain_verdict([problem] * bool(troubled)))
