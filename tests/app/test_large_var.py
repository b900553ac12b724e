"""The preset of about a hundred series, and forecasts of time at that size."""

import pytest

from macrovol.flows.planning import speed
from support.cases import autoregressions, write_case
from support.runs import plan_of
from support.stores import command


def test_the_preset_suits_its_data_and_fits_a_worker(real_data):
    plan = plan_of("large-var", data=real_data)
    models = [run for run in plan.runs.values() if run.stage == "model"]
    assert [run.model.kind for run in models] == ["bvar", "bvar-sv"]
    for run in models:
        assert run.data.sizes["series"] == 98
        assert [caution["check"] for caution in run.cautions] == ["few-periods"]
    assert max(run.memory_bytes for run in plan.runs.values()) < 10**9
    assert sum(run.estimate.disk_bytes for run in plan.runs.values()) < 10**9


def test_a_machine_that_takes_twice_as_long_is_twice_as_slow(monkeypatch):
    monkeypatch.setattr(speed, "_least_seconds", lambda probe: 2 * speed.REFERENCE_SECONDS)
    assert speed.slowness.__wrapped__() == pytest.approx(2)


def test_check_scales_its_forecast_to_the_machine(tmp_path, monkeypatch):
    path = write_case(tmp_path, autoregressions([0.5, 0.5], 60), {"model.kind": "bvar-sv"})
    answers = set()
    for slowness in (1.0, 1e4):
        monkeypatch.setattr(speed, "slowness", lambda slowness=slowness: slowness)
        result = command("check", path, "--store", tmp_path / "store")
        assert result.status == 0, result.err
        answers.add(result.out.partition("roughly")[2])
    assert len(answers) == 2
