"""Between torch and the compiled loops: memory, threads, and the sums that give moments."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mieeg_fast.rows import Array, Strided

# Borrow torch's own OpenMP threads. They spin between its operations, so a second pool would
# compete with them and be slower than one thread. Without OpenMP, the loops use one.
_PARALLEL = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

#: Each map's mean and variance.
Moments = tuple[Tensor, Tensor]
#: Maps (batch, maps, ...), and their moments if those were asked for.
Measured = tuple[Tensor, Moments | None]


class NoFastFormError(RuntimeError):
    """The fast forms cannot give what was asked for. The plain network can."""


def first_order(backward: Callable[..., Any]) -> Any:
    """Refuse to differentiate a loop's gradient. ``once_differentiable`` lets ``grad`` by."""

    @functools.wraps(backward)
    def checked(*given: Any) -> Any:
        if torch.is_grad_enabled():
            raise NoFastFormError(
                "The fast forms have no second derivatives, so create_graph=True needs the plain "
                "network: leave out accelerate and set_fused, or use Decoder(fused=False)."
            )
        return backward(*given)

    return checked


def count(shape: Sequence[int]) -> int:
    """Return how many samples each map of (batch, maps, ...) has."""
    return shape[0] * torch.Size(shape[2:]).numel()


def from_sums(values: Tensor, sums: Tensor) -> Measured:
    """Turn each map's sum and sum of squares, (maps, 2) or empty, into its moments."""
    if not len(sums):
        return values, None
    mean, power = (sums / count(values.shape)).unbind(dim=1)
    return values, (mean.to(values.dtype), (power - mean**2).to(values.dtype))


def measured(values: Tensor, wanted: bool) -> Measured:
    """Measure the moments with torch's own operations, on any device."""
    if not wanted:
        return values, None
    variance, mean = torch.var_mean(values, [0, *range(2, values.ndim)], correction=0)
    return values, (mean, variance)


def array(tensor: Tensor) -> Array:
    """Return a contiguous NumPy view of a tensor, or a copy if it has gaps."""
    return tensor.detach().contiguous().numpy()


def strided(tensor: Tensor) -> Strided:
    """Describe any view of four axes to the compiled loops, without copying it."""
    shape, steps = tuple(tensor.shape), tensor.stride()
    span = 1 + sum((size - 1) * step for size, step in zip(shape, steps, strict=True))
    return tensor.detach().as_strided((span,), (1,)).numpy(), shape, steps


def incoming(grad: Tensor, y: Tensor | None = None, grad_sums: Tensor | None = None) -> Any:
    """Bundle what :func:`rows.read_gradient` takes. Without ``y``, it reads ``grad`` as it is."""
    if y is None or grad_sums is None:
        return strided(grad), strided(grad), np.zeros((0, 2))
    return strided(grad), strided(y), array(grad_sums)


def gradient_of(x: Tensor, needed: bool) -> tuple[Tensor | None, Strided]:
    """Return room for x's gradient, or None and a view of no examples if it is not needed."""
    room = torch.empty_like(x) if needed else x.new_empty(1, 1, 1, 1)
    memory, shape, steps = strided(room)
    return (room, (memory, shape, steps)) if needed else (None, (memory, (0, 0, 0, 0), steps))


def over_batch(work: Callable[[int, int], Any], size: int) -> list[Any]:
    """Share a batch among torch's threads. Each runs ``work(first, last)``; return the results."""
    threads = min(torch.get_num_threads(), size // 2)
    if threads <= 1 or _PARALLEL is None:
        return [work(0, size)]
    waiting, results, errors = iter(range(threads)), [None] * threads, []

    def take_shares(_: Any) -> None:
        try:
            for i in waiting:
                results[i] = work(size * i // threads, size * (i + 1) // threads)
        except BaseException as error:  # it cannot pass through C, so carry it across
            errors.append(error)

    _PARALLEL(_TASK(take_shares), None, threads, 0)
    if errors:
        raise errors[0]
    return results


def added(shares: Sequence[Array]) -> Tensor:
    """Return the sum of the threads' results."""
    return torch.from_numpy(sum(shares[1:], shares[0]))
