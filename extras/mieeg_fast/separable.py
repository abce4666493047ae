"""A spatial filter and then a temporal one for each map, without storing the signal between."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mieeg_fast import bridge, rows
from mieeg_fast.rows import Array, Strided, helper, kernel
from mieeg_fast.simd import LANES


class Part(NamedTuple):
    """Some of the maps, and what they are made of.

    Attributes
    ----------
    x : Tensor of shape (batch, bands, channels, times)
    mixing : Tensor of shape (maps, channels + 1) or None
        Its last column is added to every sample, before the padding. None keeps the channels.
    taps : Tensor of shape (maps, bands, length)
    padding : tuple of int
        Zeros before and after, each fewer than ``length``.
    """

    x: Tensor
    mixing: Tensor | None
    taps: Tensor
    padding: tuple[int, int]


def mix_and_filter(parts: Sequence[Part], moments: bool) -> bridge.Measured:
    """Mix each band's channels, filter each map in time, and add up the bands.

    Returns
    -------
    tuple
        All the parts' maps, of shape (batch, maps, 1, times), and their moments if asked for.
    """
    if parts[0].x.is_cpu:
        tensors = (tensor for part in parts for tensor in part[:3])
        paddings = [part.padding for part in parts]
        return bridge.from_sums(*_MixAndFilter.apply(paddings, moments, *tensors))
    maps = []
    for x, mixing, taps, padding in parts:
        mixed = x if mixing is None else mixing[:, :-1] @ x + mixing[:, -1:]
        padded = functional.pad(mixed.transpose(1, 2).flatten(1, 2), padding)
        maps.append(functional.conv1d(padded, taps, groups=len(taps))[:, :, None])
    return bridge.measured(torch.cat(maps, dim=1), moments)


def mixed_moments(x: Tensor, mixing: Tensor) -> bridge.Moments:
    """Return the moments of ``mixing @ x``, for x of shape (batch, 1, channels, times).

    The variance of a spatial filter's output is ``w @ cov(x) @ w``.
    """
    if x.is_cpu and not x.requires_grad:
        signal, n_chans = bridge.strided(x), x.shape[2]

        def work(first: int, last: int) -> Array:
            out = np.zeros((n_chans + 1, rows.rounded(n_chans)))
            _products(first, last, signal, _Scratch.of(signal, 1, 0, 0), out)
            return out[:, :n_chans]

        products = bridge.added(bridge.over_batch(work, len(x))) / (len(x) * x.shape[3])
        centre = products[-1]
        covariance = products[:-1] - torch.outer(centre, centre)
    else:
        centre = x.mean(dim=(0, 1, 3))
        centred = x[:, 0] - centre[:, None]
        covariance = (centred @ centred.mT).mean(dim=0) / x.shape[3]
    exact = mixing.to(covariance.dtype)
    return (exact @ centre).to(x.dtype), ((exact @ covariance) * exact).sum(dim=1).to(x.dtype)


class _Scratch(NamedTuple):
    """One thread's rows."""

    stride: int
    left: int
    starts: Array
    channels: Array  # a trial's channels, then a row of ones that carries the shift
    mixed: Array  # four maps, padded
    row: Array
    maps: Array

    @classmethod
    def of(cls, x: Strided, n_taps: int, left: int, n_maps: int) -> "_Scratch":
        memory, (_, _, n_chans, n_times), _ = x
        stride = rows.row_stride(n_times + 2 * n_taps)
        sizes = n_chans + 4, 4, 1, rows.rounded(n_maps)
        self = cls(
            stride,
            left,
            np.arange(n_chans + 1) * stride,
            *(rows.scratch(size * stride, memory) for size in sizes),
        )
        self.channels[n_chans * stride :][:n_times] = 1
        return self


