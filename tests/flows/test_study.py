"""Study files, their expansion into runs, and the runs' ids."""

import re

import pytest

from macrovol.flows.errors import StudyError
from macrovol.flows.study.reading import load_study, parse_override
from macrovol.storage.store import Store
from support.runs import VAR, plan_of, run_in_process, write_study

SWEEP = """
[sweep]
"model.variant" = ["M1", "M3"]
model.errors = ["student-t", "gaussian"]

[[variants]]
name = "late"
"data.start" = "1992Q1"
"""


def labels(plan):
    return [run.label for run in plan.runs.values()]


def test_the_grid_and_the_variants_become_labelled_runs(tmp_path):
    plan = plan_of(write_study(tmp_path, SWEEP))
    assert labels(plan) == [
        "variant=M1,errors=student-t",
        "variant=M1,errors=gaussian",
        "variant=M3,errors=student-t",
        "variant=M3,errors=gaussian",
        "late",
    ]
    runs = list(plan.runs.values())
    assert plan.baseline == runs[0].id
    assert [run.data.sizes["time"] for run in runs] == [48, 48, 48, 48, 40]


def test_an_override_pins_a_swept_key(tmp_path):
    plan = plan_of(write_study(tmp_path, SWEEP), dict([parse_override("model.variant=M4")]))
    assert labels(plan) == ["errors=student-t", "errors=gaussian", "late"]
    assert {run.model.variant for run in plan.runs.values()} == {"M4"}


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), ("M2", "M2"), ("1984Q1", "1984Q1"), ("1984-01-01", "1984-01-01"), ('["a"]', ["a"])],
)
def test_override_values_are_toml_or_bare_words(text, value):
    assert parse_override(f"key={text}") == ("key", value)


def test_baseline_only_leaves_out_the_sweep_and_the_vars(tmp_path):
    assert labels(plan_of(write_study(tmp_path, SWEEP + VAR), baseline=True)) == ["baseline"]


def test_running_the_baseline_alone_keeps_the_sweep_in_the_studys_record(tmp_path):
    path, store = write_study(tmp_path, '[sweep]\n"sampler.seed" = [1, 2]'), Store(tmp_path / "s")
    run_in_process(plan_of(path), store)
    run_in_process(plan_of(path, baseline=True), store)
    assert len(store.study("small")["runs"]) == 2


def test_vars_follow_the_baseline_over_sizes_samples_shocks_and_methods(tmp_path):
    overrides = {
        "var.sizes": {"both": ["prices", "output"], "one": ["output"]},
        "var.samples": {"whole": {}, "late": {"start": "1995Q1"}},
        "var.uncertainty": ["median", "draws"],
    }
    plan = plan_of(write_study(tmp_path, SWEEP + VAR), overrides)
    stage = {run.label.split("/var/")[1]: run for run in plan.runs.values() if run.stage == "var"}
    assert len(stage) == 2 * 2 * 3 * 2
    assert {run.parent.id for run in stage.values()} == {plan.baseline}
    run = stage["both/late/goods/draws"]
    assert run.model.components == ("common", "goods")
    assert (list(run.data["series"].values), run.data.sizes["time"]) == (["prices", "output"], 28)
    every = plan_of(write_study(tmp_path, SWEEP + VAR), {"var.runs": ["all"]})
    assert len(every.runs) == 5 * (1 + 3 * 2)


def test_a_variant_may_be_another_kind_of_model(tmp_path):
    variant = '[[variants]]\nname = "var"\n"model.kind" = "bvar"\n"model.lags" = 1\n'
    _, run, _ = plan_of(write_study(tmp_path, variant)).runs.values()
    assert (run.model.kind, run.sampler.warmup, run.sampler.thin) == ("bvar", 0, 1)
    assert (run.data["scale"] == 1).all()


