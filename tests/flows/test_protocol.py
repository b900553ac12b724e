"""A new kind of model needs one registry line, even with a calibration run and discrete states."""

from typing import Literal

import numpy as np
import pytest

from macrovol.models.protocol import Model, ModelSettings, Output
from macrovol.models.registry import KINDS
from macrovol.storage.store import Store
from support.runs import plan_of, run_in_process, write_study
from support.toy_var import ToySettings


class Signs(Model):
    """A chain of ±1, and a level scaled by what the calibration run found."""

    sweep_seconds = 1e-6

    def __init__(self, data):
        self.scale = float(data.get("calibrated", 1.0))
        self.coords = {}
        self.outputs = {"sign": Output((), "a class"), "level": Output((), "", max_rhat=1.1)}

    def start(self, rng):
        return {"sign": np.array(1, dtype=np.int8), "level": np.array(0.0)}

    def advance(self, rng, state, warmup):
        assert state["sign"].dtype == np.int8
        state["sign"] *= rng.choice([-1, 1]).astype(np.int8)
        state["level"][...] = self.scale * rng.normal(3)
        return np.empty(0)

    def record(self, state):
        return state

    draw_prior = simulate = observe = None


class SignsSettings(ModelSettings):
    sampler_version, standardize, missing = 1, True, "keep"

    kind: Literal["signs"] = "signs"
    calibrating: bool = False
    option: int = 0

    def build(self, data):
        return Signs(data)

    def prerequisite(self):
        return None if self.calibrating else SignsSettings(calibrating=True)

    def derive(self, data, parent):
        return data.assign(calibrated=float(parent["level"].mean()))


def test_variants_share_their_calibration_run_and_read_it(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "signs", SignsSettings)
    path, store = write_study(tmp_path, '[sweep]\n"model.option" = [0, 1]'), Store(tmp_path / "s")
    run_in_process(plan_of(path, {"model.kind": "signs", "sampler.draws": 30}), store)
    result = run_in_process(plan_of(path, {"model.kind": "signs"}), store)

    assert list(result.runs()["stage"]) == ["prerequisite", "model", "model"]
    calibration, main, _ = (store.run(outcome.id) for outcome in result.outcomes)
    assert main.attrs["parent"] == {"id": calibration.id, "chains": 2, "draws": 60}
    assert 8 < main.posterior["level"].mean() < 10
    assert set(main.posterior["sign"].values.ravel()) == {-1, 1}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_new_var_needs_only_an_adapter(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "toy", ToySettings)
    plan = plan_of(write_study(tmp_path, series=3), {"model.kind": "toy"})
    run = run_in_process(plan, Store(tmp_path / "s")).store["small"]
    responses = run.select("responses", horizon=2, series="s1", shock="s1")
    np.testing.assert_allclose(responses, run.select("slope") ** 2, rtol=1e-6)
    assert "Historical decompositions" in (tmp_path / "s/studies/small/report.html").read_text()