class _MixAndFilter(torch.autograd.Function):
    """Each part writes its own slice of the output, which saves joining them."""

    @staticmethod
    def forward(ctx: Any, paddings: Any, moments: bool, *tensors: Any) -> tuple[Tensor, Tensor]:
        parts = _as_parts(tensors, paddings)
        (x, _, taps, padding), counts = parts[0], [len(part.taps) for part in parts]
        y = x.new_empty(len(x), sum(counts), 1, x.shape[3] + sum(padding) - taps.shape[2] + 1)
        sums = [_fill(*each, moments) for each in zip(parts, y.split(counts, 1), strict=True)]
        ctx.paddings = paddings
        ctx.save_for_backward(y if moments else None, *tensors)
        return y, torch.cat(sums)

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor, grad_sums: Tensor) -> tuple[Any, ...]:
        (y, *tensors), first = ctx.saved_tensors, 0
        gradients: list[Tensor | None] = []
        for i, part in enumerate(_as_parts(tensors, ctx.paddings)):
            own = slice(first, first := first + len(part.taps))
            source = bridge.incoming(grad[:, own], y if y is None else y[:, own], grad_sums[own])
            gradients += _gradients(part, source, ctx.needs_input_grad[2 + 3 * i])
        return None, None, *gradients


def _as_parts(tensors: Any, paddings: Any) -> list[Part]:
    return list(map(Part, tensors[::3], tensors[1::3], tensors[2::3], paddings))


def _weights(part: Part) -> Array:
    return rows.in_fours(bridge.array(part.taps[:0, 0] if part.mixing is None else part.mixing))


def _fill(part: Part, y: Tensor, moments: bool) -> Tensor:
    """Write a part's maps to ``y``, and return their sums and sums of squares, if asked for."""
    signal, target, filters = bridge.strided(part.x), bridge.strided(y), bridge.array(part.taps)
    weights, (n_maps, _, n_taps) = _weights(part), filters.shape

    def work(first: int, last: int) -> Array:
        sums = np.zeros((n_maps * moments, 2))
        memory = _Scratch.of(signal, n_taps, part.padding[0], 0)
        _forward(first, last, signal, weights, filters, memory, target, sums)
        return sums

    return bridge.added(bridge.over_batch(work, len(y)))


def _gradients(part: Part, source: Any, of_x: bool) -> tuple[Tensor | None, ...]:
    """Return the gradients of a part's signal, mixing and taps."""
    (x, _, taps, (left, _)), weights = part, _weights(part)
    (n_maps, n_bands, n_taps), n_chans, signal = taps.shape, x.shape[2], bridge.strided(x)
    grad_x, target = bridge.gradient_of(x, of_x)
    turned = rows.in_fours(weights[:n_maps, :n_chans].T), bridge.array(taps.flip(2))
    lags = np.arange(0, n_taps, LANES)

    def work(first: int, last: int) -> tuple[Array, Array]:
        memory = _Scratch.of(signal, n_taps, left, n_maps)
        of_weights = np.zeros((n_chans + 1, rows.rounded(n_maps)), weights.dtype)
        of_taps = np.zeros((n_maps, n_bands, len(lags), LANES), weights.dtype)
        spare = rows.scratch(rows.rounded(n_chans) * memory.stride, weights)
        results = target, of_weights, of_taps
        _backward(first, last, signal, source, weights, turned, lags, memory, spare, results)
        return of_weights, of_taps

    of_weights, of_taps = map(bridge.added, zip(*bridge.over_batch(work, len(x)), strict=True))
    of_mixing = of_weights.T[:n_maps] if len(weights) else None
    return grad_x, of_mixing, of_taps.flatten(2)[..., :n_taps]


@helper
def _read_channels(x: Strided, n: int, band: int, memory: Any) -> None:
    for c in range(x[1][2]):
        rows.read(x, n, band, c, memory.channels, c * memory.stride)


