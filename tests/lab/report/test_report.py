"""What the report finds in sessions whose faults and rhythms were planted."""

import html
import re

import numpy as np
import pytest

import mieeg
from mieeg_lab.quality import assess
from mieeg_lab.readers import Options, open_recording
from mieeg_lab.report import measures
from tests.helpers import write_raw
from tests.sessions import WORDS, Session, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CAP = ["C3", "Cz", "C4", "Pz", "Fp1", "Fp2", "O1", "O2", "T7", "T8"]


def imagining(n_chans=10, glance=0):
    """A 10 Hz rhythm on channels 0 and 2 that halves opposite the hand; the eyes may follow."""
    session = Session(n_chans, words=WORDS * 5)
    rhythm = 30 * np.sin(2 * np.pi * 10 * session.times + session.rng.uniform(0, 6, (2, 1)))
    for cue, word in zip(session.cues, session.words, strict=True):
        rhythm[int(word == "left"), cue : cue + 512] /= 2
        session.x[4:5, cue + 64 : cue + 256] += glance * (word == "left")
    session.x[[0, 2]] += rhythm
    return session


def text_of(path):
    body = path.read_text("utf-8").split("<body data-")[1]
    return html.unescape(re.sub(r"<[^>]*>", " ", body))


def test_each_fault_is_pinned_on_its_electrode(tmp_path):
    session = Session(10)
    clean = assess(open_recording(write_raw(session.raw(CAP), tmp_path / "a_raw.fif"), Options()))
    assert clean.faults == {}
    np.testing.assert_allclose(clean.size, 12 * np.sqrt(36 / 64), rtol=0.1)  # white noise's share
    x = session.x
    x[0], x[1], x[3], x[4], x[5] = 0, x[1].clip(-20, 20), x[2] + x[3] / 50, 9 * x[4], x[5] / 9
    x[6] += 99 * np.sin(2 * np.pi * 50 * session.times)
    x[7, 2000:2200] = 500
    x[8, ::100] += 150
    faults = assess(open_recording(write_raw(session.raw(CAP), tmp_path / "b_raw.fif"), Options()))
    assert faults.faults == {
        "flat": [("C3",)],
        "railing": [("Cz",), ("O2",)],
        "bridged": [("C4", "Pz")],
        "noisy": [("Fp1",)],
        "faint": [("Fp2",)],
        "spiky": [("T7",)],
        "humming": [("O1",)],
    }


@pytest.mark.parametrize("tmin", [-1, 0])
def test_the_weakening_is_found_where_it_was_planted_and_not_in_noise(tmin, tmp_path):
    def weakening(session, name):
        epochs = mieeg.read(write_raw(session.raw(CAP), tmp_path / name)).crop(tmin)
        return measures.measure_rhythms(epochs).weakening()

    found = weakening(imagining(), "a_raw.fif")
    assert found.drop(columns="percent").to_numpy().tolist() == [
        ["left", "C4", "mu", True],
        ["right", "C3", "mu", True],
    ]
    np.testing.assert_allclose(found["percent"], -73 if tmin else -48, atol=5)
    assert not weakening(Session(10, words=WORDS * 5), "b_raw.fif")["clear"].any()


def test_patterns_point_at_the_opposite_side(tmp_path):
    epochs = mieeg.read(write_raw(imagining().raw(CAP), tmp_path / "a_raw.fif"))
    maps = measures.patterns(mieeg.Decoder("tangent-space").fit(epochs), epochs)
    assert [CAP[maps[side][0].argmin()] for side in ("left", "right")] == ["C4", "C3"]


@pytest.mark.parametrize("glance", [0, 60])
def test_the_page_of_a_training(glance, run, tmp_path):
    path, page = write_raw(imagining(10, glance).raw(CAP), tmp_path / "a.edf"), tmp_path / "me.html"
    command = "train", path, "--model", "tangent-space", "--out", tmp_path / "me", "--report", page
    assert run(*command)[0] == 0
    text = text_of(page)
    assert "right 100% of the time (95% interval 89% to 100%)" in text
    assert "left: the mu rhythm weakens, most clearly at C4" in text
    assert ("near the eyes alone predicts" in text) == ("Rule out the eyes" in text) == bool(glance)
    assert "Record more" in text and ("Go live" in text) != bool(glance)
    assert len(re.findall(r'<figure><img src="data:', page.read_text("utf-8"))) == 7
    assert not re.search(r'<(script|img|link)[^>]* (src|href)="(?!data:)', page.read_text("utf-8"))


def test_three_unplaced_channels_with_names_that_stay_text(run, tmp_path):
    session, page = imagining(3), tmp_path / "me.html"
    words = [w.replace("left", "<script>").replace("right", '$"><img>$') for w in session.words]
    path = write_raw(session.raw(["<i>a", "$b^$", "_c"], words), tmp_path / "&lt;_raw.fif")
    assert run("inspect", path, "--report", page)[0] == 0
    body = page.read_text("utf-8").split("<body data-")[1]
    assert not re.search(r"<script|<img>|<i>", body)
    assert all(name in text_of(page) for name in ("<script>: the mu", "<i>a", "&lt;_raw.fif"))
    assert "--overwrite" in run("inspect", path, "--report", page)[2]
    assert ".html" in run("inspect", path, "--report", tmp_path / "me.pdf")[2]
    assert "never replaced" in run("inspect", path, "--report", path, "--overwrite")[2]


def test_a_recording_with_no_markers_and_trials_with_no_baseline(tmp_path):
    session = Session()
    mieeg.report.write(tmp_path / "a.html", save(session.table(), tmp_path / "a.csv"))
    assert "No labelled trials" in text_of(tmp_path / "a.html")
    np.savez(tmp_path / "b.npz", X=session.trials(0, 1), y=session.words, fs=128)
    mieeg.report.write(tmp_path / "b.html", tmp_path / "b.npz")
    assert "6 trials (left × 3, right × 3)" in text_of(tmp_path / "b.html")
