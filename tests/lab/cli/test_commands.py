import csv
import io
import shlex
import subprocess
import sys

import numpy as np
import pytest

import mieeg
from mieeg import Decoder
from mieeg.data.simulated import simulate
from mieeg_lab.cli import pairs
from tests.helpers import planted_raw, write_raw
from tests.sessions import WORDS, Session, save

FAST = ("--model", "tangent-space")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def runs(tmp_path):
    return [write_raw(planted_raw(seed=seed), tmp_path / f"run{seed}.edf") for seed in range(3)]


def test_help_imports_nothing_heavy():
    code = "import sys, mieeg.cli; mieeg.cli.build_parser(); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "torch", "mne"} & set(modules.stdout.split())


def test_inspect_imports_nothing_heavy(runs):
    code = "import sys, mieeg.cli; assert not mieeg.cli.main(sys.argv[1:]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, "inspect", runs[0]], text=True)
    heavy = {"torch", "sklearn", "numba", "matplotlib", "moabb", "pyriemann", "mne_bids"}
    heavy |= {f"scipy.{part}" for part in ("signal", "stats", "ndimage", "optimize", "io")}
    assert "mne" in output.split() and not heavy & set(output.split())


def test_the_path_to_a_score_imports_no_extra():
    code = "import sys, mieeg.commands, mieeg.workflow, mieeg.online; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"distributed", "mne_lsl", "onnx", "papermill", "moabb"} & set(
        modules.stdout.split()
    )


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("a,b", ["a", "b"]),
        ("T1=left,T2==1+1", {"T1": "left", "T2": "=1+1"}),
        ("go,1=left,go,2=right", {"go,1": "left", "go,2": "right"}),
        (r"a\=1\,2=x", {"a=1,2": "x"}),
    ],
)
def test_pairs(text, parsed):
    assert pairs(text) == parsed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate nope", "Choose from: simulated"),
        ("evaluate simulated --model nope", "Choose from: best"),
        ("evaluate simulated --subjects 99", "subject 99"),
        ("evaluate simulated --channels Oz", "Missing channel"),
        ("evaluate simulated --protocol loso", "cross-subject"),
        ("evaluate simulated --device cuda:99", "not available"),
        ("evaluate simulated --window 0,9", "reads 0 to 9 s"),
        ("evaluate simulated --jobs 0", "at least 1"),
        ("inspect nope.edf", "no file nope.edf"),
        ("predict nope.mieeg nope.edf", "no saved decoder"),
        ("train nope.edf --out nope/me.mieeg", "does not exist"),
    ],
)
def test_bad_input_is_one_line(run, arguments, message):
    status, out, errors = run(*arguments.split())
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_evaluate_prints_the_summary_and_its_status_tells_of_failures(run, tmp_path):
    for subject in (1, 2):
        epochs = simulate(subject, trials_per_run=4)
        epochs.get_data(copy=False)[:] *= 1e6 if subject == 1 else 1
        (tmp_path / f"sub-{subject}").mkdir()
        epochs.save(tmp_path / f"sub-{subject}" / "all_epo.fif")
    status, out, errors = run("evaluate", tmp_path, *FAST)
    assert status == 1
    assert "subject 1" in errors and "not EEG" in errors
    assert "tangent-space" in out and "kappa" in out
    assert run("evaluate", tmp_path, *FAST, "--subjects", "2")[0] == 0


def test_train_then_predict_with_class_names_that_stay_text(run, runs, tmp_path):
    me = tmp_path / "me.mieeg"
    command = "train", *runs[:2], *FAST, "--events", "T1==1+1,T2=<b>", "--out", me
    status, out, _ = run(*command)
    assert status == 0
    assert "100.0% (24 trials, cross-run, 2 folds" in out and "is better than chance" in out
    assert Decoder.load(me).classes_.tolist() == ["<b>", "=1+1"]
    table = rows(run("predict", me, runs[2])[1])
    assert list(table[0]) == ["onset", "label", "predicted", "p_<b>", "p_=1+1"]
    assert [(row["label"], row["predicted"]) for row in table] == [("'=1+1",) * 2, ("<b>",) * 2] * 6
    assert [float(row["onset"]) for row in table] == list(range(2, 72, 6))
    assert {
        row["predicted"] for row in rows(run("predict", me, runs[2], "--threshold", "1")[1])
    } == {""}
    assert "--overwrite" in run(*command)[2]


