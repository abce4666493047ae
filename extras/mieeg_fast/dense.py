"""A convolution of few maps, which torch's own runs slowly, with the moments of its output.

A few rows at a time lie end to end in scratch memory, with the padding between them. Every
weight then meets one long run of samples, however short the rows are.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mieeg_fast import bridge, rows
from mieeg_fast.rows import Array, Strided, helper, kernel

#: Zeros before and after the times, then above and below the rows, as ``functional.pad`` has them.
Padding = tuple[int, int, int, int]
_RUN = 1100  # samples of one map in scratch memory at a time


def convolve(
    x: Tensor, weight: Tensor, padding: Padding, dilation: int, groups: int, moments: bool
) -> bridge.Measured:
    """Compute ``conv2d`` without bias or stride, on the CPU.

    Parameters
    ----------
    x : Tensor of shape (batch, inputs, rows, times)
    weight : Tensor of shape (maps, inputs / groups, height, length)
    padding : tuple of int
        On each side, no more zeros than the kernel reaches across.
    dilation : int
        Along time.
    groups : int
    moments : bool
        Whether to measure each map's mean and variance too.
    """
    grouped = weight.unflatten(0, (groups, -1))
    return bridge.from_sums(*_Convolve.apply(x, grouped, padding, dilation, moments))


class _Plan(NamedTuple):
    """Where things lie in scratch memory."""

    n_rows: int  # of the output, at a time
    height: int
    top: int
    left: int
    pitch: int  # from one row to the next
    stride: int  # from one map to the next
    starts: Array  # of the samples that each weight meets


@functools.lru_cache(256)
def _plan(x_shape: Any, y_shape: Any, shape: Any, padding: Any, dilation: int) -> _Plan:
    (n_inputs, height, length), (left, right, top, _) = shape[2:], padding
    pitch = max(x_shape[3] + max(left, right), y_shape[3])  # neighbours share their zeros
    runs = -(-y_shape[2] // max(_RUN // pitch, 4 * (height - 1), 1))
    n_rows = -(-y_shape[2] // runs)
    stride = rows.row_stride((n_rows + height - 1) * pitch + dilation * length)
    i, h, k = np.ogrid[:n_inputs, :height, :length]
    starts = (i * stride + h * pitch + k * dilation).ravel()
    return _Plan(n_rows, height, top, left, pitch, stride, starts)


def _correlate(
    source: Any, x: Tensor, weight: Tensor, padding: Any, dilation: int, y: Tensor, moments: bool
) -> Tensor:
    plan, target = _plan(x.shape, y.shape, weight.shape, padding, dilation), bridge.strided(y)
    weights = rows.in_fours(bridge.array(weight.flatten(2)))

    def work(first: int, last: int) -> Array:
        inputs, maps = (
            rows.scratch(n * plan.stride, weights) for n in (weight.shape[2], weights.shape[1])
        )
        sums = np.zeros((y.shape[1] * moments, 2))
        _forward(first, last, source, weights, plan, inputs, maps, target, sums)
        return sums

    return bridge.added(bridge.over_batch(work, len(x)))


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, padding: Any, dilation: int, moments: bool
    ) -> tuple[Tensor, Tensor]:
        groups, n_maps, _, height, length = weight.shape
        n_rows = x.shape[2] + sum(padding[2:]) - height + 1
        n_times = x.shape[3] + sum(padding[:2]) - dilation * (length - 1)
        y = x.new_empty(len(x), groups * n_maps, n_rows, n_times)
        sums = _correlate(bridge.incoming(x), x, weight, padding, dilation, y, moments)
        ctx.settings = padding, dilation
        ctx.save_for_backward(x, weight, y if moments else None)
        return y, sums

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor, grad_sums: Tensor) -> tuple[Any, ...]:
        (x, weight, y), (padding, dilation) = ctx.saved_tensors, ctx.settings
        source, grad_x, grad_weight = bridge.incoming(grad, y, grad_sums), None, None
        if ctx.needs_input_grad[0]:  # the same convolution, backwards
            reach = 2 * [dilation * (weight.shape[4] - 1)] + 2 * [weight.shape[3] - 1]
            rest = tuple(whole - part for whole, part in zip(reach, padding, strict=True))
            grad_x = torch.empty_like(x)
            _correlate(
                source, grad, weight.transpose(1, 2).flip(3, 4), rest, dilation, grad_x, False
            )
        if ctx.needs_input_grad[1]:
            grad_weight = _weight_gradient(source, x, grad, weight.shape, padding, dilation)
        return grad_x, grad_weight, None, None, None


def _weight_gradient(
    source: Any, x: Tensor, grad: Tensor, shape: Any, padding: Any, dilation: int
) -> Tensor:
    plan, signal = _plan(x.shape, grad.shape, shape, padding, dilation), bridge.incoming(x)
    like, (groups, n_maps, n_inputs) = signal[0][0], shape[:3]

    def work(first: int, last: int) -> Array:
        inputs, maps = (rows.scratch(n * plan.stride, like) for n in (n_inputs, n_maps + 3))
        out = np.zeros((groups, len(plan.starts), rows.rounded(n_maps)), like.dtype)
        _products(first, last, signal, source, plan, inputs, maps, out)
        return out

    return bridge.added(bridge.over_batch(work, len(x)))[..., :n_maps].mT.reshape(shape)


@helper
def _fill(
    source: Any, n: int, maps: Any, first_row: int, n_rows: int, plan: Any, left: int, memory: Array
) -> None:
    """Lay out some rows of the maps ``range(*maps)``. Rows that do not exist are zeros."""
    shape = source[0][1]
    for i in range(*maps):
        for r in range(n_rows):
            start = (i - maps[0]) * plan.stride + r * plan.pitch + left
            if 0 <= first_row + r < shape[2]:
                rows.read_gradient(source, n, i, first_row + r, memory, start)
            else:
                rows.clear(memory, start, shape[3])


@kernel
def _forward(
    first: int,
    last: int,
    source: Any,
    weights: Array,
    plan: Any,
    inputs: Array,
    maps: Array,
    y: Strided,
    sums: Array,
) -> None:
    groups, (_, all_maps, all_rows, n_times) = len(weights), y[1]
    n_inputs, n_maps = source[0][1][1] // groups, all_maps // groups
    for n in range(first, last):
        for g in range(groups):
            for row in range(0, all_rows, plan.n_rows):
                n_rows, own = min(plan.n_rows, all_rows - row), (g * n_inputs, (g + 1) * n_inputs)
                tall = n_rows + plan.height - 1
                _fill(source, n, own, row - plan.top, tall, plan, plan.left, inputs)
                length = (n_rows - 1) * plan.pitch + n_times
                rows.combine(inputs, plan.starts, weights[g], maps, plan.stride, length)
                for o in range(n_maps):
                    for r in range(n_rows):
                        start = o * plan.stride + r * plan.pitch
                        rows.write(maps, start, y, n, g * n_maps + o, row + r, False)
                        if len(sums):
                            rows.add_moments(maps, start, n_times, sums[g * n_maps + o])


@kernel
def _products(
    first: int, last: int, x: Any, grad: Any, plan: Any, inputs: Array, maps: Array, out: Array
) -> None:
    groups, (_, all_maps, all_rows, n_times) = len(out), grad[0][1]
    n_inputs, n_maps = x[0][1][1] // groups, all_maps // groups
    length, tall = (plan.n_rows - 1) * plan.pitch + n_times, plan.n_rows + plan.height - 1
    for n in range(first, last):
        for g in range(groups):
            for row in range(0, all_rows, plan.n_rows):
                own = g * n_inputs, (g + 1) * n_inputs
                _fill(x, n, own, row - plan.top, tall, plan, plan.left, inputs)
                _fill(grad, n, (g * n_maps, (g + 1) * n_maps), row, plan.n_rows, plan, 0, maps)
                rows.inner_products(maps, 0, plan.stride, inputs, plan.starts, length, out[g])
