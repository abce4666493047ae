"""Streams as amplifiers really send them, through real LSL on loopback."""

import socket
import time
import uuid
import warnings

import numpy as np
import pytest

import mieeg
from mieeg import Decoder
from mieeg_lab.online import LiveDecoder, Rule
from mieeg_lab.online.control import Control
from mieeg_lab.online.inlets import Amplifier
from mieeg_lab.online.sources import Simulator
from mieeg_lab.readers import Options
from tests.helpers import EVENTS, NAMES, planted_raw, write_raw

RAW = planted_raw(8)
MICROVOLTS = 1e6 * RAW.get_data().T
LEFT = MICROVOLTS[320:704]  # the three seconds that the decoder reads of the first trial


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_raw(RAW, tmp_path_factory.mktemp("streams") / "a_raw.fif")


@pytest.fixture(scope="module")
def decoder(recording):
    overrides = {"margin": 0.0}
    return Decoder("tangent-space", overrides=overrides).fit(mieeg.read(recording, EVENTS))


@pytest.fixture
def name():
    return f"Ann's cap {uuid.uuid4().hex[:6]}"  # an apostrophe would end LSL's own query


@pytest.fixture
def said():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: " ".join(str(each.message) for each in caught)


def outlet(lsl, name, channels=NAMES, sfreq=128, source_id="", dtype="float64", unit=None):
    info = lsl.StreamInfo(name, "EEG", len(channels), sfreq, dtype, source_id)
    info.set_channel_names(list(channels))
    if unit:
        info.set_channel_units(unit)
    return lsl.StreamOutlet(info)


def until(is_done, control):
    results, deadline = [], time.monotonic() + 60
    while not is_done(results):
        assert time.monotonic() < deadline
        results += control.push(control.source.pull())
        time.sleep(0.005)
    return results


def listen(lsl, name):
    inlet = lsl.StreamInlet(lsl.resolve_streams(30, name=name)[0])
    inlet.open_stream(30)
    return inlet


@pytest.mark.parametrize("source_ids", [("", ""), ("old", "new"), ("same", "same")])
def test_a_stream_that_returns_is_read_by_its_new_labels(lsl, decoder, name, said, source_ids):
    first = outlet(lsl, name, source_id=source_ids[0])
    control = Control(decoder, Amplifier(name, Options()))
    first.push_chunk(LEFT)
    ((before, _),) = until(len, control)
    del first
    until(lambda _: "Waiting for it" in said(), control)
    second = outlet(lsl, name, NAMES[::-1], source_id=source_ids[1], unit="millivolts")
    until(lambda _: second.has_consumers, control)
    second.push_chunk(LEFT[:, ::-1] / 1000)
    ((after, _),) = until(len, control)
    assert (after.predicted, "has resumed" in said()) == ("left_hand", True)
    np.testing.assert_allclose(after.probabilities, before.probabilities)


def test_two_streams_of_one_name_are_refused_and_other_names_are_listed(lsl, name):
    both = [outlet(lsl, name, source_id=each) for each in "ab"]
    with pytest.raises(ConnectionError, match=f"Found {len(both)} LSL streams"):
        Amplifier(name, Options())
    with pytest.raises(ConnectionError, match=f"These are there: .*{name}"):
        Amplifier("a typo", Options(), timeout=0.1)


@pytest.mark.parametrize("form", ["text", "one-hot"])
def test_markers_give_decisions_or_the_reason(lsl, decoder, name, said, form):
    eeg, kinds = outlet(lsl, name), ["blink", "left", "right"]

    def cues():
        if form == "text":
            return outlet(lsl, f"{name} cues", ["marker"], 0, dtype="string")
        return outlet(lsl, f"{name} cues", kinds, 0)

    markers = cues()
    control = Control(decoder, Amplifier(name, Options(markers=f"{name} cues")), step=None)
    del markers
    markers = cues()
    until(lambda _: "cues has resumed" in said(), control)
    start = lsl.local_clock()
    for kind in kinds[:2]:
        sample = [kind] if form == "text" else 4.0 * np.equal(kinds, kind)
        markers.push_sample(sample, timestamp=start + 2)
    eeg.push_chunk(MICROVOLTS[:900].copy(), start + RAW.times[:900])
    ((decision, command),) = until(len, control)
    assert (decision.marker, command) == ("left", "left_hand")
    assert "Marker 'blink' starts no trial. These do: left, right" in said()


