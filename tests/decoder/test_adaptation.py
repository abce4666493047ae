"""Adapting to a session without labels, and learning from other people."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mieeg
from mieeg import Decoder
from mieeg.data.trials import join
from mieeg.decoder import adaptation, borrowing
from mieeg.models import get_recipe
from mieeg.models.best import LINEAR, SHARED
from mieeg_lab.online import LiveDecoder
from tests.helpers import EVENTS, NAMES, planted_raw, write_raw

RAW = planted_raw(32, seed=1)


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Monday's trials, and Tuesday's, on which C3 is twelve times as loud."""
    folder = tmp_path_factory.mktemp("days")
    raws = {"monday_raw.fif": planted_raw(16), "tuesday_raw.fif": RAW}
    monday, tuesday = (mieeg.read(write_raw(raw, folder / n), EVENTS) for n, raw in raws.items())
    tuesday.get_data(copy=False)[:, 0] *= 12
    monday.metadata["session"], tuesday.metadata["session"] = "monday", "tuesday"
    return monday, tuesday


@pytest.fixture(scope="module")
def linear(days):
    return Decoder(LINEAR).fit(days[0])


@pytest.fixture(scope="module")
def best(days):
    return Decoder("best", profile="smoke").fit(days[0])


def person(days, subject):
    trials = join(days)
    trials.metadata["subject"] = subject
    signal = trials.get_data(copy=False)
    signal += np.random.default_rng(subject).normal(0, 3e-6, signal.shape)
    return trials


@pytest.mark.parametrize("recipe", [LINEAR, get_recipe("tangent-space").aligned()])
def test_adapting_undoes_a_change_of_gain(recipe, days):
    monday, tuesday = days
    decoder = Decoder(recipe).fit(monday)
    before = decoder.predict_proba(tuesday)
    assert decoder.score(tuesday) < 0.6
    assert decoder.adapt(tuesday[:16]).score(tuesday[16:]) == 1
    assert decoder.score(tuesday, adapt=True) > 0.85
    np.testing.assert_array_equal(decoder.predict_proba(tuesday), before)


def test_labels_are_never_read(best, days):
    tuesday, shuffled = days[1], days[1].copy()
    order = np.random.default_rng(0).permutation(len(tuesday))
    shuffled.events[:, 2] = tuesday.events[order, 2]
    shuffled.metadata["label"] = tuesday.metadata["label"].to_numpy()[order]
    for decode in (
        lambda trials: best.predict_proba(trials, adapt=True),
        lambda trials: best.adapt(trials).predict_proba(tuesday),
    ):
        np.testing.assert_array_equal(decode(tuesday), decode(shuffled))


def test_a_decision_depends_on_earlier_signal_and_not_on_later(best, days):
    tuesday, changed = days[1], days[1].copy()
    changed.get_data(copy=False)[10:20, 1] *= 2
    first, second = (best.predict_proba(each, adapt=True) for each in (tuesday, changed))
    np.testing.assert_array_equal(first[:10], second[:10])
    assert np.abs(first - second)[20:].max(axis=1).min() > 0
    np.testing.assert_allclose(best.predict_proba(tuesday[:3], adapt=True), first[:3], atol=1e-6)
    np.testing.assert_array_equal(*(best.predict_proba(each)[20:] for each in (tuesday, changed)))


def test_each_session_starts_afresh(linear, days):
    apart = np.vstack([linear.predict_proba(day, adapt=True) for day in days])
    np.testing.assert_allclose(linear.predict_proba(join(days), adapt=True), apart)


@pytest.mark.parametrize("trials", [slice(0, 1), slice(6, 8)])
@pytest.mark.parametrize(("channels", "gain"), [(0, 300), (0, 0), (slice(None), 0)])
def test_an_artefact_or_a_flat_channel_spoils_only_its_own_trials(
    linear, days, trials, channels, gain
):
    spoiled = days[1].copy()
    spoiled.get_data(copy=False)[trials, channels] *= gain
    clean, found = (linear.predict_proba(each, adapt=True) for each in (days[1], spoiled))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[12:], clean[12:], atol=0.04)


def test_a_channel_that_dies_leaves_the_others_to_decode(linear, days):
    spoiled = days[1].copy()
    spoiled.get_data(copy=False)[8:, 0] = 0
    truth = spoiled.metadata["label"].to_numpy()
    assert (linear.predict(spoiled, adapt=True) == truth)[8:].all()


def test_a_model_without_alignment_says_so(days, run):
    decoder = Decoder("csp-lda").fit(days[0])
    for attempt in (
        lambda: decoder.adapt(days[1]),
        lambda: decoder.predict(days[1], adapt=True),
        lambda: LiveDecoder(decoder, NAMES, 128, adapt=True),
    ):
        with pytest.raises(ValueError, match="csp-lda cannot adapt"):
            attempt()
    status, _, error = run("evaluate", "simulated", "--model", "csp-lda", "--adapt")
    assert status == 2 and "Use the model best" in error


