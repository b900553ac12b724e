"""The weights of rotations where zeros and events meet. Each alone is in test_identification.py."""

import numpy as np
import pytest
from scipy.stats import norm

from support.identification import IMPACT, build, known, simulate
from support.moves import FALSE_ALARM

DRAWS = 20_000


@pytest.mark.slow
def test_events_cut_the_weights_of_zeros_and_change_them_no_further():
    """A weight is unbiased, so the weighted means with an event are those without it, but for the
    rotations that fail it. The second shock's zero gives the candidates unequal weights."""
    rng = np.random.default_rng(0)
    frame, shocks = simulate(rng, periods=40)
    residuals, root = IMPACT @ shocks[10], np.linalg.cholesky(IMPACT @ IMPACT.T)

    def weighted(events):
        x = {"rises": ["b"], "unmoved": ["a"]}
        y = {"rises": ["a"], "unmoved": ["c"], "events": events}
        scheme = {"shocks": {"x": x, "y": y}, "tries": 10, "narrative_weights": False}
        effects = build(frame, scheme)
        found = effects.search(rng, effects.reduced([known()] * DRAWS))
        impacts = found.rotations @ root.T
        parts = impacts[..., 1] * (found.rotations @ np.linalg.solve(root, residuals))
        others = np.maximum(abs(parts[:, 0]), abs(residuals[1] - parts.sum(axis=1)))
        weights = np.exp(found.log_weights) * (abs(parts[:, 1]) > others)
        return weights[:, None] * np.column_stack([np.ones(DRAWS), impacts[:, 0, 1:]])

    cut, plain = weighted([{"date": "1982Q3", "explains": "b", "role": "largest"}]), weighted([])
    assert 0.1 < (plain[:, 0] > 0).mean() < 0.9
    z = abs(cut.mean(axis=0) - plain.mean(axis=0)) / np.sqrt((cut.var(0) + plain.var(0)) / DRAWS)
    assert z.max() < norm.isf(FALSE_ALARM / 2 / z.size), f"z = {z.max():.1f}"
