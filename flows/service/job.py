"""A study with its input files and options, packed to travel through a Prefect server.

The server is the one thing that both the user's laptop and the runner can reach.
"""

import base64
import io
import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from macrovol.flows.errors import StudyError
from macrovol.flows.study.reading import Study, expand

FORMAT_VERSION = 2  # that of an evaluation. Other jobs keep format 1, which older runners take
MOST_BYTES = 100 * 2**20


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the runner."""

    store: str | None = None
    data: str | None = None
    offline: bool = False
    vintage: str | None = None
    scheduler: str | None = None
    workers: int | None = None
    baseline: bool = False
    webhook: str | None = None
    evaluate: bool = False


def _renamed(value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    return names.get(value, value) if isinstance(value, str) else value


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not (path.is_absolute() or ".." in path.parts or any(c in name for c in "\\:~"))


def pack(study: Study, options: Options) -> str:
    """A file from outside the study's folder gets a place inside it."""
    places = {
        name: name if _stays_inside(name) else f"outside-{number}/{Path(name).name}"
        for number, name in enumerate(study.files())
    }
    job = {
        "format_version": FORMAT_VERSION if options.evaluate else 1,
        "document": _renamed(study.document, places),
        "options": {key: x for key, x in asdict(options).items() if x or key != "evaluate"},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("job.json", json.dumps(job))
        for name, place in places.items():
            archive.writestr(f"files/{place}", study.read_file(name))
    if buffer.tell() > MOST_BYTES:
        raise StudyError(
            f"The study's files pack to {buffer.tell() / 2**20:.0f} MB, and the limit is "
            f"{MOST_BYTES // 2**20} MB. Add them to the runner's archive with macrovol data add."
        )
    return base64.b64encode(buffer.getvalue()).decode()


def unpack(packed: str, folder: Path) -> tuple[Study, Options]:
    with zipfile.ZipFile(io.BytesIO(base64.b64decode(packed))) as archive:
        job = json.loads(archive.read("job.json"))
        if job["format_version"] > FORMAT_VERSION:
            raise StudyError("This job comes from a newer macrovol. Upgrade the runner.")
        archive.extractall(folder)
    return expand(job["document"], folder / "files"), Options(**job["options"])
