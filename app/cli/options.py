"""The arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

SCHEDULER_HELP = 'A running Dask scheduler to sample on, or "slurm" with --workers.'

Study = Annotated[str, Argument(help="A study file, or a preset's name.", show_default=False)]
Store = Annotated[
    str | None,
    Option(metavar="URL", help="A folder or s3://... Default: $MACROVOL_STORE, or results."),
]
Data = Annotated[
    str | None,
    Option(metavar="DIR", help="The archive of vintages. Default: $MACROVOL_DATA, or archive."),
]
Offline = Annotated[bool, Option("--offline", help="Download nothing.")]
Vintage = Annotated[
    str | None, Option(metavar="YYYY-MM", help="Use every unpinned source as it stood then.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help=SCHEDULER_HELP)]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Worker processes. Default: one a core.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, or pin a swept one. Repeatable."),
]
Baseline = Annotated[
    bool, Option("--baseline", help="Only the unswept settings, and no downstream stages.")
]
Evaluate = Annotated[
    bool, Option("--evaluate", help="The study's evaluation, in place of its runs.")
]
Webhook = Annotated[
    str | None,
    Option(metavar="URL", envvar="MACROVOL_WEBHOOK", help="Post success and failure to it."),
]


def parse_overrides(texts: list[str] | None) -> dict[str, Any]:
    from macrovol.flows.study.reading import parse_override

    return dict(map(parse_override, texts or ()))


def by_name(reference: Any) -> Any:
    """A callback that puts a study's name in place of its file, as in study.toml@latest/LABEL."""
    if isinstance(reference, list):
        return list(map(by_name, reference))
    found = re.fullmatch(r"(.+?\.toml)([@/].*)?", reference or "", re.IGNORECASE)
    if not (found and Path(found[1]).is_file()):
        return reference
    from macrovol.flows.study.reading import load_study

    return load_study(Path(found[1])).name + (found[2] or "")
