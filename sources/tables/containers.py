"""Files on disk, and the files inside compressed archives."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from macrovol.sources import limits
from macrovol.sources.errors import DataError
from macrovol.sources.names import suggestion

DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_STREAMS: dict[bytes, tuple[str, Callable[[io.BytesIO], Any]]] = {
    b"\x1f\x8b": (".gz", gzip.open),
    b"\xfd7zXZ\x00": (".xz", lzma.open),
    **{b"BZh%d1AY" % level: (".bz2", bz2.open) for level in range(1, 10)},
}


def read_bytes(path: Path, origin: str) -> bytes:
    try:
        with path.open("rb") as stream:
            limits.check_file_size(path.stat().st_size, origin)
            content = stream.read(limits.FILE_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        beside = [each.name for each in path.parent.glob("*.*")]
        hint = suggestion(path.name, beside) if beside else "Check the path."
        raise DataError(f"{origin}: there is no such file in {path.parent}.\n{hint}") from None
    except OSError as error:
        raise DataError(f"{origin} cannot be read: {error.strerror}.") from None
    limits.check_file_size(len(content), origin)
    return content


def open_zip(content: bytes, origin: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except DAMAGE as error:
        raise _damaged(origin, error) from None
    limits.check_unpacked_size(sum(each.file_size for each in archive.infolist()), origin)
    return archive


def is_zipped_workbook(content: bytes, origin: str) -> bool:
    return content.startswith(b"PK\x03\x04") and any(
        name.startswith("xl/") or name == "content.xml"
        for name in open_zip(content, origin).namelist()
    )


def unpack(
    content: bytes, name: str, wanted: Callable[[str], bool] = lambda name: True
) -> dict[str, bytes]:
    """The files in a compressed archive, by base name. Any other file stands for itself."""
    try:
        for mark, (suffix, open_stream) in _STREAMS.items():
            if content.startswith(mark):
                inner = open_stream(io.BytesIO(content)).read(limits.FILE_BYTES + 1)
                limits.check_file_size(len(inner), f"{name}, unpacked,")
                return {name.removesuffix(suffix): inner}
        if not content.startswith(b"PK\x03\x04") or is_zipped_workbook(content, name):
            return {name: content}
        archive = open_zip(content, name)
        files = {}
        for member in archive.infolist():
            base = PurePosixPath(member.filename.replace("\\", "/")).name
            if member.is_dir() or base.startswith(".") or not wanted(base):
                continue
            if base in files:
                raise DataError(f'{name} holds two files named "{base}".\nUnpack it and give one.')
            limits.check_file_size(member.file_size, f"{base} in {name}")
            files[base] = archive.read(member)
        return files
    except DataError:
        raise
    except DAMAGE as error:
        raise _damaged(name, error) from None


def _damaged(origin: str, error: Exception) -> DataError:
    return DataError(f"{origin} cannot be unpacked ({error}).\nDownload or save it again.")
