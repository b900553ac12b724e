import numpy as np
import pytest
import xarray as xr

import macrovol as mv
from macrovol.storage.store import Store
from support.runs import VAR, assert_same_draws, panel, plan_of, write_study
from support.stores import command, fill, small_store

SOURCE = "small/errors=student-t/var/all/whole/goods/median"


@pytest.fixture
def store(tmp_path_factory):
    return small_store(tmp_path_factory)


def test_a_derived_var_is_the_one_that_a_study_would_run(store, tmp_path):
    changes = {"horizon": 9, "lags": 2, "uncertainty": "draws", "series": ["prices"]}
    derived = mv.derive(
        store, SOURCE, start="1995Q1", shock="services", first_stage="small/late", **changes
    )
    overrides = {
        "data.start": "1994Q1",
        "var": {"horizon": 9, "lags": 2, "uncertainty": ["draws"], "shocks": ["services"]},
        "var.sizes.one": ["prices"],
        "var.samples.short.start": "1995Q1",
    }
    other = Store(tmp_path / "other")
    record = fill(other, plan_of(write_study(tmp_path, VAR), overrides))
    assert derived.id == record["runs"][-2]["id"]
    assert_same_draws(derived, other[derived.id])


def test_a_longer_horizon_is_stored_under_its_own_label(store):
    result = command("derive", SOURCE, "--set", "horizon=12", "--store", store.url)
    assert result.status == 0
    run = store[f"{SOURCE}/horizon=12"]
    assert result.out == f"{run.id}\n"
    assert run.posterior.sizes["horizon"] == 13
    assert run.attrs["parent"]["id"] == store["small"].id


def test_more_draws_extend_the_run_and_keep_its_label(store):
    before = store[SOURCE]
    after = mv.derive(store, SOURCE, draws=50)
    assert (after.id, after.attrs["studies"]) == (before.id, before.attrs["studies"])
    xr.testing.assert_equal(after.posterior.isel(draw=slice(30)), before.posterior)


def test_a_var_alone_can_be_derived_from(tmp_path):
    path, store = write_study(tmp_path), Store(tmp_path / "store")
    fill(store, plan_of(path, {"model.kind": "bvar", "model.horizon": 2, "model.lags": 1}))
    run = mv.derive(store, "small", series=["s3", "s1"], end=1999)
    assert list(run.posterior["shock"].values) == ["s3", "s1"]
    assert run.select("y").sizes["time"] == 40
    with pytest.raises(mv.StudyError, match="second-stage VARs only"):
        mv.derive(store, "small", shock="common")


@pytest.mark.parametrize(
    ("run", "changes", "message"),
    [
        (SOURCE, {"horizn": 3}, 'Did you mean "horizon"'),
        (SOURCE, {"lags": 0}, "lags"),
        (SOURCE, {"series": ["outpt"]}, 'Did you mean "output"'),
        (SOURCE, {"shock": "good"}, 'Did you mean "goods"'),
        (SOURCE, {"start": "2001"}, "longer sample"),
        (SOURCE, {"start": "2050"}, "has no periods"),
        (SOURCE, {"first_stage": SOURCE}, "model of uncertainty"),
        ("small", {"horizon": 3}, "Name one of its VARs"),
    ],
)
def test_a_bad_change_stores_nothing(store, run, changes, message):
    with pytest.raises(mv.StudyError, match=message):
        mv.derive(store, run, **changes)
    assert len(store.ids()) == 9


def test_fit_gives_the_draws_of_the_same_study(store):
    data = panel()
    with pytest.warns(mv.ConvergenceWarning, match="sampler.draws"):
        tree = mv.fit(
            data["y"].to_pandas(),
            groups=data["group"].to_series(),
            controls=data["controls"].to_pandas(),
            model={"factors": 1},
            sampler={"chains": 2, "warmup": 40, "draws": 60, "thin": 1},
        )
    assert tree.attrs["id"] == store["small"].id
    np.testing.assert_allclose(
        tree["posterior/log_uncertainty"], store["small"].select("log_uncertainty"), atol=1e-5
    )
    assert np.isfinite(tree["moments/fitted_mean"]).all()


def test_fit_refuses_bad_input():
    frame = panel()["y"].to_pandas()
    with pytest.raises(mv.StudyError, match='Did you mean "variant"'):
        mv.fit(frame, model={"varient": "M3"})
    with pytest.raises(mv.StudyError, match="periods"):
        mv.fit(frame[:12], model={"kind": "bvar"})
    with pytest.raises(mv.DataError, match="no group"):
        mv.fit(frame, groups={"s0": "goods"})
