"""A new kind of VAR: a sampler of one AR coefficient, and an adapter."""

from typing import Literal

import numpy as np

from macrovol.models.protocol import Output, Sampler, labels_of
from macrovol.models.structural.form import Adapter, Form, System, innovations_of
from macrovol.models.structural.settings import VarModelSettings


class ToySettings(VarModelSettings):
    sampler_version, standardize, missing = 1, False, "trim"
    implementation, adapter = f"{__name__}:Toy", f"{__name__}:ToyAdapter"

    kind: Literal["toy"] = "toy"
    horizon: int = 3
    growth_rates: tuple[str, ...] = ()


class Toy(Sampler):
    sweep_seconds = 1e-6

    def __init__(self, settings, data):
        self.coords, self.outputs = {}, {"slope": Output((), "of every series", max_rhat=1.1)}

    def start(self, rng):
        return {"slope": np.array(0.0)}

    def advance(self, rng, state, warmup):
        state["slope"][...] = rng.uniform(0.4, 0.6)
        return np.empty(0)

    def record(self, state):
        return state


class ToyAdapter(Adapter):
    initial, reads = 1, ("slope",)

    def __init__(self, settings, data):
        self.data, self.shocks = data, labels_of(data, "series")

    def form(self, draw):
        y, identity = self.data["y"].values, np.eye(len(self.shocks))
        system = System(np.zeros(len(identity)), draw["slope"] * identity[None], identity)
        return Form(system, y, innovations_of(system, y), np.ones(len(identity)))
