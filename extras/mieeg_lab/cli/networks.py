"""A user's own network, from the file that ``--network`` names."""

import importlib.util
import sys
from pathlib import Path
from typing import Any


def from_file(named: str) -> Any:
    """Run the Python file of ``FILE.py:NAME``, as the user asked, and return that definition."""
    file, _, name = named.rpartition(":")
    if not file.endswith(".py"):
        raise ValueError(f"--network takes FILE.py:NAME, such as mine.py:MyNetwork, not {named}.")
    if not (path := Path(file).expanduser().resolve()).is_file():
        raise ValueError(f"There is no file {file}.")
    spec: Any = importlib.util.spec_from_file_location(f"own_{path.stem}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the files beside it
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise ValueError(f"{file} could not be run: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, name, None)):
        raise ValueError(f"{file} defines no class or function called {name}.")
    return getattr(module, name)
