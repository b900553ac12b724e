"""The one place that sets numba's options."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from macrovol.kernels.cache import kernel_cache
from macrovol.kernels.sharing import share_compiling

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# numba works these two types out in Python at every call, which can take as long as a step.
KNOWN_TYPES = {np.random.Generator: numba.typeof(np.random.default_rng(0)), str: types.unicode_type}


def _cached(function: Callable[..., Any], place: str, **options: bool) -> Any:
    users_folder = numba.config.CACHE_DIR
    folder = kernel_cache(numba.__version__, Path(function.__code__.co_filename).parent)
    numba.config.CACHE_DIR = str(folder / place)  # numba reads it when a function is decorated
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, **OPTIONS, **options)
    finally:
        numba.config.CACHE_DIR = users_folder
    share_compiling(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, and cache.

    Kernels release the GIL, or Dask would take their worker for dead. There is no fastmath:
    strict arithmetic keeps NaN checks, and makes draws independent of what LLVM inlines.

    Other kernels call a version that Python cannot, since the code that unpacks a state's arrays
    from Python often takes longer to compile than the step itself.
    """
    compiled, step = _cached(function, ""), _cached(function, "steps", no_cpython_wrapper=True)
    typeof = compiled.typeof_pyval

    def typed_without_constants(arguments: Any, keywords: Any) -> Any:
        """numba would compile the kernel again for each constant that another kernel passes."""
        constants = (types.IntegerLiteral, types.BooleanLiteral)
        plain = [types.unliteral(x) if isinstance(x, constants) else x for x in arguments]
        return step.get_call_template(plain, keywords)

    compiled.as_step, compiled.get_overload = step, step.get_overload
    compiled.get_call_template = typed_without_constants
    compiled.typeof_pyval = lambda value: KNOWN_TYPES.get(type(value)) or typeof(value)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return cast(Function, numba.njit(function, forceinline=True, **OPTIONS))


@inlined
def at(index: int) -> np.uint64:
    """An index that is known not to be negative, which spares numba's check in a tight loop."""
    return np.uint64(index)
