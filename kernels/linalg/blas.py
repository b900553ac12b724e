"""BLAS and LAPACK, called directly and in place, for C-contiguous float64 or float32 arrays.

Fortran reads a C array as its transpose, so our lower triangles are its upper ones.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from numpy.random import Generator

from macrovol.kernels.jit import Matrix, Vector, kernel

ROUTINES = {"blas": ("gemm", "gemv", "symv", "syrk", "trsv"), "lapack": ("potrf",)}
PLAIN, TRANSPOSED, UPPER = ord("N"), ord("T"), ord("U")

for library, routines in ROUTINES.items():
    for routine in (precision + name for precision in "ds" for name in routines):
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", routine)
        llvmlite.binding.add_symbol(f"macrovol_{routine}", address)


@intrinsic(prefer_literal=True)
def _fortran(typing: Any, name: Any, *given: Any) -> Any:
    """Pass every argument by address, in the arrays' precision. Returns the last integer."""
    arrays = [each for each in given if isinstance(each, types.Array)]
    real = arrays[0].dtype
    if not isinstance(name, types.StringLiteral) or any(
        array.layout != "C" or array.dtype != real for array in arrays
    ):
        return None
    symbol = f"macrovol_{'d' if real == types.float64 else 's'}{name.literal_value}"

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = []
        for kind, value in zip(given, cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            if isinstance(kind, types.Array):
                place = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Float):
                place = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, real))
            else:
                integer = context.cast(builder, value, kind, types.int32)
                place = last = cgutils.alloca_once_value(builder, integer)
            addresses.append(builder.bitcast(place, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), addresses)
        return builder.load(last)

    return types.int32(name, types.StarArgTuple.from_types(given)), generate


@kernel
def multiply(
    out: Matrix, keep: float, factor: float, a: Matrix, flip_a: bool, b: Matrix, flip_b: bool
) -> None:
    """out ← keep · out + factor · a b, where a flag transposes its matrix."""
    rows, columns = out.shape
    inner = a.shape[0] if flip_a else a.shape[1]
    first, second = TRANSPOSED if flip_b else PLAIN, TRANSPOSED if flip_a else PLAIN
    step_a, step_b = max(1, a.shape[1]), max(1, b.shape[1])
    if out.size:
        _fortran(
            "gemm", first, second, columns, rows, inner, factor, b, step_b, a, step_a, keep, out,
            columns,
        )  # fmt: skip


@kernel
def apply(out: Vector, keep: float, factor: float, a: Matrix, flip: bool, x: Vector) -> None:
    """out ← keep · out + factor · a x, or with a′. The matrix may not be empty."""
    rows, columns = a.shape
    form = PLAIN if flip else TRANSPOSED
    _fortran("gemv", form, columns, rows, factor, a, columns, x, 1, keep, out, 1)


@kernel
def apply_symmetric(out: Vector, lower: Matrix, x: Vector) -> None:
    """out ← a x, for the leading block, as large as `out`, of the a with this lower triangle."""
    _fortran("symv", UPPER, out.size, 1.0, lower, len(lower), x, 1, 0.0, out, 1)


@kernel
def gram(out: Matrix, a: Matrix, flip: bool) -> None:
    """Set the lower triangle of `out` to that of a a′, or of a′ a."""
    size, inner = len(out), a.shape[0] if flip else a.shape[1]
    form = PLAIN if flip else TRANSPOSED
    _fortran("syrk", UPPER, form, size, inner, 1.0, a, a.shape[1], 0.0, out, size)


@kernel
def cholesky(a: Matrix) -> bool:
    """Overwrite the lower triangle with L, a = L L′. False if a is not positive definite."""
    return bool(_fortran("potrf", UPPER, len(a), a, len(a), 0) == 0)


@kernel
def solve_triangular(lower: Matrix, flip: bool, x: Vector) -> None:
    """Overwrite x with L⁻¹ x, or with L′⁻¹ x."""
    _fortran("trsv", UPPER, PLAIN if flip else TRANSPOSED, PLAIN, x.size, lower, len(lower), x, 1)


@kernel
def draw_dense(rng: Generator, precision: Matrix, x: Vector) -> None:
    """Overwrite x = b with a draw of N(K⁻¹ b, K⁻¹), and the lower triangle of K with its factor.

    A matrix that is not positive definite gives NaN.
    """
    definite = cholesky(precision)
    solve_triangular(precision, False, x)
    for i in range(x.size):
        x[i] += rng.standard_normal() if definite else np.nan
    solve_triangular(precision, True, x)
