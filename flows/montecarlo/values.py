"""From `[[montecarlo.values]]` blocks to the arrays that a model is given."""

import copy
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import xarray as xr
from numpy.random import Generator

from macrovol.flows.errors import StudyError
from macrovol.flows.study.montecarlo import Values
from macrovol.flows.study.validation import suggest
from macrovol.models.protocol import Array, Model, State


class Rule:
    """One block, checked against a model."""

    def __init__(self, block: Values, model: Model, data: xr.Dataset) -> None:
        self.block, where = block, f'In montecarlo.values, "{block.name}"'
        if block.name not in model.outputs:
            raise StudyError(f"{where} is not stored. {suggest(block.name, model.outputs)}")
        dims = model.outputs[block.name].dims
        for dim in set(block.at) - set(dims):
            raise StudyError(f'{where} has no dimension "{dim}". {suggest(dim, dims)}')
        places, self.groups = [], None
        group_of = data["group"].to_series() if "group" in data else None
        for axis, dim in enumerate(dims):
            labels, pattern = list(map(str, model.coords[dim])), str(block.at.get(dim, "*"))
            places.append([at for at, text in enumerate(labels) if fnmatchcase(text, pattern)])
            if not places[-1]:
                raise StudyError(
                    f'{where} has no {dim} "{pattern}". {suggest(pattern, labels[:30])}'
                )
            chosen = [labels[at] for at in places[-1]]
            if not self.groups and group_of is not None and set(chosen) <= set(group_of.index):
                self.groups = axis, group_of[chosen].factorize()[0]
        self.index, self.shape = np.ix_(*places), tuple(map(len, places))
        if block.correlation and not self.groups:
            raise StudyError(f"{where} has no series in groups to correlate. Remove correlation.")
        try:
            self.value = np.broadcast_to(np.array(block.value or 0, dtype=float), self.shape)
        except (ValueError, TypeError):
            raise StudyError(
                f"{where} needs one number, or lists of numbers in the shape {self.shape}, which "
                f"is by {' and '.join(dims)}."
            ) from None

    def draw(self, rng: Generator) -> Array:
        block = self.block
        if block.uniform:
            return rng.uniform(*block.uniform, self.shape)
        if not block.normal:
            return self.value
        noise = np.sqrt(1 - block.correlation) * rng.standard_normal(self.shape)
        if block.correlation and self.groups:
            axis, groups = self.groups
            shared = rng.standard_normal(groups.max() + 1)[groups]
            noise += np.sqrt(block.correlation) * shared.reshape(-1, *[1] * (noise.ndim - axis - 1))
        return np.asarray(block.normal[0] + block.normal[1] * noise)


def draw_state(rng: Generator, model: Model, rules: Sequence[Rule]) -> State:
    """A draw from the prior, with the rules' values in their places."""
    state = model.draw_prior(rng)
    return model.draw_prior(rng, _given(rng, model, state, rules)) if rules else state


def _given(rng: Generator, model: Model, state: State, rules: Sequence[Rule]) -> dict[str, Array]:
    with np.errstate(all="ignore"):  # parts of a record that no rule reads may overflow
        record = model.record(state)
    given = {rule.block.name: np.array(record[rule.block.name], dtype=float) for rule in rules}
    for rule in rules:
        given[rule.block.name][rule.index] = rule.draw(rng)
    return given


def check_rules(model: Model, rules: Sequence[Rule]) -> None:
    """A model ignores an output that is no parameter of its own, and that must not go unseen."""
    rng = np.random.default_rng(0)
    for name, values in _given(rng, model, model.draw_prior(rng), rules).items():
        square = name.endswith("covariance") and model.outputs[name].dims[-1] == "other_series"
        if square and not np.allclose(values, values.T):
            raise StudyError(f'In montecarlo.values, "{name}" must be symmetric. Set both halves.')
        try:
            states = [model.draw_prior(copy.deepcopy(rng), each) for each in ({name: values}, {})]
        except np.linalg.LinAlgError:
            raise StudyError(f'In montecarlo.values, "{name}" must be positive definite.') from None
        if all(np.array_equal(states[0][key], states[1][key], True) for key in states[0]):
            raise StudyError(
                f'In montecarlo.values, "{name}" cannot be given, since it follows from the '
                "model's parameters. Give those instead."
            )
