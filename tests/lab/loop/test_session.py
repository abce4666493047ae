"""`record` and its server, with a few lines of HTTP in the page's place."""

import contextlib
import json
import threading
import time
import urllib.error
import urllib.request

import mne
import numpy as np
import pytest

import mieeg
from mieeg_lab.loop import Session
from mieeg_lab.loop.lights import Lights
from mieeg_lab.loop.recorder import Recorder
from mieeg_lab.online.sources import Simulator
from tools import loopback


def ask(url, message=None, **headers):
    data = None if message is None else json.dumps(message).encode()
    with urllib.request.urlopen(urllib.request.Request(url, data, headers), timeout=60) as reply:
        return reply.read()


def state_when(url, is_ready=bool):
    with urllib.request.urlopen(url + "states", timeout=60) as lines:
        states = (json.loads(line[5:]) for line in lines if line.strip())
        return next(filter(is_ready, states))


def show_a_trial(url):
    """Do what the page does, and return the trial's class once it is saved."""
    state = state_when(url)
    ask(url + "report", {"start": True})
    time.sleep(0.05 + 1.5 / state["speed"])
    label, onset = state["next"]["label"], float(ask(url + "clock"))
    ask(url + "report", {"imagine": label})
    time.sleep(4 / state["speed"])
    trial = {"index": state["done"], "label": label, "onset": onset, "end": onset + 4}
    ask(url + "report", trial | {"imagine": None})
    assert state_when(url, lambda s: s["answered"] > state["answered"])["done"] == state["done"] + 1
    return label


@contextlib.contextmanager
def running(session):
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield session.url
    finally:
        with contextlib.suppress(OSError):
            ask(session.url + "report", {"finish": True})
        thread.join()


def test_killing_record_leaves_every_finished_trial(tmp_path):
    out = tmp_path / "me_raw.fif"
    with loopback.serving("record", "--simulated", "--speed", 8, "--out", out) as (process, url):
        labels = [show_a_trial(url) for _ in range(5)]
        process.kill()
    assert mieeg.read(out).metadata["label"].tolist() == labels
    assert list(tmp_path.iterdir()) == [out]


def test_cues_are_balanced_in_each_block_and_rest_is_read_as_a_class(tmp_path):
    session = Session(Simulator(speed=10), tmp_path / "me_raw.fif", n_trials=27)
    cues = [session.cue(index) for index in range(27)]
    assert np.unique(cues[:24], return_counts=True)[1].tolist() == [8, 8, 8]
    assert len(set(cues[24:])) == 3 and cues[:24] != cues[:3] * 8
    with running(session):
        pass
    assert not list(tmp_path.iterdir())
    session = Session(Simulator(speed=10), tmp_path / "me_raw.fif", n_trials=3)
    with running(session) as url:
        labels = [show_a_trial(url) for _ in range(3)]
    assert sorted(labels) == ["left_hand", "rest", "right_hand"]
    assert mieeg.read(tmp_path / "me_raw.fif").metadata["label"].tolist() == labels


def test_only_its_own_page_is_answered():
    session = Session(Simulator(), None)
    with running(session) as url:
        assert b"<script" in ask(url) and url.startswith("http://127.0.0.1:")
        for address, message, headers in [
            (url + "clock", None, {"Host": "example.org:80"}),
            (url + "report", {"finish": True}, {"Origin": "http://example.org"}),
            (url + "report", {"finish": True}, {"Origin": "null"}),
            (url.rsplit("/", 2)[0] + "/states", None, {}),
            (url + "../session.py", None, {}),
            (url + "report", ["finish"], {}),
        ]:
            with pytest.raises(urllib.error.HTTPError, match=r"40[034]"):
                ask(address, message, **headers)
        ask(url + "report", {"index": 0, "label": "rest", "onset": "soon"})
        state = state_when(url, lambda state: state["answered"])
        assert state["next"] and state["done"] == 0


@pytest.mark.parametrize("command", ["record", "play"])
def test_a_recording_is_never_replaced(run, tmp_path, command):
    (out := tmp_path / "me_raw.fif").write_bytes(b"precious")
    status, _, errors = run(command, "--simulated", "--no-browser", "--out", out)
    assert (status, "never replaced" in errors, out.read_bytes()) == (2, True, b"precious")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out me.csv", "FIF file"),
        ("--classes left,Left", "two or more different classes"),
        ("--classes left", "two or more different classes"),
        ("--trials 0", "--trials"),
        ("--speed 0", "speed"),
        ("--port 99999", "--port"),
    ],
)
def test_bad_flags_are_named(run, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    status, _, errors = run("record", "--simulated", "--no-browser", "--out=a.fif", *flags.split())
    assert (status, cause in errors, list(tmp_path.iterdir())) == (2, True, [])


def ramp(recorder, start, stop, burst=1):
    """Feed samples that hold their own true time, stamped when their burst arrives."""
    index = np.arange(250 * start, 250 * stop).astype(int)
    recorder.add(np.tile(index[:, None] / 250, 8), (index // burst * burst + burst - 1) / 250)


@pytest.mark.parametrize("burst", [1, 31, 125])
def test_a_marker_lies_on_its_sample_and_a_trial_with_a_gap_is_not_kept(tmp_path, burst):
    source = Simulator()
    recorder = Recorder(tmp_path / "me_raw.fif", source)
    ramp(recorder, 100, 106.1, burst)
    assert not recorder.has_passed(106.3)
    ramp(recorder, 106.1, 110, burst)
    assert recorder.has_passed(106.3) and recorder.keep("left", 102.3, 106.3)
    ramp(recorder, 110.4, 116, burst)  # samples are lost without a word
    assert not recorder.keep("right", 109, 113)
    source.breaks += 1
    ramp(recorder, 200, 212, burst)
    assert not recorder.keep("right", 199.7, 203.7)
    assert recorder.keep("right", 206.1, 210.1)
    recorder.close()
    raw = mne.io.read_raw(recorder.path)
    assert raw.annotations.description.tolist() == ["left", "BAD boundary", "right"]
    at_markers = raw.get_data()[0, raw.time_as_index(raw.annotations.onset, use_rounding=True)]
    np.testing.assert_allclose(1e6 * at_markers, [102.3, 200, 206.1], atol=0.005)


def test_a_file_that_appears_meanwhile_is_kept_too(tmp_path):
    recorder = Recorder(out := tmp_path / "me_raw.fif", Simulator())
    out.write_bytes(b"precious")
    ramp(recorder, 0, 8)
    with pytest.warns(UserWarning, match="2-me_raw.fif"):
        recorder.keep("left", 2, 6)
        recorder.close()
    assert out.read_bytes() == b"precious" and len(mne.io.read_raw(recorder.path).annotations) == 1


def test_each_light_names_its_electrodes_fault():
    source = Simulator(speed=1e9, seed=0)
    lights = Lights(source)
    assert set(lights.states().values()) == {"no signal"}
    samples = np.vstack([source.pull()[0] for _ in range(2)]) + 40_000
    samples[:, 2] += np.random.default_rng(0).normal(0, 200, 500)
    samples[:, 3], samples[:, 4] = 187_500, np.nan
    lights.add(samples)
    faults = {name: state for name, state in lights.states().items() if state != "good"}
    assert faults == {"C3": "noisy", "Cz": "flat", "C4": "no signal"}
