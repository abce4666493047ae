"""Rebuild the decoder that knows rest, and measure uncued decoding on PhysioNet's whole runs."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.metrics import balanced_accuracy_score

from mieeg import Decoder
from mieeg._helpers.files import to_csv
from mieeg.data import labels_of
from mieeg.data.public import PUBLIC
from mieeg.data.signals import Layout
from mieeg.data.trials import make_epochs
from mieeg.decoder import health
from mieeg.decoder.storage import SHIPPED
from mieeg.evaluation.stored import FRONTAL
from tools import command_scores, pretrain, steering_page
from tools.command_scores import CLASSES, LENGTH, STEP, Outputs, joined

MARKERS = {"T0": "rest", "T1": "left_hand", "T2": "right_hand"}
SFREQ = 160
N_WINDOWS = 500  # the longest run has fewer
#: When windows begin after a marker. The eyes move just after 0 s, and again after 4.1 s.
LEARNED_STARTS, SCORED_STARTS = (0.5, 2.0), (0.5, 1.0, 1.5, 2.0)
SETTINGS = {"overrides__window": (0.5, 2.5), "overrides__margin": 0.0, "class_weight": "balanced"}
#: What `mieeg record` advises for one's own trials.
OWN = {"overrides": {"window": (1.0, 3.0), "margin": 0.0}, "class_weight": "balanced"}
Person = list[mne.io.BaseRaw]
People = dict[int, Person]


def read_person(folder: Path, subject: int) -> Person:
    """Return someone's three runs."""
    public, runs = PUBLIC["physionet_lr"], []
    for file in public.files:
        raw = mne.io.read_raw_edf(folder / "mne_data" / public.folder / file.format(subject))
        mne.datasets.eegbci.standardize(raw)
        runs.append(raw.pick([*pretrain.CHANNELS, *FRONTAL]).load_data())
    return runs


def windows(
    people: People, cap: Sequence[str], starts: Sequence[float], tmin: float = 0.5
) -> mne.BaseEpochs:
    """Return the windows that begin at ``starts`` after each marker, all dated from ``tmin``."""
    data, rows = [], []
    for subject, runs in people.items():
        for run, raw in enumerate(runs):
            signal = raw.get_data(list(cap))
            for marker in raw.annotations:
                label = MARKERS[marker["description"]]
                for start in starts:
                    first = round((marker["onset"] + start) * SFREQ)
                    data.append(signal[:, first : first + round(LENGTH * SFREQ)])
                    rows.append({"subject": subject, "session": "0", "run": run, "label": label})
    info = mne.create_info(list(cap), SFREQ, "eeg")
    return make_epochs(np.array(data), info, tmin, pd.DataFrame(rows))


def for_strangers(people: People, profile: str = "quick") -> Decoder:
    """Return the decoder that is shipped, as these people teach it."""
    trials = windows(people, pretrain.CHANNELS, LEARNED_STARTS)
    decoder = pretrain.train(trials, profile, **SETTINGS)
    decoder.markers_ = dict(MARKERS)
    return decoder.set_params(overrides={"window": (0.5, 2.5), "margin": 0.0})


def frontal_control(people: People, profile: str = "quick") -> Decoder:
    """Return the same recipe, trained on the six electrodes around the eyes."""
    untrained = pretrain.untrained(profile).set_params(**SETTINGS)
    return untrained.pretrain(windows(people, FRONTAL, LEARNED_STARTS))


def decode_run(decoder: Decoder, subject: int, raw: mne.io.BaseRaw) -> Outputs:
    """Return what a stream would give for this run, a window every quarter of a second."""
    markers = raw.annotations
    seconds = markers.onset[-1] + markers.duration[-1]
    signal = raw.get_data(list(decoder.ch_names_), stop=round(seconds * SFREQ))
    length = round(LENGTH * SFREQ)
    data = np.lib.stride_tricks.sliding_window_view(signal, length, axis=1)
    data = data[:, :: round(STEP * SFREQ)].swapaxes(0, 1)
    layout = Layout(decoder.ch_names_, SFREQ, decoder.span_[0], length)
    is_sound = np.array(health.faults(decoder, data, layout)) == ""
    probabilities = np.full((1, N_WINDOWS, len(CLASSES)), np.nan)
    if is_sound.any():
        probabilities[0, np.flatnonzero(is_sound)] = decoder.probabilities(data[is_sound], layout)
    trials = markers[markers.description != "T0"]
    labels = [CLASSES.index(MARKERS[name]) for name in trials.description]
    timing = trials.onset[None], (trials.onset + trials.duration)[None], np.array([labels])
    return Outputs(np.array([subject]), probabilities, np.array([seconds]), *timing)


