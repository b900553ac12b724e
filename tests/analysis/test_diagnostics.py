import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from macrovol.analysis import diagnostics
from macrovol.models.protocol import Output

OUTPUTS = {"x": Output(("time",), "", max_rhat=1.02), "nuisance": Output(("time",), "")}


def chains(rho=0.0, count=4, draws=1000, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, draws, 3))
    time = pd.date_range("2000", periods=3, freq="QS")
    return xr.DataArray(
        lfilter([1], [1, -rho], noise, axis=1), {"time": time}, ("chain", "draw", "time")
    )


def verdict(x, nuisance=None, problems=()):
    posterior = xr.Dataset({"x": x, "nuisance": x if nuisance is None else nuisance})
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": xr.Dataset()})
    return diagnostics.Convergence(tree, OUTPUTS, 1, problems).verdict()[0]


def test_good_chains_converge():
    assert verdict(chains())["converged"]


@pytest.mark.parametrize("fault", [lambda x: x + 3, lambda x: 4 * x], ids=["level", "spread"])
def test_a_stray_chain_is_named_with_a_remedy(fault):
    x = chains(draws=400)
    x[0, :, 1] = fault(x[0, :, 1])
    (problem,) = verdict(x)["problems"]
    assert "x[2000Q2] has R-hat" in problem
    assert "--set sampler.draws=" in problem


def test_steady_chains_that_disagree_are_in_different_modes_but_slow_ones_are_not():
    x = chains(rho=0.5)
    x[0, :, 1] += 4
    problems = verdict(x)["problems"]
    assert "The chains sit in different modes" in problems[0]
    assert not diagnostics.wants_draws(problems)
    slow = [verdict(chains(rho=0.995, seed=seed)) for seed in range(20)]
    assert sum(found["rhat"] > diagnostics.FAR_APART for found in slow) > 10
    assert all(diagnostics.wants_draws(found["problems"]) for found in slow)


def test_every_element_is_checked():
    many = xr.DataArray(
        np.random.default_rng(0).normal(size=(4, 1000, 601)),
        {"k": range(601)},
        ("chain", "draw", "k"),
    )
    many[0, :, 302] += 3
    assert verdict(chains(), many)["cautions"][0].startswith("nuisance[302] has R-hat")


def test_too_few_effective_draws_do_not_converge(monkeypatch):
    monkeypatch.setitem(OUTPUTS, "x", Output(("time",), "", max_rhat=np.inf))
    assert "bulk ESS" in verdict(chains(count=2, draws=150))["problems"][0]


@pytest.mark.parametrize("x", [chains(count=1), chains(draws=3), 0 * chains()])
def test_what_cannot_be_checked_is_not_converged(x):
    assert not verdict(x)["converged"]


def test_other_quantities_only_caution_and_a_models_own_problem_decides():
    stray = chains()
    stray[0] += 3
    found = verdict(chains(), stray)
    assert found["converged"]
    assert "nuisance" in found["cautions"][0]
    assert not verdict(chains(), problems=["Runaway"])["converged"]
