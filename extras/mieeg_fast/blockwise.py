"""A long convolution of many maps, a block of samples at a time through the Fourier transform.

Within a block, convolving is multiplying frequency by frequency, and a complex product takes
three real ones. A block of n samples so costs 1.5 n products for each pair of maps, however long
the kernel. The transforms are small matrices, and each step is the same loop over rows.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mieeg_fast import bridge, rows
from mieeg_fast.rows import Array, Strided, helper, kernel
from mieeg_fast.simd import LANES, add, load, store

_COLUMNS = 240  # blocks that are transformed side by side, unless a taller kernel needs more
_BLOCK = 32  # longer blocks measure slower than their count of products suggests
_MOVE = 18  # products that cost as much as moving one sample


def best_block(shape: Any, step: int, n_times: int, n_rows: int) -> tuple[int, float]:
    """Return the cheapest block length, and its cost as a share of the direct convolution's.

    Parameters
    ----------
    shape : tuple of int
        Of the weights: (maps, inputs, height, length).
    step : int
        The stride along time.
    n_times, n_rows : int
        Of the output.
    """
    n_maps, n_inputs, height, length = shape
    taps, phases, padded = -(-length // step), n_inputs * step, rows.rounded(n_maps)

    def cost(size: int) -> float:
        terms, hop = 3 * size // 2, size - taps + 1
        forward = phases * (size + _MOVE) * size * (n_rows + height - 1) / n_rows
        inverse = 2 / 3 * n_maps * (size + _MOVE) * hop
        blocks: float = -(-n_times // hop)
        if height > 1:  # one example's columns at a time, in whole tiles
            blocks = rows.rounded(n_rows * int(blocks), rows.TILE) / n_rows
        return blocks * (forward + phases * height * padded * terms + inverse)

    longest = min(4 * taps + 4, max(_BLOCK, 2 * taps))
    size = min(range(rows.rounded(taps + 1), longest + 1, 4), key=cost)
    direct = padded * n_inputs * height * length + _MOVE * (n_inputs + n_maps)
    return size, cost(size) / (n_times * direct)


def convolve(
    x: Tensor, weight: Tensor, padding: tuple[int, int], step: int, size: int, moments: bool
) -> bridge.Measured:
    """Compute ``conv2d`` without bias, on the CPU.

    Parameters
    ----------
    x : Tensor of shape (batch, inputs, rows, times)
    weight : Tensor of shape (maps, inputs, height, length)
    padding : tuple of int
        Zeros before and after the times.
    step : int
        The stride along time. Each of its phases counts as an input.
    size : int
        Samples in a block, from :func:`best_block`.
    moments : bool
        Whether to measure each map's mean and variance too.
    """
    n_times = (x.shape[3] + sum(padding) - weight.shape[3]) // step + 1
    phases = functional.pad(weight, (0, -weight.shape[3] % step)).unflatten(3, (-1, step))
    forward, of_taps, inverse = _matrices(size, phases.shape[3], x.dtype)
    spectra = torch.einsum("qk,oihkp->qoiph", of_taps, phases).flatten(2)
    settings = forward, inverse, padding[0], step, weight.shape[2], n_times, moments
    return bridge.from_sums(*_Convolve.apply(x, spectra, settings))


@functools.lru_cache(64)
@torch.inference_mode(False)
def _matrices(size: int, taps: int, dtype: torch.dtype) -> tuple[Tensor, ...]:
    """F, G and B, such that B @ ((G @ taps) * (F @ block)) is the block's valid convolution.

    The last rows of F and columns of B are left out: each is the sum of a cosine's and a sine's.
    """
    angles = 2 * np.pi / size * np.arange(1, size // 2)[:, None] * np.arange(size)
    cos, sin, real = np.cos(angles), np.sin(angles), np.array([[1], [-1]]) ** np.arange(size)
    forward = np.vstack([real, cos, sin])
    of_taps = np.vstack([real, cos + sin, cos - sin, -cos])[:, :taps]
    inverse = np.vstack([real / 2, -sin, -cos])[:, : size - taps + 1].T * 2 / size
    return tuple(
        torch.tensor(each, dtype=dtype, device="cpu") for each in (forward, of_taps, inverse)
    )


class _Plan(NamedTuple):
    """Where things lie in scratch memory: in lines whose columns are (row, block)."""

    left: int
    step: int
    hop: int  # outputs from one block to the next
    size: int
    blocks: int  # in a row
    n_rows: int  # of the input, at a time; they may come from several examples
    pitch: int  # from one padded row to the next
    stride: int  # from one line to the next
    lines: Array  # where each starts
    cuts: Array  # where each column's block starts in the input's rows
    joins: Array  # and in the output's
    # Where the lines start that each matrix combines:
    samples: Array  # one phase of a block
    outputs: Array  # a block's outputs
    input_terms: Array  # one input's terms
    map_terms: Array  # one map's terms
    inputs: Array  # within a term, what each weight meets
    maps: Array  # and, for the gradient, the output rows at and above an input row


@functools.lru_cache(64)
def _plan(x_shape: Any, spectra_shape: Any, settings: Any) -> _Plan:
    forward, inverse, left, step, height, n_times, _ = settings
    (batch, n_inputs, tall, length), (terms, n_maps, _) = x_shape, spectra_shape
    size, hop, phases = len(forward), len(inverse), n_inputs * step
    blocks = -(-n_times // hop)
    n_rows = tall if height > 1 else min(max(_COLUMNS // blocks, 1), batch * tall)
    pitch = rows.rounded(max(left + length, ((blocks - 1) * hop + size) * step) + 8, 16)
    stride = rows.rounded(n_rows * blocks + rows.TILE, 16) | 16
    row, block = np.divmod(np.arange(rows.rounded(n_rows * blocks, 8)), blocks)

    def lines(count: int, apart: int = 1) -> Array:
        return np.arange(count) * apart * stride

    down = np.arange(height) * blocks
    # A term has a spare line of zeros, which also keeps the terms apart in the cache.
    starts = (
        lines(size * step + 8),
        *(row * pitch + block * hop * each for each in (step, 1)),
        *(lines(size, step), lines(hop)),
        *(lines(terms, rows.rounded(count) + 1) for count in (phases, n_maps)),
        *((lines(phases)[:, None] + down).ravel(), (lines(n_maps)[:, None] - down).ravel()),
    )
    return _Plan(left, step, hop, size, blocks, n_rows, pitch, stride, *starts)


def _memory(plan: _Plan, like: Array) -> tuple[Array, ...]:
    """A map's padded rows, the lines of their blocks, and the inputs' and the maps' terms."""
    padded = (plan.n_rows + 8) * plan.pitch
    terms = (rows.rounded(len(each)) * each[1] for each in (plan.input_terms, plan.map_terms))
    *others, maps = (rows.scratch(n, like) for n in (padded, len(plan.lines) * plan.stride, *terms))
    return *others, maps[plan.stride :]


