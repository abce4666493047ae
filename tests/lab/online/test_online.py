import csv
import io
import json
import os
import sys
import threading
import time

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mieeg
from mieeg import Decoder, online
from mieeg_lab.online import LiveDecoder
from tests.helpers import EVENTS, NAMES, planted_raw, write_raw

RAW = planted_raw(4)
SAMPLES, STAMPS = RAW.get_data().T, 50 + RAW.times


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_raw(RAW, tmp_path_factory.mktemp("online") / "a_raw.fif")


@pytest.fixture(scope="module")
def epochs(recording):
    return mieeg.read(recording, EVENTS)


@pytest.fixture(scope="module")
def decoder(epochs):
    return Decoder("ifnet-v2", overrides={"epochs": 3, "width": 4}).fit(epochs)


def play(live, sizes, samples=SAMPLES, stamps=STAMPS):
    edges = np.cumsum(np.resize(sizes, len(stamps) * len(sizes)))
    edges = edges[edges < len(stamps)]
    return [
        d
        for chunk in zip(np.split(samples, edges), np.split(stamps, edges), strict=True)
        for d in live.push(*chunk)
    ]


@given(
    st.sampled_from([[1], [7], [250], [9999]])
    | st.lists(st.integers(0, 400), min_size=1).filter(any)
)
def test_any_chunks_give_predict_proba_at_the_same_samples(decoder, epochs, sizes):
    decisions = play(LiveDecoder(decoder, NAMES, 128, "V", step=2), sizes)
    assert [each.sample for each in decisions] == list(range(448, len(STAMPS) + 1, 256))
    at_cues = [each.probabilities for each in decisions[1::3]]
    np.testing.assert_allclose(at_cues, decoder.predict_proba(epochs), atol=1e-5)


def test_early_and_late_markers_each_give_one_decision(decoder, epochs):
    live = LiveDecoder(decoder, ["extra", *NAMES[::-1]], 128, "uV", step=None)
    assert live.mark("early", 52.0) == []
    decisions = play(live, [100], 1e6 * np.column_stack([STAMPS, SAMPLES[:, ::-1]]))
    decisions += live.mark("late", 58.0)
    assert [(each.marker, each.sample) for each in decisions] == [("early", 704), ("late", 1472)]
    np.testing.assert_allclose(
        [d.probabilities for d in decisions], decoder.predict_proba(epochs[:2]), atol=1e-5
    )


@pytest.mark.parametrize("gap", ["clock", "nan"])
def test_no_window_spans_a_gap(decoder, gap):
    samples, stamps = SAMPLES.copy(), STAMPS.copy()
    if gap == "clock":
        stamps[1200:] += 1
    else:
        samples[1190:1200, 1] = np.nan
    live = LiveDecoder(decoder, NAMES, 128, "V")
    live.mark("lost", 58.0)
    with pytest.warns(UserWarning) as caught:
        decisions = play(live, [50], samples, stamps)
    assert [str(each.message)[:13] for each in caught] == ["The signal ha", "Marker 'lost'"]
    assert min(each.sample for each in decisions if each.sample > 1200) == 1200 + 448
    assert not any(each.marker for each in decisions)


def test_a_wrong_unit_or_a_missing_channel_is_named(decoder):
    with pytest.raises(ValueError, match="probably in V"):
        play(LiveDecoder(decoder, NAMES, 128, "uV"), [250])
    with pytest.raises(ValueError, match=r"Missing channel.*Pz"):
        LiveDecoder(decoder, NAMES[:3], 128)


def test_a_replay_agrees_with_predict(lsl, decoder, recording, epochs, run, tmp_path, monkeypatch):
    monkeypatch.delattr(lsl, "resolve_streams")  # it looks for nothing
    decoder.save(tmp_path / "me.mieeg")
    status, out, _ = run(
        "stream", tmp_path / "me.mieeg", "--replay", recording, "--per-marker", "--speed", "50"
    )
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (status, [row["marker"] for row in rows]) == (0, ["T1", "T2"] * 2)
    streamed = [[float(row[f"p_{label}"]) for label in decoder.classes_] for row in rows]
    np.testing.assert_allclose(streamed, decoder.predict_proba(epochs), atol=1e-4)


