"""All that a user's class or function relies on, for a fingerprint."""

import dis
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from typing import Any

import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platlib", "purelib"))
_OURS = ("mieeg", "mieeg_fast", "mieeg_lab", "torch")
_SETTINGS = (int, float, str, tuple, list, dict, np.ndarray)


def is_own(value: Any) -> bool:
    """Whether a class, function or module is the user's, and not an installed library's."""
    name = value.__name__ if inspect.ismodule(value) else value.__module__ or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    built_in = name in sys.builtin_module_names or name.partition(".")[0] in _OURS
    return name == "__main__" or not (built_in or file.startswith(_INSTALLED))


def surroundings(value: Any) -> list[Any]:
    """Return the base classes, helpers and settings that a class or function uses, however deep.

    Its own methods are left out, so the list is empty for a class that stands alone.
    """
    found: list[Any] = []
    seen, waiting = {id(value)}, [value] if is_own(value) else []
    while waiting:
        for name, used in _uses(current := waiting.pop()):
            if isinstance(used, _SETTINGS):
                found.append((name, used))
            elif not (inspect.isclass(used) or inspect.isroutine(used)) or id(used) in seen:
                continue
            elif (inspect.isclass(used) or inspect.isfunction(used)) and is_own(used):
                seen.add(id(used))
                waiting.append(used)
                if inspect.isfunction(used) and not (
                    current is value and vars(value).get(name) is used
                ):
                    found.append((name, used.__code__, used.__defaults__))
            elif name != used.__name__:  # such as ACTIVATION = nn.ELU
                found.append((name, used.__name__))
    return found


def _uses(value: Any) -> Iterator[tuple[str, Any]]:
    if inspect.isclass(value):
        yield from ((base.__name__, base) for base in value.__bases__)
        for name, member in sorted(vars(value).items()):
            if callable(member) or not name.startswith("__"):
                yield name, getattr(member, "fget", getattr(member, "__func__", member))
        return
    yield from (value.__kwdefaults__ or {}).items()
    scope = {**value.__globals__, **inspect.getclosurevars(value).nonlocals}
    variables, attributes = _names(value.__code__)
    for name in sorted(variables & set(scope) - {"__class__"}):
        used = scope[name]
        if inspect.ismodule(used) and is_own(used):
            yield from ((each, vars(used)[each]) for each in sorted(attributes & set(vars(used))))
        else:
            yield name, getattr(used, "__wrapped__", used)


def _names(code: Any) -> tuple[set[str], set[str]]:
    """The outside variables that some code reads, and all its names, attributes included."""
    reads = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    variables, attributes = reads | set(code.co_freevars), set(code.co_names)
    for inner in filter(inspect.iscode, code.co_consts):
        inner_variables, inner_attributes = _names(inner)
        variables |= inner_variables - set(code.co_cellvars)
        attributes |= inner_attributes
    return variables, attributes
