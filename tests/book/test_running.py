"""Running the chapters for a build: side by side, and after their downloads."""

import os
import shutil
import subprocess
import sys

import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from tests.server import serving_2a
from tools import chapters, running

MEET = """
import os, pathlib, time
pathlib.Path("../{0}.pid").write_text(str(os.getpid()))
for _ in range(1200):
    if os.path.exists("../{1}.pid") and os.path.getsize("../{1}.pid"):
        break
    time.sleep(0.1)
else:
    raise TimeoutError
"""


@pytest.fixture
def execute(monkeypatch, tmp_path):
    """Run notebooks that are given as lists of cells, of which the first holds the parameters."""

    def run(given, **pages):
        def source(name):
            first, *others = pages[name]
            cells = [new_code_cell(first, metadata={"tags": ["parameters"]})]
            return chapters.tidy(new_notebook(cells=cells + list(map(new_code_cell, others))))

        monkeypatch.setattr(chapters, "source", source)
        running.run(list(pages), given, tmp_path, (done := {}).__setitem__, jobs=2)
        return {name: page.cells[-1].outputs[0].text.split() for name, page in done.items()}

    return run


def test_chapters_run_at_once_with_a_thread_each(execute, monkeypatch, capsys):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    last = "print(os.environ['OMP_NUM_THREADS'], os.path.basename(os.getcwd()), seed)"
    pages = {a: ["seed = 0", MEET.format(a, b), last] for a, b in ("ab", "ba")}
    assert execute({"seed": 3}, **pages) == {"a": ["1", "a", "3"], "b": ["1", "b", "3"]}
    assert "(2 of 2)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / 0", "A cell of a failed: ZeroDivisionError"),
        ("os._exit(9)", "kernel of a died.*JOBS=1"),
    ],
)
def test_a_failure_stops_the_others(code, message, execute, tmp_path):
    endless = [MEET.format("b", "a") + "time.sleep(300); open('finished', 'w')"]
    with pytest.raises(SystemExit, match=message):
        execute({}, b=endless, a=[MEET.format("a", "b"), code])
    assert not psutil.pid_exists(int((tmp_path / "b.pid").read_text()))
    assert not (tmp_path / "b" / "finished").exists()


def test_a_pages_subjects_belong_to_its_own_dataset():
    cell = new_code_cell('dataset = "physionet"\nsubjects = 60', metadata={"tags": ["parameters"]})
    page, other = new_notebook(cells=[cell]), {"dataset": "simulated"}
    assert "subjects" not in running.values_for(page, {"dataset": "physionet"})
    assert running.values_for(page, other)["subjects"] is None
    assert running.values_for(page, other | {"subjects": "2"})["subjects"] == "2"


def test_a_failed_download_comes_before_any_chapter(execute, graz, tmp_path):
    page = ["dataset = 'simulated'\ndata_dir = None\nsubjects = None", "print(dataset)"]
    given = {"dataset": "bci_iv_2a", "data_dir": str(tmp_path / "data")}
    graz.faults["A01E.mat"] = "missing"
    with pytest.raises(SystemExit, match=r"answered 404 for A01E\.mat"):
        execute(given, a=page)
    assert execute(given, a=page) == {"a": ["bci_iv_2a"]}
    assert graz.asked == ["A01T.mat", "A01E.mat", "A01E.mat"]


@pytest.mark.slow
def test_the_book_builds_on_its_first_download(tmp_path):
    clutter = shutil.ignore_patterns(".*", "_build", "__pycache__", "fixtures")
    clone = shutil.copytree(chapters.ROOT, tmp_path / "clone", ignore=clutter)
    settings = {"DATASET": "bci_iv_2a", "PROFILE": "smoke", "CHAPTERS": "ifnet"}
    settings["DATA_DIR"] = str(tmp_path / "data")
    with serving_2a():
        environment = os.environ | {f"BOOK_{name}": value for name, value in settings.items()}
        command = [sys.executable, "-m", "tools.book", "book"]
        done = subprocess.run(command, cwd=clone, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.startswith("Downloading") and "A01E.mat: 100%" in done.stderr
    page = (clone / "_build/html/notebooks/ifnet.html").read_text("utf-8")
    assert "EEG: bci_iv_2a" in page and "A01E.mat" not in page
