"""No silent wrong answer: each flaw of a user's file is mended, or named."""

import shlex
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import mieeg
from mieeg import Decoder
from mieeg.data.channels import find_channels
from mieeg_lab.online import LiveDecoder
from tests.helpers import (
    EVENTS,
    NAMES,
    as_rows,
    planted_raw,
    write_gdf,
    write_raw,
    write_rows,
    write_xdf,
)

RAW = planted_raw()
LABELS = [EVENTS[name] for name in RAW.annotations.description]
TRIALS = np.stack([RAW.get_data(tmin=t, tmax=t + 4) for t in RAW.annotations.onset])
TANGENT = ("--model", "tangent-space")
pytestmark = pytest.mark.filterwarnings("ignore:.*states no unit")


def assert_planted(epochs):
    assert epochs.metadata["label"].tolist() == LABELS
    found = epochs.get_data(tmin=0, tmax=3.5)
    np.testing.assert_allclose(np.diff(found), np.diff(TRIALS[..., : found.shape[-1]]), atol=1e-8)


def marked(onsets, names):
    return RAW.copy().set_annotations(mne.Annotations(onsets, 0, list(map(str, names))))


def in_bursts(size):
    number = np.arange(RAW.n_times)
    return np.minimum((number // size + 1) * size - 1, number[-1]) / 128 + number % size * 1e-6


def one_wild(sample, seconds):
    return RAW.times + seconds * (np.arange(RAW.n_times) == sample)


CLOCKS = st.one_of(
    st.just(RAW.times),
    st.integers(4, 64).map(in_bursts),
    st.builds(one_wild, st.integers(5, RAW.n_times - 5), st.sampled_from([-900, 30, 2e5])),
)


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(CLOCKS, st.sampled_from([128, 64, 250]), st.sampled_from([0, 0, 5e4]), st.integers(0, 1))
def test_a_flawed_xdf_gives_the_same_trials_or_names_the_flaw(tmp_path, clock, rate, late, is_cut):
    path = write_xdf(tmp_path / "a.xdf", RAW, stamps=clock, rate=rate, markers_late=late)
    path.write_bytes(path.read_bytes() + b"\x04\xff\x00" * is_cut)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if rate != 128:
            with pytest.raises(ValueError, match=f"states {rate} Hz.*--sfreq"):
                mieeg.read(path, EVENTS)
        if late:
            with pytest.raises(ValueError, match="another clock"):
                mieeg.read(path, EVENTS, sfreq=128)
        else:
            assert_planted(mieeg.read(path, EVENTS, sfreq=128))
    assert late or any("cut off" in str(each.message) for each in caught) == is_cut


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([".csv", ".xdf", "_raw.fif", ".edf"]),
    st.sampled_from([("1", "2"), ("7", "Üb=en,x"), ("go up", "go 'down'")]),
    st.lists(st.sampled_from([-1.5, -0.7, 4.3]), unique=True),
)
def test_the_suggested_command_works_when_pasted(tmp_path, run, monkeypatch, suffix, codes, steps):
    monkeypatch.chdir(tmp_path)
    cues = RAW.annotations.onset
    onsets = np.r_[cues, *(cues + lag for lag in steps)]
    names = [*6 * codes, *np.repeat([50 + 10 * n for n in range(len(steps))], 12)]
    for old in tmp_path.iterdir():
        old.unlink()
    path, raw = tmp_path / f"my session{suffix}", marked(onsets, names)
    if suffix == ".csv":
        write_rows(path, as_rows(raw), "\t")
    else:
        write_xdf(path, raw) if suffix == ".xdf" else write_raw(raw, path)
    command = shlex.split(mieeg.inspect(path).splitlines()[-1])
    status, out, errors = run(*command[1:], *TANGENT)
    assert status == 0 and "100.0% (12 trials" in out, errors


def test_a_code_at_the_preview_and_at_the_go_is_said(tmp_path):
    onsets, names = RAW.annotations.onset, RAW.annotations.description
    path = write_raw(marked([*onsets - 1, *onsets + 1], [*names, *names]), tmp_path / "a_raw.fif")
    with pytest.warns(UserWarning, match="12 of 24 trials overlap"):
        assert mieeg.read(path, EVENTS).metadata["group"].nunique() <= 12


def test_a_list_of_labels_goes_to_the_marker_that_is_named(tmp_path):
    cues = RAW.annotations.onset
    raw = marked(np.r_[cues - 1, cues, cues + 4], np.repeat([1, 2, 3], 12))
    path, order = write_raw(raw, tmp_path / "a_raw.fif"), tmp_path / "order.txt"
    order.write_text("\n".join(LABELS))
    with pytest.raises(ValueError, match=r"--events: .*'2'.* would fit"):
        mieeg.read(path, labels=order)
    assert_planted(mieeg.read(path, ["2"], labels=order))
    for text in ("onset,duration,label\n", "\n".join(["onset", *map(str, cues)])):
        order.write_text(text)
        with pytest.raises(ValueError, match=r"no labels below|no column of labels"):
            mieeg.read(path, ["2"], labels=order)


def test_unknown_cues_are_left_out_of_training_and_still_predicted(tmp_path):
    codes = [769, 770] * 4 + [783] * 4
    events = list(zip((128 * RAW.annotations.onset).astype(int), codes, strict=True))
    path = write_gdf(tmp_path / "a.gdf", RAW.get_data(units="uV"), NAMES, 128, events)
    named = {"769": "left_hand", "770": "right_hand"}
    with pytest.warns(UserWarning, match=r"Left out 4 cue\(s\) of unknown class"):
        decoder = Decoder("tangent-space").fit(mieeg.read(path, named))
    assert mieeg.predict(decoder, path, events=named)["predicted"].tolist() == LABELS


def test_arrays_find_their_labels_and_are_not_taken_for_pictures(tmp_path):
    for day in (1, 2):
        np.save(tmp_path / f"X_eeg_day{day}.npy", TRIALS * day)
        np.save(tmp_path / f"y_eeg_day{day}.npy", LABELS)
    with pytest.warns(UserWarning, match="labels were taken|copies"):
        epochs = mieeg.read(tmp_path, sfreq=128, axes="trials,channels,times")
    assert epochs.metadata["label"].tolist() == 2 * LABELS
    savemat(tmp_path / "a.mat", {"eeg": RAW.get_data(), "arrow": np.ones((99, 99, 3), "u1")})
    assert "4 channels" in mieeg.inspect(tmp_path / "a.mat", sfreq=128)
    savemat(tmp_path / "a.mat", {"eeg": RAW.get_data(), "arrow": np.ones((99, 99, 3))})
    with pytest.raises(ValueError, match="--variable"):
        mieeg.inspect(tmp_path / "a.mat", sfreq=128)


def test_the_one_word_that_varies_in_the_files_names_is_the_class(tmp_path):
    for number, word in enumerate(2 * ["left", "up"]):
        table = pd.DataFrame(
            {"time": RAW.times[:512], **dict(zip(NAMES, TRIALS[number], strict=True))}
        )
        table.to_csv(tmp_path / f"take_{number}_{word}.csv", index=False)
    with pytest.warns(UserWarning, match="file's name"):
        assert mieeg.read(tmp_path).metadata["label"].tolist() == 2 * ["left", "up"]


def test_a_column_that_is_left_out_is_named_and_the_temples_are_kept(tmp_path):
    rows = as_rows(RAW)
    rows[0][1:5] = ["T3", "Temperature", "Temporal_R", "Central"]
    with pytest.warns(UserWarning, match="Left out Temperature: by name"):
        epochs = mieeg.read(write_rows(tmp_path / "a.csv", rows), EVENTS)
    assert epochs.ch_names == ["T3", "Temporal_R", "Central"]


def test_channels_match_under_old_names_and_unnamed_ones_by_place():
    assert find_channels(["T7", "P8"], ["EEG T6-Ref", "Cz", "t3"]) == [2, 0]
    assert find_channels(["0", "1"], ["Ch1", "Ch2"]) == [0, 1]
    for wanted, available in ((["0", "1"], ["Ch1", "Ch2", "Ch3"]), (["Ch2", "Ch3"], ["0", "1"])):
        with pytest.raises(ValueError, match="Missing"):
            find_channels(wanted, available)


@pytest.mark.parametrize("output", ["a.vhdr", "a.eeg", "link", "labels.txt", "start.mieeg"])
def test_no_input_is_overwritten(output, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raw(RAW, tmp_path / "a.vhdr")
    (tmp_path / "link").symlink_to("a.vhdr")
    for name in ("labels.txt", "start.mieeg"):
        (tmp_path / name).write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    inputs = ["a.vhdr", "--labels", "labels.txt", "--init", "start.mieeg"]
    for command in (["train", *inputs, "--out", output], ["export", output, "--onnx", output]):
        status, _, errors = run(*command, "--overwrite")
        assert status == 2 and "never replaced" in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture(scope="module")
def decoder():
    return Decoder("tangent-space", sfreq=128, ch_names=NAMES).fit(TRIALS, LABELS)


def loosen(x):
    x[..., 1, :] = np.random.default_rng(0).normal(0, 200e-6, x.shape[-1])


FAULTS = {
    "noisier than the other channels: Cz": loosen,
    "limit: Pz": lambda x: x[..., 3, :].fill(1e-3),
    "larger than in training": lambda x: np.multiply(x, 24, out=x),
    "smaller than in training": lambda x: np.divide(x, 24, out=x),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_signal_is_named_and_gets_no_class(fault, decoder, tmp_path):
    decoder.save(tmp_path / "me.mieeg")
    trials = TRIALS.copy()
    FAULTS[fault](trials[6:])
    with pytest.warns(UserWarning, match=f"In 6 of 12 trials .*{fault}"):
        found = Decoder.load(tmp_path / "me.mieeg").predict_or_abstain(trials)
    assert found.tolist() == [*LABELS[:6], *6 * [None]]


def pushed(decoder, signal, stamps, size=16):
    live = LiveDecoder(decoder, NAMES, 128, "V")
    starts = range(0, len(stamps), size)
    return [d for at in starts for d in live.push(signal.T[at : at + size], stamps[at : at + size])]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_stream_abstains_for_as_long_as_a_fault_lasts(fault, decoder):
    signal = RAW.get_data()
    FAULTS[fault](signal[:, 20 * 128 : 40 * 128])
    with pytest.warns(UserWarning, match=fault):
        decisions = pushed(decoder, signal, RAW.times)
    silent = [each.time for each in decisions if each.predicted is None]
    assert 20 < min(silent) < 24 and 39.9 < max(silent) < 44
    assert all(each.predicted is None for each in decisions if 24 < each.time < 40)


def test_a_stream_names_a_channel_that_is_never_a_number(decoder):
    signal = RAW.get_data()
    signal[2] = np.nan
    with pytest.warns(UserWarning, match="not a number: C4") as caught:
        assert not pushed(decoder, signal, RAW.times)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("burst", "pull"), [(16, 16), (64, 64), (64, 50)])
def test_samples_stamped_in_bursts_give_the_same_decisions(burst, pull, decoder):
    signal = RAW.get_data()
    found, expected = (
        pushed(decoder, signal, in_bursts(burst), pull),
        pushed(decoder, signal, RAW.times),
    )
    assert [(d.sample, d.predicted) for d in found] == [(d.sample, d.predicted) for d in expected]


def test_the_pretrained_decoder_takes_left_and_right_and_minds_one_class(tmp_path):
    shipped, onsets = Decoder.pretrained(), RAW.annotations.onset
    path = write_raw(marked(onsets, 6 * ["Left", "right"]), tmp_path / "a_raw.fif")
    with warnings.catch_warnings(action="ignore"):
        assert mieeg.predict(shipped, path, adapt=True)["label"].tolist() == LABELS
    path = write_raw(marked(onsets, 12 * ["left"]), tmp_path / "b_raw.fif")
    with pytest.warns(UserWarning, match="all of one class"):
        mieeg.predict(shipped, path, adapt=True)


@pytest.mark.filterwarnings("ignore:.*(class_weight|balance)")
@pytest.mark.parametrize("has_signal", [True, False])
def test_unequal_classes_are_judged_by_balanced_accuracy(has_signal, tmp_path):
    raw = planted_raw(80)
    rare = np.flatnonzero(raw.annotations.description == "T2")
    raw.annotations.delete(rare[np.arange(40) % 4 > 0])
    if not has_signal:
        raw._data[:] = np.random.default_rng(0).normal(0, 1e-5, raw._data.shape)
    trained = mieeg.train(
        mieeg.read(write_raw(raw, tmp_path / "a_raw.fif"), EVENTS), "tangent-space"
    )
    assert trained.accuracy >= 0.75 and trained.beats_chance == has_signal
    assert trained.score == pytest.approx(1 if has_signal else 0.5, abs=0.06)
    assert "balanced accuracy" in str(trained)


def session(imagery, muscle):
    """A rhythm that weakens on one side in each class, and noise above 20 Hz in one of them."""
    raw, rng = planted_raw(40), np.random.default_rng(0)
    noise, rhythm, jaw = rng.normal(0, 1e-5, (3, 4, raw.n_times))
    rhythm = 6 * mne.filter.filter_data(rhythm, 128, 9, 13)
    jaw = 2 * mne.filter.filter_data(jaw, 128, 20, None)
    for number, start in enumerate((128 * raw.annotations.onset).astype(int)):
        rhythm[2 * (number % 2), start : start + 512] *= 0.4 if imagery else 1
        noise[:, start : start + 512] += jaw[:, start : start + 512] * muscle * (number % 2)
    raw._data[:] = noise + rhythm
    return raw


@pytest.mark.parametrize(
    ("imagery", "muscle", "names", "verdict"),
    [
        (True, False, NAMES, "Go live"),
        (False, True, NAMES, "mostly muscle"),
        (True, True, NAMES, "mostly muscle"),
        (True, False, ["P3", "O1", "P4", "O2"], "no electrode is known to lie over the motor"),
    ],
)
def test_the_report_opens_with_whether_to_go_live(imagery, muscle, names, verdict, tmp_path):
    raw = session(imagery, muscle).rename_channels(dict(zip(NAMES, names, strict=True)))
    path = write_raw(raw, tmp_path / "a_raw.fif")
    trained = mieeg.train(mieeg.read(path, EVENTS), "tangent-space")
    parts = mieeg.report.sections(path, trained, events=EVENTS)
    assert trained.beats_chance and verdict in parts["In short"].partition("</p>")[0]
    assert ("Go live" in "".join(parts.values())) == (verdict == "Go live")
