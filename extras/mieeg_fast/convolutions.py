"""A convolution that has not run yet, and the algebra that merges it with the one before.

Two convolutions with at most a batch norm between them are one linear map, which can be computed
in another order. The batch norm's statistics then come from the input's covariance or spectrum.
"""

import dataclasses
import functools
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from mieeg_fast import blockwise, bridge, dense, separable
from mieeg_fast.autocorrelation import filtered_moments
from mieeg_fast.nodes import Join, Node, Norm, Pad
from mieeg_fast.pooling import Term

#: Maps without their offset, their moments if those were measured, and each map's offset.
Output = tuple[Tensor, bridge.Moments | None, Tensor | None]


@dataclass(frozen=True)
class Geometry:
    """The sizes of a convolution over (batch, inputs, rows, times). A 1-D one has one row."""

    inputs: int
    rows: int
    times: int
    maps: int
    height: int
    length: int
    padding: dense.Padding = (0, 0, 0, 0)
    step: int = 1  # along time, as is the dilation
    dilation: int = 1
    groups: int = 1

    @property
    def output(self) -> tuple[int, int]:
        """The output's rows and times."""
        times = self.times + sum(self.padding[:2]) - self.dilation * (self.length - 1)
        return self.rows + sum(self.padding[2:]) - self.height + 1, (times - 1) // self.step + 1

    @property
    def pads_within_reach(self) -> bool:
        """Whether every output meets some of the signal."""
        reach = self.dilation * (self.length - 1)
        return max(self.padding[:2]) <= reach and max(self.padding[2:]) < self.height

    @property
    def is_spatial(self) -> bool:
        """Whether it combines all rows, each time by itself."""
        return (self.height, self.length, self.step) == (self.rows, 1, 1) and not any(self.padding)

    @property
    def is_temporal(self) -> bool:
        """Whether it filters each row by itself."""
        return self.height == self.step == self.dilation == 1 and self.length > 1

    @property
    def is_depthwise(self) -> bool:
        """Whether it filters one row of each map by itself."""
        return self.is_temporal and self.rows == 1 and self.groups == self.inputs == self.maps

    @property
    def is_pointwise(self) -> bool:
        """Whether it only combines the maps."""
        return self.height == self.length == self.step == self.groups == 1

    def turned(self) -> "Geometry":
        """Return the same with rows and times swapped, for a kernel of one time."""
        sizes = self.times, self.rows, self.maps, self.length, self.height
        return Geometry(self.inputs, *sizes, (*self.padding[2:], 0, 0), groups=self.groups)

    @functools.lru_cache(256)  # noqa: B019
    def block(self) -> int | None:
        """Return the block length with which the Fourier transform pays, if there is one."""
        if self.groups > 1 or self.dilation > 1 or any(self.padding[2:]) or self.length < 8:
            return None
        shape = self.maps, self.inputs, self.height, self.length
        size, cost = blockwise.best_block(shape, self.step, *self.output[::-1])
        return size if cost < 0.9 else None


