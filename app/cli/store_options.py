"""What the commands on a store share: the RUN argument, KEY=VALUE options, a quick start."""

import gc
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Any

from typer import Argument

from macrovol.cli.options import by_name
from macrovol.storage.errors import StoreError

Run = Annotated[
    str,
    Argument(
        metavar="RUN",
        help="The start of an id; STUDY/LABEL; or STUDY, STUDY@latest or STUDY@YYYY-MM for its "
        "baseline. STUDY is a name or a study file.",
        callback=by_name,
        show_default=False,
    ),
]


def load_libraries() -> None:
    """Imports are most of a query's time, and the garbage collector's passes slow them down."""
    if "xarray" not in sys.modules:
        gc.disable()
        import_module("macrovol.stores")
        gc.freeze()
        gc.enable()


def pairs(texts: Iterable[str] | None, option: str, example: str) -> dict[str, Any]:
    """KEY=VALUE texts by key. A key that is repeated gets the list of its values."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise StoreError(f'{option} needs the form of {option} {example}, not "{text}".')
        found.setdefault(key, []).append(value)
    return {key: values if len(values) > 1 else values[0] for key, values in found.items()}
