"""Multiply some parameters by c and divide others by it, where the data see only their products.

A Gibbs step for either side is pinned by the other, so their split crawls. Along c only the priors
resist, and a proposal costs the same whatever the size of the model (Liu and Sabatti, 2000).
"""

import math

from numpy.random import Generator

from macrovol.kernels.jit import kernel

STEPS = 8

# The slope and the curvature of a Gaussian log prior, as its parameters grow by a share of them.
Resistance = tuple[float, float]


@kernel
def draw_log_scale(
    rng: Generator, up: Resistance, down: Resistance, raised: int, lowered: int
) -> tuple[float, float]:
    """Take Metropolis steps on ℓ = ln c from 0. Returns ℓ and the acceptance rate.

    The map multiplies `raised` numbers by c and divides `lowered` ones by it, so its Jacobian is
    c^(raised − lowered). The likelihood does not change, and the target is

        ln p(ℓ) = (raised − lowered) ℓ + f(c − 1; up) + f(1 / c − 1; down),
        f(g; slope, curvature) = g · slope − ½ g² · curvature.

    For numbers x whose prior has the precision Q and the linear term b, the slope is x′(b − Q x)
    and the curvature x′Q x. See docs/methods/shared.md, "The scale move".
    """
    step = 2.4 / math.sqrt(2.0 * (raised + lowered))
    log_scale, current, accepted = 0.0, 0.0, 0
    for _ in range(STEPS):
        proposal = log_scale + step * rng.standard_normal()
        gain, loss = math.expm1(proposal), math.expm1(-proposal)
        density = (raised - lowered) * proposal + gain * (up[0] - 0.5 * gain * up[1])
        density += loss * (down[0] - 0.5 * loss * down[1])
        if math.log(rng.random()) < density - current:
            log_scale, current, accepted = proposal, density, accepted + 1
    return log_scale, accepted / STEPS
