"""Asking for speed. This is the one place that reaches ``mieeg_fast``, and it can do without."""

import copy
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType

import torch
from torch import Tensor, nn

_CHOICE = "_mieeg_fused"


def accelerate(network: nn.Module, *batch: Tensor) -> nn.Module:
    """Return a network that computes the same faster on a CPU, for a training loop of your own.

    It shares its layers, parameters and attributes with ``network``, which stays plain. What it
    cannot compute, such as a second derivative, raises an error.

    Parameters
    ----------
    network : torch.nn.Module
        Any network, the book's or your own.
    *batch : Tensor of shape (examples, ...)
        A few examples of each input. If they are given, both forms' gradients are compared on
        them first, and the plain network is returned with a warning if they differ.

    Returns
    -------
    torch.nn.Module
    """
    kernels = _kernels(asked=True)
    if kernels is None:
        return network

    def step(twin: nn.Module) -> tuple[Tensor, Tensor]:
        output = twin(*(x.clone() for x in batch))
        return (output * torch.randn_like(output)).sum(), output

    if batch and not _agree(kernels, network, step):
        return network
    return kernels.accelerate(network)


def set_fused(network: nn.Module, fused: bool) -> None:
    """Make a network itself run in the fast forms, or keep it plain even during a fit.

    Parameters
    ----------
    network : torch.nn.Module
        It is changed in place. Its parameters and its results are the same either way.
    fused : bool
    """
    for module in network.modules():
        if hasattr(type(module), "plain_class"):
            module.__class__ = module.plain_class  # type: ignore[assignment]
        vars(module).pop(_CHOICE, None)
    vars(network)[_CHOICE] = bool(fused)
    if fused and (kernels := _kernels(asked=True)):
        kernels.speed_up(network)


def is_available() -> bool:
    """Whether the fast forms can be used here."""
    return _kernels() is not None


def choice(network: nn.Module) -> bool | None:
    """Return what :func:`set_fused` last set, or None if the choice is left to the fit."""
    return vars(network).get(_CHOICE)


def for_training(
    network: nn.Module, device: torch.device, step: Callable[[nn.Module], tuple[Tensor, Tensor]]
) -> nn.Module:
    """Return the network as a fit should run it: fast if that gives ``step`` the same gradients.

    ``step`` runs a network on a few examples, and returns the real loss and the logits.
    """
    kernels = _kernels() if _is_wanted(network, device) else None
    if kernels is None:
        return network
    if not _agree(kernels, network, step):
        set_fused(network, False)
        return network
    return kernels.accelerate(network)


def for_predicting(network: nn.Module, device: torch.device) -> nn.Module:
    """Return a trained network as a decoder should run it."""
    kernels = _kernels() if _is_wanted(network, device) else None
    return network if kernels is None else kernels.accelerate(network)


def fast_layers(network: nn.Module, batch: Sequence[Tensor]) -> list[tuple[str, str, str]]:
    """Return each layer's name and class, and why a fit runs it plain, or "" if it runs fast."""
    kernels = _kernels()
    if kernels is not None and _is_wanted(network, batch[0].device):
        return list(kernels.fast_layers(network, batch))
    why = "the fast forms are switched off" if kernels else "the fast forms are not available"
    leaves = [(name, each) for name, each in network.named_modules() if not any(each.children())]
    return [(name, type(layer).__name__, why) for name, layer in leaves]


def _is_wanted(network: nn.Module, device: torch.device) -> bool:
    chosen = choice(network)
    return device.type == "cpu" if chosen is None else chosen


def _agree(kernels: ModuleType, network: nn.Module, step: Callable) -> bool:
    try:
        plain = copy.deepcopy(network)
        set_fused(plain, False)
        problem = kernels.difference(plain, step)
    except (RuntimeError, TypeError):  # it cannot be copied, or needs what has no fast form
        return False
    if problem:
        warnings.warn(
            f"The fast form of {type(network).__name__} does not match its plain layers: "
            f"{problem}. It runs as plain layers, which are slower.",
            stacklevel=3,
        )
    return not problem


def _kernels(asked: bool = False) -> ModuleType | None:
    """``mieeg_fast``, if it can be used. If not, whoever ``asked`` for it is told why."""
    try:
        import mieeg_fast
    except ImportError as error:
        reason = f"cannot be imported ({error})"
    else:
        if mieeg_fast.is_supported():
            return mieeg_fast
        reason = f"were not tested with torch {torch.__version__}"
    if asked:
        warnings.warn(f"The fast forms {reason}, so the network stays plain.", stacklevel=3)
    return None
