"""Open a store for reading."""

from pathlib import Path

from macrovol.locations import store_url
from macrovol.storage.errors import StoreError
from macrovol.storage.store import Store


def open_store(url: str | Path | None = None) -> Store:
    """Open a store for reading.

    `store.runs()` is the catalogue, `store[RUN]` one run, and `store.collect(...)` one variable
    across runs; `store.studies()` and `store.study(NAME)` give the studies and their records.

    Parameters
    ----------
    url
        A folder or an fsspec address. The default is $MACROVOL_STORE, or else "results".

    Examples
    --------
    >>> store = mv.open_store("results")
    >>> "demo/gaussian" in store
    True
    """
    store = Store(store_url(url))
    if not {"runs", "studies"}.intersection(store.folder.names()):
        raise StoreError(
            f"There is no store at {store.url}. Name one with --store, or try: macrovol demo"
        )
    return store
