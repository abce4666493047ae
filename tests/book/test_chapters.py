import os
import re
import subprocess
import sys

import nbformat
import pytest
from docutils.nodes import make_id

from tools import book, chapters, headline, record

NAMES = chapters.chapter_names()
PARAMETERS = [
    "dataset",
    "data_dir",
    "subjects",
    "protocol",
    "profile",
    "seed",
    "device",
    "run_studies",
]


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def has_study(cell):
    return cell.cell_type == "code" and re.search(
        r"chapter\.(study|grid|measure|claims)\(", cell.source
    )


WITH_STUDIES = [name for name in NAMES if any(map(has_study, chapters.source(name).cells))]


def texts(*cells):
    outputs = [out for cell in cells for out in cell.get("outputs", [])]
    return [out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs]


def nbval(notebook, folder, **parameters):
    """nbval takes no parameters, so it runs on a copy that is set to the smoke profile."""
    tagged(notebook, "parameters")[0].source += "".join(
        f"\n{k} = {v!r}" for k, v in (chapters.SMOKE | parameters).items()
    )
    nbformat.write(notebook, folder / "chapter.ipynb")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--nbval-lax",
        "--nbval-current-env",
        "chapter.ipynb",
    ]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", NAMES)
def test_each_pair_agrees(name):
    def content(notebook):
        return [(c.cell_type, c.source, c.metadata.get("tags")) for c in notebook.cells]

    assert content(chapters.source(name)) == content(chapters.committed(name))


@pytest.mark.parametrize("name", sorted({*NAMES} - {"reproduce"}))  # its own choose a paper
def test_one_parameters_cell_and_one_address(name):
    (cell,) = tagged(chapters.source(name), "parameters")
    later = ["high_pass", "subject_folds"]
    assert re.findall(r"(?m)^(\w+) =", cell.source) in (PARAMETERS, PARAMETERS + later)
    if name in WITH_STUDIES:
        assert list(chapters.declared(chapters.source(name)))[-2:] == later
    assert (
        f'repository = "{chapters.repository()}"'
        in tagged(chapters.source(name), "setup")[0].source
    )


@pytest.mark.parametrize("name", NAMES)
def test_committed_outputs_are_real_and_clean(name):
    notebook = chapters.committed(name)
    assert not texts(*tagged(notebook, chapters.LONG_RUN))
    assert tagged(notebook, chapters.LONG_RUN) or re.match(
        "Measured on real EEG|Studies are drawn|This page uses no EEG", texts(*notebook.cells)[0]
    )
    assert not re.search(
        r"Warning|Traceback|/(home|root|tmp|work|Users)/", " ".join(texts(*notebook.cells))
    )
    assert "papermill" not in nbformat.writes(notebook)


@pytest.mark.parametrize("name", NAMES)
def test_nbval(name, tmp_path):
    people = {"subjects": "1-2"} if name == "reproduce" else {}  # or it trains on all nine
    result = nbval(chapters.committed(name), tmp_path, **people)
    assert result.returncode == 0, result.stdout[-5000:]


def test_a_broken_parameter_count_fails_nbval(tmp_path):
    notebook = chapters.committed("ifnet")
    imports, block, network, counting = (
        next(cell for cell in notebook.cells if cell.cell_type == "code" and code in cell.source)
        for code in ("Page(", "def band_block", "class MyIFNet", "same_as(")
    )
    block.source = block.source.split("torch.manual_seed")[0].replace("False", "True")
    notebook.cells = [*tagged(notebook, "parameters"), imports, block, network, counting]
    result = nbval(notebook, tmp_path)
    assert result.returncode == 1
    assert "1 failed, 4 passed" in result.stdout and "outputs differ" in result.stdout


def test_outputs_outlive_a_new_comment_but_not_new_code():
    def page(code, *outputs):
        return nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code, outputs=[*outputs])])

    old = page("print(1)", nbformat.v4.new_output("stream", text="1")).cells
    assert texts(*chapters.with_outputs(page("print(1)  # one"), old).cells) == ["1"]
    with pytest.raises(SystemExit, match="This cell is new"):
        chapters.with_outputs(page("print(2)"), old)


@pytest.mark.parametrize("page", headline.PAGES, ids=lambda page: page.name)
def test_the_headline_is_that_of_the_recorded_results(page):
    assert headline.headline() in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("judged", "ending"),
    [
        (["holds", "cannot be told", "holds"], "2 hold and 1 (33 %) cannot be told."),
        (["is reversed", None, None], "1 is reversed and 2 wait for more fits."),
        (["under 2 points"] * 2, "our data, 2 make a difference of under 2 points."),
        ([None, None], "2 central claims are still open: their fits have yet to be run."),
    ],
)
def test_the_tally_counts_each_verdict_and_gives_the_share_that_cannot_be_told(judged, ending):
    assert headline.tally(judged).endswith(ending)


