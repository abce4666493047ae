"""Operations that were asked for and have not run yet.

A node can always run as it was written. Knowing what came before it, it can often do better:
a batch norm is a scale and a shift, which the pooling after it applies on its way.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mieeg_fast import activations, bridge, pooling
from mieeg_fast.maxima import pick_maxima
from mieeg_fast.pooling import Term


def mapped(kind: type, function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to everything of one kind in nested tuples, lists and dicts."""
    if isinstance(value, kind):
        return function(value)
    if type(value) in (tuple, list):
        return type(value)([mapped(kind, function, each) for each in value])
    if type(value) is dict:
        return {key: mapped(kind, function, each) for key, each in value.items()}
    return value


class Call(NamedTuple):
    """An operation as it was written, with nodes in place of its tensors."""

    function: Callable[..., Any]
    args: Any
    kwargs: Any
    sources: list["Node"]

    def run(self, value_of: Callable[["Node"], Tensor]) -> Any:
        """Run it on the tensors that ``value_of`` gives."""
        args, kwargs = mapped(Node, value_of, (self.args, self.kwargs))
        return self.function(*args, **kwargs)


class Node:
    """A tensor that may not have been computed.

    Attributes
    ----------
    result : Tensor or None
        Once it exists, anyone may have changed it or hooked it, so nothing looks behind it.
    bypassed : bool
        Whether something later was computed from this node's sources, without its result.
    """

    call: Call
    result: Tensor | None = None
    bypassed = ran_plain = False
    #: Whether :meth:`terms` is cheaper than :meth:`value`.
    is_affine = False

    def __init__(self, like: Any, shape: Any = None) -> None:
        self.shape = torch.Size(like.shape if shape is None else shape)
        self.dtype, self.device, self.is_cpu = like.dtype, like.device, like.is_cpu

    @property
    def is_open(self) -> bool:
        """Whether what follows may still look behind this node."""
        return self.result is None

    def value(self) -> Tensor:
        """Return the tensor, computing it once."""
        if self.result is None:
            self.result = self._compute()
        return self.result

    def terms(self) -> list[Term]:
        """Return the value as a sum of tensors, each with a scale and a shift for its maps."""
        if self.is_open and self.is_affine:
            self.bypassed = True
            return self._terms()
        value = self.value()
        return [(value, value.new_ones(self.shape[1]), value.new_zeros(self.shape[1]))]

    def moments(self) -> bridge.Moments:
        """Return each map's mean and variance."""
        return bridge.measured(self.value(), True)[1]  # type: ignore[return-value]

    def pooled(self, statistic: int, length: int) -> Tensor | None:
        """Return a statistic of consecutive windows of the last axis, if that saves work."""
        pooled = self._pooled(statistic, length) if self.is_open else None
        self.bypassed |= pooled is not None
        return pooled

    def needs(self) -> Iterator[Tensor]:
        """Yield the tensors that this node has yet to read."""
        for source in self.call.sources if self.is_open else ():
            yield from source.needs() if source.result is None else [source.result]

    def _plain(self) -> Tensor:
        self.ran_plain = True
        return self.call.run(lambda source: source.value())

    def _compute(self) -> Tensor:
        if self.is_affine and self.is_cpu:
            return pooling.activate_and_pool(self._terms(), activations.NONE)
        return self._plain()

    def _terms(self) -> list[Term]:
        raise NotImplementedError

    def _pooled(self, statistic: int, length: int) -> Tensor | None:
        if not self.is_affine:
            return None
        return pooling.activate_and_pool(self._terms(), activations.NONE, statistic, length)


class Known(Node):
    """An ordinary tensor."""

    def __init__(self, tensor: Tensor) -> None:
        super().__init__(tensor)
        self.result = tensor


class Pad(Node):
    """Zeros around the times and rows, which a convolution can supply itself."""

    def __init__(self, source: Node, padding: tuple[int, ...], shape: Any) -> None:
        super().__init__(source, shape)
        self.source, self.padding = source, padding


class Norm(Node):
    """A batch norm."""

    is_affine = True

    def __init__(
        self, source: Node, tensors: Any, training: bool, momentum: float, eps: float
    ) -> None:
        super().__init__(source)
        self.source, self.training, self.momentum, self.eps = source, training, momentum, eps
        self.running, self.learned = [t and t.value() for t in tensors[:2]], tensors[2:]
        self._affine: tuple[Tensor, Tensor] | None = None

    @property
    def is_settled(self) -> bool:
        """Whether the running statistics have been updated, which must happen exactly once."""
        return self._affine is not None or self.ran_plain or not self.training

    def affine(self, moments: Callable[[], bridge.Moments] | None = None) -> tuple[Tensor, Tensor]:
        """Return the scale and the shift. ``moments`` is a cheaper way to the input's, if any."""
        if self._affine is None:
            mean, variance = self._learn(moments) if self.training else self.running
            weight, bias = (each and each.value() for each in self.learned)
            scale = (variance + self.eps).rsqrt()
            scale = scale if weight is None else scale * weight
            self._affine = scale, -mean * scale if bias is None else bias - mean * scale
        return self._affine

    def _learn(self, moments: Callable[[], bridge.Moments] | None) -> bridge.Moments:
        mean, variance = (moments or self.source.moments)()
        variance, samples = variance.clamp_min(0), bridge.count(self.shape)
        with torch.no_grad():
            unbiased = variance * (samples / (samples - 1))
            for running, new in zip(self.running, (mean, unbiased), strict=True):
                if running is not None:
                    running.data.lerp_(new, self.momentum)  # as torch, without a new version
        return mean, variance

    def _terms(self) -> list[Term]:
        scale, shift = self.affine()
        [(values, gain, offset)] = self.source.terms()
        return [(values, scale * gain, shift + scale * offset)]

    def _compute(self) -> Tensor:
        if self.is_cpu:
            return super()._compute()
        if self._affine is None:
            return self._plain()
        scale, shift = (each.view(-1, *[1] * (len(self.shape) - 2)) for each in self._affine)
        return self.source.value() * scale + shift