class Conv(Node):
    """A convolution, or a matrix that multiplies (batch, channels, times)."""

    is_affine = True

    def __init__(self, source: Node, weight: Node, bias: Node | None, geometry: Geometry) -> None:
        rows_and_times = geometry.output[4 - len(source.shape) :]
        super().__init__(source, (source.shape[0], geometry.maps, *rows_and_times))
        self._written, self._weight, self._bias = (source, geometry), weight, bias
        self._output: Output | None = None

    def unpadded(self) -> tuple[Node, Geometry]:
        """Return the input and the geometry, having taken over any padding before it."""
        source, own = self._written
        if isinstance(source, Pad) and source.is_open:
            rows, times = (1, *source.source.shape[2:])[-2:]
            padding = tuple(a + b for a, b in zip(own.padding, source.padding, strict=True))
            wider = dataclasses.replace(own, rows=rows, times=times, padding=padding)  # type: ignore[arg-type]
            if wider.pads_within_reach:
                source.bypassed = True
                return source.source, wider
        return source, own

    @property
    def weight(self) -> Tensor:
        """The weights, as (maps, inputs / groups, height, length)."""
        own = self._written[1]
        return self._weight.value().reshape(own.maps, -1, own.height, own.length)

    @property
    def bias(self) -> Tensor:
        """The bias, or zeros."""
        return self.weight.new_zeros(self.shape[1]) if self._bias is None else self._bias.value()

    def moments(self) -> bridge.Moments:
        if not self.is_open:
            return super().moments()
        self.bypassed = True
        values, moments, offset = self._run(True)
        mean, variance = moments or bridge.measured(values, True)[1]  # type: ignore[misc]
        return mean if offset is None else mean + offset, variance

    def _terms(self) -> list[Term]:
        values, _, offset = self._run(False)
        ones = values.new_ones(self.shape[1])
        return [(values.reshape(self.shape), ones, ones * 0 if offset is None else offset)]

    def _compute(self) -> Tensor:
        # On a GPU, only a merge saves anything. Torch's matrix products need no help either.
        if self._output is None and (not self.is_cpu or len(self._weight.shape) == 2):
            merged = self._merged(False)
            if merged is None:
                return self._plain()
            self._output = self._with_bias(merged)
        values, _, offset = self._run(False)
        return (values if offset is None else values + offset[:, None, None]).reshape(self.shape)

    def _run(self, moments: bool) -> Output:
        if self._output is None:
            source, own = self.unpadded()
            output = self._merged(moments) or (
                *_convolve(_image(source), self.weight, own, moments),
                None,
            )
            self._output = self._with_bias(output)
        return self._output

    def _with_bias(self, output: Output) -> Output:
        if self._bias is None:
            return output
        return *output[:2], self.bias if output[2] is None else output[2] + self.bias

    def _merged(self, moments: bool) -> Output | None:
        """Compute this convolution and the one before it together, where that is cheaper."""
        source, own = self.unpadded()
        norm = source if isinstance(source, Norm) and source.is_open else None
        before = norm.source if norm else source
        parts = before.parts if isinstance(before, Join) and before.is_open else [before]
        inner = [part for part in parts if isinstance(part, Conv) and part.is_open]
        if len(inner) < len(parts):
            return None
        output = None
        if own.is_temporal and own.rows == 1 and len(inner) == 1:
            output = _after_spatial(self, own, norm, inner[0], moments)
        elif own.is_spatial:
            output = _after_temporal(self, own, norm, inner, moments)
        if output is not None:
            for node in (source, before, *inner):
                node.bypassed = True
        return output


def _image(node: Node) -> Tensor:
    value = node.value()
    return value if value.ndim == 4 else value[:, :, None]


def _convolve(x: Tensor, weight: Tensor, own: Geometry, moments: bool) -> bridge.Measured:
    """One convolution, by whichever loop suits its sizes."""
    if x.is_cpu and own.is_depthwise:
        part = separable.Part(x.transpose(1, 2), None, weight[:, 0], own.padding[:2])
        return separable.mix_and_filter([part], moments)
    if x.is_cpu and own.height == own.rows > 1 and not any(own.padding[2:]):
        # Rows become inputs, in the order in which they lie in memory.
        if own.groups == 1 and x.stride(1) < x.stride(2):
            x, weight = x.transpose(1, 2), weight.transpose(1, 2)
        x, weight = (each.flatten(1, 2)[:, :, None] for each in (x, weight))
        own = dataclasses.replace(own, inputs=x.shape[1], rows=1, height=1)
    if x.is_cpu and own.maps < 3 and not moments and own.is_pointwise:  # bound by memory
        product = weight.reshape(1, own.maps, -1).expand(len(x), -1, -1).bmm(x.flatten(2))
        return product.unflatten(2, x.shape[2:]), None
    if x.is_cpu and own.length == own.step == 1 and own.turned().block():
        values, found = _convolve(x.mT, weight.mT, own.turned(), moments)
        return values.mT, found
    if x.is_cpu and (size := own.block()):
        return blockwise.convolve(x, weight, own.padding[:2], own.step, size, moments)
    if x.is_cpu and own.step == 1:
        return dense.convolve(x, weight, own.padding, own.dilation, own.groups, moments)
    settings = (1, own.step), 0, (1, own.dilation), own.groups
    return bridge.measured(
        functional.conv2d(functional.pad(x, own.padding), weight, None, *settings), moments
    )


def _mixes(node: Node) -> bool:
    if not (isinstance(node, Conv) and node.is_open):
        return False
    own = node.unpadded()[1]
    return own.is_spatial and own.groups == 1