def test_a_replay_adapts_as_predict_does(lsl, recording, epochs, run, tmp_path):
    decoder = Decoder(mieeg.models.get_recipe("tangent-space").aligned()).fit(epochs)
    decoder.save(me := tmp_path / "me.mieeg")
    replay = "--replay", recording, "--per-marker", "--speed", "50"
    rows = csv.DictReader(io.StringIO(run("stream", me, *replay, "--adapt")[1]))
    streamed = [[float(row[f"p_{label}"]) for label in decoder.classes_] for row in rows]
    np.testing.assert_allclose(streamed, decoder.predict_proba(epochs, adapt=True), atol=1e-4)
    assert not np.allclose(streamed, decoder.predict_proba(epochs), atol=1e-4)


def test_a_stall_is_reported_and_resumed_and_probabilities_are_published(lsl, decoder):
    info = lsl.StreamInfo("amplifier", "EEG", 4, 128, "float32", "amplifier")
    info.set_channel_names([f"EEG {name}" for name in NAMES])
    amplifier, heard, stalled = lsl.StreamOutlet(info), [], threading.Event()

    def experiment():
        listener = lsl.StreamInlet(lsl.resolve_streams(30, name="decisions")[0])
        listener.open_stream(30)
        for start in (0, 600):
            part = slice(start, start + 600)
            amplifier.push_chunk((1e6 * SAMPLES[part]).astype("float32"), STAMPS[part])
            heard.append(listener.pull_sample(30)[0].copy())
            stalled.wait(60)

    thread = threading.Thread(target=experiment)
    with pytest.warns(UserWarning) as caught:
        decisions = online.stream(decoder, "amplifier", step=2, outlet="decisions", duration=90)
        thread.start()
        first = next(decisions)
        seen = len(caught)
        threading.Thread(target=release, args=(caught, seen, stalled)).start()
        second = next(decisions)
        thread.join()
    assert (first.sample, second.sample) == (448, 600 + 448)
    np.testing.assert_allclose(heard, [first.probabilities, second.probabilities])
    assert has_stalled(caught[seen:])


def has_stalled(caught):
    return any("stalled" in str(warning.message) for warning in caught)


def release(caught, seen, event):
    deadline = time.monotonic() + 60
    while not has_stalled(caught[seen:]) and time.monotonic() < deadline:
        time.sleep(0.05)
    event.set()


def test_a_stream_that_is_not_there_is_an_error(lsl, decoder):
    with pytest.raises(ConnectionError, match="no LSL streams named 'nobody'"):
        next(online.stream(decoder, "nobody", timeout=0.2))


@pytest.mark.parametrize(
    "model",
    [
        "ifnet",
        *(
            pytest.param(m, marks=pytest.mark.slow)
            for m in ["mfanet", "stgf", "tsfcnet", "eegnet", "atcnet", "best"]
        ),
    ],
)
def test_onnx_takes_a_raw_window(model, epochs, run, tmp_path):
    decoder = Decoder(model, overrides={"epochs": 3}, class_weight={"left_hand": 2}).fit(epochs)
    decoder.save(tmp_path / "me.mieeg")
    assert run("export", tmp_path / "me.mieeg", "--onnx", tmp_path / "me.onnx")[0] == 0
    assert os.getcwd().encode() not in (tmp_path / "me.onnx").read_bytes()
    session = onnxruntime.InferenceSession(tmp_path / "me.onnx")
    described = {
        k: json.loads(v)
        for k, v in session.get_modelmeta().custom_metadata_map.items()
        if "." not in k
    }
    raw = (
        epochs.get_data(described["channels"], tmin=described["tmin"])[..., : described["n_times"]]
        + 0.001
    )
    expected = decoder.predict_proba(epochs)
    assert np.ptp(expected[:, 0]) > 0.01
    for count in (1, 4):
        np.testing.assert_allclose(
            session.run(None, {"eeg": raw[:count].astype("float32")})[0],
            expected[:count],
            atol=1e-4,
        )
    assert np.isnan(session.run(None, {"eeg": (1e6 * raw).astype("float32")})[0]).all()


@pytest.mark.parametrize("model", ["tangent-space", "best:v1"])
def test_other_models_are_not_exported(model, epochs, tmp_path):
    with pytest.raises(ValueError, match="cannot be exported"):
        online.export(Decoder(model, profile="smoke").fit(epochs), tmp_path / "me.onnx")


def test_a_missing_extra_is_named_with_its_command(decoder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[onnx\]"'):
        online.export(decoder, tmp_path / "me.onnx")
