"""New downstream results from a store."""

import warnings
from dataclasses import replace
from typing import Any

from macrovol.analysis.cautions.review import Review
from macrovol.flows.errors import StudyError
from macrovol.flows.planning.derived import plan_derived
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.errors import CautionWarning, StoreError
from macrovol.storage.run import Run
from macrovol.storage.store import Store


def derive(store: Store, run: str, /, **changes: Any) -> Run:
    """Estimate a stored VAR again with some changes, and store the result as a new run.

    The changes are `horizon`, `lags`, `tightness`, `own_lag`, `draws`, `series`, `start` and `end`,
    and for a second-stage VAR `shock`, `uncertainty` and `first_stage`.
    """
    if not changes:
        raise StudyError("Say what to change, as in --set horizon=40.")
    source = store[run]
    plan = plan_derived(store, source, changes)
    study = next(reversed(source.attrs["studies"]), "derived")
    if label := (store.writer(plan.id).attributes() or {}).get("studies", {}).get(study):
        plan = replace(plan, label=label)  # more draws extend a run, and do not rename it
    try:
        new = run_here(store, replace(plan, as_of=source.attrs["vintage"]), study)
    except OSError as error:
        raise StoreError(f"Cannot write to {store.url}: {error}. Work on a copy of it.") from None
    for caution in Review(store).of(new.id):
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    return new
