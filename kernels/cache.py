"""Where compiled code is kept."""

import hashlib
import os
from pathlib import Path

import platformdirs


def cache_root() -> Path:
    return Path(os.environ.get("MACROVOL_CACHE") or platformdirs.user_cache_dir("macrovol"))


def kernel_cache(compiler_version: str) -> Path:
    """A folder named after all kernel sources, since numba misses a change to a callee's file."""
    digest = hashlib.sha256(compiler_version.encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return cache_root().resolve() / "kernels" / digest.hexdigest()[:16]
