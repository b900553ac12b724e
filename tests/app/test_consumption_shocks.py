"""A Hierarchical VAR from a study file to its report, and the preset on real data."""

import numpy as np
import pandas as pd
import pytest

from macrovol.analysis.lead_lag import high_less_low, lead_correlations
from macrovol.analysis.report.sections.shock_checks import by_year
from macrovol.storage.store import Store
from support.runs import plan_of, sample_in_process
from support.sectors import sector_panel
from support.stores import command, fill

# These chains are short.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

STUDY = """
name = "sectors"
data = { file = "panel.csv", groups = "groups.csv", indexes = "indexes.csv", exclude = ["proxy"] }
sampler = { chains = 2, warmup = 30, draws = 7, thin = 1 }
compare = [{ file = "panel.csv", names = ["proxy"], group = "shocks" }]

[model]
kind = "hivar"
lags = 1
sector_lags = 1
unnamed = 1
episodes = [["2001Q1", "2001Q4"]]
named.supply = { aggregate = "inflation", index = "exposure", signs = { price = "+" } }
named.demand = { aggregate = "output" }

[[variants]]
name = "gaussian"
model.shocks = "gaussian"

[[variants]]
name = "other-index"
data.indexes = "other.csv"

[[variants]]
name = "instrument"
data.exclude = []
model = { identification = "aggregates", named.supply.instrument = "proxy" }
"""


def test_variants_share_one_calibration_and_the_report_shows_it_all(tmp_path):
    data, _ = sector_panel(instrument=True)
    data["y"].to_pandas().to_csv(tmp_path / "panel.csv")
    data["group"].to_series().to_csv(tmp_path / "groups.csv")
    data["sector_indexes"].to_pandas().to_csv(tmp_path / "indexes.csv")
    (1 - data["sector_indexes"]).to_pandas().to_csv(tmp_path / "other.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    plan, store = plan_of(tmp_path / "study.toml"), Store(tmp_path / "store")
    stages = [run.stage for run in plan.runs.values()]
    assert stages == ["prerequisite"] + ["model"] * 4 + ["effects", "structural"] * 4
    fill(store, plan)

    common = store["sectors/baseline/prerequisite"].posterior["common_variance"]
    prior = store["sectors"].group("constant_data")["impact_prior_mean"]
    expected = np.sqrt(common.sel(series="output").values.mean())
    assert float(prior.sel(series="output", shock="demand")) == pytest.approx(expected, rel=1e-5)
    parts = store["sectors/instrument/effects"].group("moments")["decomposition_mean"]
    np.testing.assert_allclose(parts.sum("part"), data["y"][2:, :2], atol=1e-9)

    result = command("report", "sectors", "--store", store.url, "--output", tmp_path / "r.html")
    assert result.status == 0, result.err
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in (
        *("The named shocks", "Responses to the demand shock", "gaussian (not converged), at real"),
        *(
            "Historical decomposition",
            "2001Q1-2001Q4",
            "before and after the data",
            "High less low",
        ),
        *("price, between sectors", "the supply shock correlates most with proxy"),
    ):
        assert text in page


def test_yearly_means_leave_out_parts_of_years():
    quarters = pd.Series(np.arange(7.0), pd.period_range("1974Q3", periods=7, freq="Q"))
    assert by_year(quarters).rename(str).to_dict() == {"1975": 3.5}


def test_a_gap_that_leads_peaks_at_its_lead():
    cycle = pd.Series(np.random.default_rng(0).normal(size=80))
    index = pd.Series(np.arange(8.0), list("abcdefgh"))
    by_sector = pd.DataFrame({name: value * cycle.shift(-2) for name, value in index.items()})
    gap = high_less_low(by_sector.drop(columns="a"), index)
    np.testing.assert_allclose(gap, (6.5 - 1) * cycle.shift(-2))
    assert lead_correlations(gap.to_frame("gap"), cycle, 4)["gap"].idxmax() == 2


def test_the_preset_against_an_independent_implementation(real_data, tmp_path):
    short = {"sampler": {"chains": 2, "warmup": 150, "draws": 200, "thin": 1, "effect_draws": 75}}
    plan, store = plan_of("consumption-shocks", short, real_data), Store(tmp_path)
    runs = {run.label: run for run in plan.runs.values()}
    stages = pd.Series([run.stage for run in runs.values()]).value_counts().to_dict()
    assert stages == {"model": 6, "effects": 6, "structural": 6, "prerequisite": 4}
    assert dict(runs["baseline"].data.sizes) == {
        "time": 180,
        "series": 341,
        "sector": 184,
        "index": 4,
    }
    *_, effects = (
        sample_in_process(store, runs[f"baseline{part}"])
        for part in ("/prerequisite", "", "/effects")
    )
    means = effects.posterior.sel(aggregate=["gdp", "consumption", "inflation", "funds rate"])
    means = means.mean(["chain", "draw"])
    np.testing.assert_allclose(
        100 * means["variance_shares"][:2, :6], [[16, 4, 14, 4, 5, 6], [13, 6, 12, 4, 6, 9]], atol=3
    )
    np.testing.assert_allclose(means["responses"][0, :, 0], [0.35, 0.41, 0.19, 0.11], atol=0.03)