@pytest.mark.parametrize(
    ("overrides", "same"),
    [
        ({"sampler.draws": 999, "sampler.chains": 7, "sampler.checkpoint_seconds": 1}, True),
        ({"name": "other", "model.variant": "M1", "data.start": "1990Q1"}, True),
        ({"model.volatility_loading_sd": 0.5}, True),
        ({"sampler.seed": 2}, False),
        ({"sampler.thin": 2}, False),
        ({"sampler.warmup": 41}, False),
        ({"model.priors": "paper"}, False),
        ({"data.exclude": ["s3"]}, False),
    ],
)
def test_an_id_covers_what_determines_the_draws(tmp_path, overrides, same):
    path = write_study(tmp_path)
    assert (plan_of(path).baseline == plan_of(path, overrides).baseline) == same


def test_an_id_follows_the_data_and_the_size_of_the_run_it_reads(tmp_path):
    first, moved = write_study(tmp_path / "a", VAR), write_study(tmp_path / "b", VAR)
    ids = set(plan_of(first).runs)
    assert set(plan_of(moved).runs) == ids
    assert not set(plan_of(write_study(tmp_path / "c", VAR, seed=1)).runs) & ids
    assert set(plan_of(first, {"sampler.draws": 61}).runs) & ids == {plan_of(first).baseline}


@pytest.mark.parametrize(
    ("extra", "overrides", "message"),
    [
        ("", {"model.varient": "M1"}, '"model.varient" is not a setting. Did you mean "variant"?'),
        ("", {"data.controls.fator": 1}, 'Did you mean "factors"?'),
        ("", {"sampeler.draws": 1}, 'Did you mean "sampler"?'),
        ("", {"model.draws": 1}, "It belongs under [sampler]"),
        ("[[forecast.scenarios]]\npandemic = true", {}, "It belongs under [model]"),
        ("variant = 'M2'", {}, "It belongs under [model]"),
        ("", {"draws": 1}, '"sampler.draws" in sweeps and in --set'),
        ('[sweep]\nvariant = ["M2"]', {}, '"model.variant" in sweeps'),
        ("", {"model.kind": "hscv"}, 'Did you mean "hcsv"?'),
        ("", {"model.variant": "M9"}, "'M1', 'M2', 'M3', 'M4' or 'M5'"),
        ("", {"sampler.chains": 0}, '"sampler.chains" is 0'),
        ("", {"sampler.keep": ["outlier_scale"]}, 'Did you mean "outlier_scales"?'),
        ("", {"model.factors": 30}, "too many"),
        ("", {"name": "../up"}, "letters, digits"),
        ('[sweep]\n"model.error" = ["gaussian"]', {}, 'Did you mean "errors"?'),
        ('[sweep]\n"model.variant" = "M2"', {}, "must be a list"),
        ('[[variants]]\n"model.variant" = "M2"', {}, '"name" is None'),
        ('[[variants]]\nname = "a"\n[[variants]]\nname = "a"', {}, "is taken"),
        ("start = “1990”", {}, "not valid TOML"),
        (VAR, {"var.shocks": ["good"]}, 'Did you mean "goods"?'),
        (VAR, {"var.sizes.small": ["ouput"]}, 'Did you mean "output"?'),
        (VAR, {"var.runs": ["basline"]}, 'Did you mean "baseline"?'),
        (VAR, {"var.samples.late.start": "2001Q1"}, "needs at least 12"),
        (VAR, {"model.kind": "bvar"}, "needs a model of uncertainty"),
    ],
)
def test_bad_input_names_the_setting_and_the_remedy(tmp_path, extra, overrides, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        plan_of(write_study(tmp_path, extra), overrides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_study_files_as_windows_saves_them(tmp_path, encoding):
    path = write_study(tmp_path)
    text = path.read_text().replace("small", "café").replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert load_study(path).name == "café"


def test_a_study_file_in_an_unclear_encoding_is_refused(tmp_path):
    path = write_study(tmp_path)
    path.write_bytes(path.read_text().replace("small", "Новая оценка").encode("cp1251"))
    with pytest.raises(StudyError, match="Save it as UTF-8"):
        load_study(path)


def test_a_study_file_pasted_from_a_web_page(tmp_path):
    path = write_study(tmp_path)
    text = path.read_text().replace("small", "cafe\u0301").replace(" = ", "\xa0=\xa0")
    path.write_text(text, encoding="utf-8")
    assert load_study(path).name == "café"
