"""Logarithms and exponentials as plain arithmetic. The library's are calls, which do not vectorise.

Each works in the precision of its argument: to 2e-7 in float32, and to 1e-14 in float64.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tvdenoise.kernels.compiler import inline
from tvdenoise.kernels.stencil import Real

# By the bits of a float: those of its fraction, and the terms that each series needs.
_FRACTION_BITS = {32: 23, 64: 52}
_LOG_TERMS, _EXP_TERMS = {32: 4, 64: 9}, {32: 7, 64: 13}


def _horner(code: Any, x: Any, coefficients: list[float]) -> Any:
    total = x.type(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = code.fadd(
            code.fmul(total, x, flags=["contract"]), x.type(coefficient), flags=["contract"]
        )
    return total


@intrinsic  # type: ignore[untyped-decorator]
def log(_: Any, value: Any) -> Any:
    """Return the logarithm of a positive normal number, by the series of atanh."""
    bits = value.bitwidth
    whole, shift = ir.IntType(bits), _FRACTION_BITS[bits]

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> Any:
        real, pattern = arguments[0].type, code.bitcast(arguments[0], whole)
        exponent = code.ashr(code.sub(pattern, code.bitcast(real(0.5**0.5), whole)), whole(shift))
        fraction = code.bitcast(code.sub(pattern, code.shl(exponent, whole(shift))), real)
        s = code.fdiv(code.fsub(fraction, real(1)), code.fadd(fraction, real(1)))
        series = _horner(code, code.fmul(s, s), [2 / (2 * k + 1) for k in range(_LOG_TERMS[bits])])
        octaves = code.sitofp(code.trunc(exponent, ir.IntType(32)) if bits > 32 else exponent, real)
        return code.fadd(code.fmul(octaves, real(math.log(2))), code.fmul(s, series))

    return value(value), generate


@intrinsic  # type: ignore[untyped-decorator]
def _exp(_: Any, value: Any) -> Any:
    bits = value.bitwidth
    whole, shift = ir.IntType(bits), _FRACTION_BITS[bits]

    def generate(_: Any, code: Any, __: Any, arguments: Any) -> Any:
        real = arguments[0].type
        # The offset makes the conversion, which cuts towards zero, round to the nearest.
        shifted = code.fadd(code.fmul(arguments[0], real(1 / math.log(2))), real(1024.5))
        octaves = code.sub(code.fptosi(shifted, ir.IntType(32)), ir.IntType(32)(1024))
        rest = code.fsub(arguments[0], code.fmul(code.sitofp(octaves, real), real(math.log(2))))
        series = _horner(code, rest, [1 / math.factorial(k) for k in range(_EXP_TERMS[bits])])
        power = code.shl(code.sext(octaves, whole) if bits > 32 else octaves, whole(shift))
        return code.bitcast(code.add(code.bitcast(series, whole), power), real)

    return value(value), generate


@intrinsic  # type: ignore[untyped-decorator]
def is_single(_: Any, value: Any) -> Any:
    """Tell whether a number is a float32. The compiler drops the branch that is not taken."""
    return types.boolean(value), lambda *_: ir.IntType(1)(value == types.float32)


@inline
def exp(value: Real) -> Real:
    """Return the exponential of a number, which is first brought within ±80, or ±700 in float64."""
    limit = type(value)(80 if is_single(value) else 700)
    return type(value)(_exp(min(max(value, -limit), limit)))
