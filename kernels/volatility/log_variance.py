"""Block Metropolis for Gaussian states that set log variances, on the exact likelihood.

See docs/methods/shared.md, "Newton blocks".
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Indices, Matrix, Vector, at, kernel
from macrovol.kernels.linalg.fours import add_product, cholesky_four, solve_four
from macrovol.kernels.random.normal import fill_normal
from macrovol.kernels.simd.elementary import exp, log
from macrovol.kernels.simd.lanes import WIDTH, fused, load, repeat, store


class Residuals(NamedTuple):
    """Cell (t, j) holds `counts` residuals N(0, exp(λⱼ′xₜ)), whose squares sum to `squares`.

    `loadings` λ is (J, K), and the others are (T, J). An empty cell has zeros.
    """

    loadings: Matrix
    counts: Matrix
    squares: Matrix


class Blocks(NamedTuple):
    """Four blocks of B periods and n = B K states, a lane each.

    Beyond the sample a state is N(0, 1) and has no data, so it never sways a proposal's fate.
    """

    states: Matrix  # (1, n, 4)
    band: Matrix  # (n, w, 4): the precision of the prior, given the states around the block
    linear: Matrix  # (n, 4): its linear term
    counts: Matrix  # (B, J, 4)
    squares: Matrix  # (B, J, 4)


@kernel
def _gather(
    band: Matrix, linear: Vector, residuals: Residuals, states: Matrix, starts: Indices, block: int
) -> Blocks:
    """Lay out the blocks that begin at `starts`, one a lane.

    Given the states outside it, a block's prior has the precision Q[in, in] and the linear term
    b[in] − Q[in, out] x[out].
    """
    (periods, size), width, rows = states.shape, band.shape[1], len(residuals.loadings)
    x, order = states.ravel(), block * size
    blocks = Blocks(
        np.zeros((1, order, WIDTH)),
        np.zeros((order, width, WIDTH)),
        np.zeros((order, WIDTH)),
        np.zeros((block, rows, WIDTH)),
        np.zeros((block, rows, WIDTH)),
    )
    for i in range(order):
        store(blocks.band, i * width, repeat(1.0))
    for lane, start in enumerate(starts):
        first, last = max(start, 0), min(start + block, periods)
        for t in range(last - first):
            for j in range(rows):
                blocks.counts[t, j, lane] = residuals.counts[at(first + t), j]
                blocks.squares[t, j, lane] = residuals.squares[at(first + t), j]
        low, high = first * size, last * size
        for i in range(low, high):
            row, pull, inside = at(i - low), linear[at(i)], min(i - low + 1, width)
            for d in range(inside):
                blocks.band[row, d, lane] = band[at(i), d]
            for d in range(inside, min(i + 1, width)):
                pull -= band[at(i), at(d)] * x[at(i - d)]
            for d in range(high - i, min(x.size - i, width)):
                pull -= band[at(i + d), at(d)] * x[at(i + d)]
            blocks.states[0, row, lane], blocks.linear[row, lane] = x[at(i)], pull
    return blocks


@kernel
def _newton(blocks: Blocks, loadings: Matrix, x: Matrix, total: Vector) -> tuple[Matrix, Matrix]:
    """Return L (n, n, 4) and L⁻¹g (1, n, 4), for the gradient g and the curvature H = L L′ at x.

    Cell (t, j) has the count c, and s = squares · exp(−λⱼ′xₜ). With the block's prior Q and b,

        ℓ(x) = b′x − ½ x′Q x − ½ Σₜⱼ (c λⱼ′xₜ + s)
        gₜ   = (b − Q x)ₜ + ½ Σⱼ (s − c) λⱼ
        H    = Q + ¼ Σⱼ (s + c) λⱼ λⱼ′, added to each period's own (K, K) block.

    Minus the likelihood's Hessian is ½ Σⱼ s λⱼ λⱼ′, and its expectation has c for s. H takes their
    mean. For a lone cell the step is then 2 (s − c) / (s + c), which lies within ±2; the observed
    curvature has no bound on steps down, and the expected one none on steps up.

    `total` (4) is set to ℓ(x) + ln |L|.
    """
    (order, width, _), (rows, size) = blocks.band.shape, loadings.shape
    factor, gradient = np.zeros((order, order, WIDTH)), np.empty((1, order, WIDTH))
    target, half = repeat(0.0), repeat(0.5)
    for i in range(order):
        here, inner = load(x, i), repeat(0.0)
        for d in range(1, min(i + 1, width)):
            entry = load(blocks.band, i * width + d)
            inner = fused(entry, load(x, i - d), inner)
            store(gradient, i - d, load(gradient, i - d) - entry * here)
            store(factor, i * order + i - d, entry)
        diagonal, pull = load(blocks.band, i * width), load(blocks.linear, i) - inner
        store(gradient, i, pull - diagonal * here)
        store(factor, i * order + i, diagonal)
        target = fused(here, pull - half * diagonal * here, target)

    levels, scaled = np.zeros(blocks.counts.size), np.empty(blocks.counts.size)
    for t in range(order // size):
        for j in range(rows):
            for k in range(size):
                add_product(levels, t * rows + j, repeat(loadings[j, k]), load(x, t * size + k))
    squares = blocks.squares.ravel()
    for cell in range(scaled.size):
        scaled[cell] = squares[cell] * exp(-levels[cell])
    for t in range(order // size):
        for j in range(rows):
            count, square = load(blocks.counts, t * rows + j), load(scaled, t * rows + j)
            target = target - half * fused(count, load(levels, t * rows + j), square)
            for k in range(size):
                if loadings[j, k] != 0.0:
                    i, loading = t * size + k, repeat(0.5 * loadings[j, k])
                    add_product(gradient, i, loading, square - count)
                    weight = half * loading * (square + count)
                    for m in range(k + 1):
                        add_product(factor, i * order + i - k + m, weight, repeat(loadings[j, m]))

    cholesky_four(factor, order)
    solve_four(factor, False, gradient)
    store(total, 0, target)
    for i in range(order):
        for lane in range(WIDTH):
            total[lane] += log(factor[i, i, lane])
    return factor, gradient


@kernel
def _propose(rng: Generator, blocks: Blocks, loadings: Matrix) -> tuple[Matrix, Vector]:
    """One Newton step with its noise, and the log of each lane's Metropolis-Hastings ratio.

    With L and g from `_newton`, x* = x + L′⁻¹ (L⁻¹g + z) for standard normal z. From x*, the noise
    that would lead back is −z*, with z* = L*⁻¹g* + L*′(x* − x). So

        ln R = ℓ(x*) + ln |L*| − ℓ(x) − ln |L| + ½ (z′z − z*′z*).
    """
    x, order, gain, here = blocks.states, len(blocks.band), np.empty(WIDTH), np.empty(WIDTH)
    noise, candidate = np.empty(x.shape), np.empty(x.shape)
    fill_normal(rng, noise.ravel())
    forward, step = _newton(blocks, loadings, x, here)
    for i in range(order):
        store(step, i, load(step, i) + load(noise, i))
    solve_four(forward, True, step)
    for i in range(order):
        store(candidate, i, load(x, i) + load(step, i))

    backward, pull = _newton(blocks, loadings, candidate, gain)
    ratio = load(gain, 0) - load(here, 0)
    for i in range(order):
        back = load(pull, i)  # becomes minus the noise that would lead back
        for below in range(i, min(i + blocks.band.shape[1], order)):
            back = fused(load(backward, below * order + i), load(step, below), back)
        ratio = fused(repeat(0.5), load(noise, i) * load(noise, i) - back * back, ratio)
    store(gain, 0, ratio)
    return candidate, gain


@kernel
def draw_log_variances(
    rng: Generator,
    band: Matrix,
    linear: Vector,
    residuals: Residuals,
    states: Matrix,
    block: int,
    settle: bool,
) -> float:
    """Update `states` x (T, K) in place, and return the share of blocks accepted.

    The target is N(x; Q⁻¹b, Q⁻¹) times the likelihood of the `residuals`. b (T K) is in `linear`,
    and Q in a `band` that is at least K wide and reaches at most one period back. Blocks of `block`
    periods start at a random offset, and each proposal is one Newton step. Alternate blocks are
    independent given the rest, so four of them move at once.

    Far from the mode the reverse step is so unlikely that a chain can stick. `settle` accepts every
    proposal, which finds the mode fast but is not exact: it is for the first sweeps only.
    """
    (periods, size), x, accepted = states.shape, states.ravel(), 0
    starts = np.arange(-int(rng.random() * block), periods, block)
    for parity in range(2):
        apart = starts[parity::2].copy()
        for four in range(0, apart.size, WIDTH):
            chosen = apart[four : four + WIDTH]
            blocks = _gather(band, linear, residuals, states, chosen, block)
            candidate, gains = _propose(rng, blocks, residuals.loadings)
            for lane, start in enumerate(chosen):
                if np.log(rng.random()) < gains[lane] or settle:
                    accepted += 1
                    low = max(start, 0) * size
                    for i in range(min(start + block, periods) * size - low):
                        x[at(low + i)] = candidate[0, i, lane]
    return accepted / starts.size
