"""Effects of single draws, with no store."""

import numpy as np

from macrovol.models.effects import EffectsSettings
from macrovol.models.structural.settings import StructuralSettings


def own_effects(settings, data):
    return EffectsSettings(of=settings, draws=1).build(data)


def structural(settings, data):
    return StructuralSettings(of=settings, draws=1).build(data)


def computed(effects, draw, rng=None):
    return effects.compute(rng or np.random.default_rng(0), [draw], 0)
