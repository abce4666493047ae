"""Whether a reader has edited a network's own file, so that its old results are not reused.

``python -m mieeg._helpers.shipped`` declares the files as they are now to be unedited.
"""

import ast
import functools
import hashlib
import inspect
import json
import sys
from pathlib import Path
from typing import Any

RECORD = Path(__file__).with_suffix(".json")
_MODELS = Path(__file__).parents[1] / "models"
_NO_LAYERS = {"__init__", "best", "catalogue", "network"}
_seen_edited: set[str] = set()  # undoing an edit does not unload it


@functools.lru_cache(256)
def _digest(source: str) -> str:
    """Of the classes and functions alone: a recipe's values have a fingerprint of their own."""
    lines, parts = source.splitlines(), ast.parse(source).body
    kept = [p for p in parts if isinstance(p, ast.ClassDef | ast.FunctionDef)]
    text = "\n".join(line for part in kept for line in lines[part.lineno - 1 : part.end_lineno])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.cache
def _files() -> dict[str, Path]:
    paths = sorted([*_MODELS.glob("*.py"), *_MODELS.glob("baselines/*.py")])
    return {
        ".".join(("mieeg.models", *path.relative_to(_MODELS).with_suffix("").parts)): path
        for path in paths
        if path.stem not in _NO_LAYERS
    }


def digests() -> dict[str, str]:
    """Return a code for the layers that each module of ``mieeg.models`` defines now."""
    return {name: _digest(path.read_text("utf-8")) for name, path in _files().items()}


def edits(network: Any) -> list[Any]:
    """Return the loaded code of the edited files that a network's class draws on, if any."""
    cls = getattr(network, "func", network)
    homes = {base.__module__ for base in getattr(cls, "__mro__", type(cls).__mro__)} & {*_files()}
    used = {each.__module__ for home in homes for each in _definitions(home)} & {*_files()}
    shipped = json.loads(RECORD.read_text())
    for name in used - _seen_edited:
        # A new paper's file has no shipped form, and its recipe's revision speaks for it.
        if name in shipped and _digest(_files()[name].read_text("utf-8")) != shipped[name]:
            _seen_edited.add(name)
    return [
        (function.__code__, function.__defaults__, function.__kwdefaults__)
        for name in sorted(used & _seen_edited)
        for each in _definitions(name)
        if each.__module__ == name
        for function in (vars(each).values() if inspect.isclass(each) else [each])
        if inspect.isfunction(function)
    ]


def _definitions(module: str) -> list[Any]:
    names = vars(sys.modules[module]).values()
    return [each for each in names if inspect.isclass(each) or inspect.isfunction(each)]


if __name__ == "__main__":
    RECORD.write_text(json.dumps(digests(), indent=2) + "\n")
