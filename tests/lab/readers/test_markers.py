"""Which markers become trials, from recordings and from label files."""

import mne
import numpy as np
import pandas as pd
import pytest

import mieeg
from tests.helpers import NAMES, write_raw
from tests.sessions import CODES, Session, read, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
S = Session()
BITS = [code - 1 for code in S.codes]
ONSETS = S.cues / S.sfreq


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        (S.pulses(BITS), BITS),
        (S.pulses(BITS, -1), None),
        (S.held(BITS), BITS),
        (S.held(BITS, -1), BITS),
        (S.held(S.codes, 0), S.codes),
        (S.pulses(S.codes, 0.0), S.codes),
        (S.pulses(["Left", *S.words[1:]]), S.words),
        (np.where(np.arange(S.n) == 500, "Left.", S.held()), S.words),
        (S.pulses(blank="none"), S.words),
        (S.pulses([f"{word}Hand" for word in S.words]), [f"{word}Hand" for word in S.words]),
    ],
)
def test_marker_columns(column, labels, tmp_path):
    path = save(S.table(marker=column), tmp_path / "a.csv")
    S.check(mieeg.read(path), BITS if labels is None else labels)


def test_a_class_called_0_among_labels_without_pauses(tmp_path):
    session = Session(words=["0", "1", "2", "2", "0", "1", "1", "0", "2"])
    table = pd.DataFrame(np.hstack(session.trials()).T, columns=NAMES)
    path = save(table.assign(label=np.repeat(session.words, 512)), tmp_path / "a.csv")
    epochs, said = read(path, sfreq=128)
    session.check(epochs)
    assert "multiple of 4 s" in said


def annotated(tmp_path, onsets, names, spans=0, words=None, suffix="_raw.fif"):
    raw = S.raw(words=words)
    raw.annotations.append(onsets, spans, names)
    return write_raw(raw, tmp_path / f"a{suffix}")


@pytest.mark.parametrize(
    ("start", "end"), [("{}_start", "{}_end"), ("{}", "stop {}"), ("{}", "end")]
)
def test_the_ends_of_trials_are_no_classes(start, end, tmp_path):
    starts, ends = ([form.format(word) for word in S.words] for form in (start, end))
    epochs, said = read(annotated(tmp_path, ONSETS + 4, ends, words=starts))
    S.check(epochs, starts)
    assert ends[0] in said


def test_two_moments_of_each_trial_must_be_chosen_between(tmp_path):
    path = annotated(tmp_path, ONSETS - 1, [f"cue_{word}" for word in S.words])
    with pytest.raises(ValueError, match="--events"):
        mieeg.read(path)
    S.check(mieeg.read(path, ["LEFT", "right"]), [w.replace("left", "LEFT") for w in S.words])


def test_the_start_of_each_trial_is_not_set_against_its_cue(tmp_path):
    names = ["trial_start"] * 6 + ["trial_end"] * 6
    with pytest.raises(ValueError, match="--events"):
        mieeg.read(annotated(tmp_path, [*ONSETS - 1, *ONSETS + 4], names, words=["cue"] * 6))


def test_one_movement_is_set_against_rest(tmp_path):
    words = [word.replace("left", "rest") for word in S.words]
    S.check(mieeg.read(annotated(tmp_path, [1], ["begin"], words=words)), words)


def test_files_that_spell_a_class_differently(tmp_path):
    write_raw(S.raw(), tmp_path / "a_raw.fif")
    write_raw(Session(seed=1).raw(words=[w.title() for w in S.words]), tmp_path / "b_raw.fif")
    epochs, said = read(tmp_path)
    assert epochs.metadata["label"].nunique() == 2 and "spell" in said


def test_two_classes_on_one_sample_are_no_trial(tmp_path):
    epochs, said = read(annotated(tmp_path, [3], ["right"]))
    S.check(epochs, kept=slice(1, None))
    assert "two classes at once, at 3.0 s" in said