def each_run(
    people: People, cap: Sequence[str], prepare: Callable[[People], Decoder], runs: Sequence[int]
) -> tuple[Outputs, dict[int, float]]:
    """Test these runs in turn, with a decoder that was prepared on the person's other two.

    Return the outputs, and each person's balanced accuracy on the windows inside a period.
    """
    outputs, accuracies = [], {}
    for subject, person in people.items():
        truth, said = [], []
        for run in runs:
            decoder = prepare({subject: person[:run] + person[run + 1 :]})
            outputs.append(decode_run(decoder, subject, person[run]))
            test = windows({subject: [person[run]]}, cap, SCORED_STARTS, decoder.span_[0])
            truth += labels_of(test).tolist()
            said += decoder.predict(test).tolist()
        accuracies[subject] = balanced_accuracy_score(truth, said)
    return joined(outputs), accuracies


def adapted(decoder: Decoder, cap: Sequence[str], person: People) -> Decoder:
    """Return the decoder aligned to a stranger, without labels."""
    return decoder.adapt(windows(person, cap, LEARNED_STARTS))


def own_decoder(cap: Sequence[str], person: People) -> Decoder:
    """Return tangent space, fitted to someone's labelled trials."""
    return Decoder("tangent-space", **OWN).fit(windows(person, cap, [1.0], 1.0))


Fold = tuple[str, str, Outputs, Outputs, dict[int, float]]


def folds(everyone: People, profile: str = "quick") -> Iterator[Fold]:
    """Yield a decoder's name and cap, outputs to choose a rule on, and a block of people's results.

    Nothing of the block's people takes part in the outputs that the rule is chosen on.
    """
    blocks = [{s: everyone[s] for s in each} for each in np.array_split(list(everyone), 3)]
    others = [[other for other in blocks if other is not block] for block in blocks]
    for cap_name, cap, teach in (
        ("motor", pretrain.EIGHT, for_strangers),
        ("frontal", FRONTAL, frontal_control),
    ):
        own, accuracies = each_run(everyone, cap, functools.partial(own_decoder, cap), range(3))
        for block, (one, other) in zip(blocks, others, strict=True):
            scores = {subject: accuracies[subject] for subject in block}
            yield "own", cap_name, own.of([*one, *other]), own.of(list(block)), scores
        from_one_block = {id(block): teach(block, profile) for block in blocks}
        for block, (one, other) in zip(blocks, others, strict=True):
            training = []
            for teachers, strangers in ((one, other), (other, one)):
                prepare = functools.partial(adapted, from_one_block[id(teachers)], cap)
                training.append(each_run(strangers, cap, prepare, range(3))[0])
            prepare = functools.partial(adapted, teach(one | other, profile), cap)
            yield "pretrained", cap_name, joined(training), *each_run(block, cap, prepare, range(3))


def score(results: Sequence[Fold]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each decoder, rule and person, and the curves over all thresholds."""
    people, curves = [], []
    for decoder, cap, training, test, accuracies in results:
        in_run = test.times <= test.seconds[:, None]
        withheld = in_run & np.isnan(test.probabilities[..., 0])
        seen = {"windows": in_run.sum(axis=1), "withheld": withheld.sum(axis=1)}
        for name, plain in (("rule", False), ("plain", True)):
            rule = command_scores.choose(training, plain)
            counts = command_scores.count(test, command_scores.commands(test, rule, plain))
            rows = pd.DataFrame(counts | seen).groupby(test.subjects).sum()
            rows = rows.assign(balanced_accuracy=pd.Series(accuracies), **asdict(rule))
            labels: dict[str, Any] = {"decoder": decoder, "cap": cap, "rule": name}
            people.append(rows.rename_axis("subject").reset_index().assign(**labels))
            curves.append(command_scores.curve(test, rule, plain).assign(**labels))
    keys = ["decoder", "cap", "rule", "threshold"]
    return pd.concat(people), pd.concat(curves).groupby(keys, as_index=False).sum()


def store(results: Sequence[Fold]) -> None:
    """Write the tables, the outputs that the book's page replays, and the page."""
    people, curves = score(results)
    steering_page.SCORES.write_text(to_csv(people.round(4)), "utf-8")
    steering_page.CURVES.write_text(to_csv(curves.round(3)), "utf-8")
    held_out = joined([fold[3] for fold in results if fold[:2] == ("pretrained", "motor")])
    print("For the shipped decoder, all sixty choose", command_scores.choose(held_out, False))
    steering_page.store_outputs(held_out)
    steering_page.redraw()


def main() -> None:
    """Train on all sixty people, then measure the recipe on folds of them."""
    folder = Path(os.environ.get("BOOK_RECORDINGS", "")).expanduser()
    if not (folder / "mne_data").is_dir():
        raise SystemExit("Give RECORDINGS=FOLDER, which holds mne_data.")
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", r"In \d+ of \d+ trials")  # the table counts those windows
    everyone = {subject: read_person(folder, subject) for subject in range(1, 61)}
    for_strangers(everyone).save(SHIPPED / "left-right-rest.mieeg", overwrite=True)
    store(list(folds(everyone)))


if __name__ == "__main__":
    main()
