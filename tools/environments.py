"""Install mieeg beside other versions of its dependencies, for the tests that run it there.

``colab`` starts from Colab's versions, and fails if installing mieeg changes one. ``oldest`` takes
the lower bound of every dependency. Both keep the folder's torch, or else take the pinned one.
"""

import argparse
import json
import os
import re
import shutil
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import make

QUICKLY = ("--quiet", "--no-compile", "--prefer-binary")
TEST_TOOLS = ("ipykernel", "pytest", "hypothesis", "edfio", "eeglabio", "pybv")


def colab() -> dict[str, str]:
    """Return the versions that Colab comes with."""
    lines = (make.ROOT / "tools" / "colab.txt").read_text("utf-8")
    return dict(re.findall(r"(?m)^([\w-]+)==(\S+)", lines))


def oldest() -> dict[str, str]:
    """Return each dependency's lower bound."""
    project = tomllib.loads((make.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return dict(re.match(r"([\w-]+)>=([\d.]+)", each).groups() for each in project["dependencies"])


def versions(python: Path) -> dict[str, str]:
    """Return what an environment holds."""
    found = "{d.name: d.version for d in m.distributions()}"
    text = make.ask(python, f"import json, importlib.metadata as m; print(json.dumps({found}))")
    return {_plain(name): version for name, version in json.loads(text).items()}


def install(python: Path, *arguments: str) -> None:
    """Install, or stop with pip's complaint."""
    if complaint := make.pip(python, *QUICKLY, *arguments):
        raise SystemExit(complaint)


def hold(home: Path, held: dict[str, str], *besides: str) -> Path:
    """Make an environment with these versions and without mieeg, and return its interpreter."""
    os.environ.pop("PYTHONPATH", None)  # or pip would take this checkout for an installed mieeg
    python = make.create(home)
    make.install_torch(python)
    pins = [f"{name}=={version}" for name, version in held.items() if name != "torch"]
    install(python, "torch", *pins, *besides)
    return python


def main() -> None:
    """Make the environment that the command line names, or ``all`` of them in one folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["colab", "oldest", "all"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.kind != "all":
        return create(arguments.kind, arguments.folder)
    kinds = ("colab", "oldest")
    with ThreadPoolExecutor() as pool:
        list(pool.map(create, kinds, (arguments.folder / kind for kind in kinds)))


def create(kind: str, folder: Path) -> None:
    """Make one environment, and install this checkout's mieeg in it."""
    held, tools = (colab(), ()) if kind == "colab" else (oldest(), TEST_TOOLS)
    python = hold(folder.resolve(), held, *tools)
    before = versions(python)
    with tempfile.TemporaryDirectory() as copy:  # pip builds in the folder that it is given
        clutter = shutil.ignore_patterns(".*", "_build", "build", "__pycache__", "*.egg-info")
        shutil.copytree(make.ROOT, copy, ignore=clutter, dirs_exist_ok=True)
        install(python, copy)
    after = versions(python)
    if moved := [name for name in map(_plain, [*held, "torch"]) if after[name] != before[name]]:
        changes = ", ".join(f"{name} {before[name]} to {after[name]}" for name in moved)
        raise SystemExit(f"Installing mieeg changed {changes}.")
    print(f"Installing mieeg changed none of the {len(held)} versions in {folder}.")


def _plain(name: str) -> str:
    return name.lower().replace("_", "-")


if __name__ == "__main__":
    main()
