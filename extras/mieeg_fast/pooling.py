"""Batch norm, sum, activation and pooling in one pass over the signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mieeg_fast import activations, bridge
from mieeg_fast.bridge import added, array, over_batch
from mieeg_fast.rows import Array, fetch, helper, kernel
from mieeg_fast.simd import pointer

KEEP, MEAN, POWER, VARIANCE = range(4)
_PIECE = 64  # samples between prefetches; many at once would stall
#: Values (batch, maps, ..., times), with a scale and a shift for each map.
Term = tuple[Tensor, Tensor, Tensor]


def activate_and_pool(
    terms: Sequence[Term], activation: int, statistic: int = KEEP, length: int = 1
) -> Tensor:
    """Return ``activation(sum(scale * values + shift))``, pooled along time, on the CPU.

    Parameters
    ----------
    terms : list of Term
    activation : int
        One of those in :mod:`activations`.
    statistic : {KEEP, MEAN, POWER, VARIANCE}
    length : int
        Samples in each window. Those left over are dropped.
    """
    values, scales, shifts = zip(*terms, strict=True)
    shape = values[0].shape
    # Where no window would straddle two rows, all of a map's rows count as one.
    times = shape[-1] if shape[-1] % length else shape[2:].numel()
    rows = [each.contiguous().view(*shape[:2], -1, times) for each in values]
    settings, shift = (activation, statistic, length), sum(shifts[1:], shifts[0])
    pooled = _ActivateAndPool.apply(settings, torch.stack(scales), shift, *rows)
    return pooled.view(*shape[:-1], -1)


class _ActivateAndPool(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, settings: Any, scales: Tensor, shift: Tensor, *values: Tensor) -> Tensor:
        ys, shape = tuple(map(array, values)), values[0].shape
        out = values[0].new_empty(*shape[:-1], shape[-1] // settings[-1])
        ctx.settings, target = (array(scales), array(shift), *settings), array(out)
        over_batch(lambda first, last: _forward(first, last, ys, *ctx.settings, target), len(out))
        ctx.save_for_backward(*values)
        return out

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor) -> tuple[Any, ...]:
        grads = [torch.empty_like(each) for each in ctx.saved_tensors]
        ys, targets, incoming = (
            tuple(map(array, ctx.saved_tensors)),
            tuple(map(array, grads)),
            array(grad),
        )

        def work(first: int, last: int) -> Array:
            return _backward(first, last, ys, *ctx.settings, incoming, targets)

        affine = added(over_batch(work, len(grad))).to(grad.dtype)
        return None, affine[:-1], affine[-1], *grads


@helper
def _add_terms(ys: Any, start: int, scales: Array, shift: Any, row: Array) -> None:
    y, scale = pointer(ys[0], start), scales[0]
    for t in range(len(row)):
        row[t] = shift + scale * y[t]
    for b in range(1, len(ys)):
        y, scale = pointer(ys[b], start), scales[b]
        for t in range(len(row)):
            row[t] += scale * y[t]


@helper
def _activate(kind: int, row: Array, slopes: Array, coming: Any, start: int) -> None:
    """Activate a row piece by piece, while the ``coming`` arrays load from ``start`` on."""
    for t in range(0, len(row), _PIECE):
        for each in coming:
            fetch((pointer(each, start),), t, _PIECE)
        activations.activate(kind, row[t : t + _PIECE], slopes[t : t + _PIECE])


@helper
def _mean(row: Array, start: int, length: int) -> Any:
    total, window = row.dtype.type(0), pointer(row, start)
    for t in range(length):
        total += window[t]
    return total / row.dtype.type(length)


@helper
def _pool(row: Array, statistic: int, length: int, out: Array) -> None:
    samples = pointer(row, 0)
    if statistic == MEAN and length == 4:  # a window shorter than a vector needs its length known
        for p in range(len(out)):
            at = 4 * p
            total = samples[at] + samples[at + 1] + samples[at + 2] + samples[at + 3]
            out[p] = total * row.dtype.type(0.25)
        return
    for p in range(len(out)):
        centre = row.dtype.type(0) if statistic == POWER else _mean(row, p * length, length)
        if statistic == MEAN:
            out[p] = centre
            continue
        total, window = row.dtype.type(0), pointer(row, p * length)
        for t in range(length):
            total += (window[t] - centre) * (window[t] - centre)
        out[p] = total / (length - (statistic == VARIANCE))


@helper
def _unpool(grad: Array, statistic: int, length: int, row: Array, slopes: Array) -> None:
    """Turn ``slopes`` into the gradient of the activation's input."""
    if statistic == KEEP:
        for t in range(len(grad)):
            slopes[t] *= grad[t]
        return
    share = 1 / length if statistic == MEAN else 2 / (length - (statistic == VARIANCE))
    for p in range(len(grad)):
        window, target = pointer(row, p * length), pointer(slopes, p * length)
        factor = row.dtype.type(share) * grad[p]
        if statistic == MEAN:
            for t in range(length):
                target[t] *= factor
            continue
        centre = row.dtype.type(0) if statistic == POWER else _mean(row, p * length, length)
        for t in range(length):
            target[t] *= factor * (window[t] - centre)


@kernel
def _forward(
    first: int,
    last: int,
    ys: Any,
    scales: Array,
    shift: Array,
    kind: int,
    statistic: int,
    length: int,
    out: Array,
) -> None:
    (_, n_maps, n_rows, n_times), size = ys[0].shape, out.shape[-1] * length
    spare, slopes = np.empty(size, out.dtype), np.empty(size, out.dtype)
    for n in range(first, last):
        for f, r in np.ndindex(n_maps, n_rows):
            row = out[n, f, r] if statistic == KEEP else spare
            start = ((n * n_maps + f) * n_rows + r) * n_times
            _add_terms(ys, start, scales[:, f], shift[f], row)
            if kind != activations.NONE:
                _activate(kind, row, slopes, ys, start + n_times)
            if statistic != KEEP:
                _pool(row, statistic, length, out[n, f, r])


@kernel
def _backward(
    first: int,
    last: int,
    ys: Any,
    scales: Array,
    shift: Array,
    kind: int,
    statistic: int,
    length: int,
    grad: Array,
    grads: Any,
) -> Array:
    (_, n_maps, n_rows, n_times), size = ys[0].shape, grad.shape[-1] * length
    row, spare = np.empty(size, grad.dtype), np.empty(size, grad.dtype)
    affine = np.zeros((len(ys) + 1, n_maps))
    for n in range(first, last):
        for f, r in np.ndindex(n_maps, n_rows):
            start, inner = ((n * n_maps + f) * n_rows + r) * n_times, grad[n, f, r]
            if kind != activations.NONE or statistic != KEEP:
                _add_terms(ys, start, scales[:, f], shift[f], row)
                _activate(kind, row, spare, ys + grads, start + n_times)
                _unpool(inner, statistic, length, row, spare)
                inner = spare
            for b in range(len(ys)):
                y, target, scale = pointer(ys[b], start), pointer(grads[b], start), scales[b, f]
                total = product = grad.dtype.type(0)
                for t in range(size):
                    total += inner[t]
                    product += inner[t] * y[t]
                    target[t] = scale * inner[t]
                for t in range(size, n_times):
                    target[t] = 0
                affine[b, f] += product
                affine[-1, f] += total * (b == 0)
    return affine
