"""Activations and their slopes, written so that a compiled loop over them vectorises.

In float32 they are as accurate as that type allows. In float64 they call the C library.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from mieeg_fast.rows import Array, helper

NONE, RELU, GELU, ELU, SWISH = range(5)
f32 = np.float32


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32 = ir.IntType(32)
        biased = builder.add(builder.fptosi(arguments[0], int32), int32(127))
        return builder.bitcast(builder.shl(biased, int32(23)), ir.FloatType())

    return types.float32(types.float32), build


def _decay(x: Any) -> Any:
    """``exp(-x)`` for ``x >= 0``."""
    return math.exp(-x)


@overload(_decay, jit_options={"fastmath": {"contract"}, "forceinline": True})
def _compile_decay(x: Any) -> Any:
    def single(x: Any) -> Any:
        x = -x if x < f32(60) else f32(-60)
        whole = np.floor(x * f32(1 / math.log(2)) + f32(0.5))
        r = x - whole * f32(math.log(2))
        series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
        series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
        return series * _power_of_two(whole)

    return single if x == types.float32 else _decay


def _normal_tail(x: Any, bell: Any) -> Any:
    """The standard normal's mass above ``x >= 0``, given ``bell = exp(-x**2 / 2)``."""
    return math.erfc(x / math.sqrt(2)) / 2


@overload(_normal_tail, jit_options={"fastmath": {"contract"}, "error_model": "numpy"})
def _compile_normal_tail(x: Any, bell: Any) -> Any:
    def single(x: Any, bell: Any) -> Any:
        # Abramowitz and Stegun 7.1.26, good to 1.5e-7.
        t = f32(1) / (f32(1) + f32(0.3275911 / math.sqrt(2)) * x)
        series = f32(1.421413741) + t * (f32(-1.453152027) + t * f32(1.061405429))
        return f32(0.5) * bell * t * (f32(0.254829592) + t * (f32(-0.284496736) + t * series))

    return single if x == types.float32 else _normal_tail


@helper
def activate(kind: int, row: Array, slopes: Array) -> None:
    """Apply an activation to ``row`` in place, and write its derivative to ``slopes``."""
    one, half = row.dtype.type(1), row.dtype.type(0.5)
    if kind == NONE:
        for t in range(len(row)):
            slopes[t] = one
    elif kind == RELU:
        zero = row.dtype.type(0)
        for t in range(len(row)):
            x = row[t]
            row[t], slopes[t] = zero if x <= 0 else x, zero if x <= 0 else one
    elif kind == GELU:
        density = row.dtype.type(1 / math.sqrt(2 * math.pi))
        for t in range(len(row)):
            x = row[t]
            bell = _decay(half * x * x)
            tail = _normal_tail(abs(x), bell)
            below = one - tail if x > 0 else tail
            row[t], slopes[t] = x * below, below + x * bell * density
    elif kind == ELU:
        for t in range(len(row)):
            x = row[t]
            decay = _decay(abs(x))
            row[t], slopes[t] = decay - one if x < 0 else x, decay if x < 0 else one
    else:
        for t in range(len(row)):
            x = row[t]
            decay = _decay(abs(x))
            gate = (one if x > 0 else decay) / (one + decay)
            row[t], slopes[t] = x * gate, gate * (one + x * (one - gate))
