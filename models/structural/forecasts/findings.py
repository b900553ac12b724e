"""What a forecast says of its scenarios: their effective draws, and how they strain the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from macrovol.models.protocol import Array
from macrovol.models.structural.forecasts.effects import PAST, Forecast
from macrovol.models.structural.forecasts.measures import MEASURES
from macrovol.models.structural.weights import effective_draws

IMPLAUSIBLE = 0.01
MEANINGS = {
    "effective_draws": "what the draws are worth under the scenario's weights",
    "conditions": "the number of values that the scenario fixes",
    "strain": "the length of the least shocks that bring it about, in s.d.s: the median draw's",
    "plausibility": "the chance that the model's own future strays as far from its forecast",
    "is_weighted": "whether the scenario counts as evidence",
}


def describe(
    forecast: Forecast, log_weights: Array, strains: Array, sums: Mapping[str, Array]
) -> xr.Dataset:
    """The group `outlook`. Under the model, a squared strain is χ² with a degree for each value.

    Named shocks that must offset the others do so easily in a few draws and wildly in the rest, so
    the median draw judges such a scenario.

    Its time is the end of the sample, over which it has the measures' posterior means.
    """
    counts = np.array([0, *(len(each.rows) for each in forecast.conditions)])
    chances = chdtrc(counts.clip(1), np.nan_to_num(strains, nan=np.inf))
    is_driven = [False, *(bool(each.scenario.shocks) for each in forecast.conditions)]
    by_scenario = {
        "effective_draws": [effective_draws(each) for each in log_weights.T],
        "conditions": counts,
        "strain": np.sqrt(np.nanmedian(strains, axis=0)),
        "plausibility": np.where(is_driven, np.median(chances, axis=0), chances.mean(axis=0)),
        "is_weighted": [
            0,
            *(x.scenario.is_weighted and bool(x.parts) for x in forecast.conditions),
        ],
    }
    past = forecast.measures.periods[: forecast.measures.end][-forecast.past :]
    coords = {dim: list(forecast.coords[dim]) for dim in ("scenario", "series")}
    found = xr.Dataset(coords=coords | {"time": past.to_timestamp().as_unit("ns").values})
    for name, values in by_scenario.items():
        found[name] = "scenario", np.array(values, float), {"long_name": MEANINGS[name]}
    for prefix, meaning in MEASURES.values():
        mean, about = sums[prefix + PAST] / len(strains), f"the recent past {meaning}"
        found[prefix + PAST] = ("time", "series"), mean, {"long_name": about}
    found["usual_measure"] = "series", np.array([x.usual for x in forecast.measures.series], object)
    return found


def cautions(forecast: Forecast, found: xr.Dataset) -> list[dict[str, Any]]:
    messages = []
    for conditions in forecast.conditions:
        own, where = found.sel(scenario=conditions.scenario.name), conditions.where
        names = [part.name for part in conditions.parts]
        if (chance := float(own["plausibility"])) < IMPLAUSIBLE:
            text = (
                f"{where} strains the model: it takes shocks of {float(own['strain']):.3g} s.d.s "
                f"in all, and a future so far off has a chance of {chance:.1g}. The VAR has seen "
                "little like it, so its answer is an extrapolation. Check the paths' units and "
                "their measure, or ease the scenario."
            )
            if conditions.scenario.shocks:
                text += " Its shocks must also offset all the others: name more, or fix less."
            messages.append(("strained-scenario", text, names, where))
        scenario = conditions.scenario
        is_exact = not all(part.sd.all() for part in conditions.parts)
        if (
            forecast.adapter.has_random_sizes
            and is_exact
            and not (scenario.is_weighted or scenario.shocks)
        ):
            advice = (
                "Give all its values an sd, or none"
                if scenario.is_soft
                else "Remove weighted = false"
            )
            text = (
                f"{where} has exact values and is not weighted, so they are taken to say nothing "
                f"of today's volatility, and its bands are not the model's. {advice}."
            )
            messages.append(("unweighted-scenario", text, names, where))
    return [
        {"check": check, "message": text, "series": names, "dates": [], "remedy": {}, "about": x}
        for check, text, names, x in messages
    ]
