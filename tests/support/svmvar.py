"""Small svmvar models, with priors under which simulated data stay tame."""

import numpy as np
import pandas as pd
import xarray as xr

from macrovol.models.svmvar.settings import SvmvarSettings

CLASSIFICATIONS = ["fixed", "time-invariant", "time-varying"]
TAME = {
    "lags": 1,
    "tightness": 0.15,
    "intercept_variance": 0.1,
    "impact_variance": 0.1,
    "feedback_sd": 0.01,
    "persistence_sd": 0.04,
    "drift_variance": 0.01,
    "initial_variance": 0.5,
    "uncertainty_variance": 0.1,
    "idiosyncratic_variance": 0.05,
}


def panel(names, periods):
    """A series for each letter: m is macro, f financial, and capitals are unclassified too."""
    y = np.random.default_rng(0).normal(size=(periods, len(names)))
    groups = ["macro" if name in "mM" else "financial" for name in names]
    return xr.Dataset(
        {"y": (("time", "series"), (y - y.mean(0)) / y.std(0)), "group": ("series", groups)},
        {
            "time": pd.date_range("1980-01-01", periods=periods, freq="MS"),
            "series": [f"{name}{i}" for i, name in enumerate(names)],
        },
    )


def settings_for(data, classification, **changes):
    doubtful = [name for name in data["series"].values if name[0].isupper()]
    given = TAME | {"classification": classification, "unclassified": doubtful} | changes
    return SvmvarSettings(**given).resolve(data, None)


def build(classification, names="mMFf", periods=16, **changes):
    """Every sweep tries to change every time-invariant class."""
    data = panel(names, periods)
    model = settings_for(data, classification, **changes).build(data)
    model.search = model.search._replace(bridge_chance=1.0)
    return model


def sample(model, rng, state, warmup, sweeps):
    """The draws of every output."""
    for _ in range(warmup):
        model.advance(rng, state, True)
    draws = []
    for _ in range(sweeps):
        model.advance(rng, state, False)
        draws.append({name: value.copy() for name, value in model.record(state).items()})
    return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
