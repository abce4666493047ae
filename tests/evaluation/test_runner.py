import os
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.dummy import DummyClassifier

import mieeg
from mieeg import Decoder, Recipe
from mieeg.data import labels_of
from mieeg.data.simulated import simulate
from mieeg.evaluation import read_table, recipe_of, workers
from mieeg.evaluation.statistics import confusion
from mieeg.training import devices
from tests.decoder.test_storage import FIXTURES, full_disk

SCORES = ["key", "accuracy", "confusion", "reliability"]


@pytest.fixture
def fits(monkeypatch):
    """The fits that really ran."""
    ran, run_fit = [], workers.run_fit
    monkeypatch.setattr(
        workers, "run_fit", lambda fit, device: ran.append(fit) or run_fit(fit, device)
    )
    return ran


def test_a_row_holds_the_decoders_own_score(small):
    (row,) = (table := mieeg.evaluate("ifnet", small, profile="smoke", seeds=3)).to_dict("records")
    decoder = Decoder("ifnet", profile="smoke", random_state=3).fit(small[:24])
    assert row["accuracy"] == decoder.score(small[24:]) == np.trace(confusion(table)) / 24
    assert row["kappa"] == pytest.approx((row["accuracy"] - 0.25) / 0.75)
    assert (row["dataset"], row["protocol"], row["seed"], row["epochs"]) == (
        "simulated",
        "cross-session",
        3,
        2,
    )


@pytest.mark.filterwarnings("ignore:.*(source imaging|ICA removal)")
@pytest.mark.parametrize(("model", "several"), [("ifnet", False), ("cscnn", True), ("best", True)])
def test_trials_are_scored_by_window_only_if_they_have_several(model, several, small, monkeypatch):
    monkeypatch.setattr(Decoder, "window_score", lambda *_, **__: 0.123)
    (row,) = mieeg.evaluate(model, small, profile="smoke").to_dict("records")
    assert row["window_accuracy"] == (0.123 if several else row["accuracy"])


def test_only_missing_rows_are_computed(small, tmp_path, fits):
    out = tmp_path / "results.csv"
    first = mieeg.evaluate("ifnet", small, profile="smoke", seeds=[0, 1, 2, 3], out=out)
    out.write_text("".join(out.read_text().splitlines(keepends=True)[::3]))
    again = mieeg.evaluate(
        {"renamed": "ifnet"}, small, profile="smoke", seeds=[0, 1, 2, 3], out=out
    )
    assert len(fits) == 4 + 3
    pd.testing.assert_frame_equal(again[SCORES], first[SCORES])
    assert again["variant"].eq("renamed").all()
    assert len(read_table(out)) == 4


def test_another_recipe_profile_seed_or_data_is_never_reused(small, tmp_path, fits):
    scaled, relabelled = small.copy().apply_function(lambda x: 2 * x, "Cz"), small.copy()
    relabelled.metadata = small.metadata.assign(label=np.roll(labels_of(small), 1))
    changes = [
        {},
        {"models": Decoder("csp-lda", overrides={"pairs": 1})},
        {"profile": "cpu"},
        {"seeds": 1},
        {"max_train": 20},
        {"dataset": scaled},
        {"dataset": relabelled},
    ]
    for change in changes * 2:
        mieeg.evaluate(**{"models": "csp-lda", "dataset": small, **change}, out=tmp_path / "r.csv")
    assert len(fits) == len(changes)


def test_a_full_disk_leaves_the_table_readable(small, tmp_path, monkeypatch):
    mieeg.evaluate("csp-lda", small, out=tmp_path / "r.csv")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        mieeg.evaluate("csp-lda", small, seeds=1, out=tmp_path / "r.csv")
    assert read_table(tmp_path / "r.csv")["seed"].tolist() == [0]


def test_a_failed_fit_does_not_stop_the_rest(small, capsys):
    broken = Recipe("broken", classifier=DummyClassifier(strategy="nonsense"))
    with pytest.warns(UserWarning, match="Failed: broken"):
        table = mieeg.evaluate([broken, "csp-lda"], small, progress=True)
    assert (table["model"].tolist(), len(table.attrs["failures"])) == (["csp-lda"], 1)
    assert "2/2" in capsys.readouterr().err