def test_train_says_when_there_is_nothing_to_learn(run, tmp_path):
    raw = planted_raw(24).apply_function(
        lambda x: np.random.default_rng(0).normal(0, 1e-5, x.shape), channel_wise=False
    )
    _, out, _ = run(
        "train", write_raw(raw, tmp_path / "a.edf"), *FAST, "--out", tmp_path / "me.mieeg"
    )
    assert "no better than chance" in out


def test_train_can_start_from_a_saved_decoder(run, runs, tmp_path):
    first, second = tmp_path / "first.mieeg", tmp_path / "second.mieeg"
    run("train", *runs[:2], "--model", "eegnet", "--profile", "smoke", "--out", first)
    assert (
        run(
            "train", runs[2], "--init", first, "--profile", "smoke", "--seed", "1", "--out", second
        )[0]
        == 0
    )
    weights = [
        Decoder.load(path).network_.stem.filters.temporal.weight.detach().flatten()
        for path in (first, second)
    ]
    assert 0.99 < np.corrcoef(*weights)[0, 1] < 1


def test_the_command_that_inspect_suggests_runs(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = planted_raw()
    raw.annotations.rename({"T1": "$(go), a=1", "T2": "it's <b>"})
    raw.annotations.append(0, 0, "start")
    write_raw(raw, tmp_path / "my run; 1_raw.fif")
    status, out, _ = run("inspect", "my run; 1_raw.fif")
    assert status == 0
    assert all(text in out for text in ("C3, Cz, C4, Pz", "128 Hz", "74.0 s", "6 × $(go), a=1"))
    assert run(*shlex.split(out.splitlines()[-1])[1:], *FAST)[0] == 0
    assert set(Decoder.load("me.mieeg").markers_) == {"$(go), a=1", "it's <b>"}


def awkward(kind, folder):
    """A recording that the default command would not train on, and what inspect needs for it."""
    session = Session(words=WORDS * 2)
    if kind == "short trials":
        np.savez(folder / "a.npz", X=session.trials(0.5, 2), y=session.words, fs=128, tmin=0.5)
        return ["a.npz"]
    if kind == "npy":
        np.save(folder / "a.npy", session.trials())
        np.save(folder / "b.npy", session.codes)
        return ["a.npy", "--labels", "b.npy", "--sfreq", 128]
    if kind == "folders":
        for number, (x, word) in enumerate(zip(session.trials(0, 2), session.words, strict=True)):
            (folder / "d" / word).mkdir(parents=True, exist_ok=True)
            np.savetxt(folder / "d" / word / f"{number}.csv", x.T, "%.2f")
        return ["d", "--sfreq", 128, "--channels", r"Ch1=a\,b,Ch2=C3"]
    marks = session.pulses([f"\x1b[31m{code}" for code in session.codes])
    marks[session.cues - 128] = "cross"
    table = session.table(marker=marks)
    save(table[table["time"] % 6 < 5.5] if kind == "gaps" else table, folder / "a.csv")
    return ["a.csv"]


@pytest.mark.parametrize("kind", ["short trials", "npy", "folders", "gaps", "terminal codes"])
def test_the_suggested_command_runs_on_awkward_files(kind, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, described, _ = run("inspect", *awkward(kind, tmp_path))
    assert status == 0
    status, out, errors = run(*shlex.split(described.splitlines()[-1])[1:], *FAST)
    assert status == 0 and "(12 trials" in out
    assert "\x1b" not in described + errors


def test_a_decoder_whose_parts_do_not_fit_is_one_line(run, runs, tmp_path):
    decoder = Decoder("tangent-space").fit(mieeg.read(runs[0]))
    decoder.pipelines_[0].states[-1].popitem()
    decoder.save(tmp_path / "me.mieeg")
    status, _, errors = run("predict", tmp_path / "me.mieeg", runs[1])
    assert (status, errors.count("\n")) == (2, 1) and "damaged" in errors