def _in_fours(*matrices: Tensor) -> tuple[Array, ...]:
    return tuple(rows.in_fours(bridge.array(each)) for each in matrices)


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, spectra: Tensor, settings: Any) -> tuple[Tensor, Tensor]:
        forward, inverse, _, _, height, n_times, moments = ctx.settings = settings
        shape = len(x), spectra.shape[1], x.shape[2] - height + 1, n_times
        order = (0, 1, 3, 2) if x.stride(2) < x.stride(3) else (0, 1, 2, 3)  # as in the input
        y = torch.empty_permuted(shape, order, dtype=x.dtype, device=x.device)
        plan = _plan(x.shape, spectra.shape, settings)
        matrices = _in_fours(forward, spectra, inverse)
        signal, target = bridge.strided(x), bridge.strided(y)

        def work(first: int, last: int) -> Array:
            sums = np.zeros((shape[1] * moments, 2))
            _forward(first, last, signal, matrices, plan, _memory(plan, signal[0]), target, sums)
            return sums

        ctx.save_for_backward(x, spectra, y if moments else None)
        return y, bridge.added(bridge.over_batch(work, len(x)))

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor, grad_sums: Tensor) -> tuple[Any, ...]:
        (x, spectra, y), (forward, inverse, _, _, height, *_) = ctx.saved_tensors, ctx.settings
        turned = spectra.unflatten(2, (-1, height)).transpose(1, 2).flatten(2)
        plan = _plan(x.shape, spectra.shape, ctx.settings)
        terms, n_maps, n_weights = spectra.shape
        matrices = _in_fours(forward, inverse.T, turned, forward.T)
        signal, source = bridge.strided(x), bridge.incoming(grad, y, grad_sums)
        grad_x, target = bridge.gradient_of(x, ctx.needs_input_grad[0])

        def work(first: int, last: int) -> Array:
            out = np.zeros((terms, n_weights, rows.rounded(n_maps)), signal[0].dtype)
            _backward(first, last, signal, source, matrices, plan, _memory(plan, out), target, out)
            return out

        return grad_x, bridge.added(bridge.over_batch(work, len(x)))[..., :n_maps].mT, None


