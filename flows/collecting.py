"""Collect garbage less often, in processes of our own. It is also a Dask preload.

Python looks for cycles after every 700 new objects, which costs a fifth of the time that the
libraries take to import.
"""

import gc

YOUNG_OBJECTS = 100_000


def collect_seldom(worker: object = None) -> None:
    gc.set_threshold(YOUNG_OBJECTS)


dask_setup = collect_seldom
