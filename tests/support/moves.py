"""Test one move of a sampler alone, where no other step can mend what it spoils.

A state from the prior is an exact draw from the posterior of the data simulated from it. A correct
move keeps it so, however often it is repeated, while a wrong one drifts to a law of its own. So
independent replicates compare their end with their start. In a model of a few periods the data are
weak, and one term of a Jacobian or a prior is a large part of the whole.
"""

import numpy as np

from support.geweke import verdict_on, with_new_data

FALSE_ALARM = 1e-4  # for one move
FARTHEST = 4.0  # s.d.s: beyond it a value is clipped, so that heavy tails cannot hide an error
ROUNDING, VISIBLE = 1e-6, 0.01  # changes, in s.d.s
LEAST_MOVED = 0.2  # of the replicates


def moments(rows):
    """Of (replicates, rows, values): the rows' means and mean products, each and all together."""
    products = rows @ rows.mT / rows.shape[2]
    return {
        "mean": rows.mean(axis=(1, 2))[:, None],
        "square": (rows**2).mean(axis=(1, 2))[:, None],
        "row mean": rows.mean(axis=2),
        "row product": products[:, *np.tril_indices(rows.shape[1])],
    }


def assert_law_is_kept(before, after, moves):
    """`before` and `after` name the parts of a state, each as (replicates, rows, ...).

    The parts named in `moves` must change, and no other may.
    """
    assert set(moves) <= set(before)
    changes, names, energy = [], [], 0.0
    for name, values in before.items():
        center, spread = values.mean(axis=0), values.std(axis=0)
        start, end = (
            ((x - center) / np.where(spread > ROUNDING, spread, 1.0)).reshape(*x.shape[:2], -1)
            for x in (values, after[name])
        )
        distance = np.abs(end - start).max(axis=(1, 2))
        if name not in moves:
            assert distance.max() < ROUNDING, f"{name} must stay, and moved by {distance.max():.2g}"
            continue
        share = (distance > VISIBLE).mean()
        assert share > LEAST_MOVED, f"{name} moved in {share:.0%} of the replicates"
        first, last = (moments(x.clip(-FARTHEST, FARTHEST)) for x in (start, end))
        for moment in first:
            changes.append(last[moment] - first[moment])
            names += [f"{name}: {moment} {i}" for i in range(first[moment].shape[1])]
        energy += (last["square"] - first["square"]) * start[0].size
    # For independent normal parts this is the log density, which sees along any direction.
    verdict = verdict_on(np.hstack([*changes, energy]), [*names, "all squares"], FALSE_ALARM)
    assert verdict.passed, f"z = {verdict.z:.1f} against {verdict.limit:.1f}, in {verdict.worst}"


class Replicates:
    """Draws of a model's state and data, which the tests of all its moves share.

    `parts(model, state)` names arrays whose rows are alike within themselves. The sharpest are
    independent under the joint law: parameters, and shocks or errors over their s.d.s.
    """

    def __init__(self, model, parts, count, largest=np.inf):
        rng, self.parts, self.draws = np.random.default_rng(0), parts, []
        while len(self.draws) < count:
            state, y = with_new_data(model, rng, model.draw_prior(rng), None, largest)
            if y is not None:
                self.draws.append((model.observe(y), state))
        self.before = self._stacked(self.draws)

    def _stacked(self, draws):
        found = [self.parts(model, state) for model, state in draws]
        return {name: np.array([each[name] for each in found], float) for name in found[0]}

    def check(self, move, moves, repeats, count=None):
        """Repeat `move(rng, model, state)`, which must change the parts in `moves` alone.

        A slow move may take only the first `count` replicates.
        """
        rng, ends = np.random.default_rng(1), []
        for model, start in self.draws[:count]:
            state = {name: value.copy() for name, value in start.items()}
            for _ in range(repeats):
                move(rng, model, state)
            ends.append((model, state))
        before = {name: values[:count] for name, values in self.before.items()}
        assert_law_is_kept(before, self._stacked(ends), moves)