class Sum(Node):
    """Two tensors of one shape, added."""

    is_affine = True

    def __init__(self, *parts: Node) -> None:
        super().__init__(parts[0])
        self.parts = parts
        self.n_terms: int = sum(
            getattr(part, "n_terms", 1) if part.is_open else 1 for part in parts
        )

    def _terms(self) -> list[Term]:
        return [term for part in self.parts for term in part.terms()]


class Join(Node):
    """Convolutions or batch norms, side by side along the maps."""

    is_affine = True

    def __init__(self, parts: list[Node]) -> None:
        batch, _, *others = parts[0].shape
        super().__init__(parts[0], (batch, sum(part.shape[1] for part in parts), *others))
        self.parts = parts

    def moments(self) -> bridge.Moments:
        if not self.is_open:
            return super().moments()
        self.bypassed = True
        means, variances = zip(*(part.moments() for part in self.parts), strict=True)
        return torch.cat(means), torch.cat(variances)

    def _terms(self) -> list[Term]:
        values, scales, shifts = zip(*(part.terms()[0] for part in self.parts), strict=True)
        return [(torch.cat(values, dim=1), torch.cat(scales), torch.cat(shifts))]

    def _compute(self) -> Tensor:
        return self._plain()


class Activation(Node):
    """One of the activations that the pooling loop has."""

    def __init__(self, source: Node, kind: int) -> None:
        super().__init__(source)
        self.source, self.kind = source, kind

    def _compute(self) -> Tensor:
        return pooling.activate_and_pool(self.source.terms(), self.kind)

    def _pooled(self, statistic: int, length: int) -> Tensor:
        return pooling.activate_and_pool(self.source.terms(), self.kind, statistic, length)


class Maximum(Node):
    """Max pooling along one axis.

    A batch norm and a ReLU keep the samples' order, or reverse it. So the maxima are picked
    before them, and they are applied to those alone.
    """

    def __init__(self, source: Node, axis: int, windows: np.ndarray) -> None:
        shape = list(source.shape)
        shape[axis] = len(windows)
        super().__init__(source, shape)
        self.source, self.axis, self.windows = source, axis, windows

    def _picked(self) -> tuple[Term, int]:
        source, kind = self.source, activations.NONE
        if source.is_open and isinstance(source, Maximum):
            source.bypassed = True
            (values, scale, shift), kind = source._picked()
        else:
            if (
                source.is_open
                and isinstance(source, Activation)
                and source.kind == activations.RELU
            ):
                source.bypassed, kind = True, source.kind
                source = source.source
            if isinstance(source, Sum):
                source.value()
            [(values, scale, shift)] = source.terms()
        image = values if values.ndim == 4 else values[:, :, None]
        picked = pick_maxima(
            image, torch.ones_like(scale).copysign(scale), 4 + self.axis, self.windows
        )
        return (picked.view(self.shape), scale, shift), kind

    def _compute(self) -> Tensor:
        term, kind = self._picked()
        return pooling.activate_and_pool([term], kind)


class Square(Node):
    """Every sample squared: its mean is the power."""

    def __init__(self, source: Node) -> None:
        super().__init__(source)
        self.source = source

    def _pooled(self, statistic: int, length: int) -> Tensor | None:
        return self.source.pooled(pooling.POWER, length) if statistic == pooling.MEAN else None


class Reshape(Node):
    """The same samples in order, so windows that both shapes keep whole can be pooled first."""

    def __init__(self, source: Node, shape: Any) -> None:
        super().__init__(source, shape)
        self.source = source

    def _pooled(self, statistic: int, length: int) -> Tensor | None:
        if self.shape[-1] % length or self.source.shape[-1] % length:
            return None
        pooled = self.source.pooled(statistic, length)
        return None if pooled is None else pooled.reshape(*self.shape[:-1], -1)


class Crop(Node):
    """The first samples of the last axis."""

    def __init__(self, source: Node, n_times: int) -> None:
        super().__init__(source, (*source.shape[:-1], n_times))
        self.source = source

    def _pooled(self, statistic: int, length: int) -> Tensor | None:
        pooled = self.source.pooled(statistic, length)
        return None if pooled is None else pooled[..., : self.shape[-1] // length]


class Product(Node):
    """``matrix @ source``, which mixes rows and so commutes with a mean over time."""

    def __init__(self, matrix: Node, source: Node) -> None:
        super().__init__(source, (*source.shape[:-2], matrix.shape[0], source.shape[-1]))
        self.matrix, self.source = matrix, source

    def _pooled(self, statistic: int, length: int) -> Tensor | None:
        pooled = self.source.pooled(statistic, length) if statistic == pooling.MEAN else None
        return None if pooled is None else (pooled.mT @ self.matrix.value().T).mT
