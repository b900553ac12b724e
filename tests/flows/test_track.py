"""A refresh carries its forecast from month to month."""

import numpy as np
import pytest
import scoringrules

from macrovol.flows.refresh import vintages
from macrovol.flows.study.reading import load_study
from macrovol.sources.archive import Archive
from macrovol.storage.maintenance import remove_run
from macrovol.storage.store import Store
from support.evaluations import InProcess, add_vintages, economy
from support.stores import command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STUDY = """
model = { kind = "bvar", lags = 2, own_lag = 0, horizon = 2 }
sampler = { chains = 2, draws = 1000 }
forecast = { horizon = 4 }

[data]
standardize = true
series = [
    { source = "own", names = ["a", "b"], transform = "log-growth", scale = 100 },
    { source = "own", names = ["c"] },
]
"""
MONTHS = ["2018-02", "2018-03", "2018-04"]


def refreshed(folder, months, overrides=None, **options):
    add_vintages(folder, months, **options)
    (folder / "watch.toml").write_text(STUDY)
    study, store = load_study(folder / "watch.toml", overrides), Store(folder / "store")
    refresh = vintages.Refresh(study, Archive(folder / "archive", True), InProcess(store))
    result = refresh.run((months[0], months[-1]))
    assert result.succeeded
    return store, result


def test_the_parts_add_up_and_the_earlier_forecasts_are_scored(tmp_path):
    store, result = refreshed(tmp_path, MONTHS)
    track = store["watch@latest/baseline/track"]
    found = track.group("changes").load()
    own = found.sel(measure="yearly-growth", series="a")
    medians = [
        store[f"watch@{x}"].summary(
            "yearly_growth_forecasts", series="a", scenario="unconditional"
        )["q50"]
        for x in MONTHS[1:]
    ]
    change = (medians[1] - medians[0]).values
    assert own["changes"].sum("part").values == pytest.approx(change, abs=1e-4)
    # The three steps are found apart from the forecasts, so only simulation error may remain.
    assert abs(found["changes"].sel(part="noise", measure="series")).max() < 0.2
    # Yearly growth takes up a month's surprise, and what that says of the months to come.
    before = store["watch@2018-03"].summary("forecasts", series="a", time="2018-03")["q50"].item()
    surprise = 100 * np.log(economy()["a"]).diff()["2018-03"] - before
    explained = own["changes"].sel(part=["new observations", "revised data"]).sum("part")
    months = found["changes"].sel(part=["new observations", "revised data"], measure="series")
    later = months.sel(series="a").sum("part").cumsum().values
    assert explained.values == pytest.approx(surprise + later, abs=0.1)
    assert abs(found["changes"].sel(part="revised data", series="c")).max() > 0.01

    scores = track.group("scores").load()
    assert scores["crps"].notnull().sum(["horizon", "series"]).values.tolist() == [6, 3]
    cell = scores.sel(vintage="2018-02", horizon=2, series="a")
    outcome = 100 * economy()["a"].pct_change(12)["2018-03"]
    draws = store["watch@2018-02"].select("yearly_growth_forecasts", series="a", time="2018-03")
    assert cell["target"] == "2018-03"
    assert cell["outcome"] == pytest.approx(outcome)
    expected = scoringrules.crps_ensemble(
        outcome, draws.values.ravel().astype(float), estimator="nrg"
    )
    assert cell["crps"] == pytest.approx(expected)

    text = " ".join(result.lines())
    assert "The forecast of baseline for 2018-07" in text
    assert "Since 2018-03, the forecast for 2018-06" in text
    assert "new observations" in text
    page = (tmp_path / "store/studies/watch/report.html").read_text()
    assert "Why the medians changed" in page
    assert "The track record of 2 earlier vintages" in page
    asked = command("query", "watch@latest/baseline/track", "changes", "--store", store.url)
    assert "re-estimation" in asked.out


@pytest.mark.slow
def test_a_further_series_counts_as_re_estimation(tmp_path, monkeypatch):
    def changes(folder, excluded):
        refreshed(folder, MONTHS[:1], {"data.exclude": ["a"]})
        store, _ = refreshed(folder, MONTHS[1:2], {"data.exclude": excluded})
        return store["watch@latest/baseline/track"].select("changes", measure="series").load()

    monkeypatch.setattr(vintages, "write_outputs", lambda store, record: {})
    wider, same = changes(tmp_path / "wider", []), changes(tmp_path / "same", ["a"])
    assert wider["series"].values.tolist() == ["b", "c"]
    assert wider[:2].values == pytest.approx(same[:2].values)
    assert abs(wider - same).sel(part="re-estimation").max() > 0.05


@pytest.mark.slow
def test_a_changed_study_or_a_removed_run_costs_only_the_split(tmp_path):
    store, _ = refreshed(tmp_path, MONTHS[:1])
    assert "track" not in [run["stage"] for run in store.study("watch@latest")["runs"]]
    store, result = refreshed(tmp_path, MONTHS[1:2], {"data.exclude": ["b"]})
    track = store["watch@latest/baseline/track"]
    assert list(track.group("changes").data_vars) == ["medians"]
    assert track.group("scores")["crps"].count() == 2
    assert "has gone from" in result.forecast[1]

    remove_run(store, store["watch@latest"].id)
    store, _ = refreshed(tmp_path, MONTHS[2:], {"data.exclude": ["b"]})
    track = store["watch@latest/baseline/track"]
    assert "no longer stored" in track.attrs["convergence"]["cautions"][0]
    assert np.isfinite(track.group("changes")["medians"]).all()


@pytest.mark.slow
def test_a_filled_gap_is_no_outcome(tmp_path, monkeypatch):
    def with_gap(frame, month):
        frame.loc[frame.index == "2018-02", "c"] = np.nan
        return frame

    monkeypatch.setattr(vintages, "write_outputs", lambda store, record: {})
    for month in MONTHS[::2]:
        store, _ = refreshed(tmp_path, [month], {"data.missing": "interpolate"}, change=with_gap)
    scores = store["watch@latest/baseline/track"].select("crps", series="c", vintage="2018-02")
    assert scores.notnull().values.tolist() == [False, True, False, False]
