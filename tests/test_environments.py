"""The package beside other versions of its dependencies. ``tools.environments`` installs those."""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import pytest
from nbformat.v4 import new_code_cell
from packaging.requirements import Requirement

import make
from tools import chapters, environments

#: The tests that lean most on the dependencies.
WITH_THE_OLDEST = [
    "lab/readers/test_readers.py",
    "data/test_downloads.py",
    "decoder/test_storage.py",
]
WITH_THE_OLDEST += ["preprocessing", "viz", "test_explain.py", "evaluation/test_statistics.py"]


@pytest.fixture
def python_in(monkeypatch):
    folder = os.environ.get("MIEEG_TEST_ENVIRONMENTS") or make.ROOT / "_build" / "environments"
    if not Path(folder).is_dir():
        pytest.skip("needs the environments that `make test-all` installs")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    return lambda kind: make.python_of(Path(folder) / kind)


def test_every_dependency_has_a_lower_bound_that_colab_meets():
    project = tomllib.loads((make.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert environments.oldest().keys() == wanted.keys()
    shared = {name: v for name, v in environments.colab().items() if name in wanted}
    assert len(shared) > 5 and all(version in wanted[name] for name, version in shared.items())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["colab", "oldest"])
def test_a_chapter_runs_alone_in_an_empty_folder(kind, python_in, tmp_path):
    python, held = python_in(kind), getattr(environments, kind)()
    found = environments.versions(python)
    assert all(found[name].startswith(held[name]) for name in ("matplotlib", "numpy", "pandas"))
    kernel = [str(python), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (tmp_path / "kernels" / kind).mkdir(parents=True)
    described = {"argv": kernel, "display_name": kind, "language": "python"}
    (tmp_path / "kernels" / kind / "kernel.json").write_text(json.dumps(described))
    notebook = chapters.committed("ifnet")
    notebook.cells.append(new_code_cell("import mieeg; print(mieeg.__file__)"))
    client = chapters.client(notebook, chapters.SMOKE, tmp_path / "empty")
    client.kernel_name = kind
    client.create_kernel_manager().kernel_spec_manager.kernel_dirs = [str(tmp_path / "kernels")]
    outputs = [out for cell in client.execute().cells for out in cell.get("outputs", [])]
    assert outputs[-1].text.startswith(str(python.parents[1]))
    assert not [out.text for out in outputs if out.get("name") == "stderr"]
    assert any("image/png" in out.get("data", {}) for out in outputs)


@pytest.mark.slow
def test_the_lower_bounds_pass_the_tests(python_in):
    paths = [path for each in WITH_THE_OLDEST for path in make.ROOT.glob(f"tests/{each}")]
    assert len(paths) == len(WITH_THE_OLDEST)
    command = [python_in("oldest"), "-m", "pytest", "-q", "-m", "not slow", "--tb=short", *paths]
    done = subprocess.run(command, cwd=make.ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]
