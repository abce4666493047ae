import re
import zipfile

import mne
import mne_bids
import numpy as np
import pytest
from scipy.io import savemat

import mieeg
from mieeg.data import labels_of
from mieeg.data.channels import CHANNELS_2A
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

pytestmark = pytest.mark.filterwarnings("ignore:.*states no unit")
RAW = planted_raw(4)
ROWS = as_rows(RAW)
TRIALS = np.stack([RAW.get_data()[:, 128 + 768 * i :][:, :640] for i in range(4)])
LABELS = ["left_hand", "right_hand"] * 2


def assert_planted(epochs, labels=LABELS, trials=TRIALS):
    assert (epochs.ch_names, epochs.info["sfreq"], epochs.tmin) == (NAMES, 128, -1)
    assert labels_of(epochs).tolist() == labels
    np.testing.assert_allclose(epochs.get_data(), trials, atol=5e-9)


def write(path):
    return write_xdf(path, RAW) if path.suffix == ".xdf" else write_raw(RAW, path)


FILES = ["a.edf", "a.bdf", "a_raw.fif", "a.vhdr", "a.set", "a.csv", "a.xdf"]


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_trials(name, tmp_path):
    assert_planted(mieeg.read(write(tmp_path / name), EVENTS))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", ["empty", "truncated", "mislabelled"])
def test_damaged_files_are_refused_by_name(name, damage, tmp_path):
    path = write(tmp_path / name)
    holder = path.with_suffix(".eeg") if name == "a.vhdr" and damage != "mislabelled" else path
    content = holder.read_bytes()
    cut = content[: content.index(b",", len(content) * 2 // 3)]
    holder.write_bytes({"empty": b"", "truncated": cut, "mislabelled": b"\x89PNG\0" * 999}[damage])
    with pytest.raises(ValueError, match=f"Cannot read .*{name}"):
        mieeg.read(path, EVENTS)


def test_a_header_that_claims_too_much_is_refused_at_once(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:236] + b"99999999" + path.read_bytes()[244:])
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("x.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
        )
    for each in (path, tmp_path / "a.npz"):
        with pytest.raises(ValueError, match="past the limit"):
            mieeg.read(each)


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16"},
        {"encoding": "utf-16-be"},
        {"encoding": "cp1252", "above": "# Größe in µV\n"},
        {"end": "\r\n"},
        {"end": "\r"},
        {"end": "\n\n"},
        {"end": "\n,,,,,\n"},
        {"end": "\n# pause\n"},
        {"separator": "\t"},
        {"separator": "; "},
        {"separator": " "},
        {"separator": ";", "rows": commas(ROWS)},
        {"separator": "\t", "rows": commas(ROWS)},
        {"rows": [[f'"{cell}"' for cell in row] for row in commas(ROWS)]},
        {"rows": [[cell.upper() for cell in ROWS[0]], *ROWS[1:]]},
        {"rows": [["Time (s)", *(f"EEG {n}-Ref (µV)" for n in NAMES), "Label"], *ROWS[1:]]},
        {"rows": [ROWS[0], ["s", *["uV"] * 4, ""], *ROWS[1:]]},
        {"rows": [[*row, ""] for row in ROWS]},
        {"rows": [[str(i) if i else "", *row] for i, row in enumerate(ROWS)]},
        {"rows": [[*row, f"{i % 7 / 9:.2f}" if i else "Accel X"] for i, row in enumerate(ROWS)]},
        {"rows": as_rows(RAW, 1)},
        {"rows": [ROWS[0], ["s", *"-----"], *ROWS[1:]]},
        {"rows": [[*row, "ok" if i else "Remarks"] for i, row in enumerate(ROWS)]},
        {"rows": [*ROWS[:2], ["recording resumed"], *ROWS[2:]]},
        {"rows": as_rows(RAW, 1e3)},
        {"above": "My recording, 12 March\n\n"},
        {"above": "Session 2,,,,,\nsep=,\n"},
    ],
)
def test_text_gives_the_same_trials_however_it_was_saved(form, tmp_path):
    assert_planted(mieeg.read(write_rows(tmp_path / "a.csv", **{"rows": ROWS, **form}), EVENTS))


def test_without_a_header_clocks_counters_and_markers_are_recognised(tmp_path):
    rows = [[str(i % 256), *row[:-1], row[-1][1:] or "0"] for i, row in enumerate(ROWS[1:])]
    path = write_rows(tmp_path / "a.txt", rows)
    assert_planted(mieeg.read(path, {1: "left_hand", 2: "right_hand"}, channels=NAMES))
    with pytest.raises(ValueError, match="3 names for its 4"):
        mieeg.read(path, channels=NAMES[:3])


