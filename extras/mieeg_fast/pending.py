"""The tensor that a network holds in place of one that has not been computed."""

import contextlib
from typing import Any

import torch
from torch import Tensor

from mieeg_fast import bridge
from mieeg_fast.nodes import Node, mapped

_PROPERTIES = "shape", "ndim", "dtype", "device", "layout", "is_cpu", "is_cuda", "requires_grad"
#: What a pending tensor can tell without being computed.
DESCRIPTIONS = {
    *(getattr(Tensor, name).__get__ for name in _PROPERTIES),
    *(Tensor.size, Tensor.dim, Tensor.numel, Tensor.__len__, Tensor.is_floating_point),
}
_WATCH_GRADIENT = Tensor.register_hook, Tensor.retain_grad
_ASK_GRADIENT = torch.autograd.grad, torch.autograd.backward, Tensor.backward


class Pending(Tensor):
    """Behaves as its node's value in every way, and computes it when anything needs it."""

    node: Node
    with_grad: bool

    @classmethod
    def of(cls, node: Node, inputs: list[Tensor]) -> "Pending":
        """Stand in for a node whose operation was given these tensors."""
        with_grad = torch.is_grad_enabled()
        with torch._C.DisableTorchFunctionSubclass():
            pending = _Edge.apply(node, *inputs) if with_grad else _stand_in(node)
        pending.node, pending.with_grad = node, with_grad
        return pending

    def value(self) -> Tensor:
        """Return the real tensor, computed as it would have been when it was asked for."""
        if self.node.result is not None:
            return self.node.result
        with as_when_asked(self.with_grad, self.node.device):
            return self.node.value()

    @property
    def _is_param(self) -> bool:  # type: ignore[override]
        # A module asks this of whatever is assigned to it. A tensor that a network keeps, as in
        # `self.maps = x`, must lie on the way to its output, so that it has a gradient.
        self.value()
        return False

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return run_plain(func, args, kwargs or {})

    @classmethod
    def __torch_dispatch__(  # type: ignore[override]
        cls, func: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        # Reached from compiled code, which has already recorded the gradient's way through _Edge.
        def computed(pending: Pending) -> Tensor:
            with torch.overrides.enable_reentrant_dispatch():
                return pending.value()

        args, kwargs = mapped(Pending, computed, (args, kwargs or {}))
        return func(*args, **kwargs)


def real(values: Any) -> Any:
    """Return nested arguments or results with real tensors in place of pending ones."""
    found = []
    result = mapped(Pending, lambda pending: found.append(pending) or pending.value(), values)  # type: ignore[func-returns-value]
    return result if found else values


def run_plain(func: Any, args: Any, kwargs: Any) -> Any:
    """Run one of torch's operations on the real tensors."""
    first = args[0] if args and isinstance(args[0], Pending) else None
    if func in _WATCH_GRADIENT:
        mapped(Pending, _require_gradient, first)
    elif func in _ASK_GRADIENT:
        mapped(Pending, _require_gradient, (args[1:], kwargs))
    if first is None or not (first.node.is_open and func in DESCRIPTIONS):
        args, kwargs = real((args, kwargs))
    with torch._C.DisableTorchFunctionSubclass():
        result = func(*args, **kwargs)
    # As from contiguous(). The real tensor would not know that its gradient is incomplete.
    if first is not None and first.node.bypassed and result is first.node.result:
        return first
    return result


def _require_gradient(pending: Pending) -> None:
    if pending.node.bypassed:
        raise bridge.NoFastFormError(
            "The fast form has already computed what follows this tensor without it, so no "
            "gradient will pass through it. Ask for its gradient as soon as it is made, use a hook "
            "on its layer, or call mieeg.models.set_fused(network, False)."
        )


def as_when_asked(with_grad: bool, device: torch.device) -> contextlib.ExitStack:
    """Leave whatever contexts the network has entered since an operation was put off."""
    stack = contextlib.ExitStack()
    stack.enter_context(torch._C.DisableTorchFunction())
    if with_grad and torch.is_inference_mode_enabled():
        stack.enter_context(torch.inference_mode(False))
    stack.enter_context(torch.set_grad_enabled(with_grad))
    if torch._C._is_any_autocast_enabled():
        stack.enter_context(torch.autocast(device.type, enabled=False))
    if is_checkpointing():
        stack.enter_context(torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda x: x))
    return stack


def is_checkpointing() -> bool:
    """Whether something keeps count of the tensors that are saved for the backward pass."""
    return torch._C._autograd._top_saved_tensors_default_hooks(False) is not None


def _stand_in(node: Node) -> Pending:
    return Tensor._make_wrapper_subclass(Pending, node.shape, dtype=node.dtype, device=node.device)


class _Edge(torch.autograd.Function):
    """Gives a pending tensor a gradient of its own, through the operation as it was written.

    Only a custom autograd function uses it, since that takes its inputs without asking them.
    """

    @staticmethod
    def forward(ctx: Any, node: Node, *inputs: Tensor) -> Pending:
        ctx.node = node
        return _stand_in(node)

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        node, needed = ctx.node, ctx.needs_input_grad[1:]
        with torch.enable_grad():
            # Copies, so that a batch norm does not update its running statistics again.
            leaves = [each.value().detach().clone() for each in node.call.sources]
            wanted = [
                leaf.requires_grad_() for leaf, need in zip(leaves, needed, strict=True) if need
            ]
            values = iter(leaves)
            grads = iter(torch.autograd.grad(node.call.run(lambda _: next(values)), wanted, grad))
        return None, *(next(grads) if need else None for need in needed)
