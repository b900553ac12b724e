"""One run in words, for `macrovol show`."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from macrovol.analysis.escaping import printable
from macrovol.storage.catalogue import flatten
from macrovol.storage.errors import PartialRunWarning
from macrovol.storage.run import DRAW_GROUPS, SOLUTION, Run
from macrovol.storage.volatility import volatility_name

PROVENANCE = (
    *(
        "created",
        "finished",
        "seconds",
        "parent",
        "warm_start",
        "vintages",
        "file_hashes",
        "data_hash",
    ),
    *("sampler_version", "format_version", "versions"),
)


def _block(title: str, table: Mapping[str, Any]) -> list[str]:
    rows = {key: value for key, value in flatten(table).items() if value not in (None, {}, [])}
    width = max(map(len, rows), default=0)
    texts = (v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in rows.values())
    lines = [f"  {key:{width}}  {text}" for key, text in zip(rows, texts, strict=True)]
    return ["", title, *lines] if lines else []


def _verdict(run: Run) -> list[str]:
    attrs, verdict = run.attrs, run.attrs["convergence"]
    size = f"{attrs['chains']} chains of {attrs['draws']} draws"
    if "replications" in attrs:
        size = f"{attrs['replications']} replications, each with {size}"
    if "origins" in attrs:
        size = f"{attrs['origins']} origins, each with at least {size}"
    if not attrs["chains"]:
        size = "solved, with no draws" if attrs["stage"] == SOLUTION else "computed from other runs"
    if not verdict:
        finished = ", ".join(map(str, run.finished_draws))
        return [
            f"{run.status}: {size}" + f", of which finished: {finished}" * bool(run.drawn),
            *filter(None, [attrs["error"]]),
        ]
    line = f"{'converged' if verdict['converged'] else 'NOT CONVERGED'}: {size}"
    if verdict["rhat"]:
        line += f", R-hat at most {verdict['rhat']:.3f}, ESS at least {verdict['ess_bulk']:.0f}"
    return [line, *verdict["problems"], *(f"Note: {each}" for each in verdict["cautions"])]


def _variables(run: Run) -> list[str]:
    lines = []
    for group in sorted(run.groups, key=lambda name: name not in DRAW_GROUPS):
        if group == "diagnostics":
            continue
        with warnings.catch_warnings(action="ignore", category=PartialRunWarning):
            dataset = run.group(group)
        rows = {}
        for name, array in sorted(dataset.data_vars.items()):
            dims = f"({', '.join(f'{dim} {size}' for dim, size in array.sizes.items())})"
            rows[str(name)] = f"{dims}  {array.attrs.get('long_name', '')}".rstrip()
            if group == "posterior" and (scaled := volatility_name(str(name))):
                rows[scaled] = f"{dims}  exp({name} / 2)"
        lines += _block(f"Variables in {group}", rows)
    return lines


def describe_run(run: Run, cautions: Sequence[Mapping[str, Any]]) -> str:
    attrs = run.attrs
    lines = [
        f"Run {run.id}, {run.url}",
        *(f"{study}/{label}" for study, label in attrs["studies"].items()),
        *_verdict(run),
        *(f"Caution{' of its parent' * ('run' in each)}: {each['message']}" for each in cautions),
        *(f"Note: {note}" for note in attrs["notes"]),
        *_block(
            "Scores",
            {
                name: round(value, 1 if abs(value) > 10 else 3)
                for name, value in attrs["scores"].items()
            },
        ),
        *_variables(run),
        *_block("Settings", attrs["settings"]),
        *_block("Provenance", {key: attrs.get(key) for key in PROVENANCE}),
    ]
    return "\n".join(map(printable, lines))