@helper
def _next_channel(x: Strided, n: int, band: int, c: int) -> Any:
    """The address of a channel in the band or trial after this one. It is only prefetched."""
    (_, n_bands, n_chans, _) = x[1]
    return rows.row_of(x, n + (band + 1) // n_bands, (band + 1) % n_bands, min(c, n_chans - 1))


@helper
def _mix_four(x: Strided, n: int, band: int, weights: Array, first: int, memory: Any) -> None:
    if len(weights):
        four, target = weights[first : first + 4], memory.mixed[memory.left :]
        rows.combine(memory.channels, memory.starts, four, target, memory.stride, x[1][3])
    else:
        for c in range(first, min(first + 4, x[1][2])):
            rows.read(x, n, band, c, memory.mixed, (c - first) * memory.stride + memory.left)


@kernel
def _products(first: int, last: int, x: Strided, memory: Any, out: Array) -> None:
    trial = np.zeros(out.shape, x[0].dtype)
    for n in range(first, last):
        _read_channels(x, n, 0, memory)
        channels = memory.channels
        rows.inner_products(channels, 0, memory.stride, channels, memory.starts, x[1][3], trial)
        for j, c in np.ndindex(out.shape):
            out[j, c] += trial[j, c]
            trial[j, c] = 0


@kernel
def _forward(
    first: int,
    last: int,
    x: Strided,
    weights: Array,
    taps: Array,
    memory: Any,
    y: Strided,
    sums: Array,
) -> None:
    (n_maps, n_bands, _), n_times = taps.shape, y[1][3]
    for n in range(first, last):
        for band in range(n_bands):
            if len(weights):
                _read_channels(x, n, band, memory)
            for f in range(n_maps):
                if f % 4 == 0:
                    _mix_four(x, n, band, weights, f, memory)
                mixed = memory.mixed[f % 4 * memory.stride :]
                coming = rows.row_of(y, n, f, 0), _next_channel(x, n, band, f)
                rows.fir(mixed, taps[f, band], memory.row, n_times, coming)
                rows.write(memory.row, 0, y, n, f, 0, band > 0)
                if len(sums) and band == n_bands - 1:
                    rows.add_moments(y[0], n * y[2][0] + f * y[2][1], n_times, sums[f])


@kernel
def _backward(
    first: int,
    last: int,
    x: Strided,
    grad: Any,
    weights: Array,
    turned: Any,
    lags: Array,
    memory: Any,
    spare: Array,
    results: Any,
) -> None:
    (unmixing, taps), (grad_x, of_weights, of_taps) = turned, results
    (n_maps, n_bands, n_taps), (_, _, n_chans, n_times) = taps.shape, x[1]
    stride, length = memory.stride, grad[0][1][3] + LANES
    padded, map_starts = memory.row[LANES:], np.arange(n_maps) * stride
    lead = LANES + n_taps - 1 - memory.left
    for n in range(first, last):
        for band in range(n_bands):
            if len(weights):
                _read_channels(x, n, band, memory)
            for f in range(n_maps):
                if f % 4 == 0:
                    _mix_four(x, n, band, weights, f, memory)
                rows.read_gradient(grad, n, f, 0, memory.row, lead)
                mixed = memory.mixed[f % 4 * stride :]
                rows.inner_products(memory.row, lead, -1, mixed, lags, length, of_taps[f, band])
                after = rows.row_of(grad[0], n, f + 1, 0), rows.row_of(grad[1], n, f + 1, 0)
                coming = (*after, _next_channel(x, n, band, f))
                rows.fir(padded, taps[f, band], memory.maps[f * stride :], n_times, coming)
            if len(weights):
                # The channels are zero past their end, so what the filter left there adds nothing.
                maps, channels = memory.maps, memory.channels
                rows.inner_products(maps, 0, stride, channels, memory.starts, n_times, of_weights)
            if grad_x[1][0]:
                if len(weights):
                    rows.combine(memory.maps, map_starts, unmixing, spare, stride, n_times)
                for c in range(n_chans):
                    source = spare if len(weights) else memory.maps
                    rows.write(source, c * stride, grad_x, n, band, c, False)
