"""Compiled loops over rows of samples that sit in zero-padded scratch memory.

Each keeps at most twelve sums and four operands in flight, which is all the registers of AVX2.
"""

from typing import Any

import numpy as np
from numba import njit

from mieeg_fast.simd import (
    LANES,
    add_totals,
    add_transposed,
    load,
    multiply_add,
    pointer,
    prefetch,
    registers,
    spread,
    store,
    transpose,
)

Array = np.ndarray
#: Any view of a tensor (batch, maps, rows, times): its flat memory, its shape and its strides.
Strided = tuple[Array, tuple[int, ...], tuple[int, ...]]
TILE = 3 * LANES
_NEAR = 6400  # samples that stay in the nearest cache

# Sums may be reordered, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
kernel = njit(cache=True, **_OPTIONS)
helper = njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
_inlined = njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def row_stride(length: int) -> int:
    """Room for a row and for loads that overshoot it: an odd number of cache lines."""
    return (length + 12 * LANES + 31) // 32 * 32 + 16


def scratch(size: int, like: Array) -> Array:
    """Return zeros that start on a cache line."""
    memory = np.zeros(size + 16, like.dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + size]


def rounded(count: int, multiple: int = 4) -> int:
    """Round up to a multiple."""
    return -(-count // multiple) * multiple


def in_fours(weights: Array) -> Array:
    """Return a copy of (..., rows, columns) with rows of zeros, up to a multiple of four."""
    *others, n_rows, n_columns = weights.shape
    padded = np.zeros((*others, rounded(n_rows), n_columns), weights.dtype)
    padded[..., :n_rows, :] = weights
    return padded


@_inlined
def fetch(coming: Any, start: int, length: int) -> None:
    """Start loading a piece of each of some rows, to arrive during the arithmetic."""
    for row in coming:
        for t in range(0, length, 16):
            prefetch(row, start + t)


@_inlined
def row_of(x: Strided, n: int, i: int, r: int) -> Any:
    """Return the address of ``x[n, i, r]``."""
    memory, _, steps = x
    return pointer(memory, n * steps[0] + i * steps[1] + r * steps[2])


@helper
def read(x: Strided, n: int, i: int, r: int, memory: Array, start: int) -> None:
    """Copy ``x[n, i, r]`` to ``memory[start:]``."""
    source, target, step = row_of(x, n, i, r), pointer(memory, start), x[2][3]
    for t in range(x[1][3]):
        target[t] = source[t * step]


@helper
def clear(memory: Array, start: int, length: int) -> None:
    """Set ``memory[start : start + length]`` to zero."""
    target = pointer(memory, start)
    for t in range(length):
        target[t] = 0


@helper
def write(memory: Array, start: int, y: Strided, n: int, i: int, r: int, add: bool) -> None:
    """Copy or add ``memory[start:]`` to ``y[n, i, r]``."""
    source, target, step = pointer(memory, start), row_of(y, n, i, r), y[2][3]
    if add:
        for t in range(y[1][3]):
            target[t * step] += source[t]
    else:
        for t in range(y[1][3]):
            target[t * step] = source[t]


@helper
def add_moments(memory: Array, start: int, length: int, sums: Array) -> None:
    """Add a row's sum and its sum of squares to ``sums``."""
    row = pointer(memory, start)
    first = second = memory.dtype.type(0)
    pivot = row[length // 2]  # measured from one of its samples, an offset costs no digits
    for t in range(length):
        first += row[t] - pivot
        second += (row[t] - pivot) * (row[t] - pivot)
    offset = np.float64(pivot)
    sums[0] += first + length * offset
    sums[1] += second + offset * (2 * np.float64(first) + length * offset)


@helper
def read_gradient(incoming: Any, n: int, o: int, r: int, memory: Array, start: int) -> None:
    """Copy a row's gradient, with what flows back through :func:`add_moments`, if anything."""
    grad, y, grad_sums = incoming
    read(grad, n, o, r, memory, start)
    if len(grad_sums):
        constant, slope = memory.dtype.type(grad_sums[o, 0]), memory.dtype.type(2 * grad_sums[o, 1])
        source, target, step = row_of(y, n, o, r), pointer(memory, start), y[2][3]
        for t in range(y[1][3]):
            target[t] += constant + slope * source[t * step]


@helper
def to_lines(memory: Array, starts: Array, count: int, lines: Array, at: Array, size: int) -> None:
    """``lines[at[j] + c] = memory[starts[c] + j]``, with both counts rounded up to eight."""
    for c in range(0, count, 8):
        for j in range(0, size, 8):
            transpose(memory, pointer(starts, c), j, lines, pointer(at, j), c)


@helper
def from_lines(
    lines: Array, at: Array, size: int, memory: Array, starts: Array, count: int, add: bool
) -> None:
    """Undo :func:`to_lines`. In this order, what overshoots one piece is overwritten later."""
    for j in range((size - 1) // 8 * 8, -1, -8):
        for c in range(0, count, 8):
            if add:
                add_transposed(lines, pointer(at, j), c, memory, pointer(starts, c), j)
            else:
                transpose(lines, pointer(at, j), c, memory, pointer(starts, c), j)


def _slide(count: int) -> Any:
    """Taps that lie LANES apart meet the same vectors, shifted by one: load each only once."""

    @_inlined
    def slide(sums: Any, source: Array, start: int, taps: Array, first: int) -> None:
        for m in range(count):
            tap = spread(taps, first + m * LANES)
            for v in range(8):
                sums[v] = multiply_add(tap, load(source, start + (v + m) * LANES), sums[v])

    return slide


_one_tap, _two_taps, _four_taps = map(_slide, (1, 2, 4))


@helper
def fir(source: Array, taps: Array, target: Array, length: int, coming: Any) -> None:
    """``target[t] = sum(taps[k] * source[t + k])``. Meanwhile the ``coming`` rows load."""
    for t in range(0, length, 8 * LANES):
        fetch(coming, t, 8 * LANES)
        sums = registers(source)
        for phase in range(min(LANES, len(taps))):
            k = phase
            while k + 3 * LANES < len(taps):
                _four_taps(sums, source, t + k, taps, k)
                k += 4 * LANES
            if k + LANES < len(taps):
                _two_taps(sums, source, t + k, taps, k)
                k += 2 * LANES
            if k < len(taps):
                _one_tap(sums, source, t + k, taps, k)
        for v in range(8):
            store(target, t + v * LANES, sums[v])


@_inlined
def _combine_tile(
    source: Array, starts: Array, weights: Array, o: int, t: int, target: Array, stride: int
) -> None:
    n, sums = len(starts), registers(source)
    for j in range(n):
        for r in range(4):
            weight = spread(weights, (o + r) * n + j)
            for v in range(3):
                samples = load(source, starts[j] + t + v * LANES)
                sums[3 * r + v] = multiply_add(weight, samples, sums[3 * r + v])
    for r in range(4):
        for v in range(3):
            store(target, (o + r) * stride + t + v * LANES, sums[3 * r + v])


@helper
def combine(
    source: Array, starts: Array, weights: Array, target: Array, stride: int, length: int
) -> None:
    """Row ``o`` of ``target`` becomes ``sum(weights[o, j] * source[starts[j] + t])``.

    Rows come in fours, so ``weights`` and ``target`` must have a multiple of four.
    """
    span = max(_NEAR // (len(starts) * TILE), 1) * TILE
    for first in range(0, length, span):
        for o in range(0, len(weights), 4):
            for t in range(first, min(first + span, length), TILE):
                _combine_tile(source, starts, weights, o, t, target, stride)


def _products(count: int) -> Any:
    """Four rows against ``count`` others."""

    @_inlined
    def products(rows: Any, source: Array, starts: Any, length: int, out: Array, at: int) -> None:
        (memory, first, stride), sums = rows, registers(source)
        for t in range(0, length, LANES):
            for r in range(4):
                samples = load(memory, first + r * stride + t)
                for v in range(count):
                    others = load(source, starts[v] + t)
                    sums[4 * v + r] = multiply_add(samples, others, sums[4 * v + r])
        for v in range(count):
            a, b, c, d = sums[4 * v], sums[4 * v + 1], sums[4 * v + 2], sums[4 * v + 3]
            add_totals(out, at + v * out.shape[1], a, b, c, d)

    return products


_one_product, _two_products, _three_products = map(_products, (1, 2, 3))


@helper
def inner_products(
    rows: Array, first: int, stride: int, source: Array, starts: Array, length: int, out: Array
) -> None:
    """``out[j, o] += sum(rows[first + o * stride + t] * source[starts[j] + t])``.

    ``out`` has a multiple of four columns. Past ``length``, one of the two factors must be zero.
    """
    for o in range(0, out.shape[1], 4):
        four, j = (rows, first + o * stride, stride), 0
        while j < len(starts):
            at, left = j * out.shape[1] + o, len(starts) - j
            if left == 1:
                _one_product(four, source, pointer(starts, j), length, out, at)
                j += 1
            elif left == 2 or left == 4:
                _two_products(four, source, pointer(starts, j), length, out, at)
                j += 2
            else:
                _three_products(four, source, pointer(starts, j), length, out, at)
                j += 3
