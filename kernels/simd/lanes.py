"""Four numbers in one vector register, to run four small problems in step.

LLVM vectorises long simple loops by itself, but not a tile of sums that must stay in registers.
An array of lanes is C-contiguous float64 with a last axis of 4, and an index counts whole lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from macrovol.kernels.jit import inlined

WIDTH = 4
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
Lanes = Any  # such a value exists only inside kernels
Three = tuple[Lanes, Lanes, Lanes]


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


LANES = LanesType()


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [arguments[1]])


def _llvm(builder: Any, name: str, arguments: Any) -> Any:
    shape = ir.FunctionType(VECTOR, [VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The four numbers at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return LANES(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write four numbers at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, LANES), generate


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(VECTOR, ir.Undefined)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return LANES(types.float64), generate


@intrinsic
def fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""
    return LANES(LANES, LANES, LANES), lambda _, builder, __, xs: _llvm(builder, "fmuladd", xs)


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """Of each lane."""
    return LANES(LANES), lambda _, builder, __, xs: _llvm(builder, "sqrt", xs)


@inlined
def add_multiple(sums: Three, x: Lanes, terms: Three) -> Three:
    """sums + x · terms, for three sums at once."""
    return fused(x, terms[0], sums[0]), fused(x, terms[1], sums[1]), fused(x, terms[2], sums[2])


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def emit(typing: Any, a: Any, b: Any) -> Any:
        return LANES(LANES, LANES), lambda _, builder, __, xs: getattr(builder, instruction)(*xs)

    @overload(operation, jit_options={"forceinline": True})
    def select(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda a, b: emit(a, b)) if a == b == LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