@pytest.mark.parametrize("suffix", ["_raw.fif", ".edf", ".set"])
def test_bad_spans_flag_the_trials_that_they_touch(suffix, tmp_path):
    path = annotated(tmp_path, [8, 13.5, 22], ["BAD_x", "bad y", "BAD"], [2, 1, 0], suffix=suffix)
    assert mieeg.read(path).metadata["artefact"].tolist() == [0, 1, 0, 1, 0, 0]
    S.check(mieeg.read(path, drop_artefacts=True), kept=[0, 2, 4, 5])


def test_annotations_in_another_code_page(tmp_path):
    path = write_raw(S.raw(words=[w.replace("left", "piXd") for w in S.words]), tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"piXd", "piéd".encode("latin1")))
    with pytest.raises(ValueError, match="--encoding latin1"):
        mieeg.read(path)
    assert mieeg.read(path, ["piéd", "right"], encoding="latin1").metadata["label"][0] == "piéd"


DATES = pd.to_datetime(1.7e9 + ONSETS, unit="s")


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": ONSETS, "marker": S.words},
        {"Onset (ms)": 1e3 * ONSETS, "Class": S.words},
        {"sample": S.cues, "value": S.words},
        {"trial": range(6), "start": ONSETS, "end": ONSETS + 4, "label": S.words},
        {"onset": 1.7e9 + ONSETS, "duration": 4, "description": S.words},
        {"time": 1.7e12 + 1e3 * ONSETS, "imagined": S.words},
        {"time": DATES.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), "event": S.words},
        {"time": DATES.strftime("%I:%M:%S %p"), "event": S.words},
        {"time": 25_569 + (1.7e9 + ONSETS) / 86_400, "event": S.words},
        {"onset": ONSETS[::-1], "stim_file": "a.png", "trial_type": S.words[::-1]},
        {"onset": [0, *ONSETS, 38], "label": ["start", *S.words, "n/a"]},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_label_files_with_other_headings_units_and_clocks(columns, tmp_path):
    path = save(S.table().assign(time=1.7e9 + S.times), tmp_path / "a.csv")
    S.check(mieeg.read(path, labels=save(pd.DataFrame(columns), tmp_path / "y.csv")))


def test_onsets_in_an_unstated_unit_are_refused(tmp_path):
    labels = save(pd.DataFrame({"onset": S.cues, "label": S.words}), tmp_path / "y.csv")
    with pytest.raises(ValueError, match=r"outside its 39\.0 s.*'sample'"):
        mieeg.read(save(S.table(), tmp_path / "a.csv"), labels=labels)


@pytest.mark.parametrize("name", ["y.txt", "y.csv"])
def test_annotations_that_mne_saved_from_a_cropped_run(name, tmp_path):
    raw = S.raw().set_annotations(None).set_meas_date(1.7e9)
    raw.set_annotations(mne.Annotations([*ONSETS, 10], 1, [*S.words, "BAD_blink"])).crop(1)
    raw.annotations.save(tmp_path / name)
    path = write_raw(raw.set_annotations(None), tmp_path / "a_raw.fif")
    epochs = mieeg.read(path, labels=tmp_path / name)
    S.check(epochs)
    assert epochs.metadata["artefact"].tolist() == [0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(S.words),
        ", ".join(S.words),
        "side of the body\n" + "\n".join(S.words),
        pd.Series(S.words).to_csv(),
        pd.DataFrame({"trial": range(1, 7), "label": S.words}).to_csv(index=False, sep=";"),
    ],
)
def test_labels_in_order(text, tmp_path):
    (tmp_path / "y.txt").write_text(text)
    path = save(S.table(marker=S.pulses([9] * 6)), tmp_path / "a.csv")
    S.check(mieeg.read(path, labels=tmp_path / "y.txt"))


def test_a_decoder_knows_its_markers_in_any_case(tmp_path):
    path = save(S.table(marker=S.pulses(S.codes)), tmp_path / "a.csv")
    decoder = mieeg.Decoder("tangent-space").fit(mieeg.read(path, CODES))
    save(S.table(marker=S.pulses([word.upper() for word in S.words])), path)
    assert mieeg.predict(decoder, path)["label"].tolist() == S.words
