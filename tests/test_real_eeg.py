"""Floors that detect faults. They are never used to choose anything."""

import csv
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest

import mieeg
from mieeg.book.records import RESULTS
from mieeg.evaluation import read_table
from mieeg.models import MODELS
from mieeg_lab.readers import Options, open_recording
from tests.helpers import EVENTS, write_raw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
FLOORS = {"ifnet": 0.77, "tangent-space": 0.73, "mfanet": 0.75, "stgf": 0.75, "tsfcnet": 0.75}
BASELINES = [m for m in MODELS if m not in (*FLOORS, "ifnet-v2", "cscnn", "best")]


@pytest.mark.parametrize("model", FLOORS)
def test_mean_accuracy_on_the_2b_subset(model, real_eeg):
    table = mieeg.evaluate(model, real_eeg / "bci-iv-2b-subset", "cross-session", profile="quick")
    assert len(table) == 9
    assert table["accuracy"].mean() >= FLOORS[model]


@pytest.mark.parametrize("model", FLOORS)
def test_the_headlines_2b_rows_are_of_todays_recipes_and_trials(model, real_eeg, tmp_path):
    """A run that finds its rows stored trains nothing, and adds none."""
    out = shutil.copy(RESULTS / "bci-iv-2b-subset.csv", tmp_path)
    stored = read_table(out)
    folder = real_eeg / "bci-iv-2b-subset"
    table = mieeg.evaluate(model, folder, "cross-session", profile="cpu", out=out)
    assert len(table) == 9
    assert table["key"].isin(stored["key"]).all()


@pytest.mark.parametrize("model", BASELINES)
def test_baselines_on_a_clear_subject(model, real_eeg):
    assert mieeg.evaluate(model, real_eeg / "bci-iv-2b-subset", subjects=4)["accuracy"][0] >= 0.85


def test_cscnn_on_physionet(real_eeg):
    table = mieeg.evaluate(
        "cscnn", "physionet", subjects=7, data_dir=real_eeg / "mne_data", profile="cpu"
    )
    assert table["n_test"].tolist() == [30] * 3
    assert table["accuracy"].mean() >= 0.6


def test_from_edf_files_to_the_same_predictions_in_every_format(real_eeg, tmp_path, run):
    import mne

    *training, test = (next(real_eeg.rglob(f"S007R{number:02d}.edf")) for number in (4, 8, 12))
    me = tmp_path / "me.mieeg"
    mieeg.Decoder("ifnet").fit(mieeg.read(training, EVENTS)).save(me)
    command = [sys.executable, "-m", "mieeg", "predict", me, test]
    rows = list(csv.DictReader(io.StringIO(subprocess.check_output(command, text=True))))
    assert len(rows) == 15
    assert sum(row["label"] == row["predicted"] for row in rows) >= 11
    raw = mne.io.read_raw(test, preload=True)
    raw.reorder_channels(np.random.default_rng(0).permutation(raw.ch_names).tolist())
    copies = [
        write_raw(raw, tmp_path / name)
        for name in ("a.bdf", "a.vhdr", "a.set", "a_raw.fif", "uV.csv")
    ]
    copies.append(write_raw(raw.copy().apply_function(lambda x: x * 1e-6), tmp_path / "V.csv"))
    for path in copies:
        again = list(csv.DictReader(io.StringIO(run("predict", me, path)[1])))
        assert [row["predicted"] for row in again] == [row["predicted"] for row in rows]
        np.testing.assert_allclose(
            *([float(r["p_left_hand"]) for r in each] for each in (again, rows)), atol=1e-3
        )


@pytest.mark.parametrize(
    ("pattern", "n_chans", "sfreq", "seconds", "markers"),
    [
        ("*.gdf", 4, 256, 380.5, {"769": 20, "770": 20}),
        (
            "*MISwitch*.xdf",
            16,
            256,
            134.1,
            {"switch,3,0,2": 15, "switch,3,1,2": 15, "switch,3,2,2": 20},
        ),
        ("minimal.xdf", 3, 10, 0.9, {}),
        ("OpenBCI*.txt", 8, 250, 90.0, {}),
        ("data_*.csv", 4, 256, 120.0, {"1": 108, "2": 89}),
        ("test.vhdr", 26, 1000, 7.9, {"Stimulus/S255": 5, "Stimulus/S253": 2}),
        ("*.bdf", 3, 500, 10.0, {"1": 7, "2": 1, "4": 1}),
    ],
)
def test_files_as_users_bring_them(real_eeg, pattern, n_chans, sfreq, seconds, markers):
    recording = open_recording(next((real_eeg / "recordings").rglob(pattern)), Options())
    assert (len(recording.signal), recording.sfreq) == (n_chans, sfreq)
    assert recording.signal.shape[1] / sfreq == pytest.approx(seconds, abs=0.06)
    assert recording.events["name"].value_counts().to_dict().items() >= markers.items()
    assert 0.5e-6 < np.median(np.diff(recording.signal).std(axis=1)) < 500e-6


def test_the_xdf_files_windows_form_ten_groups_and_one_without_eeg_is_refused(real_eeg):
    markers = [f"switch,3,{number},2" for number in range(3)]
    epochs = mieeg.read(next(real_eeg.glob("recordings/xdf/*.xdf")), markers, tmax=2)
    assert (len(epochs), epochs.metadata["group"].nunique()) == (50, 10)
    with pytest.raises(ValueError, match="no EEG stream"):
        mieeg.read(real_eeg / "recordings/xdf-examples/empty_streams.xdf")
