"""Second-stage VARs to set beside a model whose uncertainty moves its mean in one step."""

import numpy as np
import pandas as pd

from macrovol.analysis.inputs import inputs_of
from macrovol.analysis.report.subject import Subject
from macrovol.analysis.report.vars import Var, vars_of
from macrovol.models.bvar.settings import uncertainty_name
from macrovol.models.units import Units


def _cumulated(var: Var) -> pd.Series:
    """How often its level responses cumulate each series. A year's growth counts a half."""
    holder = var.holder("level_responses")
    assert holder
    run = var.subject.run(holder)
    data = run.group("constant_data").assign(y=run.group("observed_data")["y"]).load()
    units = Units(data, var.settings["growth_rates"])
    return pd.Series(units.differences + units.yearly / 2, data["series"].values)


def two_steps(subject: Subject, var: Var) -> dict[str, Var]:
    """By shock, a second stage on the same data and periods, whose levels are cumulated alike.

    Whatever another model calls its first component, that stands for the first of these shocks.
    """
    shocks, cumulated = var.own_shocks, _cumulated(var)
    own = inputs_of(subject.run(var.entry)).iloc[var.settings["lags"] :]
    found: dict[str, Var] = {}
    for other in vars_of(subject):
        if other.entry.stage != "var" or not other.holder("level_responses"):
            continue
        model = other.entry.model
        names = {uncertainty_name(model["components"][0]): shocks[0]}
        names |= {uncertainty_name(shock): shock for shock in shocks}
        if (shock := names.get(model["shocks"][0])) and shock not in found:
            inputs, alike = inputs_of(subject.run(other.entry)), _cumulated(other)
            same = own.index.equals(inputs.index) and cumulated.equals(alike.reindex(own.columns))
            if same and np.allclose(own, inputs[own.columns]):
                found[shock] = other
    return found
