"""Batch estimation of large Bayesian macro models.

The names in `__all__` are the public interface; the subpackages are internal. Each name is
imported on first use, so that importing macrovol is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from macrovol.analysis.revisions import real_time_table
    from macrovol.derivation import derive
    from macrovol.fitting import fit
    from macrovol.flows.errors import StudyError
    from macrovol.plotting import plot, to_arviz
    from macrovol.sources.errors import DataError
    from macrovol.storage.errors import (
        CautionWarning,
        ConvergenceWarning,
        PartialRunWarning,
        StoreError,
    )
    from macrovol.stores import open_store
    from macrovol.studies import evaluate, run_study

__all__ = [
    "CautionWarning",
    "ConvergenceWarning",
    "DataError",
    "PartialRunWarning",
    "StoreError",
    "StudyError",
    "derive",
    "evaluate",
    "fit",
    "open_store",
    "plot",
    "real_time_table",
    "run_study",
    "to_arviz",
]

_HOMES = {
    "CautionWarning": "storage.errors",
    "ConvergenceWarning": "storage.errors",
    "DataError": "sources.errors",
    "PartialRunWarning": "storage.errors",
    "StoreError": "storage.errors",
    "StudyError": "flows.errors",
    "derive": "derivation",
    "evaluate": "studies",
    "fit": "fitting",
    "open_store": "stores",
    "plot": "plotting",
    "real_time_table": "analysis.revisions",
    "run_study": "studies",
    "to_arviz": "plotting",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("macrovol")
    if name not in _HOMES:
        raise AttributeError(f"module 'macrovol' has no attribute '{name}'")
    return getattr(import_module(f"macrovol.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
