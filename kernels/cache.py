"""Where compiled code is kept."""

import hashlib
import os
from functools import cache
from pathlib import Path

import platformdirs

ROOT = Path(__file__).parent
PRIMITIVES = [ROOT / name for name in ("", "linalg", "random", "simd", "volatility")]


def cache_root() -> Path:
    return Path(os.environ.get("MACROVOL_CACHE") or platformdirs.user_cache_dir("macrovol"))


@cache
def kernel_cache(compiler_version: str, folder: Path) -> Path:
    """A place named after the sources that kernels in `folder` may call: its own and the
    primitives. numba alone misses a change to a callee's file."""
    digest = hashlib.sha256(compiler_version.encode())
    for source in sorted({path for each in (*PRIMITIVES, folder) for path in each.glob("*.py")}):
        digest.update(source.read_bytes())
    return cache_root().resolve() / "kernels" / digest.hexdigest()[:16]
