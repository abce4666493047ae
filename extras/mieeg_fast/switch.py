"""Giving any module the fast forms, through a subclass that changes only how it is called."""

import weakref
from typing import Any

import torch
from torch import nn

from mieeg_fast import session

#: Putting operations off rests on torch's private names, which any release may change.
TESTED_TORCH = ("2.13",)
_ORIGINALS: weakref.WeakKeyDictionary[nn.Module, nn.Module] = weakref.WeakKeyDictionary()
_FAST_CLASSES: dict[type, type] = {}


def is_supported() -> bool:
    """Whether the fast forms were tested with this version of torch."""
    return ".".join(torch.__version__.split(".")[:2]) in TESTED_TORCH


def accelerate(network: nn.Module) -> nn.Module:
    """Return the same network, with the same layers and attributes, running in the fast forms.

    ``network`` itself stays plain.
    """
    if _stays_as_it_is(network):
        return network
    fast = _blank(type(network))
    object.__setattr__(fast, "__dict__", vars(network))
    _ORIGINALS[fast] = network
    return fast


def speed_up(network: nn.Module) -> None:
    """Make a network itself run in the fast forms. Its ``plain_class`` is then the one it had."""
    if not _stays_as_it_is(network):
        network.__class__ = _fast_class(type(network))


def _stays_as_it_is(network: nn.Module) -> bool:
    """Compiled networks make no calls in Python to put off."""
    is_compiled = isinstance(network, torch.jit.ScriptModule) or hasattr(network, "_orig_mod")
    return is_compiled or hasattr(type(network), "plain_class")


def _fast_class(cls: Any) -> type:
    def in_a_session(name: str) -> Any:
        def method(self: nn.Module, *args: Any, **kwargs: Any) -> Any:
            # What a session learns of sizes must outlast a twin that is made for one prediction.
            network = _ORIGINALS.get(self, self)
            return session.run(network, getattr(cls, name).__get__(self), *args, **kwargs)

        return method

    if cls not in _FAST_CLASSES:
        members = {"plain_class": cls, "__reduce_ex__": _reduce, "__module__": __name__}
        for name in ("__call__", "twice"):  # R-Drop's two passes are planned as one
            if hasattr(cls, name):
                members[name] = in_a_session(name)
        _FAST_CLASSES[cls] = type(cls)(cls.__name__, (cls,), members)
    return _FAST_CLASSES[cls]


def _blank(cls: type) -> Any:
    return object.__new__(_fast_class(cls))


def _reduce(network: Any, protocol: int) -> tuple[Any, ...]:
    """For copying and pickling, which could not find the subclass by its name."""
    if network in _ORIGINALS:
        return accelerate, (_ORIGINALS[network],)
    return _blank, (network.plain_class,), network.__getstate__()
