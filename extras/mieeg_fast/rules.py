"""Which of torch's operations can wait, and with which settings.

A rule has the signature of its operation, with nodes for tensors. It returns a node, or a tensor
if it did the work at once. Whatever it declines runs as torch's own, which also reports errors.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mieeg_fast import activations, nodes, pooling
from mieeg_fast.convolutions import Conv, Geometry
from mieeg_fast.nodes import Node

RULES: dict[Any, Callable[..., Any]] = {}
#: The operations that can begin a fast part. The others only continue one.
STARTERS = {torch.conv1d, torch.conv2d, functional.pad, Tensor.matmul, torch.matmul}
_SHORTEST = 96  # samples in a map
_FIRST = 60e6  # multiply-adds


class DeclinedError(Exception):
    """An operation has no fast form here. The message says why."""


class SmallError(DeclinedError):
    """It has one, but torch's own is as fast at this size."""


def _rule(*functions: Any) -> Callable[[Any], Any]:
    def register(rule: Any) -> Any:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def _require(condition: Any, reason: str = "its settings have no fast form") -> None:
    if not condition:
        raise DeclinedError(reason)


def _continues(node: Any, *kinds: type) -> None:
    """Require an input that is still open, on the CPU: an affine one, or one of these kinds."""
    is_open = isinstance(node, Node) and node.is_open and node.is_cpu
    _require(is_open and (node.is_affine or isinstance(node, kinds)), "it follows a plain layer")


def _pair(value: Any, axes: int, first: int) -> tuple[int, int]:
    """A setting for the rows and for the times. A 1-D operation has ``first`` for its one row."""
    values = tuple(value) if isinstance(value, tuple | list) else (value,)
    _require(len(values) in (1, axes) and all(type(each) is int for each in values))
    return (first if axes == 1 else values[0]), values[-1]


