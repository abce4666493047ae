"""Motor-imagery EEG decoders: load trials, fit a decoder, evaluate it."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mieeg._compat.names import MovedModules, forwarding

__version__ = "0.1.0"
__all__ = [
    "Decoder",
    "Recipe",
    "accelerate",
    "evaluate",
    "inspect",
    "load",
    "predict",
    "read",
    "train",
]

if TYPE_CHECKING:
    from mieeg.data import load
    from mieeg.decoder import Decoder
    from mieeg.evaluation import evaluate
    from mieeg.fast import accelerate
    from mieeg.recipe import Recipe
    from mieeg_lab.readers import read
    from mieeg_lab.workflow import inspect, predict, train

_HOMES = {
    "Decoder": "decoder",
    "Recipe": "recipe",
    "accelerate": "fast",
    "evaluate": "evaluation",
    "load": "data",
}
_PACKAGES = ("data", "evaluation", "explain", "models", "preprocessing", "training", "viz")

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    # torch and MNE take seconds to import, and `mieeg --help` needs neither.
    if name in _HOMES:
        return getattr(import_module(f"mieeg.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"mieeg.{name}")
    return forwarding(__name__)(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES, "online", "report", "__version__"])
