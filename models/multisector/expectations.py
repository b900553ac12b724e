"""Linear models with rational expectations: a way to write them down, and their stable solution.

The model is A₋ xₜ₋₁ + A₀ xₜ + A₊ E xₜ₊₁ + D₀ uₜ + D₊ E uₜ₊₁ = 0, with uₜ = N uₜ₋₁ + εₜ.
Its solution is xₜ = P xₜ₋₁ + Q uₜ.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macrovol.models.protocol import Array, ModelError

MOST_STEPS = 40  # each squares the error
TOLERANCE = 1e-14
NO_SOLUTION = (
    "These parameters leave the model with no stable solution, or with many. Move them toward "
    "their defaults, model.inflation_response and model.growth_response first."
)


@dataclass(frozen=True)
class Linear:
    """A vector that is linear in the variables: a matrix for each (variable, lead).

    `*` is by element and `@` is a matrix product. A vector of length 1 is broadcast.
    """

    terms: Mapping[tuple[str, int], Array]
    __array_ufunc__ = None  # so that an array on the left defers to the methods here

    def __len__(self) -> int:
        return max(map(len, self.terms.values()))

    def __add__(self, other: "Linear") -> "Linear":
        keys = self.terms.keys() | other.terms.keys()
        return Linear({key: self.terms.get(key, 0) + other.terms.get(key, 0) for key in keys})  # type: ignore[misc]

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -1 * other

    def __rmul__(self, factor: Array | float) -> "Linear":
        return Linear({key: np.reshape(factor, (-1, 1)) * x for key, x in self.terms.items()})

    def __rmatmul__(self, weights: Array) -> "Linear":
        rows = np.atleast_2d(weights)
        return Linear({key: rows @ x for key, x in self._full().items()})

    @property
    def lag(self) -> "Linear":
        return Linear({(name, lead - 1): x for (name, lead), x in self.terms.items()})

    @property
    def lead(self) -> "Linear":
        return Linear({(name, lead + 1): x for (name, lead), x in self.terms.items()})

    def _full(self) -> dict[tuple[str, int], Array]:
        return {key: np.broadcast_to(x, (len(self), x.shape[1])) for key, x in self.terms.items()}


class Layout:
    """Named vectors, end to end. Layouts that meet in an equation must share no name."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        ends = np.cumsum(list(sizes.values())).tolist()
        self.places = {k: slice(end - sizes[k], end) for k, end in zip(sizes, ends, strict=True)}
        self.size: int = ends[-1]

    def __getitem__(self, name: str) -> Linear:
        return Linear({(name, 0): np.eye(self.places[name].stop - self.places[name].start)})

    def matrix(self, vectors: Iterable[Linear], lead: int = 0) -> Array:
        """The coefficients of these variables at one lead, with the vectors stacked."""
        blocks = []
        for vector in vectors:
            blocks.append(block := np.zeros((len(vector), self.size)))
            for name, place in self.places.items():
                block[:, place] = vector.terms.get((name, lead), 0)
        return np.vstack(blocks)


class System(NamedTuple):
    lagged: Array  # A₋
    current: Array  # A₀
    expected: Array  # A₊
    driving: Array  # D₀ + D₊ N
    persistence: Array  # N, which is upper triangular


class Solution(NamedTuple):
    transition: Array  # P
    impact: Array  # Q
    persistence: Array  # N

    def paths(self, innovations: Array) -> tuple[Array, Array]:
        """x and u from rest, for ε of the shape (time, u, ...)."""
        states = _used(self.transition)
        transition, exogenous = self.transition[:, states], innovations.copy()
        for t in range(1, len(exogenous)):
            exogenous[t] += self.persistence @ exogenous[t - 1]
        values = np.moveaxis(np.tensordot(self.impact, exogenous, (1, 1)), 0, 1).copy()
        for t in range(1, len(values)):
            values[t] += transition @ values[t - 1, states]
        return values, exogenous


def solve(system: System) -> Solution:
    """P solves A₋ + A₀ P + A₊ P² = 0, and Q solves (A₀ + A₊ P) Q + A₊ Q N + D₀ + D₊ N = 0.

    The solution is the only stable one if all roots of P and of (A₀ + A₊ P)⁻¹ A₊ are inside the
    unit circle (Blanchard and Kahn, 1980).
    """
    lagged, _, expected, driving, persistence = system
    with np.errstate(all="ignore"):
        reduced = _cyclic_reduction(system)
    transition, forward = np.hsplit(-np.linalg.solve(reduced, np.hstack([lagged, expected])), 2)
    if max(map(_largest_root, (transition, forward))) >= 1:
        raise ModelError(NO_SOLUTION)
    factored = cache(lambda root: lu_factor(reduced + root * expected))
    impact = np.zeros_like(driving)
    for k, column in enumerate(persistence.T):
        earlier = expected @ (impact[:, :k] @ column[:k]) if column[:k].any() else 0
        impact[:, k] = -lu_solve(factored(column[k]), driving[:, k] + earlier, check_finite=False)
    return Solution(transition, impact, persistence)


def _cyclic_reduction(system: System) -> Array:
    """A₀ + A₊ P (Bini and Meini, 1996). Each step removes every other period from the equations.

    Only the columns of A₋ and A₊ that are not zero take part, and the others stay zero.
    """
    back, ahead = _used(system.lagged), _used(system.expected)
    lagged, expected = system.lagged[:, back], system.expected[:, ahead]
    middle, reduced = system.current.copy(), system.current.copy()
    for _ in range(MOST_STEPS):
        try:
            solved = np.linalg.solve(middle, np.hstack([lagged, expected]))
        except np.linalg.LinAlgError:
            break
        lagged, onto_ahead = np.hsplit(-lagged @ solved[back], [len(back)])
        onto_back, expected = np.hsplit(-expected @ solved[ahead], [len(back)])
        middle[:, back] += onto_back
        middle[:, ahead] += onto_ahead
        reduced[:, back] += onto_back
        if np.abs(onto_back).max() < TOLERANCE:
            return reduced
    raise ModelError(NO_SOLUTION)


def _used(matrix: Array) -> Array:
    return np.flatnonzero(matrix.any(axis=0))


def _largest_root(matrix: Array) -> float:
    used = _used(matrix)
    return float(np.abs(np.linalg.eigvals(matrix[np.ix_(used, used)])).max())