def _convolution(
    axes: int,
    input: Node,
    weight: Node,
    bias: Node | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Node:
    _require(len(input.shape) == len(weight.shape) == axes + 2, "its input has no batch")
    (rows, times), (height, length) = ((1, *each.shape[2:])[-2:] for each in (input, weight))
    (down, step), (tall, wide) = _pair(stride, axes, 1), _pair(dilation, axes, 1)
    _require(down == tall == 1 <= min(step, wide, groups), "it skips rows")
    if padding == "same" and step == 1:
        reach = wide * (length - 1)
        sides = reach // 2, reach - reach // 2, (height - 1) // 2, height // 2
    else:
        top, left = _pair(0 if padding == "valid" else padding, axes, 0)
        sides = left, left, top, top
    maps, inputs = weight.shape[0], input.shape[1]
    own = Geometry(inputs, rows, times, maps, height, length, sides, step, wide, groups)
    fits = inputs == weight.shape[1] * groups and not maps % groups and min(own.output) > 0
    _require(fits and min(sides) >= 0 and (bias is None or bias.shape == (maps,)))
    _require(own.pads_within_reach, "its padding is wider than its kernel")
    return Conv(input, weight, bias, own)


@_rule(torch.conv1d)
def _conv1d(input: Node, weight: Node, *args: Any, **kwargs: Any) -> Node:
    return _convolution(1, input, weight, *args, **kwargs)


@_rule(torch.conv2d)
def _conv2d(input: Node, weight: Node, *args: Any, **kwargs: Any) -> Node:
    return _convolution(2, input, weight, *args, **kwargs)


def may_begin(func: Any, args: Any) -> bool:
    """A glance that spares a transformer's many small layers the look at their rules."""
    if func in (Tensor.matmul, torch.matmul):
        return bool(args) and args[0].ndim == 2
    return func in STARTERS and (not args or args[0].shape[2:].numel() >= _SHORTEST // 2)


def require_worthwhile(node: Node, has_begun: bool) -> None:
    """Decline a convolution that torch's own computes as fast. Found by measuring both.

    The first one that is put off must also pay for keeping track of all that follows.
    """
    if not isinstance(node, Conv):
        return
    source, own = node.unpadded()
    if not has_begun and _plain_cost(own) * node.shape[0] < _FIRST:
        raise SmallError("it is too small to gain")
    if source.is_open and own.is_spatial and own.rows > 1:  # it may merge with the one before
        return
    run = math.prod(own.output)
    work = node.shape[0] * run * own.maps * own.inputs * own.height * own.length
    if run < _SHORTEST or work * (16 if own.maps == 1 else 1) < 2**19:  # torch fills 16 maps
        raise SmallError("it is too small to gain")
    if own.step > 1 and not own.block():
        raise SmallError("a short kernel with a stride has no fast form")


def is_quicker_alone(node: Any) -> bool:
    """Whether a convolution that is too small to put off still gains by running its loop now.

    Torch takes several milliseconds over one trial's long depthwise filters.
    """
    own = node.unpadded()[1]
    return node.is_cpu and own.is_depthwise and node.shape.numel() * own.length >= 2**19


def _plain_cost(own: Geometry) -> float:
    """What one example costs torch, with the layers around the convolution, in multiply-adds."""
    outputs, weights = own.maps * math.prod(own.output), own.inputs * own.height * own.length
    cost = outputs * weights / own.groups + 30 * (outputs + own.inputs * own.rows * own.times)
    # Torch is slowest where few maps share an input. Widening spatial filters merge with the next.
    is_narrow = own.is_depthwise or (own.maps < 4 and not own.is_spatial)
    return cost * (6 if is_narrow or (own.is_spatial and weights < own.maps) else 1)


@_rule(Tensor.matmul, torch.matmul)
def _matmul(input: Node, other: Node) -> Node:
    _require(len(input.shape) == 2 < len(other.shape) and input.shape[1] == other.shape[-2])
    if len(other.shape) == 3:
        _, n_chans, n_times = other.shape
        return Conv(other, input, None, Geometry(n_chans, 1, n_times, input.shape[0], 1, 1))
    _continues(other, nodes.Reshape, nodes.Product)
    return nodes.Product(input, other)


@_rule(functional.pad)
def _pad(input: Node, pad: Any, mode: str = "constant", value: float | None = None) -> Node:
    axes = len(input.shape) - 2
    _require(mode == "constant" and not value and axes in (1, 2) and len(pad) in (2, 2 * axes))
    _require(all(type(side) is int and side >= 0 for side in pad))
    sides = (*pad, 0, 0)[:4]
    grown = (0, 0, sides[2] + sides[3], sides[0] + sides[1])[-axes - 2 :]
    return nodes.Pad(input, sides, [a + b for a, b in zip(input.shape, grown, strict=True)])


@_rule(functional.batch_norm)
def _batch_norm(
    input: Node,
    running_mean: Node | None,
    running_var: Node | None,
    weight: Node | None = None,
    bias: Node | None = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> Node:
    _require(isinstance(input, Conv | nodes.Join) and input.is_open, "it follows a plain layer")
    tensors = running_mean, running_var, weight, bias
    _require(all(each is None or each.shape == input.shape[1:2] for each in tensors) and eps > 0)
    _require(input.shape.numel() > input.shape[1] if training else running_mean and running_var)
    return nodes.Norm(input, tensors, training, momentum, eps)


@_rule(Tensor.add, torch.add)
def _add(input: Any, other: Any) -> Node:
    _require(isinstance(input, Node) and isinstance(other, Node) and input.shape == other.shape)
    _continues(input if input.is_open and input.is_affine else other)
    total = nodes.Sum(input, other)
    _require(total.n_terms <= 4, "it adds more than four tensors")
    return total


@_rule(torch.cat, torch.concat)
def _cat(tensors: Any, dim: int = 0) -> Node:
    others = {(each.shape[0], each.shape[2:]) for each in tensors}
    _require(all(isinstance(each, Conv | nodes.Norm) and each.is_open for each in tensors))
    _require(dim == 1 and len(others) == 1)
    return nodes.Join(list(tensors))


def _activation(input: Node, kind: int, usual: bool) -> Node:
    _continues(input)
    _require(usual)
    return nodes.Activation(input, kind)


@_rule(functional.relu, torch.relu, Tensor.relu)
def _relu(input: Node, inplace: bool = False) -> Node:
    return _activation(input, activations.RELU, not inplace)


@_rule(functional.gelu)
def _gelu(input: Node, approximate: str = "none") -> Node:
    return _activation(input, activations.GELU, approximate == "none")


@_rule(functional.elu)
def _elu(input: Node, alpha: float = 1.0, inplace: bool = False) -> Node:
    return _activation(input, activations.ELU, alpha == 1 and not inplace)


@_rule(functional.silu)
def _silu(input: Node, inplace: bool = False) -> Node:
    return _activation(input, activations.SWISH, not inplace)


_POOLABLE = nodes.Activation, nodes.Square, nodes.Reshape, nodes.Crop, nodes.Product


@_rule(Tensor.square, torch.square, Tensor.pow, torch.pow, Tensor.__pow__)
def _square(input: Node, exponent: Any = 2) -> Node:
    _continues(input, *_POOLABLE)
    _require(isinstance(exponent, int | float) and exponent == 2)
    return nodes.Square(input)


@_rule(Tensor.__getitem__)
def _crop(input: Node, index: Any) -> Node:
    _continues(input, *_POOLABLE)
    _require(type(index) is tuple and len(index) == 2 and index[0] is Ellipsis)
    times = index[1]
    _require(
        isinstance(times, slice) and times.start is times.step is None and type(times.stop) is int
    )
    _require(0 < times.stop <= input.shape[-1])
    return nodes.Crop(input, times.stop)


def _reshape(function: Any) -> None:
    @_rule(function)
    def rule(input: Node, *args: Any, **kwargs: Any) -> Node:
        _continues(input, *_POOLABLE)
        _require(
            not any(isinstance(each, torch.dtype | Node) for each in (*args, *kwargs.values()))
        )
        stand_in = torch.empty((), device="cpu").expand(input.shape)
        return nodes.Reshape(input, function(stand_in, *args, **kwargs).shape)


for _function in Tensor.unflatten, Tensor.flatten, Tensor.view, Tensor.reshape:
    _reshape(_function)


def _pool(input: Node, statistic: int, length: int) -> Tensor:
    _continues(input, *_POOLABLE)
    _require(1 < length <= input.shape[-1], "it pools nothing")
    pooled = input.pooled(statistic, length)
    _require(pooled is not None, "it follows a plain layer")
    return pooled  # type: ignore[return-value]


def _over_time(statistic: int, *functions: Any) -> None:
    @_rule(*functions)
    def rule(input: Node, dim: Any, *, keepdim: bool = False) -> Tensor:
        _require(type(dim) is int and dim in (-1, len(input.shape) - 1), "it is not over time")
        pooled = _pool(input, statistic, input.shape[-1])
        return pooled if keepdim else pooled.squeeze(-1)


_over_time(pooling.MEAN, Tensor.mean, torch.mean)
_over_time(pooling.VARIANCE, Tensor.var, torch.var)


def _average_pool(function: Any, axes: int) -> None:
    @_rule(function)
    def rule(
        input: Node,
        kernel_size: Any,
        stride: Any = None,
        padding: Any = 0,
        ceil_mode: bool = False,
        count_include_pad: bool = True,
        divisor_override: int | None = None,
    ) -> Tensor:
        (height, length), (down, hop) = (
            _pair(s, axes, 1) for s in (kernel_size, stride or kernel_size)
        )
        _require(height == down == 1 and _pair(padding, axes, 0) == (0, 0) and not divisor_override)
        _require(len(input.shape) == axes + 2 and hop > 0 and 0 < length <= input.shape[-1])
        # Overlapping windows are made of whole shorter ones.
        part = math.gcd(length, hop)
        _require(not (ceil_mode and (input.shape[-1] - length) % hop))
        pooled = _pool(input, pooling.MEAN, part)
        return (
            pooled
            if length == hop
            else function(pooled, (1, length // part)[-axes:], (1, hop // part)[-axes:])
        )


_average_pool(functional.avg_pool1d, 1)
_average_pool(functional.avg_pool2d, 2)


def _maximum(input: Node, axes: int, windows: list[np.ndarray], return_indices: bool) -> Node:
    """``windows`` holds the starts and stops along the rows, and along the times."""
    sizes = (1, *input.shape[2:])[-2:]
    pairs = zip(windows, sizes, strict=True)
    kept = [np.array_equal(each, np.arange(size)[:, None] + (0, 1)) for each, size in pairs]
    _require(len(input.shape) == axes + 2 and not return_indices)
    _require(any(kept), "it pools along two axes")
    axis = -1 if kept[0] else -2
    return nodes.Maximum(input, axis, windows[axis])


def _max_pools(fixed: Any, adaptive: Any, axes: int) -> None:
    @_rule(fixed)
    def fixed_rule(
        input: Node,
        kernel_size: Any,
        stride: Any = None,
        padding: Any = 0,
        dilation: Any = 1,
        ceil_mode: bool = False,
        return_indices: bool = False,
    ) -> Node:
        _continues(input, nodes.Activation, nodes.Maximum)
        _require(_pair(dilation, axes, 1) == (1, 1) and not ceil_mode)
        settings = (
            _pair(kernel_size, axes, 1),
            _pair(stride or kernel_size, axes, 1),
            _pair(padding, axes, 0),
        )
        windows = []
        for size, length, hop, side in zip((1, *input.shape[2:])[-2:], *settings, strict=True):
            _require(0 <= 2 * side <= length <= size + 2 * side and min(hop, length) > 0)
            starts = np.arange(-side, size + side - length + 1, hop)
            windows.append((starts[:, None] + (0, length)).clip(0, size))
        return _maximum(input, axes, windows, return_indices)

    @_rule(adaptive)
    def adaptive_rule(input: Node, output_size: Any, return_indices: bool = False) -> Node:
        _continues(input, nodes.Activation, nodes.Maximum)
        counts = output_size if isinstance(output_size, tuple | list) else axes * [output_size]
        _require(
            len(counts) == axes and all(n is None or (type(n) is int and n > 0) for n in counts)
        )
        windows = []
        for size, count in zip((1, *input.shape[2:])[-2:], (1, *counts)[-2:], strict=True):
            edges, count = np.arange((count or size) + 1) * size, count or size
            windows.append(np.column_stack([edges[:-1] // count, -(-edges[1:] // count)]))
        return _maximum(input, axes, windows, return_indices)


_max_pools(functional.max_pool1d, functional.adaptive_max_pool1d, 1)
_max_pools(functional.max_pool2d, functional.adaptive_max_pool2d, 2)