def test_commands_go_out_by_lsl_and_udp_and_abstention_is_nan(lsl, decoder, name, said):
    eeg, out = outlet(lsl, name), uuid.uuid4().hex
    with socket.socket(type=socket.SOCK_DGRAM) as game:
        game.bind(("127.0.0.1", 0))
        game.settimeout(30)
        sending = {"outlet": out, "udp": game.getsockname()[1], "rule": Rule(0.5, 0, 0, 0)}
        control = Control(decoder, Amplifier(name, Options()), step=3, **sending)
        probabilities, commands = listen(lsl, out), listen(lsl, f"{out}-commands")
        railing = LEFT.copy()
        railing[:, 2] = 187_500
        eeg.push_chunk(np.vstack([railing, LEFT]), lsl.local_clock() + RAW.times[:768])
        results = until(lambda results: len(results) == 2, control)
        assert game.recv(99) == b"left_hand"
    assert [command for _, command in results] == [None, "left_hand"]
    assert "amplifier's limit: C4" in said()
    assert np.isnan(probabilities.pull_sample(30)[0]).all()
    np.testing.assert_allclose(probabilities.pull_sample(30)[0], results[1][0].probabilities)
    assert commands.pull_sample(30)[0] == ["left_hand"]


def test_a_reader_that_was_held_up_gets_the_newest_window(lsl, decoder, name, said):
    eeg = outlet(lsl, name)
    control = Control(decoder, Amplifier(name, Options()))
    eeg.push_chunk(MICROVOLTS[:5120].copy())  # forty seconds, the last of them now
    time.sleep(1.5)
    assert [decision.sample for decision, _ in until(len, control)] == [5120]
    assert "stale windows are skipped" in said()


def test_the_given_rate_replaces_the_streams(lsl, decoder, recording, name):
    eeg = outlet(lsl, name, sfreq=250)
    control = Control(decoder, Amplifier(name, Options(sfreq=128)))
    eeg.push_chunk(LEFT, lsl.local_clock() + RAW.times[:384])
    expected = decoder.predict_proba(mieeg.read(recording, EVENTS))[0]
    np.testing.assert_allclose(until(len, control)[0][0].probabilities, expected)


@pytest.mark.parametrize("burst", [1, 16, 64])
@pytest.mark.parametrize("stated", [100, 128, 250])
def test_a_wrong_rate_is_named_however_the_samples_are_stamped(decoder, said, stated, burst):
    live = LiveDecoder(decoder, NAMES, stated)
    stamps = (np.arange(1536) // burst + 1) * burst / 128
    decisions = []
    for start in range(0, len(stamps), 24):  # which splits bursts
        decisions += live.push(MICROVOLTS[start : start + 24], stamps[start : start + 24])
    assert said().count("about 128 samples arrive in a second") == (stated != 128)
    assert stated != 128 or decisions[-1].sample > 1500


def test_a_gap_is_not_taken_for_a_wrong_rate(decoder, said):
    stamps = RAW.times + 3 * (RAW.times > 5) + 0.7 * (RAW.times > 7)
    LiveDecoder(decoder, NAMES, 128, step=5).push(MICROVOLTS, stamps)
    assert "gap" in said() and "rate" not in said()


def test_ctrl_c_has_its_status(decoder, recording, run, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    decoder.save(tmp_path / "me.mieeg")
    monkeypatch.setattr(LiveDecoder, "push", interrupt)
    assert run("stream", tmp_path / "me.mieeg", "--replay", recording)[0] == 130


def test_the_pretrained_decoder_follows_the_simulator():
    decoder, person = Decoder.pretrained("left-right-rest"), Simulator(speed=1e9, seed=0)
    assert np.ptp(decoder.span_) <= 2 and decoder.span_[0] >= 0.5
    control = Control(decoder, person, step=1, adapt=True)
    said = {name: [] for name in decoder.classes_}
    for person.imagining in ["rest", "left_hand", "rest", "right_hand"] * 4:
        results = [each for _ in range(4) for each in control.push(person.pull())]
        said[person.imagining] += [decision.probabilities for decision, _ in results[-2:]]
    assert [np.mean(own, axis=0).argmax() for own in said.values()] == [0, 1, 2]
