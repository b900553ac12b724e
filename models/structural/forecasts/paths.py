"""Simulate a stack of draws ahead, under linear conditions C · path = f.

Given the shocks' sizes, a VAR without feedback to volatility has path = m + M ε, with ε standard
normal. With D = C M, a free draw e becomes one under the conditions as e + D⁺ (f − C m − D e)
(Waggoner and Zha, 1999), and the conditions have the density N(f; C m, D D′).

With feedback the path is not linear in ε. So it goes period by period, the factors first, and the
densities multiply.

See docs/methods/shared.md, "Conditional forecasts".
"""

from typing import NamedTuple

import numpy as np

from macrovol.kernels.structural.recursion import propagate
from macrovol.models.protocol import Array
from macrovol.models.structural.forecasts.conditions import Conditions
from macrovol.models.structural.forecasts.measures import LARGEST
from macrovol.models.structural.form import Future, sizes_of

DEPENDENT = 1e-11  # what the earlier conditions leave of one, as a share of its length
UNMOVED = 1e-6  # what some shocks do to one, as a share of what all do: draws have 7 digits


class Unreached(ArithmeticError):
    """Raised with the number of the first condition that cannot be met."""


class Start(NamedTuple):
    """`drift` (draws, H or 1, m), `slopes`, `impact`, and the last p rows of z as `initial`."""

    drift: Array
    slopes: Array
    impact: Array
    initial: Array


class Sums(NamedTuple):
    """Sum k is Σₜ weights[k, t] · z[t, places[k]], over the periods to come."""

    weights: Array
    places: Array


class Paths(NamedTuple):
    """z (draws, H, m). `strain` is the squared length of the least shocks that meet the conditions,
    and `log_weight` the conditions' log density, up to a constant."""

    values: Array
    log_weight: Array
    strain: Array


def simulated(start: Start, innovations: Array) -> Array:
    """z (draws, H, m), from the `innovations` (draws, H, S): shocks times their sizes."""
    inputs = start.drift + innovations @ start.impact.mT
    paths = np.ascontiguousarray(np.concatenate([start.initial, inputs], axis=1))[..., None]
    propagate(np.ascontiguousarray(start.slopes), paths)
    return paths[:, start.initial.shape[1] :, :, 0]


def design_of(responses: Array, conditions: Conditions | Sums) -> Array:
    """D (draws, k, H, S) for shocks of size 1, from their responses (draws, H, m, S)."""
    horizon = responses.shape[1]
    padded = np.pad(conditions.weights, ((0, 0), (0, horizon)))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, horizon, axis=1)[:, :horizon]
    return np.asarray(shifted @ responses[:, :, conditions.places].swapaxes(1, 2))


class Projection:
    """Onto conditions on standard normal shocks, whose matrix is `design` (draws, k, any).

    A condition that they move by no more than `floor` (draws, k) is out of their reach.
    """

    def __init__(self, design: Array, floor: Array | float = 0.0) -> None:
        spare = max(0, design.shape[1] - design.shape[2])
        basis, root = np.linalg.qr(np.pad(design, ((0, 0), (0, 0), (0, spare))).mT)
        pivots, lengths = abs(root.diagonal(axis1=1, axis2=2)), np.linalg.norm(design, axis=2)
        is_fixed = pivots <= np.maximum(DEPENDENT * lengths, floor)
        if (numbers := np.flatnonzero(is_fixed.mean(axis=0) > 0.5)).size:
            raise Unreached(int(numbers[0]))
        self.basis, self.root = basis, root + is_fixed[:, None] * np.eye(root.shape[1]) / LARGEST
        self.log_volume = np.log(pivots + is_fixed / LARGEST).sum(axis=1)

    def __call__(self, needed: Array, noise: Array) -> Paths:
        """The noise e (draws, any), given that D times it is `needed`: e + D⁺ (needed − D e).

        With D′ = basis · root, the log weight is −½ |root′⁻¹ needed|² − ln |root|.
        """
        least = np.linalg.solve(self.root.mT, needed[..., None])[..., 0]  # D⁺ needed, in the basis
        moved = noise + apply(self.basis, least - apply(self.basis.mT, noise))
        strain = (least**2).sum(axis=1)
        return Paths(moved, -strain / 2 - self.log_volume, strain)


def apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def sums_of(conditions: Conditions | Sums, paths: Array) -> Array:
    """C · path."""
    return np.einsum("kt,dtk->dk", conditions.weights, paths[:, :, conditions.places])


def at_once(
    start: Start, sizes: Array, noise: Array, design: Array, needed: Array, driving: Array | None
) -> Paths:
    """Without feedback. `needed` is f − C m.

    `driving` (draws, S, any) are the innovations of the only shocks that may move. The other shocks
    then keep their draws (Antolín-Díaz, Petrella and Rubio-Ramírez, 2021), and offsetting those is
    part of the strain.
    """
    design, flat = design * sizes[:, None], (len(noise), needed.shape[1], -1)
    if driving is None:
        found = Projection(design.reshape(flat))(needed, noise.reshape(len(noise), -1))
        noise = found.values.reshape(noise.shape)
    else:
        axes = np.linalg.qr(driving[:, None] / sizes[..., None])[0]  # in the space of ε, by period
        own = apply(axes.mT, noise)
        others = noise - apply(axes, own)
        floor = UNMOVED * np.linalg.norm(design.reshape(flat), axis=2)
        projection = Projection((design.swapaxes(1, 2) @ axes).swapaxes(1, 2).reshape(flat), floor)
        left = needed - apply(design.reshape(flat), others.reshape(len(noise), -1))
        found = projection(left, own.reshape(len(own), -1))
        noise = others + apply(axes, found.values.reshape(own.shape))
    return found._replace(values=simulated(start, sizes * noise))


def in_steps(
    start: Start, future: Future, noise: Array, given: tuple[Conditions, Array] | None = None
) -> Paths:
    """With feedback, and any conditions with their targets.

    In each period the factors' shocks, and then the series' at the sizes that those imply, are
    drawn given the conditions that fall due. The log weight sums those conditions' log densities.
    """
    assert future.loadings is not None
    count, lags, size, _ = start.slopes.shape
    wide = start.slopes[:, ::-1].swapaxes(1, 2).reshape(count, size, -1)
    paths = np.concatenate([start.initial, np.zeros((count, noise.shape[1], size))], axis=1)
    log_weight, strain, factors = np.zeros(count), np.zeros(count), future.loadings.shape[3]
    for t in range(noise.shape[1]):
        now = paths[:, lags + t]
        now += start.drift[:, 0] + apply(wide, paths[:, t : lags + t].reshape(count, -1))
        for block in (np.s_[:factors], np.s_[factors:]):
            sizes, shocks = future.sizes[:, t, block], noise[:, t, block]
            if block.start:
                sizes = sizes * sizes_of(apply(future.loadings[:, t], now[:, :factors]))
            if given:
                conditions, targets = given
                is_due = (conditions.rows == t) & (
                    (conditions.places >= factors) == bool(block.start)
                )
                if is_due.any():
                    rows = start.impact[:, conditions.places[is_due]][..., block] * sizes[:, None]
                    needed = (targets - sums_of(conditions, paths[:, lags:]))[:, is_due]
                    found = Projection(conditions.weights[is_due, t, None] * rows)(needed, shocks)
                    shocks, strain = found.values, strain + found.strain
                    log_weight += found.log_weight
            now += apply(start.impact[..., block], sizes * shocks)
        now[:] = np.nan_to_num(now).clip(-LARGEST, LARGEST)
    return Paths(paths[:, lags:], log_weight, strain)
