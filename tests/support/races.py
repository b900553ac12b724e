"""Study files of small evaluations."""

import json

from macrovol.storage.catalogue import flatten
from support.evaluations import (
    economy,
)

BASE = {
    "model": {"kind": "bvar", "lags": 2, "own_lag": "auto"},
    "sampler": {"chains": 2, "draws": 400},
    "evaluate": {"origins": ["2018-01", "2018-03"], "horizons": [1, 3], "autoregression_lags": 2},
}
BLOCKS = """
[[data.series]]
{origin}
names = ["a", "b"]
transform = "log-growth"
scale = 100

[[data.series]]
{origin}
names = ["c"]
"""
SHORT = {"sampler.warmup": 20, "sampler.draws": 20, "sampler.thin": 1}
MONTHS = [f"2018-0{month}" for month in range(2, 9)]


def study(folder, frame=None, extra="", source=False, blocks=BLOCKS, **settings):
    folder.mkdir(exist_ok=True)
    (economy() if frame is None else frame).to_csv(folder / "data.csv")
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in flatten(BASE | settings).items())
    origin = 'source = "own"' if source else 'file = "data.csv"'
    (folder / "race.toml").write_text("".join(lines) + blocks.format(origin=origin) + extra)
    return folder / "race.toml"


def variant(name, **changes):
    return f'\n[[variants]]\nname = "{name}"\n' + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in flatten(changes).items()
    )