def test_the_table_of_verdicts_is_that_of_the_recorded_results():
    assert headline.standings() in headline.METHOD.read_text("utf-8")


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A reader's working folder, with two people's recordings in ``mine``."""
    from mieeg.data.simulated import simulate

    folder = tmp_path_factory.mktemp("reader")
    for subject in (1, 2):
        (folder / "mine" / f"sub-{subject}").mkdir(parents=True)
        epochs = simulate(subject, trials_per_run=4)[["left_hand", "right_hand"]]
        epochs.pick(["Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"])
        epochs.save(folder / "mine" / f"sub-{subject}" / "all_epo.fif")
    return folder


#: A study of PhysioNet's own cue shows the stored rows, whatever the reader's data.
ASKS_FOR_STORED = r"stored\W+True|\*\*unskipped"


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_STUDIES)
def test_studies_run_on_the_readers_data(name, reader, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    parameters = {"dataset": "mine", "profile": "smoke", "seed": 3, "run_studies": True}
    done = chapters.execute(chapters.source(name), parameters, reader)
    for cell in filter(has_study, done.cells):
        shown = " ".join(texts(cell))
        is_stored = bool(re.search(ASKS_FOR_STORED, book.without_checks(cell.source)))
        assert ("Stored results" in shown) == is_stored, cell.source
        assert ("Measured on real EEG: mine, 2 subjects" in shown) != is_stored, cell.source
        assert "Not measured" not in shown, cell.source
    assert "Failed" not in " ".join(texts(*done.cells))


@pytest.mark.parametrize("name", WITH_STUDIES)
def test_every_study_is_recorded_or_queued_and_says_which(name):
    cells = chapters.committed(name).cells
    for cell in filter(has_study, cells):
        # Without the first tag nbval would not notice stale rows, and without the second the queue
        # would not know the study.
        assert {chapters.CHECKED, record.STUDY} <= set(cell.metadata["tags"])
        assert re.search(
            "Stored results on real EEG|Not measured|still open", " ".join(texts(cell))
        )
    orders = record.gather([name]).orders
    waiting = any(order.lacking() for order in orders)
    # A table that only lacks further seeds shows those that it has.
    assert waiting or not re.search("Not measured|still open", " ".join(texts(*cells)))


#: How many figures and tables each paper numbers.
NUMBERED = {"ifnet": (9, 8), "mfanet": (10, 6), "stgf": (5, 4), "tsfcnet": (8, 5), "cscnn": (7, 4)}


def anchors(name):
    headings = re.findall(r"(?m)^# #+ (.*)", (chapters.NOTEBOOKS / f"{name}.py").read_text("utf-8"))
    return {make_id(heading) for heading in headings}


@pytest.mark.parametrize("paper", NUMBERED)
def test_every_figure_and_table_of_a_paper_has_a_row_whose_links_resolve(paper):
    source = (chapters.NOTEBOOKS / f"{paper}_evidence.py").read_text("utf-8")
    rows = dict(re.findall(r"(?m)^# \| ((?:Fig\.|Table) \w+) \|.*\| (.+) \|$", source))
    n_figures, n_tables = NUMBERED[paper]
    numerals = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII"][:n_tables]
    figures = [f"Fig. {number + 1}" for number in range(n_figures)]
    assert list(rows) == figures + [f"Table {each}" for each in numerals]
    for where in rows.values():
        links = re.findall(r"\]\((?:(\w+)\.ipynb)?#(.*?)\)", where)
        assert len(links) == where.count("](") and (links or where.startswith("None: "))
        for page, anchor in links:
            assert anchor in anchors(page or f"{paper}_evidence"), where
    assert headline.with_verdicts(source, paper) == source and "# | Claim | Verdict |" in source


def test_the_built_page_leaves_out_the_checks_of_its_text():
    code = 'study.gains("a")\nstudy.expect(\n    "it leads", lambda m: m > 0\n)\nprint(1)'
    assert book.without_checks(code) == 'study.gains("a")\nprint(1)'
    assert (
        book.without_checks("if a:\n    a.expect(1)\nif b:\n    b.expect(2)\n    c")
        == "if b:\n    c"
    )


def test_the_reader_of_own_idea_writes_at_most_forty_lines():
    cells = [cell for cell in chapters.source("own_idea").cells if cell.cell_type == "code"]
    shown = "\n".join(cell.source for cell in cells if not cell.metadata.get("tags"))
    assert 20 < len([line for line in shown.splitlines() if line.strip()]) <= 40
