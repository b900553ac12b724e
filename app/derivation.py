"""New downstream results from a store."""

import warnings
from dataclasses import replace
from typing import Any

from macrovol.analysis.cautions.review import Review
from macrovol.flows.planning.derived import plan_derived
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.errors import CautionWarning, StoreError
from macrovol.storage.run import Run
from macrovol.storage.store import Store


def derive(store: Store, run: str, /, **changes: Any) -> Run:
    """Estimate a stored VAR again with some changes, and store the result as a new run.

    The changes are `horizon`, `lags`, `tightness`, `own_lag`, `draws`, `series`, `start` and `end`,
    and for a second-stage VAR `shock`, `uncertainty` and `first_stage`.

    Only a `bvar` is estimated again. Of any VAR, `shocks` and `shock_date`, and of the other kinds
    `horizon`, trace the stored draws anew. So does giving no change.
    """
    source = store[run]
    study, made = next(reversed(source.attrs["studies"]), "derived"), []
    try:
        for plan in plan_derived(store, source, changes):
            # More draws extend a run, and do not rename it.
            stored = (store.writer(plan.id).attributes() or {}).get("studies", {})
            plan = replace(plan, label=stored.get(study, plan.label), as_of=source.attrs["vintage"])
            made.append(run_here(store, plan, study))
    except OSError as error:
        raise StoreError(f"Cannot write to {store.url}: {error}. Work on a copy of it.") from None
    new = store[made[0].id]
    for caution in Review(store).of(new.id):
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    return new
