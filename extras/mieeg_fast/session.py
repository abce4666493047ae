"""One call of a network, during which its operations wait for the ones that follow them."""

import contextlib
import functools
import inspect
import operator
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules import module as every_module
from torch.overrides import TorchFunctionMode

from mieeg_fast import rules
from mieeg_fast.convolutions import Conv
from mieeg_fast.nodes import Call, Known, Node, Norm, mapped
from mieeg_fast.pending import (
    DESCRIPTIONS,
    Pending,
    as_when_asked,
    is_checkpointing,
    real,
    run_plain,
)

_HOOKS = "_forward_pre_hooks", "_forward_hooks", "_backward_pre_hooks", "_backward_hooks"
_hooks_of = operator.attrgetter(*_HOOKS)
_global_hooks_of = operator.attrgetter(*(f"_global{name}" for name in _HOOKS))
_UPDATES = "add", "sub", "mul", "truediv", "div", "floordiv", "mod", "pow", "matmul"
_WRITERS = {"__setitem__", "__set__", "numpy", "__array__", *(f"__i{op}__" for op in _UPDATES)}


class _State(threading.local):
    session: "Session | None" = None
    #: Use the fast forms at every size, so that a few examples can test them.
    any_size = False
    #: Told of each operation that has a rule: its node, its result or why it was declined.
    observer: Callable[[Any], None] | None = None


state = _State()
#: The sizes at which a network had nothing to put off. Watching it again would only cost time.
_TOO_SMALL: weakref.WeakKeyDictionary[nn.Module, set[Any]] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def settings(**changes: Any) -> Iterator[None]:
    """Set ``any_size`` or ``observer`` inside the block, for this thread."""
    before = {name: getattr(state, name) for name in changes}
    vars(state).update(changes)
    try:
        yield
    finally:
        vars(state).update(before)


