"""A chapter that a reader downloaded from any release still runs, unchanged."""

import subprocess

import jupytext
import pytest

from tools import chapters

PAPERS = ("ifnet", "mfanet", "stgf", "tsfcnet", "cscnn")
FIRST = (*PAPERS, "motor_imagery", "side_by_side", "inflation", "beyond", "own_recordings", "speed")
RELEASES = {
    "deeb3a7": FIRST,
    "6802c9a": (*FIRST, "eegnet", "classical", *(f"{paper}_evidence" for paper in PAPERS)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)
def test_it_runs_to_its_last_cell(release, name, tmp_path):
    command = ["git", "show", f"{release}:notebooks/{name}.py"]
    shown = subprocess.run(command, cwd=chapters.ROOT, capture_output=True, encoding="utf-8")
    if shown.returncode:
        pytest.skip("this copy of the repository lacks the release's commit")
    notebook = chapters.execute(
        jupytext.reads(shown.stdout, "py:percent"), chapters.SMOKE, tmp_path
    )
    assert notebook.cells[-1].execution_count
