"""New downstream results from a store."""

import warnings
from dataclasses import replace
from typing import Any

from macrovol.analysis.cautions.review import Review
from macrovol.flows.planning.derived import plan_derived
from macrovol.flows.sampling.in_process import run_here
from macrovol.storage.errors import CautionWarning, StoreError
from macrovol.storage.lookup import IDENTIFIED
from macrovol.storage.run import Run
from macrovol.storage.store import Store


def derive(store: Store, run: str, /, **changes: Any) -> Run:
    """Estimate a stored VAR again with some changes, and store the result as a new run.

    Only a `bvar` is estimated again. Of any VAR, `shocks` and `shock_date`, and of the other kinds
    `horizon`, trace the stored draws anew. So does giving no change. If the run is named by a study
    that identifies its shocks, the scheme is kept, and the identified run is returned.

    Parameters
    ----------
    store
        From `open_store`.
    run
        The VAR, as `store[...]` takes it.
    **changes
        `horizon`, `lags`, `tightness`, `own_lag`, `draws`, `series`, `start`, `end`, `shocks` and
        `shock_date`; and for a second-stage VAR `shock`, `uncertainty` and `first_stage`.

    Examples
    --------
    >>> store = mv.open_store("results")
    >>> longer = mv.derive(store, "demo/baseline/var/all/whole/common/median", horizon=40)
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
    new = store[next((x for x in made if x.attrs["stage"] == IDENTIFIED), made[0]).id]
    for caution in Review(store).of(new.id):
        warnings.warn(caution["message"], CautionWarning, stacklevel=2)
    return new
