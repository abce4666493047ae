"""The one table of released names that live elsewhere now. Each is imported on first use."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

#: A module, with all below it, or ``module:name``.
MOVED = {
    "mieeg:inspect": "mieeg_lab.workflow",
    "mieeg:predict": "mieeg_lab.workflow",
    "mieeg:read": "mieeg_lab.readers",
    "mieeg:train": "mieeg_lab.workflow",
    "mieeg.book:Chapter": "mieeg._compat.chapters",
    "mieeg.book:Lesson": "mieeg._compat.chapters",
    "mieeg.book:show_source": "mieeg._compat.chapters",
    "mieeg.book.chapter": "mieeg._compat.chapters",
    "mieeg.book.demonstration": "mieeg._compat.chapters",
    "mieeg.book.display:show_source": "mieeg._compat.chapters",
    "mieeg.book.evidence": "mieeg._compat.chapters",
    "mieeg.book.lesson": "mieeg._compat.chapters",
    "mieeg.book.parameters": "mieeg._compat.chapters",
    **{
        f"mieeg.book.records:{name}": "mieeg.evaluation.stored"
        for name in ("EYES_OUT", "FRONTAL", "SOURCES", "Source", "all_rows", "lacking")
    },
    "mieeg.book.survey": "mieeg._compat.chapters",
    "mieeg.checks": "mieeg._helpers.checks",
    "mieeg.cli": "mieeg_lab.cli",
    "mieeg.commands": "mieeg_lab.cli.commands",
    "mieeg.data:read": "mieeg_lab.readers",
    "mieeg.data.confounds": "mieeg_lab.confounds",
    "mieeg.data.inspection": "mieeg_lab.inspection",
    "mieeg.data.quality": "mieeg_lab.quality",
    "mieeg.data.readers": "mieeg_lab.readers",
    "mieeg.data.suggestion": "mieeg_lab.suggestion",
    "mieeg.data.trials:lasting": "mieeg_lab.readers.recording",
    "mieeg.data.trials:whole_trials": "mieeg_lab.readers.cutting",
    "mieeg.files": "mieeg._helpers.files",
    "mieeg.fitting": "mieeg.decoder.ensemble",
    "mieeg.models.blocks:Network": "mieeg.models.network",
    "mieeg.models.blocks:set_fused": "mieeg.fast",
    "mieeg.models.fused": "mieeg._compat.fused",
    "mieeg.models.fused:Fusable": "mieeg._compat.networks",
    "mieeg.models.fused:set_fused": "mieeg.fast",
    "mieeg.models.fused.": "mieeg_fast.",
    "mieeg.online": "mieeg_lab.online",
    "mieeg.pipeline": "mieeg.decoder.pipeline",
    "mieeg.report": "mieeg_lab.report",
    "mieeg.storage": "mieeg.decoder.storage",
    "mieeg.training.transfer": "mieeg.decoder.transfer",
    "mieeg.values": "mieeg._helpers.values",
    "mieeg.workflow": "mieeg_lab.workflow",
}


def forwarding(module: str) -> Callable[[str], Any]:
    """Return a module's ``__getattr__``, which finds what has moved out of it."""

    def find(name: str) -> Any:
        if home := MOVED.get(f"{module}:{name}"):
            return getattr(import_module(home), name)
        if not name.startswith("_") and _new_path(f"{module}.{name}"):
            return import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class MovedModules:
    """An import hook that gives a module's old path the module itself."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name.startswith("mieeg.") and _new_path(name):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old, new = module.__name__, _new_path(module.__name__)
        sys.modules[old] = import_module(new)
        # Or importing `online.export` would put that module in the place of the function.
        for name in [name for name in sys.modules if name.startswith(f"{new}.")]:
            sys.modules.setdefault(old + name.removeprefix(new), sys.modules[name])


def _new_path(name: str) -> str:
    if name in MOVED:
        return MOVED[name]
    package, _, last = name.rpartition(".")
    home = MOVED.get(f"{package}.", "").rstrip(".") or MOVED.get(package)
    if home and hasattr(import_module(home), "__path__") and find_spec(f"{home}.{last}"):
        return f"{home}.{last}"
    return ""