def _after_spatial(
    outer: Conv, own: Geometry, norm: Norm | None, inner: Conv, moments: bool
) -> Output | None:
    """Spatial filters, then temporal ones: the maps between them are never stored."""
    if not _mixes(inner):
        return None
    chain = [inner]
    while _mixes(source := chain[-1].unpadded()[0]):
        chain.append(source)  # type: ignore[arg-type]
    n_chans = chain[-1].weight[0].numel()
    # A dense kernel absorbs the spatial filters, which pays if they widen the signal.
    absorbs = own.groups == 1 and n_chans + 1 < 0.8 * own.inputs
    if not (absorbs or (own.is_depthwise and outer.is_cpu and n_chans <= 4 * own.maps)):
        return None
    x, mixing, shift = _image(source).flatten(1, 2)[:, None], inner.weight.flatten(1), inner.bias
    for earlier in chain[1:]:
        earlier.bypassed = True
        mixing, shift = mixing @ earlier.weight.flatten(1), shift + mixing @ earlier.bias
    if norm is not None:

        def from_covariance() -> bridge.Moments:
            mean, variance = separable.mixed_moments(x, mixing)
            return mean + shift, variance

        scale, offset = norm.affine(from_covariance)
        mixing, shift = scale[:, None] * mixing, scale * shift + offset
    mixing, taps = torch.column_stack([mixing, shift]), outer.weight[:, :, 0]
    if not absorbs:
        part = separable.Part(x, mixing, taps, own.padding[:2])
        return *separable.mix_and_filter([part], moments), None
    # A channel of ones carries the shift, since the padding must stay zero.
    channels = functional.pad(x, (0, 0, 0, 1), value=1.0).transpose(1, 2)
    weight = torch.einsum("ofk,fc->ock", taps, mixing)[:, :, None]
    return *_convolve(channels, weight, dataclasses.replace(own, inputs=n_chans + 1), moments), None


def _after_temporal(
    outer: Conv, own: Geometry, norm: Norm | None, inner: list[Conv], moments: bool
) -> Output | None:
    """Temporal filters, then spatial ones: filter a few maps instead of every channel."""
    sources, shapes = zip(*(each.unpadded() for each in inner), strict=True)
    if not all(shape.is_temporal and shape.groups == 1 for shape in shapes):
        return None
    length, depth = min(shape.length for shape in shapes), own.maps // own.groups
    commutes = own.groups == own.inputs and depth * (own.rows + length) < 0.9 * own.rows * length
    composes = own.groups == len(inner) == 1 and own.maps * length < own.inputs * (
        length + own.maps
    )
    if outer.is_cpu and own.rows < 8 and shapes[0].inputs > 1:  # cross-spectra cost too much
        commutes = False
    if own.rows == 1 or not (commutes or composes):
        return None
    filters = [
        (_image(source), each.weight[:, :, 0], shape.padding[:2])
        for source, each, shape in zip(sources, inner, shapes, strict=True)
    ]
    shift, weight = torch.cat([each.bias for each in inner]), outer.weight[..., 0]
    scale = torch.ones_like(shift)
    if norm is not None:

        def from_spectrum() -> bridge.Moments:
            means, variances = zip(*(filtered_moments(*each) for each in filters), strict=True)
            return torch.cat(means) + shift, torch.cat(variances)

        scale, offset = norm.affine(from_spectrum)
        shift = scale * shift + offset
    if not commutes:
        x, taps, _ = filters[0]
        both = torch.einsum("ofc,fik->oick", weight * scale[:, None], taps)
        shape = dataclasses.replace(shapes[0], maps=own.maps, height=own.rows)
        return *_convolve(x, both, shape, moments), weight.sum(dim=2) @ shift
    weight = weight.view(own.groups, depth, -1)
    mixings = functional.pad(weight * scale[:, None, None], (0, 1)).split([s.maps for s in shapes])
    parts = [
        separable.Part(x, mixing.flatten(0, 1), taps.repeat_interleave(depth, dim=0), padding)
        for (x, taps, padding), mixing in zip(filters, mixings, strict=True)
    ]
    return *separable.mix_and_filter(parts, moments), (weight.sum(dim=2) * shift[:, None]).flatten()
