"""A joint-distribution test (Geweke, 2004) for any model behind the protocol.

A state from the prior, with data simulated from it, is a draw from the joint distribution. Sweeps
of a correct sampler, each followed by new data, keep it so. Many short independent chains compare
their end with their start, so the standard errors are exact however slowly the sampler mixes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

FALSE_ALARM = 1e-3  # for one whole test


@dataclass
class Verdict:
    worst: str
    z: float
    limit: float

    @property
    def passed(self):
        return self.z < self.limit


def bounded(statistics):
    """Each element's arctangent and its square: bounded, so heavy tails cannot hide an error."""
    values = np.arctan(np.concatenate([np.ravel(value) for value in statistics.values()]))
    return np.concatenate([values, values**2])


def with_new_data(model, rng, state, y, largest):
    """Data beyond `largest` are refused, and the old stay. That is a Metropolis step on the joint
    distribution cut to bounded data, which has the same posteriors."""
    moved = {name: value.copy() for name, value in state.items()}
    new = model.simulate(rng, moved)
    return (state, y) if (np.abs(new) > largest).any() else (moved, new)


def verdict_on(changes, names, false_alarm=FALSE_ALARM):
    """Whether each column of `changes`, whose rows are independent, has a mean of 0."""
    assert np.isfinite(changes).all()
    spread = changes.std(axis=0, ddof=1)
    moving = np.flatnonzero(spread > 1e-12)
    z = np.abs(changes.mean(axis=0)[moving]) / spread[moving] * np.sqrt(len(changes))
    return Verdict(names[moving[z.argmax()]], z.max(), norm.isf(false_alarm / 2 / len(moving)))


def geweke(model, statistics, replications=1500, sweeps=8, seed=0, largest=np.inf):
    """`statistics(model, state, y)` names the functions of the state and the data to compare."""
    rng = np.random.default_rng(seed)
    changes = []
    for _ in range(replications):
        state = y = None
        while y is None:
            state, y = with_new_data(model, rng, model.draw_prior(rng), None, largest)
        start = bounded(statistics(model.observe(y), state, y))
        for sweep in range(sweeps):
            state, y = with_new_data(model, rng, state, y, largest) if sweep else (state, y)
            observed = model.observe(y)
            observed.advance(rng, state, False)
        end = statistics(observed, state, y)
        changes.append(bounded(end) - start)

    names = [f"{name}[{i}]" for name, value in end.items() for i in range(np.size(value))] * 2
    return verdict_on(np.array(changes), names)
