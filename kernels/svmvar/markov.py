"""Classes that follow a two-state Markov chain, which starts at even odds (Chib, 1996).

`squares` are those of a series' residuals over exp η, `paths` (2, T) is h, and `staying` holds
the chance that each class lasts another period.

See docs/methods/svmvar.md, "Markov classes".
"""

import numpy as np
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel
from macrovol.kernels.simd.elementary import exp
from macrovol.kernels.svmvar.structures import MOVES, STAYS


@kernel
def filter_classes(
    squares: Vector,
    paths: Matrix,
    macro_shift: float,
    financial_shift: float,
    staying: Vector,
    tolls: Vector,
) -> tuple[float, Matrix]:
    """The forward filter, at h plus the two shifts.

    A period in class k has the log density −½ (hₖ + square · exp(−hₖ)) − tolls[k], which leaves out
    −½ η. Returns the log likelihood with the classes summed out, and each period's filtered
    probabilities (2, T), up to a factor.
    """
    macro_toll, financial_toll = tolls[0], tolls[1]
    weights, larger = np.empty((2, squares.size)), np.empty(squares.size)
    in_macro, in_financial, first, second = weights[0], weights[1], paths[0], paths[1]
    for t in range(squares.size):
        macro, financial = first[t] + macro_shift, second[t] + financial_shift
        in_macro[t] = -0.5 * (macro + squares[t] * exp(-macro)) - macro_toll
        in_financial[t] = -0.5 * (financial + squares[t] * exp(-financial)) - financial_toll
    for t in range(squares.size):
        lead = in_macro[t] - in_financial[t]
        larger[t] = in_macro[t] if lead > 0.0 else in_financial[t]
        smaller = exp(-abs(lead))
        in_macro[t] = 1.0 if lead > 0.0 else smaller
        in_financial[t] = smaller if lead > 0.0 else 1.0

    total, ahead, other, stay, remain = 0.0, 0.5, 0.5, staying[0], staying[1]
    for t in range(squares.size):
        one, two = ahead * in_macro[t], other * in_financial[t]
        in_macro[t], in_financial[t] = one, two
        ahead, other = one * stay + two * (1.0 - remain), one * (1.0 - stay) + two * remain
        total += larger[t]
        mass = one + two
        if mass < 1e-100:  # one logarithm serves many periods
            total += np.log(mass)
            ahead /= mass
            other /= mass
    return total + np.log(ahead + other), weights


@kernel
def draw_classes(rng: Generator, filtered: Matrix, staying: Vector, macro: Vector) -> None:
    """Draw the classes backwards, and then `staying`, in place (Davidson et al., 2021, appendix B).

    p(sₜ = k | sₜ₊₁) ∝ filtered[k, t] · p(sₜ₊₁ | k), and `macro` (T) is 1 where k = 0. Then class
    k's chance of staying is Beta(STAYS + its stays, MOVES + its moves).
    """
    counts, last = np.zeros((2, 2)), macro.size - 1
    macro[last] = rng.random() * (filtered[0, last] + filtered[1, last]) < filtered[0, last]
    for t in range(last - 1, -1, -1):
        after = int(macro[t + 1] == 0.0)
        from_macro = filtered[0, t] * (1.0 - staying[0] if after else staying[0])
        from_financial = filtered[1, t] * (staying[1] if after else 1.0 - staying[1])
        macro[t] = rng.random() * (from_macro + from_financial) < from_macro
        counts[int(macro[t] == 0.0), after] += 1.0
    for k in range(2):
        stays = rng.standard_gamma(STAYS + counts[k, k])
        staying[k] = stays / (stays + rng.standard_gamma(MOVES + counts[k, 1 - k]))


def log_ratio_of_class(squares: Vector, paths: Matrix, staying: Vector, k: int) -> float:
    """ln of the probability of class k in every period, over its marginal prior probability.

    With `staying` integrated out, that prior is ½ Πⱼ (STAYS + j) / (STAYS + MOVES + j), for j = 0 …
    T − 2. The ratio's posterior mean is the Savage-Dickey Bayes factor (Davidson et al., 2021,
    section 2.3).
    """
    steps = np.arange(squares.size - 1)
    log_prior = np.log((STAYS + steps) / (STAYS + MOVES + steps)).sum()
    fit = -0.5 * (paths[k] + squares * np.exp(-paths[k])).sum() + steps.size * np.log(staying[k])
    every_path = filter_classes(squares, paths, 0.0, 0.0, staying, np.zeros(2))[0]
    return float(fit - every_path - log_prior)
