"""What makes two runs the same run, and where a chain's random numbers come from."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from macrovol.models.protocol import RunSettings

ID_LENGTH = 16
# These describe how the data were prepared, which only a run of effects reads.
DESCRIPTIVE = ("center", "scale", "transform")


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def data_hash(data: xr.Dataset, with_units: bool = False) -> str:
    """Of the values and labels. Single precision hides the last-bit noise of other CPUs."""
    parts: dict[str, Any] = {}
    hashed = data if with_units else data.drop_vars(DESCRIPTIVE, errors="ignore")
    for name, variable in hashed.variables.items():
        values = variable.values
        if values.dtype.kind == "f":
            canonical = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4")
            parts[str(name)] = [values.shape, hashlib.sha256(canonical.tobytes()).hexdigest()]
        else:
            values = values.astype("datetime64[D]") if values.dtype.kind == "M" else values
            values = values.astype(object) if values.dtype.kind == "T" else values  # stored text
            parts[str(name)] = values.astype(str).tolist()
    return digest(parts)


def run_id(model: RunSettings, stream: dict[str, Any], data: str, read: dict[str, Any]) -> str:
    """The numbers of draws and chains are left out: asking for more extends the same run.

    `data` is the data's hash, and `read` the id and size of each run that this one reads.
    """
    document = {
        "model": model.essentials(),
        "sampler_version": model.sampler_version,
        "sampler": [stream["seed"], stream["warmup"], stream["thin"], sorted(set(stream["keep"]))],
        "data": data,
        "parent": None,
        **read,
    }
    return digest(document)[:ID_LENGTH]


def chain_generator(model: RunSettings, seed: int, chain: int) -> np.random.Generator:
    entropy = np.random.SeedSequence(int(digest([seed, model.essentials()]), 16), spawn_key=[chain])
    return np.random.Generator(np.random.PCG64(entropy))