def test_bad_input_stops_before_any_training(small, fits):
    for models, message in [
        ("csp-lda,nope", "Unknown model"),
        (["csp-lda", "tsfcnet"], "reads 0 to 4 s"),
    ]:
        with pytest.raises(ValueError, match=message):
            mieeg.evaluate(models, small.copy().crop(0, 3.6))
    assert not fits


@pytest.mark.parametrize("content", ["my,notes\n1,2\n", "format_version\n99\n"])
def test_a_file_that_is_not_this_format_is_left_alone(small, tmp_path, content):
    (tmp_path / "r.csv").write_text(content)
    with pytest.raises(ValueError, match=r"not a results table|Upgrade"):
        mieeg.evaluate("csp-lda", small, out=tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text() == content


def test_format_1_opens_whole_and_can_be_added_to(small, tmp_path):
    old = read_table(FIXTURES / "results-format-1.csv")
    assert old["variant"].tolist() == ["=1+1", "default"]
    assert confusion(old).to_numpy().sum() == old["n_test"].sum() == 48
    noted = pd.read_csv(FIXTURES / "results-format-1.csv", dtype=str).assign(note="mine")
    noted.to_csv(tmp_path / "r.csv", index=False)
    mieeg.evaluate("csp-lda", small, seeds=5, out=tmp_path / "r.csv")
    new = read_table(tmp_path / "r.csv")
    kept = old.columns.drop("description")  # which the new row gives for its recipe
    pd.testing.assert_frame_equal(new[:2][kept], old[kept])
    assert new["description"].tolist() == [new["description"][2], "", new["description"][2]]
    assert new["note"].tolist() == ["mine", "mine", ""]
    assert ",=1+1" not in (tmp_path / "r.csv").read_text()


def test_format_2_opens_whole():
    table = read_table(FIXTURES / "results-format-2.csv")
    assert table["variant"].tolist() == ["=tuned", "net"] and set(table["format_version"]) == {2}
    assert "overrides__low" in table["chosen"][0] and table["preset"][1].endswith("2b")
    assert set(table["ch_names"]) == {'["C3","Cz","C4"]'}
    assert recipe_of(table, table["recipe"][1]).skip == 0.5


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, and whichever GPUs a test adds to the list."""
    gpus = []
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setattr(devices, "available_devices", lambda: [*gpus, "cpu"])
    monkeypatch.setattr(devices, "_fault", lambda device: None)
    return gpus


@pytest.mark.parametrize(
    ("gpus", "models", "n_jobs", "size"),
    [
        ([], "ifnet", 999, 8),
        (["cuda:0"], "csp-lda", -1, 8),
        (["mps"], "csp-lda", 4, 4),
        (["mps"], "ifnet", -1, 1),
        (["cuda:0"], "ifnet", 3, 3),
        (["cuda:0"], "ifnet,csp-lda", -1, 8),
        (["cuda:0", "cuda:1"], "ifnet", -1, 2),
    ],
)
def test_how_many_fits_run_at_once(machine, gpus, models, n_jobs, size):
    machine += gpus
    wanted = [workers.device_of(Decoder(name)) for name in models.split(",")]
    assert workers.local_workers(n_jobs, wanted).size == size


def test_each_fit_gets_its_own_kind_of_device_and_a_gpu_to_itself(machine, small, monkeypatch):
    machine += ["cuda:0", "cuda:1"]
    placed, run_fit, busy = [], workers.run_fit, set()

    def on_the_cpu(fit, device):
        assert device not in busy
        busy.update([device] if device else [])
        placed.append((fit.tests[0][1]["variant"], device))
        result = run_fit(replace(fit, decoder=Decoder("csp-lda")), "cpu")
        busy.discard(device)
        return result

    class Thread(ThreadPoolExecutor):
        def shutdown(self, kill_workers):
            super().shutdown()

    monkeypatch.setattr(workers, "run_fit", on_the_cpu)
    monkeypatch.setattr(workers, "_single_process", Thread)
    models = {"any": "ifnet", "none": "csp-lda", "cpu": Decoder("eegnet", device="cpu")}
    models["second"] = Decoder("sccnet", device="cuda:1")
    assert len(mieeg.evaluate(models, small, seeds=[0, 1, 2], n_jobs=-1)) == 12
    expected = {("any", "cuda:0"), ("any", "cuda:1"), ("second", "cuda:1")}
    assert set(placed) == expected | {("none", None), ("cpu", None)}


def test_a_full_device_says_what_to_lower_and_costs_only_its_own_rows(small, tmp_path):
    held = []

    class Greedy(torch.nn.Linear):
        def __init__(self):
            super().__init__(1, 1)

        def forward(self, x):
            held.append(weakref.ref(x))
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    models = ["csp-lda", Recipe("greedy", network=Greedy), "tangent-space"]
    alive = []
    with pytest.warns(UserWarning, match="greedy.*out of memory.*batch_size"):
        mieeg.evaluate(
            models,
            small,
            out=tmp_path / "r.csv",
            after_fit=lambda _: alive.append([x() is not None for x in held]),
        )
    assert read_table(tmp_path / "r.csv")["model"].tolist() == ["csp-lda", "tangent-space"]
    # The next fit had the memory back: the batch of the fast forms' check, and the first step's.
    assert alive == [[], [False, False]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder, a command that evaluates it, and the scores of an unbroken local run."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "sub-1").mkdir()
    simulate(1, trials_per_run=4).pick(["C3", "Cz", "C4"]).save(folder / "sub-1" / "all_epo.fif")
    options = ["--model", "mfanet", "--window", "1,2", "--seeds", "0,1,2,3,4,5"]
    decoder = Decoder("mfanet", overrides={"window": (1, 2), "margin": 0})
    expected = mieeg.evaluate(decoder, folder, seeds=range(6))
    return [sys.executable, "-m", "mieeg", "evaluate", str(folder), *options], scores(expected)


def scores(table):
    return table[SCORES].sort_values("key").values.tolist()


def wait_for_rows(out, count, process):
    deadline = time.monotonic() + 300
    while not (out.exists() and len(read_table(out)) >= count):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_killed_runs_resume_to_the_same_scores(study, tmp_path):
    (command, expected), out, kept = study, tmp_path / "r.csv", ""
    for rows, delay, how, jobs in [
        (1, 0, signal.SIGKILL, 1),
        (2, 0.3, signal.SIGKILL, 2),
        (4, 0.1, signal.SIGINT, 1),
    ]:
        with subprocess.Popen(
            [*command, "--out", out, "--jobs", str(jobs)], stderr=subprocess.PIPE
        ) as process:
            wait_for_rows(out, rows, process)
            time.sleep(delay)
            process.send_signal(how)
            errors = process.communicate(timeout=120)[1]  # ends only when the workers have too
        assert how == signal.SIGKILL or b"Traceback" not in errors
        assert out.read_text().startswith(kept)  # a fit done twice would have another duration
        kept = out.read_text()
    subprocess.run([*command, "--out", out], check=True)
    assert out.read_text().startswith(kept)
    assert scores(read_table(out)) == expected


@pytest.mark.slow
def test_two_runs_share_one_table(study, tmp_path):
    processes = [subprocess.Popen([*study[0], "--out", tmp_path / "r.csv"]) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert scores(read_table(tmp_path / "r.csv")) == study[1]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_scores_when_a_worker_is_killed(study, tmp_path):
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "local_directory": tmp_path,
    }
    ports = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings, **ports) as cluster, Client(cluster) as client:
        victim, out = next(iter(client.run(os.getpid).values())), Path(tmp_path / "r.csv")
        process = subprocess.Popen(
            [*study[0], "--out", out, "--scheduler", cluster.scheduler_address]
        )
        wait_for_rows(out, 1, process)
        os.kill(victim, signal.SIGKILL)
        assert len(read_table(out)) < 6
        assert process.wait(timeout=300) == 0
    assert scores(read_table(out)) == study[1]
