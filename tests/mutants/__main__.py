"""`python -m mutants [WORD ...]` tries every mutant, or those with any of the words in their names.

One session of pytest runs each test that they name. If it passes, it is called again with each of
its mutants in turn, on the same fixtures. The status is 1 unless every mutant is caught.
"""

import inspect
import sys
import time
import traceback
from pathlib import Path

import pytest

from mutants.mutation import applied, catalogue

TESTS = Path(__file__).resolve().parents[1]
CAUGHT, SURVIVED, BROKEN, UNTRIED = "caught", "SURVIVED", "BROKEN", "UNTRIED"


def outcome(mutant, test, arguments):
    """Only a test's own assertion catches a mutant. One in the compiler or the package does not."""
    try:
        with applied(mutant, test.__globals__):
            test(**arguments)
    except Exception as error:
        files = [Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__)]
        last = [file for file in files if file.parts[-4:-2] != ("numpy", "testing")][-1]
        message = str(error).strip().partition("\n")[0][:100]
        if isinstance(error, AssertionError) and last.resolve().is_relative_to(TESTS):
            return CAUGHT, message
        return BROKEN, f"{type(error).__name__}: {message}"
    return SURVIVED, f"{mutant.test} passes"


class Trials:
    """A plugin of pytest."""

    def __init__(self, mutants):
        self.mutants, self.outcomes = mutants, {}

    @pytest.hookimpl(wrapper=True)
    def pytest_pyfunc_call(self, pyfuncitem):
        result = yield  # which raises if the test fails as it is
        test = pyfuncitem.obj
        arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
        for mutant in self.mutants:
            if pyfuncitem.nodeid == f"tests/{mutant.test}":
                self.outcomes[mutant.name] = outcome(mutant, test, arguments)
        return result


def main(mutants):
    trials, start = Trials(mutants), time.monotonic()
    tests = sorted({f"{TESTS}/{mutant.test}" for mutant in mutants})
    status = pytest.main([*tests, "-p", "no:cacheprovider"], plugins=[trials])
    caught, width = 0, max(len(mutant.name) for mutant in mutants)
    for mutant in mutants:
        verdict, reason = trials.outcomes.get(mutant.name, (UNTRIED, "its test must pass first"))
        caught += verdict == CAUGHT
        print(f"{verdict:9} {mutant.name:{width}}  {reason}")
    print(f"{caught} of {len(mutants)} mutants caught, in {time.monotonic() - start:.0f} s")
    return int(status != 0 or caught < len(mutants))


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = [mutant for mutant in catalogue() if any(word in mutant.name for word in words)]
    sys.exit(main(chosen) if chosen else f"No mutant has {' or '.join(words)} in its name.")