def test_the_table_says_which_rows_adapted(days, tmp_path):
    trials, out = person(days, 1), tmp_path / "results.csv"
    fixed, adapted = (mieeg.evaluate(LINEAR, trials, adapt=a, out=out) for a in (False, True))
    assert list(mieeg.evaluation.read_table(out)["setting"]) == ["", "adapt"]
    assert fixed["accuracy"][0] < 0.9 < adapted["accuracy"][0]


def stream(decoder, sizes, samples, step=1.0):
    live = LiveDecoder(decoder, NAMES, 128, "V", step, adapt=True)
    for onset in RAW.annotations.onset if step is None else ():
        live.mark("cue", onset)
    edges = np.cumsum(np.resize(sizes, len(samples)))
    chunks = np.split(np.arange(len(samples)), edges[edges < len(samples)])
    found = [each for chunk in chunks for each in live.push(samples[chunk], RAW.times[chunk])]
    return np.array([[each.sample, *each.probabilities] for each in found])


@settings(max_examples=6)
@given(st.lists(st.integers(1, 700), min_size=1, max_size=4))
def test_a_stream_gives_the_same_decisions_in_chunks_of_any_size(linear, sizes):
    samples = RAW.get_data().T[:2400]
    np.testing.assert_array_equal(stream(linear, sizes, samples), stream(linear, [2400], samples))


def test_a_stream_with_markers_decides_as_predict_does(best, tmp_path):
    table = mieeg.predict(best, write_raw(RAW, tmp_path / "a_raw.fif"), adapt=True)
    live = stream(best, [100], RAW.get_data().T[:5000], step=None)
    assert len(live) == 6
    np.testing.assert_allclose(live[:, 1:], table.filter(like="p_")[:6], atol=1e-5)


def test_a_stream_recovers_from_a_gap_and_an_artefact(linear):
    samples = RAW.get_data().T
    broken = samples.copy()
    broken[1200:1210], broken[3500:3520, 0] = np.nan, 0.01
    with warnings.catch_warnings(action="ignore"):
        clean, found = (stream(linear, [500], each, step=None) for each in (samples, broken))
    assert len(found) == len(clean) - 1
    np.testing.assert_allclose(found[-15:], clean[-15:], atol=0.03)


def test_a_running_alignment_forgets_and_so_stays_small(linear, days, monkeypatch):
    monkeypatch.setattr(adaptation, "MEMORY", 20)
    data, layout = linear.unpack(days[1])
    long, short = (adaptation.Running(linear.pipelines_[0]) for _ in range(2))
    long.window_probabilities(2 * data, layout)
    found = [each.window_probabilities(data, layout)[20:] for each in (long, short)]
    np.testing.assert_array_equal(*found)
    assert len(long._seen) == 20


def test_a_mirror_swaps_the_sides_of_the_cap_and_of_the_classes(days):
    trials = Decoder()._training_set(days[0], None)
    image = borrowing.mirrored(trials)
    np.testing.assert_array_equal(image.data, trials.data[:, [2, 1, 0, 3]])
    np.testing.assert_array_equal(image.y, 1 - trials.y)
    assert borrowing.mirrored(replace(trials, classes=["T1", "T2"])) is None
    assert borrowing.mirrored(replace(trials, ch_names=("C3", "Cz", "Pz"))) is None


def test_fine_tuning_replays_the_others_or_else_keeps_the_network(days, monkeypatch):
    others, heard, mix = join([person(days, 2), person(days, 3)]), [], borrowing.with_replayed
    monkeypatch.setattr(borrowing, "with_replayed", lambda *a: heard.append(mix(*a)) or heard[-1])
    start = Decoder(SHARED, profile="smoke").pretrain(others)
    replayed = Decoder(SHARED, profile="smoke").fit(days[0], others=others)
    kept = Decoder(SHARED, profile="smoke", init=start).fit(days[0])
    (mixture,) = heard
    assert (mixture.people == 0).sum() == 3 * len(days[0])
    assert (mixture.people > 0).sum() == len(others)
    weights = [each.network_.final_layer.weight for each in (start, kept, replayed)]
    assert torch.equal(weights[0], weights[1]) and not torch.equal(weights[0], weights[2])


def test_the_users_own_network_earns_its_say(days, tmp_path):
    start = Decoder("best", profile="smoke").pretrain(person(days, 2))
    mine = Decoder("best", profile="smoke", init=start).fit(days[0][:12])
    assert [each.weight for each in mine.pipelines_] == pytest.approx([1, 1, 2 * 12 / 240])
    mine.save(tmp_path / "mine.mieeg")
    again = Decoder.load(tmp_path / "mine.mieeg")
    np.testing.assert_array_equal(*(d.predict_proba(days[1], adapt=True) for d in (mine, again)))
