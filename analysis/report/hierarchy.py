"""What the sections on a Hierarchical VAR know of its run."""

import pandas as pd

from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.subject import Entry, Subject, period_name
from macrovol.models.hivar.settings import AGGREGATE, INSTRUMENT, variable_of


class Hierarchy:
    """A run with named shocks. Its first shock and its first aggregate are featured."""

    def __init__(self, subject: Subject, entry: Entry) -> None:
        self.subject, self.entry, self.effects = subject, entry, subject.effects(entry)
        run, periods = subject.run(entry), subject.sample(entry)
        self.constants = run.group("constant_data")
        self.shocks = [str(name) for name in run.posterior["shock"].values]
        self.aggregates = [str(name) for name in run.posterior["aggregate"].values]
        self.y = inputs_of(run)
        self.shock_periods = periods[len(periods) - run.posterior.sizes["time"] :]
        self.unit = period_name(periods)
        groups = self.constants["group"].to_series()
        self.sector_of = groups[~groups.str.casefold().isin([AGGREGATE, INSTRUMENT])]
        self.converged = entry.converged

    @property
    def index(self) -> pd.Series | None:
        """The featured shock's, by sector."""
        if not (name := self.entry.model["named"][self.shocks[0]]["index"]):
            return None
        indexes = self.constants["sector_indexes"].to_pandas().rename(columns=str.casefold)
        return indexes[name.casefold()]

    def variables(self) -> dict[str, list[str]]:
        """The sectors' series by variable, for the three commonest variables that recur."""
        variables = self.sector_of.index.map(variable_of)
        counts = variables.value_counts(sort=False)
        common = counts[counts > 1].nlargest(3).index
        found = {name: list(self.sector_of.index[variables == name]) for name in common}
        return found or ({"all series": list(self.sector_of.index)} if len(variables) else {})


def hierarchies(subject: Subject) -> list[Entry]:
    return [entry for entry in subject.of_kind("hivar") if entry.has("shocks")]


def featured_hierarchy(subject: Subject) -> Hierarchy | None:
    return next((Hierarchy(subject, entry) for entry in hierarchies(subject)), None)