@pytest.mark.parametrize(
    ("rows", "message", "option"),
    [
        ([row[1:] for row in ROWS], "--sfreq", {"sfreq": 128}),
        (as_rows(RAW, 1e9), "--unit", {"unit": "nV"}),
        ([ROWS[0][1:], *ROWS[1:]], "--columns", {"columns": ROWS[0]}),
        (
            [[*row, row[-1] if i else "event"] for i, row in enumerate(ROWS)],
            "--markers",
            {"markers": "event"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(rows, message, option, tmp_path):
    path = write_rows(tmp_path / "a.csv", rows)
    with pytest.raises(ValueError, match=message):
        mieeg.read(path, EVENTS)
    assert_planted(mieeg.read(path, EVENTS, **option))


def test_a_cell_that_is_no_number_is_found(tmp_path):
    rows = [list(row) for row in ROWS]
    rows[99][2] = "12..5"
    with pytest.raises(ValueError, match=r"line 100 has '12\.\.5' under Cz"):
        mieeg.read(write_rows(tmp_path / "a.csv", rows), EVENTS)


@pytest.mark.parametrize("line", [1, 99])
def test_a_spreadsheets_error_is_neither_a_header_nor_a_comment(line, tmp_path):
    rows = [list(row) for row in ROWS]
    rows[line][0] = "#DIV/0!"
    assert_planted(mieeg.read(write_rows(tmp_path / "a.csv", rows), EVENTS, sfreq=128))


def test_markers_that_are_passed_over_are_named(tmp_path):
    raw = RAW.copy()
    raw.annotations.rename(EVENTS).append(1, 0, "lfet")
    with pytest.warns(UserWarning, match="Not taken as classes: 'lfet' × 1"):
        assert_planted(mieeg.read(write_raw(raw, tmp_path / "a_raw.fif")))


def test_a_wrongly_stated_unit_is_named(tmp_path):
    path = write_raw(RAW.copy().apply_function(lambda x: x * 1e6), tmp_path / "a_raw.fif")
    with pytest.raises(ValueError, match="probably in uV"):
        mieeg.read(path, EVENTS)
    assert_planted(mieeg.read(path, EVENTS, unit="uV"))


def test_labels_on_every_sample_in_a_stimulus_channel_and_in_a_file(tmp_path):
    names = np.full(RAW.n_times, "0", dtype=object)
    codes = np.zeros((1, RAW.n_times))
    for trial, label in enumerate(LABELS):
        names[256 + 768 * trial :][:512], codes[0, 256 + 768 * trial] = label, 769 + trial % 2
    rows = [[*row[:-1], name] for row, name in zip(ROWS, ["label", *names], strict=True)]
    assert_planted(mieeg.read(write_rows(tmp_path / "a.csv", rows)))
    raw = RAW.copy().set_annotations(None)
    raw.add_channels([mne.io.RawArray(codes, mne.create_info(["STI"], 128, "stim"))])
    assert_planted(mieeg.read(write_raw(raw, tmp_path / "a_raw.fif")))
    onsets = [["onset", "label"], *([str(2 + 6 * i), label] for i, label in enumerate("abba"))]
    assert_planted(
        mieeg.read(tmp_path / "a_raw.fif", labels=write_rows(tmp_path / "y.tsv", onsets, "\t")),
        list("abba"),
    )


@pytest.fixture
def graz(tmp_path):
    """A file like 2a's, with its placeholder names, a rejected trial and no eye calibration."""

    def make(cues, gap=None):
        known = {0: "Fz", 7: "C3", 9: "Cz", 11: "C4", 19: "Pz"}
        numbers = iter(range(17))
        names = [f"EEG-{known[i] if i in known else next(numbers)}" for i in range(22)]
        signal = np.random.default_rng(0).normal(0, 10, (23, 250 * 34))
        if gap is not None:
            signal[:, 2700:2800] = gap
        events = [(0, 32766), (500, 1023)]
        events += [
            e for i, c in enumerate(cues) for e in [(500 + 2000 * i, 768), (1000 + 2000 * i, c)]
        ]
        return write_gdf(tmp_path / "A04.gdf", signal, [*names, "EOG-left"], 250, events)

    return make


def test_graz_codes_names_and_flags(graz):
    epochs = mieeg.read(graz([772, 769, 771, 770]))
    assert epochs.ch_names == [*CHANNELS_2A, "EOG-left"]
    assert labels_of(epochs).tolist() == ["tongue", "left_hand", "feet", "right_hand"]
    assert epochs.metadata["artefact"].tolist() == [True, False, False, False]
    assert len(mieeg.read(graz([772, 769, 771, 770]), drop_artefacts=True)) == 3


def test_unknown_cues_are_predicted_but_scored_only_with_their_labels(graz, tmp_path):
    decoder = mieeg.Decoder("tangent-space").fit(mieeg.read(graz([769, 770] * 2)))
    path = graz([783] * 4)
    assert len(decoder.predict(mieeg.read(path))) == 4
    assert mieeg.predict(decoder, path)["label"].isna().all()
    with pytest.raises(ValueError, match="label file"):
        decoder.score(mieeg.read(path))
    savemat(tmp_path / "y.mat", {"classlabel": [1, 2, 1, 2]})
    labelled = mieeg.read(path, labels=tmp_path / "y.mat")
    assert labels_of(labelled).tolist() == LABELS
    assert labelled.metadata["artefact"].sum() == 1
    (tmp_path / "y.txt").write_text("1\n2\n1\n")
    with pytest.raises(ValueError, match=r"4 cues.*3 labels"):
        mieeg.read(path, labels=tmp_path / "y.txt")


@pytest.mark.parametrize("gap", [np.nan, -1600.0])
def test_no_trial_crosses_a_gap(graz, gap):
    with pytest.warns(UserWarning, match=r"gap.*10\.8 s"):
        epochs = mieeg.read(graz([769, 770] * 2, gap))
    assert np.abs(epochs.get_data()).max() < 1e-4
    assert epochs.tmin == -0.8


def test_lost_samples_are_found_by_the_clock(tmp_path):
    lost = slice(1100, 1150)
    rows = [row for i, row in enumerate(ROWS) if not lost.start < i <= lost.stop]
    for path in write_rows(tmp_path / "a.csv", rows), write_xdf(tmp_path / "a.xdf", RAW, lost):
        with pytest.warns(UserWarning, match=r"Dropped 1 of 4 trials.*8\.0 s"):
            epochs = mieeg.read(path, EVENTS)
        assert_planted(epochs, ["left_hand", "left_hand", "right_hand"], TRIALS[[0, 2, 3]])


def test_flat_channels_are_dropped_with_a_warning(tmp_path):
    path = write_raw(
        RAW.copy().apply_function(lambda x: 0 * x + 1e-3, "Pz"), tmp_path / "a_raw.fif"
    )
    with pytest.warns(UserWarning, match="flat.*Pz"):
        assert mieeg.read(path, EVENTS).ch_names == NAMES[:3]


def test_markers_that_are_absent_or_unchosen_list_those_present(tmp_path):
    path = write(tmp_path / "a.edf")
    with pytest.raises(ValueError, match=re.escape("'T1' × 2, 'T2' × 2")):
        mieeg.read(path, {"go": "left"})
    with pytest.raises(ValueError, match="'T3'"):
        mieeg.read(path, {"T1": "left", "T3": "right"})


@pytest.mark.parametrize(
    "save", [lambda p, v: savemat(p / "a.mat", v), lambda p, v: np.savez(p / "a.npz", **v)]
)
def test_arrays_in_any_order(save, tmp_path):
    variables = {"X": TRIALS.transpose(2, 1, 0) * 1e6, "y": LABELS, "fs": 128, "ch_names": NAMES}
    save(tmp_path, variables)
    with pytest.raises(ValueError, match=r"ambiguous.*--axes"):  # four trials of four channels
        mieeg.read(tmp_path)
    assert_planted(mieeg.read(tmp_path, axes="times,channels,trials", tmin=-1))
    save(tmp_path, variables | {"X": variables["X"][..., :3], "y": LABELS[:3], "tmin": -1})
    assert_planted(mieeg.read(tmp_path), LABELS[:3], TRIALS[:3])


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", X=TRIALS, y=np.array(LABELS, dtype=object), sfreq=128)
    with pytest.raises(ValueError, match="y is pickled"):
        mieeg.read(tmp_path / "a.npz")


def test_a_bids_folder_with_its_sidecars(tmp_path):
    raw = RAW.copy()
    raw.annotations.rename(EVENTS)
    for session in "12":
        path = mne_bids.BIDSPath("01", session, "imagery", root=tmp_path, datatype="eeg")
        mne_bids.write_raw_bids(
            raw,
            path,
            format="BrainVision",
            allow_preload=True,
            event_id=dict(zip(LABELS[:2], (1, 2), strict=True)),
        )
    epochs = mieeg.load(tmp_path)
    assert_planted(epochs, LABELS * 2, np.tile(TRIALS, (2, 1, 1)))
    assert epochs.metadata["session"].tolist() == ["1"] * 4 + ["2"] * 4