@helper
def _to_terms(
    source: Array, starts: Array, matrix: Array, target: Array, apart: int, n: int
) -> None:
    """Transform ``n`` columns, and add each frequency's two parts to give its third term."""
    rows.combine(source, starts, matrix, target, apart, n)
    pairs = len(matrix) // 2 - 1
    for k in range(2, 2 + pairs):
        a, b, both = k * apart, (k + pairs) * apart, (k + 2 * pairs) * apart
        for t in range(0, (n + rows.TILE - 1) // rows.TILE * rows.TILE, LANES):
            store(target, both + t, add(load(target, a + t), load(target, b + t)))


@helper
def _from_terms(
    source: Array, terms: Array, matrix: Array, target: Array, apart: int, n: int
) -> None:
    """The transpose of :func:`_to_terms`. It overwrites the terms."""
    pairs = matrix.shape[1] // 2 - 1
    for k in range(2, 2 + pairs):
        a, b, both = terms[k], terms[k + pairs], terms[k + 2 * pairs]
        for t in range(0, n, LANES):
            third = load(source, both + t)
            store(source, a + t, add(load(source, a + t), third))
            store(source, b + t, add(load(source, b + t), third))
    rows.combine(source, terms[: matrix.shape[1]], matrix, target, apart, n)


@helper
def _transform(x: Strided, first: int, count: int, forward: Array, plan: Any, memory: Any) -> None:
    """Find the terms of ``count`` rows, numbered through all examples from ``first``."""
    (padded, lines, inputs, _), (_, n_inputs, tall, _), step = memory, x[1], plan.step
    columns = count * plan.blocks
    rows.clear(padded, 0, len(padded))
    for i in range(n_inputs):
        for r in range(count):
            n, row = divmod(first + r, tall)
            rows.read(x, n, i, row, padded, r * plan.pitch + plan.left)
        rows.to_lines(padded, plan.cuts, columns, lines, plan.lines, plan.size * step)
        for p in range(step):
            source, target = lines[p * plan.stride :], inputs[(i * step + p) * plan.stride :]
            _to_terms(source, plan.samples, forward, target, plan.input_terms[1], columns)


@kernel
def _forward(
    first: int,
    last: int,
    x: Strided,
    matrices: Any,
    plan: Any,
    memory: Any,
    y: Strided,
    sums: Array,
) -> None:
    (forward, spectra, inverse), (padded, lines, inputs, maps) = matrices, memory
    (_, n_maps, n_rows, n_times), tall = y[1], x[1][2]
    for start in range(first * tall, last * tall, plan.n_rows):
        count = min(plan.n_rows, last * tall - start)
        _transform(x, start, count, forward, plan, memory)
        count -= tall - n_rows
        columns = count * plan.blocks
        for q in range(len(spectra)):
            source, target = inputs[plan.input_terms[q] :], maps[plan.map_terms[q] :]
            rows.combine(source, plan.inputs, spectra[q], target, plan.stride, columns)
        for o in range(n_maps):
            _from_terms(
                maps[o * plan.stride :], plan.map_terms, inverse, lines, plan.stride, columns
            )
            rows.from_lines(lines, plan.lines, plan.hop, padded, plan.joins, columns, False)
            for r in range(count):
                n, row = divmod(start + r, tall)
                rows.write(padded, r * plan.pitch, y, n, o, row, False)
                if len(sums):
                    rows.add_moments(padded, r * plan.pitch, n_times, sums[o])


@kernel
def _backward(
    first: int,
    last: int,
    x: Strided,
    grad: Any,
    matrices: Any,
    plan: Any,
    memory: Any,
    grad_x: Strided,
    out: Array,
) -> None:
    (forward, to_terms, spectra, to_samples), (padded, lines, inputs, maps) = matrices, memory
    (_, n_maps, n_rows, _), (_, n_inputs, tall, _) = grad[0][1], x[1]
    step, stride = plan.step, plan.stride
    for start in range(first * tall, last * tall, plan.n_rows):
        count = min(plan.n_rows, last * tall - start)
        columns, wide = (count - tall + n_rows) * plan.blocks, count * plan.blocks
        _transform(x, start, count, forward, plan, memory)
        rows.clear(padded, 0, len(padded))
        rows.clear(lines, 0, len(lines))
        for o in range(n_maps):
            for r in range(count - tall + n_rows):
                n, row = divmod(start + r, tall)
                rows.read_gradient(grad, n, o, row, padded, r * plan.pitch)
            rows.to_lines(padded, plan.joins, columns, lines, plan.lines, plan.hop)
            _to_terms(lines, plan.outputs, to_terms, maps[o * stride :], plan.map_terms[1], columns)
        for q in range(len(out)):
            of_inputs, of_maps = inputs[plan.input_terms[q] :], maps[plan.map_terms[q] :]
            rows.inner_products(of_maps, 0, stride, of_inputs, plan.inputs, columns, out[q])
            if grad_x[1][0]:
                rows.combine(of_maps, plan.maps, spectra[q], of_inputs, stride, wide)
        rows.clear(lines, plan.size * step * stride, 8 * stride)
        for i in range(n_inputs if grad_x[1][0] else 0):
            for p in range(step):
                source, target = inputs[(i * step + p) * stride :], lines[p * stride :]
                _from_terms(source, plan.input_terms, to_samples, target, step * stride, wide)
            rows.clear(padded, 0, count * plan.pitch)
            rows.from_lines(lines, plan.lines, plan.size * step, padded, plan.cuts, wide, True)
            for r in range(count):
                n, row = divmod(start + r, tall)
                rows.write(padded, r * plan.pitch + plan.left, grad_x, n, i, row, False)
