"""The whole loop in Chromium: record, train, and play."""

import time

import mne
import numpy as np
import pytest

import mieeg
from tests.helpers import planted_raw, write_raw
from tools import loopback

pytestmark = pytest.mark.slow
# Notes each change of the cue, with the time of day at which the next frame began.
WATCH = """() => {
  window.cues = [];
  const cue = document.getElementById("cue");
  new MutationObserver(() => {
    const text = cue.textContent;
    requestAnimationFrame(() => cues.push([text, Date.now() / 1000]));
  }).observe(cue, { childList: true });
}"""
MEANING = {"L": "left_hand", "R": "right_hand", "○": "rest"}
ARROWS = {"left_hand": "ArrowLeft", "right_hand": "ArrowRight"}


@pytest.fixture
def page():
    with loopback.browser() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1") or faults.append(r.url))
        yield page
        assert not faults


def sit_through(page, process, url, imagine=lambda label: None):
    """Be the person at the page until the session ends. Return each cue's class and time."""
    page.goto(url)
    page.evaluate(WATCH)
    page.locator("#lights .good").nth(7).wait_for()
    before = None
    while process.poll() is None:
        # The button may go between looking and clicking.
        page.evaluate("document.querySelector('#buttons:not([hidden]) #start')?.click()")
        if (label := MEANING.get(page.text_content("#cue"))) != before:
            imagine(before := label)
        page.wait_for_timeout(30)
    assert process.returncode == 0
    return [(MEANING[text], drawn) for text, drawn in page.evaluate("cues") if text in MEANING]


def train_as_told(run, process):
    told = process.stdout.read().splitlines()[-1].split()
    status, out, _ = run(*told[1:])
    assert (status, "better than chance." in out) == (0, True)


def hits_of(process):
    return int(process.stdout.read().partition("Hit ")[2].split()[0])


def test_from_a_simulated_recording_to_a_game(page, run, tmp_path, monkeypatch):
    def press(label):
        for key in ARROWS.values():
            page.keyboard.up(key)
        if label in ARROWS:
            page.keyboard.down(ARROWS[label])

    monkeypatch.chdir(tmp_path)
    quickly = "--simulated", "--speed", 4
    with loopback.serving("record", *quickly, "--trials", 30, "--out", "me_raw.fif") as served:
        cues = sit_through(page, *served)
        train_as_told(run, served[0])
    assert mieeg.read("me_raw.fif").metadata["label"].tolist() == [label for label, _ in cues]
    assert run("train", "me_raw.fif", "--out", "plain.mieeg", "--profile", "smoke")[0] == 0
    for decoder in ("me.mieeg", "pretrained:left-right-rest"):
        out = f"{len(decoder)}_raw.fif"
        with loopback.serving("play", decoder, *quickly, "--trials", 10, "--out", out) as served:
            cues = sit_through(page, *served, press)
            assert hits_of(served[0]) >= 8, decoder
        assert mieeg.read(out).metadata["label"].tolist() == [label for label, _ in cues]
    with loopback.serving("play", "me.mieeg", *quickly, "--trials", 6) as served:
        sit_through(page, *served)  # with no key held, only the two targets for rest are hit
        assert hits_of(served[0]) <= 2


def test_the_same_through_lsl_with_markers_on_time(page, lsl, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    live = "--lsl", "<b>cap</b>"
    with loopback.amplifier(live[1]) as person:

        def imagine(label):
            person.imagining = label or "rest"

        with loopback.serving("record", *live, "--trials", 18, "--out", "me_raw.fif") as served:
            cues = sit_through(page, *served, imagine)
            to_lsl = lsl.local_clock() - time.time()
            train_as_told(run, served[0])
        with loopback.serving("play", "me.mieeg", *live, "--trials", 10) as served:
            sit_through(page, *served, imagine)
            assert hits_of(served[0]) >= 8
    raw = mne.io.read_raw("me_raw.fif")
    stamped = 1e6 * raw.get_data()[-1, raw.time_as_index(raw.annotations.onset, use_rounding=True)]
    errors = (stamped - [drawn + to_lsl for _, drawn in cues] + 500) % 1000 - 500
    print("Markers were off by at most", np.abs(errors).max(), "s")
    assert len(errors) == 18 and np.abs(errors).max() < 0.05


def test_a_closed_tab_costs_no_finished_trial_and_names_stay_text(page, tmp_path):
    classes, out = ["<img src=x>", "a&amp;b"], tmp_path / "me_raw.fif"
    flags = "--simulated", "--speed", 4, "--trials", 4, "--classes", ",".join(classes)
    with loopback.serving("record", *flags, "--out", out) as (process, url):
        page.goto(url)
        page.click("#start")
        page.locator("#progress", has_text="2 of 4").wait_for(state="attached")
        page.locator("#cue", has_text="a&amp;b").or_(page.get_by_text(classes[0])).wait_for()
        assert not page.locator("img").count()
        page.goto("about:blank")
        assert len(mieeg.read(out)) == 2
        sit_through(page, process, url)
    assert sorted(mieeg.read(out).metadata["label"]) == sorted(classes * 2)


def test_a_replays_cues_are_its_targets(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raw(planted_raw(8), tmp_path / "a_raw.fif")
    flags = "--events", "T1=left,T2=right", "--model", "tangent-space", "--window", "0.5,1.5"
    assert run("train", "a_raw.fif", *flags, "--out", "me.mieeg")[0] == 0
    with loopback.serving("play", "me.mieeg", "--replay", "a_raw.fif", "--speed", 3) as served:
        page.goto(served[1])
        page.click("#start")
        served[0].wait(120)
        assert "Hit 8 of 8" in served[0].stdout.read()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a_raw.fif", "me.mieeg"]
