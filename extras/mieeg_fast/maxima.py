"""Max pooling along one axis, which torch does a sample at a time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mieeg_fast import bridge, rows
from mieeg_fast.bridge import array, over_batch
from mieeg_fast.rows import Array, helper, kernel
from mieeg_fast.simd import pointer


def pick_maxima(x: Tensor, signs: Tensor, axis: int, windows: Array) -> Tensor:
    """Return, from each window, the sample at which ``sign * x`` is greatest. On the CPU.

    Parameters
    ----------
    x : Tensor of shape (batch, maps, rows, times)
    signs : Tensor of shape (maps,)
        With -1 this picks minima, which a negative scale then turns into maxima.
    axis : {2, 3}
    windows : ndarray of shape (windows, 2)
        Where each starts and stops.
    """
    return _PickMaxima.apply(x, signs.detach(), axis == 3, windows)


class _PickMaxima(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, signs: Tensor, over_time: bool, windows: Array) -> Tensor:
        sizes = (x.shape[2], len(windows)) if over_time else (len(windows), x.shape[3])
        y = x.new_empty(*x.shape[:2], *sizes)
        ctx.shape, ctx.over_time, ctx.places = x.shape, over_time, array(torch.empty_like(y))
        arguments = array(x), array(signs), over_time, windows, array(y), ctx.places
        over_batch(lambda first, last: _forward(first, last, *arguments), len(x))
        return y

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor) -> tuple[Any, ...]:
        grad_x = grad.new_empty(ctx.shape)
        arguments = array(grad), ctx.places, ctx.over_time, array(grad_x)
        over_batch(lambda first, last: _backward(first, last, *arguments), len(grad))
        return grad_x, None, None, None


@helper
def _best_of_lines(
    lines: Array, stride: int, window: Array, best: Any, chosen: Any, width: int
) -> None:
    """Compare whole lines at once. As in torch, the first maximum wins, and NaN beats all."""
    line = pointer(lines, window[0] * stride)
    for t in range(width):
        best[t], chosen[t] = line[t], window[0]
    for j in range(window[0] + 1, window[1], 2):
        k = min(j + 1, window[1] - 1)
        line, after = pointer(lines, j * stride), pointer(lines, k * stride)
        number, next_number = lines.dtype.type(j), lines.dtype.type(k)
        for t in range(width):
            value, place, a, b = best[t], chosen[t], line[t], after[t]
            wins = (a > value) | (a != a)
            value, place = a if wins else value, number if wins else place
            wins = (b > value) | (b != b)
            best[t], chosen[t] = b if wins else value, next_number if wins else place


@kernel
def _forward(
    first: int,
    last: int,
    x: Array,
    signs: Array,
    over_time: bool,
    windows: Array,
    y: Array,
    places: Array,
) -> None:
    # The pooled axis runs down the lines of scratch memory. Across them lie some rows of x, or
    # the times of some maps.
    (_, n_maps, n_rows, n_times), count = x.shape, len(windows)
    length, each = (n_times, 1) if over_time else (n_rows, n_times)
    units, together = n_maps * n_rows if over_time else n_maps, max(128 // each, 1)
    stride, size = (together * each + 31) // 32 * 32 + 16, length * each
    lines, at = np.zeros((length + 8) * stride, x.dtype), np.arange(max(length, count) + 8) * stride
    best, chosen = np.zeros((count + 8) * stride, x.dtype), np.zeros((count + 8) * stride, x.dtype)
    spare = np.zeros(together * max(size, count * each) + 8, x.dtype)
    starts, ends = np.arange(together) * length, np.arange(together) * count
    for n in range(first, last):
        for start in range(0, units, together):
            some = min(together, units - start)
            for u in range(some):
                sign = signs[(start + u) // n_rows if over_time else start + u]
                source = pointer(x[n], (start + u) * size)
                if over_time:
                    _scale(source, sign, pointer(spare, u * size), size)
                for j in range(0 if over_time else length):
                    source = pointer(x[n], (start + u) * size + j * each)
                    _scale(source, sign, pointer(lines, j * stride + u * each), each)
            if over_time:
                rows.to_lines(spare, starts, some, lines, at, length)
            for w in range(count):
                targets = pointer(best, w * stride), pointer(chosen, w * stride)
                _best_of_lines(lines, stride, windows[w], *targets, (some * each + 31) // 32 * 32)
            for found, out in (best, y[n]), (chosen, places[n]):
                if over_time:
                    rows.from_lines(found, at, count, spare, ends, some, False)
                for u in range(some):
                    sign = signs[(start + u) // n_rows if over_time else start + u]
                    sign, to = sign if found is best else abs(sign), (start + u) * count * each
                    if over_time:
                        _scale(pointer(spare, u * count), sign, pointer(out, to), count)
                    for w in range(0 if over_time else count):
                        source = pointer(found, w * stride + u * each)
                        _scale(source, sign, pointer(out, to + w * each), each)


@helper
def _scale(source: Any, factor: Any, target: Any, length: int) -> None:
    for t in range(length):
        target[t] = factor * source[t]


@kernel
def _backward(
    first: int, last: int, grad: Array, places: Array, over_time: bool, grad_x: Array
) -> None:
    n_times = grad_x.shape[3]
    down, across, apart = (1, 0, n_times) if over_time else (n_times, 1, 0)
    for n in range(first, last):
        for f in range(grad.shape[1]):
            rows.clear(grad_x[n, f], 0, grad_x[n, f].size)
            for r in range(grad.shape[2]):
                source, where = pointer(grad[n, f, r], 0), pointer(places[n, f, r], 0)
                target = pointer(grad_x[n, f], r * apart)
                for t in range(grad.shape[3]):
                    target[int(where[t]) * down + t * across] += source[t]
