"""The project's tasks, on any system: ``python make.py book PROFILE=smoke`` is ``make book ...``.

This installs what the tasks need, so it uses the standard library alone, and must start on a
Python that is too old for the rest.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = "pytest -q -n 2 --dist worksteal"
#: What each task does, and the modules that it runs.
TASKS = {
    "setup": ["install everything, into the active environment or else .venv"],
    "book": ["execute the chapters and build the book into _build/html", "tools.book book"],
    "site": ["build the book from the committed outputs, without executing", "tools.book site"],
    "test": ["run the tests, and nbval on every chapter", f"{PYTEST} -m not(slow)"],
    "test-slow": [
        "run the slow tests: real EEG, a cluster, a browser, other versions",
        "tools.environments all _build/environments",
        f"{PYTEST} -m slow",
    ],
    "test-all": ["run both kinds of test", "tools.environments all _build/environments", PYTEST],
    "gpu-check": ["check and time every recipe on a GPU, into book/results", "benchmarks gpu"],
    "lint": ["check style and types", "ruff check .", "ruff format --check .", "mypy"],
    "bench": ["time everything on an idle machine, into book/results", "benchmarks"],
    "outputs": ["execute the chapters and store their outputs in notebooks/", "tools.book outputs"],
    "sync": ["carry edits of prose from each .py to its .ipynb", "tools.book sync"],
    "tables": ["redraw what the chapters show of book/results", "tools.book tables"],
    "record": ["compute the missing rows of book/results from RECORDINGS", "tools.record"],
    "pretrain": [
        "rebuild the shipped decoders and their pages from RECORDINGS",
        "tools.pretrain",
        "tools.uncued",
    ],
}
#: The tools read each as BOOK_NAME. The Makefile takes its list from this one.
SETTINGS = [
    *("DATASET", "DATA_DIR", "SUBJECTS", "PROTOCOL", "PROFILE", "DEVICE", "HIGH_PASS"),
    *(
        "SUBJECT_FOLDS",
        "CHAPTERS",
        "STUDIES",
        "JOBS",
        "REPOSITORY",
        "BRANCH",
        "RECORDINGS",
        "PARTS",
    ),
]
ADVICE = (
    "Use conda (conda env create -f environment.yml, then conda activate mieeg), or delete .venv "
    "and start again with Python 3.13 (make PYTHON=python3.13, or py -3.13 make.py)."
)


def python_of(home: Path) -> Path | None:
    """Return the interpreter of a virtual or conda environment, if there is one."""
    places = ("bin/python", "Scripts/python.exe", "python.exe")
    return next((home / place for place in places if (home / place).exists()), None)


def environment() -> Path:
    """Return the active environment, or else ``.venv``. Conda's base is nobody's choice."""
    for variable in ("VIRTUAL_ENV", "CONDA_PREFIX"):
        home = Path(os.environ.get(variable) or ROOT / ".venv")
        is_base = os.environ.get("CONDA_DEFAULT_ENV") == "base" or (home / "condabin").is_dir()
        if os.environ.get(variable) and python_of(home) and not (is_base and "CONDA" in variable):
            return home
    return ROOT / ".venv"


def ask(python: Path | str, code: str) -> str:
    """Return what a line of code prints in another interpreter."""
    done = subprocess.run([python, "-I", "-c", code], capture_output=True, text=True, check=False)
    return done.stdout.strip()


def create(home: Path) -> Path:
    """Return an environment's interpreter, after creating the environment if there is none."""
    python = python_of(home)
    version = ask(python or sys.executable, "import sys; print(*sys.version_info[:2], sep='.')")
    if tuple(map(int, re.findall(r"\d+", version))) < (3, 11):
        where = f"{home} has" if python else "this is"
        raise SystemExit(f"mieeg needs Python 3.11 or later, and {where} {version}. {ADVICE}")
    if not python:
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    python = python or python_of(home)
    if not ask(python, "import pip; print('found')"):
        done = subprocess.run([python, "-m", "ensurepip"], capture_output=True, check=False)
        if done.returncode:
            raise SystemExit(f"{home} has no pip. On Debian or Ubuntu, install python3-venv.")
    return python


def pip(python: Path, *arguments: str) -> str | None:
    """Install something, and return pip's complaint if that fails."""
    command = [python, "-m", "pip", "install", "--disable-pip-version-check", *arguments]
    done = subprocess.run(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, check=False)
    return (done.stderr or "pip failed.") if done.returncode else None


def install_torch(python: Path) -> None:
    """Keep a torch that is there. Otherwise prefer the pinned one, then any that fits."""
    if ask(python, "from importlib.metadata import version; print(version('torch'))"):
        return
    pinned = re.search(r"torch==\S+", (ROOT / "constraints.txt").read_text("utf-8"))[0]
    allowed = re.search(r'"(torch>.*?)"', (ROOT / "pyproject.toml").read_text("utf-8"))[1]
    for wanted in (pinned, allowed):
        complaint = pip(python, "--no-deps", "--only-binary=:all:", wanted)
        if not complaint:
            return
        if "No matching distribution" not in complaint or "Retrying" in complaint:
            last = complaint.strip().splitlines()[-1]
            cause = "it could not reach its index" if "Retrying" in complaint else last
            raise SystemExit(f"pip could not install torch: {cause}")
    version = ask(python, "import platform; print(platform.python_version())")
    system = platform.platform(terse=True)
    raise SystemExit(f"There is no {allowed} for Python {version} on {system}. {ADVICE}")


def prepare(home: Path) -> Path:
    """Install mieeg and its tools unless that is done, and return the interpreter."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp, python = home / ".mieeg-installed", python_of(home)
    if python and stamp.exists() and stamp.read_text() == wanted:
        return python
    python = create(home)
    print(f"Installing mieeg and its tools into {home}. This takes a few minutes.", flush=True)
    install_torch(python)
    built = ["--prefer-binary", "--only-binary=torch,numba,llvmlite"]
    if complaint := pip(python, "--quiet", *built, "--editable", ".[dev]"):
        raise SystemExit(f"{complaint}\nIf a package has no build for this Python: {ADVICE}")
    stamp.write_text(wanted)
    return python


def main(arguments: list[str]) -> int:
    """Run the named tasks, with settings given as ``NAME=value``."""
    if arguments == ["--names"]:
        print(*TASKS, *(f"{name}=" for name in SETTINGS))
        return 0
    tasks = [each for each in arguments if "=" not in each]
    settings = dict(each.split("=", 1) for each in arguments if "=" in each)
    if not tasks or {"help", "--help", "-h"} & set(tasks):
        print(*(f"{name:10}{task[0]}" for name, task in TASKS.items()), sep="\n")
        print("Settings, as NAME=value:", *SETTINGS)
        return 0
    for kind, given, known in (("task", tasks, TASKS), ("setting", settings, SETTINGS)):
        if unknown := [name for name in given if name not in known]:
            raise SystemExit(f"Unknown {kind} {unknown[0]!r}. Choose from: {', '.join(known)}.")
    python = prepare(environment())
    variables = {**os.environ, **{f"BOOK_{name}": value for name, value in settings.items()}}
    # A shared environment may have been installed from another clone.
    folders = [str(ROOT), str(ROOT / "extras"), os.getenv("PYTHONPATH")]
    variables["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    variables.setdefault("PYTHONUTF8", "1")
    for task in tasks:
        for line in TASKS[task][1:]:
            parts = variables.get("BOOK_PARTS", "").split() if "benchmarks" in line else []
            command = [python, "-m", *line.split(), *parts]
            if status := subprocess.call(command, cwd=ROOT, env=variables):
                return status
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
