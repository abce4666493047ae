"""Losses. Each runs the network as it needs to, and returns the loss and the logits."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from mieeg._helpers.patching import replaced
from mieeg._helpers.values import Registered


@dataclass(frozen=True)
class CrossEntropy(Registered):
    """Mean cross-entropy."""

    def __call__(
        self, network: Any, inputs: tuple[Tensor, ...], y: Tensor, memory: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Score one batch. ``memory`` holds what the loss keeps from batch to batch."""
        logits = network(*inputs)
        return functional.cross_entropy(logits, y), logits


@dataclass(frozen=True)
class RDrop(CrossEntropy):
    """Two passes with different dropout, and a penalty ``alpha`` on their disagreement."""

    alpha: float = 0.4

    def __call__(
        self, network: Any, inputs: tuple[Tensor, ...], y: Tensor, memory: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        if not hasattr(network, "twice"):
            first, second = network(*inputs), network(*inputs)
        elif "memory" in inspect.signature(network.twice).parameters:
            first, second = network.twice(*inputs, memory=memory)
        else:
            first, second = network.twice(*inputs)
        return r_drop(first, second, y, self.alpha), first


def two_passes(network: nn.Module, inputs: tuple[Tensor, ...], memory: dict) -> tuple[Any, Any]:
    """Run a network twice. The layers that it calls before any random draw run only once.

    ``memory`` keeps the number of those calls, so that later batches read no random state.
    """
    counting = "shared calls" not in memory
    device = inputs[0].device
    start = _random_state(device) if counting else None
    outputs: list[Tensor | None] = []

    def record(forward: Callable, *args: Any, **kwargs: Any) -> Any:
        output = forward(*args, **kwargs)
        if counting:
            is_shared = _random_state(device) == start
        else:
            is_shared = len(outputs) < memory["shared calls"]
        if is_shared:  # a copy, since what follows may work in place
            outputs.append(output.clone() if isinstance(output, Tensor) else None)
        return output

    def replay(forward: Callable, *args: Any, **kwargs: Any) -> Any:
        output = outputs.pop(0) if outputs else None
        return forward(*args, **kwargs) if output is None else output

    with _around_layers(network, record):
        first = network(*inputs)
    memory["shared calls"] = len(outputs)
    with _around_layers(network, replay):
        return first, network(*inputs)


def _random_state(device: torch.device) -> list[bytes]:
    states = [torch.get_rng_state()]
    if device.type not in ("cpu", "meta"):
        states.append(torch.get_device_module(device).get_rng_state(device))
    return [state.numpy().tobytes() for state in states]


@contextlib.contextmanager
def _around_layers(network: nn.Module, wrapper: Callable) -> Iterator[None]:
    """Inside the block, the network's own calls of its layers go through ``wrapper``."""
    depth = 0

    def outermost(forward: Callable, *args: Any, **kwargs: Any) -> Any:
        nonlocal depth
        depth += 1
        try:
            return wrapper(forward, *args, **kwargs) if depth == 1 else forward(*args, **kwargs)
        finally:
            depth -= 1

    with contextlib.ExitStack() as undo:
        for layer in network.children():
            undo.enter_context(
                replaced(vars(layer), forward=functools.partial(outermost, layer.forward))
            )
        yield


def r_drop(first: Tensor, second: Tensor, y: Tensor, alpha: float) -> Tensor:
    """Return the R-Drop loss of two sets of logits, each of shape (batch, classes)."""
    log_p, log_q = first.log_softmax(dim=1), second.log_softmax(dim=1)
    cross_entropy = (functional.nll_loss(log_p, y) + functional.nll_loss(log_q, y)) / 2
    both_divergences = ((log_p.exp() - log_q.exp()) * (log_p - log_q)).sum(dim=1)
    return cross_entropy + alpha * both_divergences.mean() / 2


@dataclass(frozen=True)
class CentreLoss(CrossEntropy):
    """Cross-entropy plus a pull of each trial's features towards its class's centre.

    Attributes
    ----------
    centre_weight : float
        Weight of the pull.
    centre_rate : float
        How fast the centres, which start at random, follow the features.
    """

    centre_weight: float = 0.001
    centre_rate: float = 0.01

    def __call__(
        self, network: Any, inputs: tuple[Tensor, ...], y: Tensor, memory: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        seen: list[Tensor] = []
        last = network.get_submodule(last_layer(network))
        with last.register_forward_pre_hook(lambda _, given: seen.append(given[0])):
            logits = network(*inputs)
        features = seen[-1].flatten(1)
        if y.ndim > 1:
            raise ValueError("The centre loss needs each trial's one class, not shares of several.")
        if "centres" not in memory:
            memory["centres"] = features.new_empty(logits.shape[1], features.shape[1]).normal_()
        pull = (features - memory["centres"][y]).square().sum(dim=1).mean() / 2
        memory["centres"] = move_centres(memory["centres"], features.detach(), y, self.centre_rate)
        return functional.cross_entropy(logits, y) + self.centre_weight * pull, logits


def last_layer(network: nn.Module) -> str:
    """Return the name of the layer that classifies: ``final_layer``, or the last with weights."""
    layers = dict(network.named_modules())
    weighted = [name for name, layer in layers.items() if hasattr(layer, "weight")]
    return "final_layer" if "final_layer" in layers else weighted[-1]


def move_centres(centres: Tensor, features: Tensor, y: Tensor, rate: float) -> Tensor:
    """Return the centres (classes, features) after one step towards a batch's features."""
    members = (torch.arange(len(centres), device=y.device)[:, None] == y).to(features.dtype)
    gaps = members @ (features - centres[y])
    return centres + rate / len(y) * gaps / (1 + members.sum(dim=1, keepdim=True))
