"""Build the book, or refresh what is committed of it. make.py explains each task."""

import argparse
import ast
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import nbformat
import yaml

from mieeg import __version__
from tools import chapters, running
from tools.chapters import ROOT

BUILD = ROOT / "_build"
PARAMETERS = ("dataset", "data_dir", "subjects", "protocol", "profile", "device")
_ADDRESS, _GITHUB = r"https://[\w.:-]+(/[\w.-]+)+", "https://github.com/"
NUMBERS = {"high_pass": float, "subject_folds": int}
FOLDED = {"setup": "the installation", "parameters": "the parameters", "solution": "the solution"}


def setting(name: str) -> str | None:
    """Return what ``make`` was given for a setting, unless that is nothing."""
    return os.environ.get(f"BOOK_{name.upper()}") or None


def number(name: str, kind: type) -> Any:
    """Return a setting that must be a positive number, or None."""
    text = setting(name)
    with contextlib.suppress(ValueError):
        if text is None or kind(text) > 0:
            return text and kind(text)
    what = "a whole number" if kind is int else "a number"
    raise SystemExit(f"{name.upper()} must be {what} above 0, not {text!r}.")


def address() -> str:
    """Return the repository's address: the setting, that of ``_config.yml``, or git's remote."""
    given = (setting("repository") or chapters.repository()).rstrip("/").removesuffix(".git")
    if given and not re.fullmatch(_ADDRESS, given):
        raise SystemExit(f"The repository must be like https://github.com/OWNER/NAME, not {given}.")
    return given or _remote()


def _remote() -> str:
    """The web address of ``origin``, without any name or password in it. A folder has none."""
    if not shutil.which("git"):
        return ""
    command = ["git", "config", "--get", "remote.origin.url"]
    url = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    url = re.sub(r"^(?:ssh://)?[\w.-]+@([\w.-]+)(?::\d+/|[:/])", r"https://\1/", url.strip())
    url = re.sub(r"^https://[^/]*@", "https://", url).rstrip("/").removesuffix(".git")
    return url if re.fullmatch(_ADDRESS, url) else ""


def wheel(site: Path) -> None:
    """Build mieeg's wheel into the site, so that a reader needs no repository."""
    with tempfile.TemporaryDirectory() as copy:  # pip builds in the folder that it is given
        for name in ("mieeg", "extras", "book/results"):
            clutter = shutil.ignore_patterns("__pycache__", ".*")
            shutil.copytree(ROOT / name, Path(copy, name), ignore=clutter)
        for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, copy)
        offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
        command = [sys.executable, "-m", "pip", "wheel", *offline, "--wheel-dir", site, copy]
        if subprocess.run(command, check=False).returncode:
            raise SystemExit("pip could not build mieeg's wheel.")


def with_routes(page: str, repository: str) -> str:
    """Keep only those ways of installing, between their markers, that this site offers."""
    offered = {"address": bool(repository), "rocket": repository.startswith(_GITHUB)}
    for route, exists in offered.items():
        absent = f"no {route}" if exists else route
        page = re.sub(rf"(?s)<!-- {absent} -->.*?<!-- /{absent} -->\n", "", page)
    page = re.sub(r"<!-- .*? -->\n", "", page)
    name = f"mieeg-{__version__}-py3-none-any.whl"
    link = f'<a href="../{name}" download>the wheel of <code>mieeg</code></a>'
    return page.replace("the wheel of `mieeg`", link)


