"""exp and log as branch-free polynomials, which LLVM vectorises where it cannot vectorise libm."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from macrovol.kernels.jit import inlined

LOG_2 = math.log(2.0)
LOG_2_HIGH, LOG_2_LOW = 0.693145751953125, 1.42860682030941723212e-6
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
ROUNDER_BITS = 0x4338000000000000
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))
ATANH_SERIES = tuple(2.0 / k for k in range(19, 0, -2))


@intrinsic
def reinterpret(typing: Any, x: Any) -> Any:
    """A float's bits as an integer, or the reverse."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return (types.int64 if x == types.float64 else types.float64)(x), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        shape = type(builder.function.ftype)(double, [double] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], shape), arguments
        )

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def exp(x: float) -> float:
    """eˣ to a relative error of 1e-15. It saturates beyond ±708, and NaN stays NaN."""
    x = 708.0 if x > 708.0 else x
    x = -708.0 if x < -708.0 else x
    shifted = x * (1.0 / LOG_2) + ROUNDER
    power = shifted - ROUNDER
    remainder = x - power * LOG_2_HIGH - power * LOG_2_LOW
    series = 0.0
    for coefficient in EXP_SERIES:
        series = multiply_add(series, remainder, coefficient)
    return series * reinterpret((reinterpret(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """ln x for a positive normal x, to a relative error of 1e-15. NaN and ∞ give NaN."""
    power = (reinterpret(x) - ROOT_HALF_BITS) >> 52
    mantissa = reinterpret(reinterpret(x) - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in ATANH_SERIES:
        series = multiply_add(series, ratio * ratio, coefficient)
    return (reinterpret(power + ROUNDER_BITS) - ROUNDER) * LOG_2 + ratio * series + (x - x)
