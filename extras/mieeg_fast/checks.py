"""Whether a network's fast forms agree with its plain layers, and where they run."""

import contextlib
import copy
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mieeg_fast import session
from mieeg_fast.bridge import NoFastFormError
from mieeg_fast.nodes import Node
from mieeg_fast.switch import accelerate

#: Runs a network on a batch, and returns a loss and the network's output.
Step = Callable[[nn.Module], tuple[Tensor, Tensor]]


def difference(network: nn.Module, step: Step) -> str | None:
    """Say how a step in the fast forms differs from a plain one, or return None if they agree.

    Both run on copies of the plain ``network``, so its statistics and every random state stay as
    they are. ``NoFastFormError`` is raised if the two cannot be compared.
    """
    try:
        plain = _one_step(copy.deepcopy(network), step)
    except Exception as error:  # it cannot be copied, or is broken, which training will report
        raise NoFastFormError(str(error)) from error
    try:
        return _difference(_one_step(accelerate(copy.deepcopy(network)), step), plain)
    except NoFastFormError:
        raise
    except Exception as error:
        return f"it failed with {error!r}"


def _one_step(twin: nn.Module, step: Step) -> dict[str, list[Tensor]]:
    twin.train().zero_grad()
    for layer in twin.modules():  # dropout's mask can depend on how a tensor lies in memory
        if isinstance(layer, nn.modules.dropout._DropoutNd):
            layer.eval()
    with _same_random_numbers(twin), torch.enable_grad(), session.settings(any_size=True):
        loss, output = step(twin)
        loss.backward()
    gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in twin.parameters()]
    return {"output": [output.detach()], "gradient": gradients, "running state": [*twin.buffers()]}


def _difference(fast: dict[str, list[Tensor]], plain: dict[str, list[Tensor]]) -> str | None:
    # Rounding is a thousand times smaller on a CPU, but a GPU may convolve with ten-bit numbers.
    for name, expected in plain.items():
        sizes = [float(each.float().norm()) for each in expected]
        largest = max(filter(np.isfinite, sizes), default=0.0)
        for ours, theirs, size in zip(fast[name], expected, sizes, strict=True):
            gap = float((ours.float() - theirs.float()).norm())
            tolerance = (2e-3 if name != "gradient" else 2e-2) * (1 if ours.is_cpu else 10)
            if np.isfinite(size) and not gap <= tolerance * (size + 0.1 * largest):
                return f"its {name} differs by {gap / max(size, 1e-30):.1%}"
    return None


@contextlib.contextmanager
def _same_random_numbers(network: nn.Module) -> Iterator[None]:
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    gpus = list({each.device for each in network.parameters() if not each.is_cpu})
    try:
        with torch.random.fork_rng(gpus, device_type=gpus[0].type if gpus else "cuda"):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def fast_layers(network: nn.Module, inputs: Sequence[Tensor]) -> Iterator[tuple[str, str, str]]:
    """Yield each layer's name and class, and why it runs plain, or "" if it runs fast."""
    twin, running = copy.deepcopy(network).train(), [""]
    events: dict[str, list[Any]] = {}
    leaves = {name: layer for name, layer in twin.named_modules() if not any(layer.children())}
    for name, layer in leaves.items():

        def enter(*_: Any, name: str = name) -> None:
            running.append(name)
            events.setdefault(name, [])

        def leave(*_: Any) -> None:
            running.pop()

        enter.only_reports = leave.only_reports = True  # type: ignore[attr-defined]
        layer.register_forward_pre_hook(enter)
        layer.register_forward_hook(leave)
    everywhere = session.obstacle(inputs)
    with (
        _same_random_numbers(twin),
        session.settings(observer=lambda event: events.get(running[-1], []).append(event)),
    ):
        accelerate(twin)(*inputs)
    for name, seen in events.items():
        yield name, type(leaves[name]).__name__, everywhere or _why_plain(seen)


def _why_plain(events: list[Any]) -> str:
    if any(isinstance(e, Tensor) or (isinstance(e, Node) and not e.ran_plain) for e in events):
        return ""
    if any(isinstance(event, Node) for event in events):
        return "it has no neighbour to share a pass with"
    return events[-1] if events else "it has no fast form"