def run(network: nn.Module, function: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a function of the network, or of its accelerated twin, in the fast forms."""
    if torch.compiler.is_compiling() or state.session is not None or obstacle(args):
        return function(*args, **kwargs)
    layers = list(network.modules())
    size = _size(layers, args)
    if size in _TOO_SMALL.get(network, ()) and not (state.any_size or state.observer):
        return function(*args, **kwargs)
    state.session = session = Session()
    try:
        with _real_at_hooks(layers), session:
            output = function(*args, **kwargs)
        del args, kwargs
        output = real(output)
        session.finish()
        if not (session.has_begun or session.has_helped):
            _TOO_SMALL.setdefault(network, set()).add(size)
        return output
    finally:
        state.session = None


def _size(layers: list[nn.Module], args: Any) -> Any:
    shapes = tuple(each.shape for each in args if isinstance(each, Tensor))
    return shapes, torch.is_grad_enabled(), hash(tuple(map(id, layers)))


def obstacle(inputs: Any = ()) -> str | None:
    """Return why every operation must run as it is written just now, if it must."""
    if any(isinstance(x, Tensor) and x.requires_grad and x.is_leaf for x in inputs):
        return "the input's gradient is wanted"
    if torch._C._is_any_autocast_enabled():
        return "mixed precision is on"
    watchers = (
        torch.jit.is_tracing(),
        torch._C._len_torch_dispatch_stack(),
        torch._C._functorch.peek_interpreter_stack() is not None,
        torch.autograd.forward_ad._current_level >= 0,
        is_checkpointing(),
        *_global_hooks_of(every_module),
    )
    return "something watches or transforms every operation" if any(watchers) else None


def is_hooked(layer: nn.Module) -> bool:
    """Whether a layer has hooks other than the ones that only report on the fast forms."""
    hooks = (hook for kind in _hooks_of(layer) for hook in kind.values())
    return any(not hasattr(hook, "only_reports") for hook in hooks)


@contextlib.contextmanager
def _real_at_hooks(layers: list[nn.Module]) -> Iterator[None]:
    """A hook gets real tensors, which lie on the way to the output."""
    with contextlib.ExitStack() as stack:
        for layer in layers:
            if any(_hooks_of(layer)) and is_hooked(layer):
                before, after = layer.register_forward_pre_hook, layer.register_forward_hook
                stack.enter_context(
                    before(lambda _, *given: real(given), prepend=True, with_kwargs=True)
                )
                stack.enter_context(after(lambda _, given, out: real(out), prepend=True))
        yield


@functools.lru_cache(1024)
def _bind(rule: Any, n_args: int, *names: str) -> None:
    inspect.signature(rule).bind(*range(n_args), **dict.fromkeys(names))


@functools.lru_cache(1024)
def _writes(name: str) -> bool:
    return name in _WRITERS or (name.endswith("_") and not name.endswith("__"))


class Session(TorchFunctionMode):
    """Sees each of torch's operations, and puts off those that have a rule."""

    def __init__(self) -> None:
        super().__init__()
        self.with_grad = torch.is_grad_enabled()
        self.has_begun = self.has_helped = False
        self._held: list[weakref.ref[Pending]] = []
        self._norms: list[Norm] = []

    def finish(self) -> None:
        """Compute what the network still holds, before the weights can change."""
        for held in self._held:
            if (pending := held()) is not None:
                pending.value()
        self._settle(lambda norm: True)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, waiting = kwargs or {}, Pending in types
        if func not in DESCRIPTIONS:
            if _writes(getattr(func, "__name__", "")) or kwargs.get("inplace"):
                self._before_writing(args[0] if args else list(kwargs.values()))
            elif "out" in kwargs:
                self._before_writing(kwargs["out"])
            if self._norms:
                self._settle(
                    lambda norm: any(a is b is not None for a in args for b in norm.running)
                )
            asked = state.observer or (state.any_size and func in rules.STARTERS)
            if func in rules.RULES and (waiting or asked or rules.may_begin(func, args)):
                outcome = self._try(func, args, kwargs)
                if state.observer:
                    state.observer(getattr(outcome, "node", outcome))
                if isinstance(outcome, Tensor):
                    return outcome
        return run_plain(func, args, kwargs) if waiting else func(*args, **kwargs)

    def _try(self, func: Any, args: Any, kwargs: Any) -> Tensor | str:
        """Return the operation's result, real or pending, or why it must run as it is."""
        if torch.is_grad_enabled() != self.with_grad:
            return "the fast forms are switched off here"
        if reason := obstacle():
            return reason
        tensors: list[Tensor] = []
        sources: list[Node] = []

        def as_node(tensor: Tensor) -> Node:
            if isinstance(tensor, Pending) and not tensor.node.is_open:
                tensor = tensor.value()
            tensors.append(tensor)
            sources.append(tensor.node if isinstance(tensor, Pending) else Known(tensor))
            return sources[-1]

        args, kwargs = mapped(Tensor, as_node, (args, kwargs))
        if not any(node.dtype.is_floating_point for node in sources):  # such as dropout's mask
            return "it has no fast form"
        if not _ordinary(tensors, sources):
            return "its tensors are not ordinary ones of float32 or float64"
        rule = rules.RULES[func]
        try:
            _bind(rule, len(args), *kwargs)
        except TypeError:
            return "its settings have no fast form"
        try:
            outcome = rule(*args, **kwargs)
            if not state.any_size:
                rules.require_worthwhile(outcome, self.has_begun)
        except rules.SmallError as small:
            if self.with_grad or not rules.is_quicker_alone(outcome):
                return str(small)
            self.has_helped = True
            return outcome.value()
        except rules.DeclinedError as declined:
            return str(declined)
        if isinstance(outcome, Tensor):
            return outcome
        self.has_begun |= isinstance(outcome, Conv)
        outcome.call = Call(func, args, kwargs, sources)
        if isinstance(outcome, Norm):
            self._norms.append(outcome)
        pending = Pending.of(outcome, tensors)
        self._held.append(weakref.ref(pending))
        return pending

    def _settle(self, is_due: Callable[[Norm], bool]) -> None:
        """Let batch norms update their running statistics, even if their output is never used."""
        self._norms = [norm for norm in self._norms if not norm.is_settled]
        for norm in filter(is_due, self._norms):
            with as_when_asked(self.with_grad, norm.device):
                norm.affine()

    def _before_writing(self, targets: Any) -> None:
        """Compute whatever still has to read memory that is about to change."""
        targets = real(targets if isinstance(targets, tuple | list) else [targets])
        if not (self._held or self._norms):
            return
        memory = {_address(each) for each in targets if _may_be_read(each)}
        if not memory:
            return

        def reads_it(node: Node) -> bool:
            return any(_address(tensor) in memory for tensor in node.needs())

        alive = [(held, pending) for held in self._held if (pending := held()) is not None]
        self._held = [held for held, pending in alive if pending.node.is_open]
        for _, pending in alive:
            if reads_it(pending.node):
                pending.value()
        self._settle(reads_it)


def _may_be_read(target: Any) -> bool:
    """Every batch norm counts its batches in place, and no operation waits to read that."""
    if not isinstance(target, Tensor):
        return False
    is_count = target.dtype == torch.int64 and not target.ndim
    return not (is_count and target.untyped_storage().nbytes() == target.itemsize)


def _address(tensor: Tensor) -> int:
    stored = torch._C._has_storage(tensor) and not nn.parameter.is_lazy(tensor)
    return tensor.untyped_storage()._cdata if stored else id(tensor)


def _ordinary(tensors: list[Tensor], nodes: list[Node]) -> bool:
    kinds = {(node.dtype, node.device) for node in nodes}
    usual = all(
        type(each) is Pending
        or (
            type(each) in (Tensor, nn.Parameter)
            and each.layout == torch.strided
            and not each.is_nested
        )
        for each in tensors
    )
    exact = len(kinds) == 1 and nodes[0].dtype in (torch.float32, torch.float64)
    return usual and exact and all(node.shape.numel() for node in nodes)
