"""Files and folders that other users of the machine cannot read."""

import contextlib
import os
import stat
import uuid
from pathlib import Path

from macrovol.flows.errors import StudyError
from macrovol.storage.files import patiently


def make_private(path: Path) -> None:
    """Take away every right of others. On Windows, a user's folders are private by inheritance."""
    if os.name == "nt" or not path.exists():
        return

    def is_private() -> bool:
        status = path.stat()
        return status.st_uid == os.geteuid() and not status.st_mode & 0o077

    if not is_private() and path.stat().st_uid == os.geteuid():
        with contextlib.suppress(OSError):
            path.chmod(stat.S_IMODE(path.stat().st_mode) & 0o700)
    if not is_private():  # some network drives accept the change and ignore it
        raise StudyError(
            f"{path} holds passwords or keys, but it is someone else's, or its drive cannot keep "
            "other users out. Choose a folder of your own on another drive: MACROVOL_HOME for "
            "macrovol serve, MACROVOL_CACHE for Slurm, and otherwise TMPDIR."
        )


def private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    make_private(path)
    return path


def write_private(path: Path, content: bytes) -> None:
    """Write a file whole. It is private before it holds anything."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.touch(mode=0o600)
        make_private(partial)
        partial.write_bytes(content)
        patiently(partial.replace, path)
    finally:
        partial.unlink(missing_ok=True)
