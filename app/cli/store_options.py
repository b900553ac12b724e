"""What the commands on a store share: the RUN argument, and KEY=VALUE options."""

from collections.abc import Iterable
from typing import Annotated, Any

from typer import Argument

from macrovol.storage.errors import StoreError

Run = Annotated[
    str,
    Argument(
        metavar="RUN",
        help="The start of an id; STUDY/LABEL; or STUDY, STUDY@latest or STUDY@YYYY-MM for its "
        "baseline.",
        show_default=False,
    ),
]


def pairs(texts: Iterable[str] | None, option: str, example: str) -> dict[str, Any]:
    """KEY=VALUE texts by key. A key that is repeated gets the list of its values."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise StoreError(f'{option} needs the form of {option} {example}, not "{text}".')
        found.setdefault(key, []).append(value)
    return {key: values if len(values) > 1 else values[0] for key, values in found.items()}
