"""The presets' experiments. docs/validation.md has their results at full size."""

import numpy as np
import pytest

from macrovol.models.registry import KINDS
from macrovol.storage.store import Store
from support.runs import experiment_in_process, experiments_of

# Short chains do not converge.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ESTIMATED = [kind for kind in KINDS if kind != "multisector"]
WRONG = {"variants.wrong-prior.skip": False}


def by_label(preset, overrides):
    return {run.label: run for run in experiments_of(preset, overrides).runs.values()}


@pytest.mark.parametrize("kind", [*ESTIMATED, "hierarchical", "tails", "order-invariant", "gaps"])
def test_every_kind_of_model_has_a_calibration_study_that_runs(kind, tmp_path):
    short = {"montecarlo.replications": 3, "sampler.warmup": 30, "sampler.draws": 10}
    *right, wrong = by_label(f"calibration-{kind}", WRONG | short).values()
    assert wrong.simulated.model != wrong.fitted.model
    for plan in right:
        assert plan.calibrates
        assert plan.simulated.model == plan.fitted.model
        scores = experiment_in_process(Store(tmp_path), plan).attrs["scores"]
        assert scores["failed"] == 0
        errors = {name: scores[f"{name}.rmse"] for name in plan.scored}
        assert errors.pop("is_macro", 0) >= 0  # a class can be right in all three
        assert all(error > 0 for error in errors.values()), errors


def test_calibration_passes_with_the_right_prior_and_fails_with_a_wrong_one(tmp_path):
    plans = by_label("calibration-bvar", WRONG | {"sampler.draws": 50, "montecarlo.max_rhat": 1.2})
    right, wrong = (
        experiment_in_process(Store(tmp_path), plans[label]).attrs["scores"]
        for label in ("prior=conjugate", "wrong-prior")
    )
    assert (right["replications"], right["calibrated"], wrong["calibrated"]) == (200, True, False)


def test_more_sectors_recover_the_shocks_better(tmp_path):
    short = {"montecarlo.replications": 3, "sampler.warmup": 150, "sampler.draws": 100}
    plans = by_label("hivar-recovery", short | {"model.centered": ["first", "second"]})
    runs = [experiment_in_process(Store(tmp_path), plan) for plan in plans.values()]
    many, some, few = (run.attrs["scores"] for run in runs)
    assert many["shocks.rmse"] < some["shocks.rmse"] < few["shocks.rmse"]
    assert many["shocks.correlation"] == pytest.approx(0.945, abs=0.02)


def test_student_t_errors_recover_uncertainty_better_from_fat_tails(tmp_path):
    short = {"montecarlo.replications": 3, "sampler.warmup": 150, "sampler.draws": 100}
    plans = by_label("uncertainty-recovery", short)
    fat, gaussian = (experiment_in_process(Store(tmp_path), plan) for plan in plans.values())
    truth = "total_log_uncertainty_truth"
    np.testing.assert_array_equal(fat.select(truth), gaussian.select(truth))
    for score in ("correlation", "coverage_90"):
        key = f"total_log_uncertainty.{score}"
        assert fat.attrs["scores"][key] > gaussian.attrs["scores"][key]
