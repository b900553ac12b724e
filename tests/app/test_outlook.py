"""The preset `outlook`, on real vintages. benchmarks/converge.py runs it to its verdict."""

import numpy as np
import pytest

from macrovol.storage.store import Store
from support.runs import plan_of, run_in_process

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains are short


@pytest.mark.parametrize(("vintage", "first"), [("2020-04", "2020-04"), ("2025-12", "2025-12")])
def test_an_old_vintage_keeps_its_ragged_end_and_does_without_a_later_gdp(
    real_data, vintage, first
):
    model, *_, forecast = plan_of("outlook", data=real_data, vintage=vintage).runs.values()
    assert str(forecast.model.build(forecast.data).periods[0]) == first
    assert "GDP" not in model.data["series"]
    assert any("without the optional series" in note for note in model.notes)


@pytest.mark.slow
def test_the_newest_vintage_gives_nowcasts_a_forecast_and_a_report(real_data, tmp_path):
    short = {"sampler": {"chains": 2, "warmup": 100, "draws": 100, "thin": 2}}
    result = run_in_process(
        plan_of("outlook", short, real_data, "2026-02"), store := Store(tmp_path)
    )
    run = store["outlook"]
    october = run.summary("nowcasts", series="unemployment", time="2025-10")
    assert float(october["q50"]) == pytest.approx(4.45, abs=0.05)
    gdp = run.summary("level_forecasts", series="GDP", scenario="unconditional", time="2026Q1")
    last = run.summary("level_nowcasts", series="GDP", time="2025-12")
    assert 0.995 < float(gdp["q50"][-1] / last["q50"]) < 1.015
    rise = run.select("yearly_growth_forecasts", series="funds rate", scenario="higher rates")
    np.testing.assert_allclose(rise[..., 11], 0.5, atol=1e-4)
    assert b"Scenario" in (tmp_path / "studies/outlook/report.html").read_bytes()
    assert not result.failed
