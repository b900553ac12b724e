"""The encoding of chunks, and a Zarr store that refuses to read a lost one as its fill value.

Chunks of draws are encoded here rather than through a Zarr array. An array's write depends on the
shape last stored and reads the old chunk first; a chain's write must depend on neither.
"""

import re
from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from numcodecs import Zstd
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from macrovol.storage.errors import DamagedRun
from macrovol.storage.files import Folder, storage_options

COMPRESSORS = (ZstdCodec(level=1), Crc32cCodec())
CHUNK_KEY = re.compile(r"[^/]+/[^/]+/c(/\d+)*")


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")


def encode(values: NDArray[Any]) -> bytes:
    content = bytes(Zstd(level=1).encode(values.astype(values.dtype.newbyteorder("<"), order="C")))
    return content + _checksum(content)


def decode(content: bytes, dtype: str) -> NDArray[Any]:
    """The flat values of an intact chunk."""
    return np.frombuffer(Zstd().decode(content[:-4]), np.dtype(dtype).newbyteorder("<"))


def is_intact(content: bytes | None) -> bool:
    return content is not None and len(content) > 4 and _checksum(content[:-4]) == content[-4:]


def padded(values: NDArray[Any], shape: Sequence[int], dtype: str) -> NDArray[Any]:
    """A whole chunk. Padding has every bit set: a NaN, but one that no arithmetic gives."""
    chunk = np.empty(shape, dtype)
    chunk.view(np.uint8)[...] = 0xFF
    chunk[tuple(slice(length) for length in values.shape)] = values
    return chunk


def holds_draws(content: bytes | None, chunk_draws: int, count: int) -> bool:
    """Whether a chunk is intact and has `count` draws: a late writer may have left it shorter."""
    if content is None or not is_intact(content):
        return False
    return bool(decode(content, "uint32").reshape(chunk_draws, -1)[count - 1, 0] != 0xFFFFFFFF)


class CheckedStore(WrapperStore[Any]):
    """A read-only view of one run, in which a missing or damaged chunk is an error."""

    @classmethod
    def of(cls, folder: Folder) -> "CheckedStore":
        if folder.is_local:
            return cls(LocalStore(folder.path, read_only=True))
        if not folder.fs.async_impl:
            return cls(
                FsspecStore(AsyncFileSystemWrapper(folder.fs, asynchronous=True), True, folder.path)
            )
        options = storage_options(folder.url)
        return cls(FsspecStore.from_url(folder.url, storage_options=options, read_only=True))

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return self._checked(key, byte_range, await super().get(key, prototype, byte_range))

    if hasattr(WrapperStore, "get_sync"):  # a later Zarr's fused pipeline reads through this

        def get_sync(
            self,
            key: str,
            *,
            prototype: BufferPrototype | None = None,
            byte_range: ByteRequest | None = None,
        ) -> Buffer | None:
            value = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
            return self._checked(key, byte_range, value)

    def _checked(
        self, key: str, byte_range: ByteRequest | None, value: Buffer | None
    ) -> Buffer | None:
        whole_chunk = byte_range is None and CHUNK_KEY.fullmatch(key)
        if whole_chunk and not is_intact(None if value is None else value.to_bytes()):
            run = getattr(self._store, "root", None) or self._store.path
            raise DamagedRun(
                f"The chunk {run}/{key} is {'missing' if value is None else 'damaged'}. "
                "Run the study again to repair it."
            )
        return value
