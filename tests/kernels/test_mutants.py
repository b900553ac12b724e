"""CI does not run `make mutants`. It checks the tool, and that the catalogue fits the code."""

import numpy as np
import pytest
from mutants.__main__ import BROKEN, CAUGHT, SURVIVED, TESTS, outcome
from mutants.mutation import Mutant, applied, catalogue, wrong_code

from macrovol.kernels import arrays
from macrovol.kernels.linalg.banded import draw_banded
from macrovol.models.bvar.hyperpriors import gamma_of


def test_every_mutant_has_one_place_in_the_code_and_names_a_test():
    mutants = catalogue()
    assert len(mutants) >= 30
    for mutant in mutants:
        wrong_code(mutant)
        file, name = mutant.test.partition("[")[0].split("::")
        assert f"def {name}(" in (TESTS / file).read_text("utf-8"), mutant.name


@pytest.mark.parametrize("right", ["shape * 2", "ratio", "scale"], ids=["never", "often", "prose"])
def test_code_that_does_not_stand_once_is_refused(right):
    with pytest.raises(LookupError, match="not once"):
        wrong_code(Mutant("", "models.bvar.hyperpriors:gamma_of", right, "0", ""))


@pytest.mark.parametrize(
    ("wrong", "verdict"),
    [
        ("4 + 2 * ratio", CAUGHT),
        ("ratio + 4", SURVIVED),
        ("4 + unknown", BROKEN),
        ("exec('assert False')", BROKEN),
        ("4 +", BROKEN),
    ],
)
def test_only_a_tests_own_assertion_catches_a_mutant(wrong, verdict):
    def check(mode):
        shape, scale = gamma_of(mode, 0.4)
        assert (shape - 1) * scale == pytest.approx(mode)

    mutant = Mutant("", "models.bvar.hyperpriors:gamma_of", "4 + ratio", wrong, "")
    assert outcome(mutant, check, {"mode": 0.2})[0] == verdict
    check(0.2)


def test_a_mutant_reaches_compiled_callers_and_leaves_nothing_behind():
    def drawn():
        return draw_banded(np.random.default_rng(0), np.ones((1, 1)), np.ones(1))[0]

    right, other = drawn(), arrays.assign
    mutant = Mutant("", "kernels.linalg.banded:solve_upper", "value = x[i]", "value = -x[i]", "")
    with applied(mutant, globals()):
        assert drawn() == -right
        assert arrays.assign is other
    assert drawn() == right