def build(executed: dict[str, nbformat.NotebookNode], folder: Path = ROOT) -> Path:
    """Build ``_build/html`` from copies: the given notebooks, and the committed ones besides."""
    staged = folder / "_build" / "source"
    for name in ("source", "html", ".doctrees"):
        shutil.rmtree(folder / "_build" / name, ignore_errors=True)
    shutil.copytree(ROOT / "book", staged / "book", ignore=shutil.ignore_patterns("results", "__*"))
    (staged / "_toc.yml").write_text(yaml.safe_dump(contents(chapters.chapter_names())), "utf-8")
    (staged / "notebooks").mkdir()
    repository = address()
    install = staged / "book" / "install.md"
    install.write_text(with_routes(install.read_text("utf-8"), repository), "utf-8")
    for name in chapters.chapter_names():
        notebook = executed.get(name) or chapters.committed(name)
        for cell in notebook.cells:
            cell.source = chapters.with_address(cell.source, repository)
            if cell.cell_type == "code":
                cell.source = without_checks(cell.source)
        nbformat.write(with_prompts(notebook), staged / "notebooks" / f"{name}.ipynb")
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    if repository:
        branch = setting("branch") or config["repository"]["branch"]
        config["repository"] = {"url": repository, "branch": branch}
    if repository.startswith(_GITHUB):  # Colab opens chapters from nowhere else
        config["launch_buttons"]["colab_url"] = "https://colab.research.google.com"
        config["html"]["use_repository_button"] = True
    (staged / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
    program = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    command = [*program, "build", staged, "--path-output", folder, "-q", "-W", "--keep-going"]
    if subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode:
        raise SystemExit("Sphinx failed, or gave a warning.")
    if repository.startswith(_GITHUB):  # elsewhere book.js does this, from the site's own address
        files = f"{repository}/blob/{config['repository']['branch']}/notebooks/"
        for path in (folder / "_build" / "html" / "_sources" / "notebooks").glob("*.ipynb"):
            path.write_text(with_full_links(path.read_text("utf-8"), files), "utf-8")
    wheel(folder / "_build" / "html")
    return folder / "_build" / "html"


def without_checks(code: str) -> str:
    """Drop the statements that back the text, such as ``study.expect(...)``."""

    def is_check(node: ast.AST) -> bool:
        if isinstance(node, ast.If | ast.For):
            return all(map(is_check, node.body + node.orelse))
        return isinstance(node, ast.Expr) and bool(re.match(r"\w+\.expect\(", ast.unparse(node)))

    checks = filter(is_check, ast.walk(ast.parse(code)))
    hidden = {number for node in checks for number in range(node.lineno, node.end_lineno + 1)}
    return "\n".join(line for n, line in enumerate(code.splitlines(), 1) if n not in hidden).strip()


def with_full_links(notebook: str, folder: str) -> str:
    """Make a notebook's links work away from the book, given its folder's address."""
    relative = r"(?<=\]\()(\.\./book/)?\w+\.(md|ipynb)"
    return re.sub(relative, lambda found: urljoin(folder, found[0]), notebook)


def contents(names: list[str]) -> dict[str, Any]:
    """Return ``_toc.yml`` with the notebooks that it does not list added to the papers' part.

    One whose name continues that of a paper's chapter, as ``ifnet_evidence``, goes under it.
    """
    text = (ROOT / "_toc.yml").read_text("utf-8")
    toc, listed = yaml.safe_load(text), re.findall(r"file: notebooks/(\S+)", text)
    papers = next(part["chapters"] for part in toc["parts"] if "papers" in part["caption"])
    for file in (f"notebooks/{name}" for name in sorted(names) if name not in listed):
        parent = next((page for page in papers if file.startswith(page["file"] + "_")), None)
        (parent.setdefault("sections", []) if parent else papers).append({"file": file})
    return toc


def with_prompts(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Say on each folded cell what it holds."""
    for cell in notebook.cells:
        for tag in FOLDED.keys() & cell.metadata.get("tags", []):
            cell.metadata["mystnb"] = {
                f"code_prompt_{verb.lower()}": f"{verb} {FOLDED[tag]}" for verb in ("Show", "Hide")
            }
    return notebook


def parameters() -> dict[str, Any]:
    """Return the settings that are the chapters' parameters."""
    given: dict[str, Any] = {name: setting(name) for name in PARAMETERS if setting(name)}
    given |= {name: number(name, kind) for name, kind in NUMBERS.items() if setting(name)}
    for name in ("dataset", "data_dir"):  # the chapters run in another folder
        path = Path(given.get(name, "")).expanduser()
        if name in given and (name == "data_dir" or path.is_dir()):
            given[name] = str(path.resolve())
    if setting("studies") not in (None, "0"):
        given["run_studies"] = True
        os.environ.setdefault("MIEEG_RESULTS", str(ROOT / "results"))
    return given


def main() -> None:
    """Do the task named on the command line, with settings from the environment."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["book", "site", "outputs", "sync", "tables"])
    task, given, jobs = parser.parse_args().task, parameters(), number("jobs", int)
    names = chapters.chapter_names(setting("chapters"))
    if task in ("book", "site"):
        address()  # a wrong one should not wait for the chapters
        executed: dict[str, nbformat.NotebookNode] = {}
        if task == "book":
            given = {"dataset": "simulated", **given}
            running.run(names, given, BUILD / "run", executed.__setitem__, jobs)
        print("Building the pages", flush=True)
        build(executed)
        print("The book is in _build/html. Open index.html.")
        return
    if task == "outputs":
        os.environ["MIEEG_CHECK_TEXT"] = "1"  # see mieeg.book.page
        running.run(names, given, BUILD / "run", chapters.save, jobs)
    else:
        for name in names:
            chapters.sync(name, rerun=task != "sync")
    from tools import headline  # imports torch, which is slow

    headline.refresh()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
