"""The package as others get it."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from itertools import chain
from pathlib import Path

import nbformat
import pytest
import torch
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.helpers import planted_raw, write_raw
from tools import chapters

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("_helpers", "fast", "data", "preprocessing", "training", "recipe", "models", "decoder"),
    *("explain", "evaluation", "viz", "book"),
]
PACKAGES = {name: ROOT / "extras" / name for name in ("mieeg_fast", "mieeg_lab")}
PACKAGES["mieeg"] = ROOT / "mieeg"


def imports(path):
    """Every name that a file imports, in full."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + each.name for each in node.names)


def test_imports_go_one_way():
    for path in PACKAGES["mieeg"].rglob("*.py"):
        own = path.relative_to(PACKAGES["mieeg"]).parts[0].removesuffix(".py")
        for package, layer, *_ in (f"{name}.".split(".") for name in imports(path)):
            if own in LAYERS and package == "mieeg" and layer in LAYERS:
                assert LAYERS.index(layer) <= LAYERS.index(own), path
            assert package != "mieeg_fast" or own == "fast", path
            assert package != "mieeg_lab" or own in ("__init__", "__main__"), path
    for path in PACKAGES["mieeg_fast"].rglob("*.py"):
        assert not {name.split(".")[0] for name in imports(path)} & {"mieeg", "mieeg_lab"}, path


def test_mieeg_uses_no_private_name_of_torch():
    module = {*dir(torch.nn.Module), *vars(torch.nn.Module()), *dir(torch.Tensor), *dir(torch)}
    private = {name for name in module if re.fullmatch(r"_[a-zA-Z]\w*", name)}
    for path in PACKAGES["mieeg"].rglob("*.py"):
        assert not [name for name in imports(path) if re.match(r"torch\b.*\._", name)], path
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        assert not (used - own) & private, path


def test_whatever_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    providers = packages_distributions()
    for path in (path for folder in PACKAGES.values() for path in folder.rglob("*.py")):
        for name in imports(path):
            assert not name.startswith("unittest"), path
            top = name.split(".")[0]
            if top not in {*PACKAGES, *sys.stdlib_module_names}:
                assert declared & set(map(canonicalize_name, providers.get(top, [top]))), name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ifnet", "mfanet", "stgf", "tsfcnet", "cscnn"])
def test_a_papers_chapter_runs_without_the_extras(name, tmp_path):
    notebook = chapters.source(name)
    blocked = "import sys; sys.modules.update(mieeg_fast=None, mieeg_lab=None, numba=None)"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(blocked))
    done = chapters.execute(notebook, chapters.SMOKE, tmp_path)
    assert "This page ran" in str(done.cells[-1].outputs)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path):
    """The new environment borrows this one's dependencies, so nothing is downloaded."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}

    def run(*command, cwd=tmp_path):
        return subprocess.run(
            command, cwd=cwd, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    clone, home = tmp_path / "clone", tmp_path / "environment"
    shutil.copytree(
        ROOT, clone, ignore=shutil.ignore_patterns(".*", "_build", "__pycache__", "*.egg-info")
    )
    venv.create(home)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, offline = home / "bin" / "python", ["--no-deps", "--no-index", "--no-build-isolation"]
    if source == "wheel":
        run(python, "-m", "pip", "wheel", *offline, clone)
        (target,) = tmp_path.glob("mieeg-*.whl")
    else:
        run("git", "init", "-q", cwd=clone)
        run("git", "add", ".", cwd=clone)
        run(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "commit",
            "-qm",
            "test",
            cwd=clone,
        )
        target = f"git+{clone.as_uri()}"
    run(python, "-m", "pip", "install", *offline, "--ignore-installed", target)
    shutil.rmtree(clone)

    assert run(python, "-c", "import mieeg; print(mieeg.__file__)").startswith(str(packages))
    for installed, folder in (PACKAGES | {"mieeg/book/results": ROOT / "book/results"}).items():
        for path in folder.rglob("[!.]*.*"):
            shipped = packages / installed / path.relative_to(folder)
            assert shipped.exists() or "__pycache__" in path.parts, path
    few = ["--subjects", "1", "--profile", "smoke"]
    assert "simulated EEG" in run(
        home / "bin" / "mieeg", "evaluate", "simulated", "--model", "ifnet", *few
    )
    edf = write_raw(planted_raw(4), tmp_path / "run.edf")
    decoded = run(home / "bin" / "mieeg", "predict", "pretrained:left-right", edf, "--adapt")
    assert decoded.count("right_hand,right_hand") == 2
    run(python, "-m", "ipykernel", "install", "--sys-prefix", "--name", "installed")
    shutil.copy(ROOT / "notebooks" / "ifnet.ipynb", tmp_path)
    parameters = ["-p", "dataset", "simulated", "-p", "profile", "smoke"]
    run(python, "-m", "papermill", "ifnet.ipynb", "done.ipynb", "-k", "installed", *parameters)
    assert "Stored results on real EEG" in (tmp_path / "done.ipynb").read_text("utf-8")
