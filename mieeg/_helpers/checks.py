"""Error messages that name the cause and the valid choices."""

import re
from collections.abc import Collection, Iterable
from importlib import import_module
from types import ModuleType


def listing(items: Iterable[object]) -> str:
    """Join items with commas, for a message."""
    return ", ".join(map(str, items))


def in_prose(items: Iterable[object]) -> str:
    """Join one or more items as a sentence does: "a, b and c"."""
    *others, last = items
    return f"{listing(others)} and {last}" if others else str(last)


def printable(text: object) -> str:
    """Replace the codes that a terminal would obey, line breaks included, with question marks."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", str(text))


def require_choice(kind: str, value: object, choices: Collection[object]) -> None:
    """Raise ``ValueError`` unless ``value`` is one of ``choices``."""
    if value not in (valid := list(choices)):
        many = len(valid) > 20 and valid == list(range(1, len(valid) + 1))
        shown = f"1 to {len(valid)}" if many else listing(valid)
        raise ValueError(f"Unknown {kind} {value!r}. Choose from: {shown}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which is in mieeg's '{extra}' extra. "
            f'In a clone of mieeg, run: pip install ".[{extra}]"'
        ) from error
