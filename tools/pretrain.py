"""Rebuild the decoder that comes with mieeg, its scores on strangers, and its page."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import special, stats

import mieeg
from mieeg import Decoder, viz
from mieeg._helpers.files import to_csv
from mieeg.data import labels_of
from mieeg.data.trials import make_epochs
from mieeg.decoder.storage import SHIPPED
from mieeg.evaluation.statistics import chance_threshold, mean_interval
from mieeg.evaluation.stored import FRONTAL, RESULTS, SOURCES
from mieeg.models.best import LINEAR
from mieeg.preprocessing import Context
from tools.chapters import ROOT

PAGE = ROOT / "book" / "pretrained.md"
SCORES, PATTERNS = RESULTS / "pretrained.csv", RESULTS / "pretrained-patterns.csv"
CHANNELS = (
    *(row + place for row in ("FC", "C", "CP") for place in "531z246"),
    *("F3", "Fz", "F4", "P3", "Pz", "P4"),
)
NEEDS = (
    ("C3", "C1", "C5", "FC3", "CP3", "FC1", "CP1", "CP5"),
    ("C4", "C2", "C6", "FC4", "CP4", "FC2", "CP2", "CP6"),
)
THREE = ("C3", "Cz", "C4")
EIGHT = ("FC3", "FC4", *THREE, "CP3", "CP4", "Pz")
TEN_TWENTY = (*THREE, *CHANNELS[-6:])
THIRTY_TWO = (*TEN_TWENTY, *(row + place for row in ("FC", "CP") for place in "5126"))
#: Each run is also learned as one of these smaller caps would have recorded it.
LEARNED_CAPS = (EIGHT, THREE, EIGHT, TEN_TWENTY, THIRTY_TWO)
TESTED_CAPS = {"full": CHANNELS, "eight": EIGHT, "three": THREE}
#: The rows of the page's table, by cap and by how the decoder met the person.
TITLES = {
    ("full", "two runs"): "Full cap, adapted on two runs",
    ("eight", "two runs"): "FC3, FC4, C3, Cz, C4, CP3, CP4 and Pz, likewise",
    ("three", "two runs"): "C3, Cz and C4, likewise",
    ("full", "running"): "Full cap, `--adapt` on one run of 15 trials",
    ("full", "none"): "Full cap, not adapted",
    ("frontal", "two runs"): "Control: the recipe trained and adapted on the frontal six",
}
SURE = 0.7
Row = dict[str, Any]


def with_smaller_caps(people: mne.BaseEpochs) -> mne.BaseEpochs:
    """Add each run again, as a session of its own in which a smaller cap's other channels are 0."""
    trials = people.metadata.reset_index(drop=True)
    runs = trials.groupby(["subject", "session", "run"], sort=False).ngroup()
    worn = np.array([np.isin(people.ch_names, cap) for cap in LEARNED_CAPS])
    data = people.get_data().repeat(2, axis=0)
    data[1::2] *= worn[runs % len(worn), :, None]
    both = pd.concat([trials, trials.assign(session="cap " + runs.astype(str))])
    both = both.sort_index(kind="stable").reset_index(drop=True)
    return make_epochs(data, people.info, people.tmin, both)


def train(people: mne.BaseEpochs, profile: str = "quick", **settings: Any) -> Decoder:
    """Return a decoder for strangers, from these people's trials."""
    people = people.copy().pick(CHANNELS).crop(tmin=0.5)
    decoder = untrained(profile).set_params(**settings).pretrain(with_smaller_caps(people))
    with warnings.catch_warnings():  # here, several people are what is meant
        warnings.filterwarnings("ignore", "These trials are of")
        decoder = decoder.adapt(people[::5])  # its first guess of a covariance is then a full cap's
    decoder.needs_, decoder.must_adapt_ = NEEDS, True
    decoder.markers_ = {"T1": "left_hand", "T2": "right_hand"}
    return decoder.set_params(overrides=None)


def untrained(profile: str) -> Decoder:
    return Decoder("best", profile=profile, device="cpu", overrides={"pretraining_epochs": 6})


def row(decoder: Decoder, test: mne.BaseEpochs, adapt: bool = False) -> tuple[Row, np.ndarray]:
    """Return the counts for one person's test trials, and their probabilities of the right hand."""
    probabilities = decoder.predict_proba(test, adapt=adapt)
    right = decoder.classes_[probabilities.argmax(axis=1)] == labels_of(test)
    confidence = probabilities.max(axis=1)
    sure = confidence >= SURE
    counts = {"trials": len(test), "correct": right.sum(), "confidence": confidence.sum()}
    return counts | {"sure": sure.sum(), "sure_correct": right[sure].sum()}, probabilities[:, 1]


def meet(decoder: Decoder, control: Decoder, person: mne.BaseEpochs) -> tuple[list[Row], Any]:
    """Test on each of a stranger's runs in turn. Return the rows, and the decoder's pattern."""
    rows, runs = [], person.metadata["run"].to_numpy()
    said = np.zeros(len(person))
    caps = {name: (decoder, cap) for name, cap in TESTED_CAPS.items()}
    for name, (model, cap) in {**caps, "frontal": (control, FRONTAL)}.items():
        worn = person.copy().pick(cap)
        for run in pd.unique(runs):
            before, test = worn[runs != run], worn[runs == run]
            found = {"two runs": row(model.adapt(before), test)}
            if name == "full":
                said[runs == run] = found["two runs"][1]
                found |= {"running": row(model, test, adapt=True), "none": row(model, test)}
            if name == "full" and run == runs[-1]:
                mine = Decoder("best", profile=model.profile, device="cpu", init=model)
                found["labelled"] = row(mine.fit(before), test)
            rows += [{"cap": name, "met": m, "run": run, **r} for m, (r, _) in found.items()]
    return rows, pattern(person, special.logit(said))


def pattern(person: mne.BaseEpochs, output: np.ndarray) -> np.ndarray:
    """Correlate the output with each aligned channel's log power, as (bands, channels)."""
    x = 1e6 * person.get_data(tmin=0.5)
    context = Context(tuple(person.ch_names), person.info["sfreq"], slice(None))
    for step in LINEAR.preprocessing:
        x = step.apply(x, step.fit(x, output, context), context)
    power = stats.zscore(np.log(x.var(axis=-1)))
    return np.einsum("t,tbc->bc", stats.zscore(output), power) / len(output)


def strangers(
    everyone: mne.BaseEpochs, n_folds: int = 3, profile: str = "quick"
) -> Iterator[tuple[Any, list[Row], np.ndarray]]:
    """Yield each person with their rows and pattern, from decoders that learned the other folds."""
    owners = everyone.metadata["subject"].to_numpy()
    for block in np.array_split(pd.unique(owners), n_folds):
        others = everyone[~np.isin(owners, block)]
        decoder, control = train(others, profile), untrained(profile)
        control.pretrain(others.pick(FRONTAL))
        for subject in block:
            yield subject, *meet(decoder, control, everyone[owners == subject])


def another_laboratory(decoder: Decoder, folder: Path) -> Iterator[Row]:
    """Yield the rows of the 2b subset's test sessions, adapting as they arrive."""
    source = SOURCES["2b"].open(folder)
    for subject in source.subjects:
        trials = source.load([subject])
        test = trials[trials.metadata["session"].str.endswith("test").to_numpy()]
        counts, _ = row(decoder, test, adapt=True)
        yield {"subject": subject, "cap": "2b", "met": "running", "run": "test", **counts}


def summary() -> str:
    """Return the page's scores, as Markdown."""
    rows = pd.read_csv(SCORES, dtype={"run": str})
    counts = ["trials", "correct", "confidence", "sure", "sure_correct"]
    people = rows.groupby(["cap", "met", "subject"])[counts].sum()
    lines = ["| Test | Accuracy (%) | People not clearly above chance |", "|---|---|---|"]
    other = "Another laboratory: the 2b subset's three bipolar channels, `--adapt`"
    for key, title in {**TITLES, ("2b", "running"): other}.items():
        own = people.loc[key]
        accuracy = own["correct"] / own["trials"]
        guessing = accuracy <= own["trials"].map(lambda count: chance_threshold(count, 0.5))
        lines.append(f"| {title} | {_interval(accuracy)} | {guessing.sum()} of {len(own)} |")
    full = people.loc["full", "two runs"].sum()
    last = rows[rows["run"].eq("12")].set_index(["cap", "met", "subject"]).sort_index()
    last = last["correct"] / last["trials"]
    unlabelled = last["full", "two runs"]
    lines += [
        "",
        f"- **Confidence.** In the first row its mean is {100 * full.confidence / full.trials:.1f}"
        f" %. With `--threshold {SURE}` it answers {100 * full.sure / full.trials:.0f} % of the "
        f"trials, and {100 * full.sure_correct / full.sure:.0f} % of those answers are right.",
        f"- **The last run alone,** adapted on the first two: {_interval(unlabelled)} with the "
        f"full cap, and {_interval(last['eight', 'two runs'])} with the eight electrodes.",
        "- **With those two runs' labels too,** through `--init`, the full cap gains "
        f"{_interval(last['full', 'labelled'] - unlabelled)} points.",
    ]
    return "\n".join(lines)


def _interval(shares: Sequence[float] | pd.Series) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*mean_interval(100 * np.asarray(shares)))


def redraw() -> None:
    """Bring the page's scores and figure up to date with the recorded tables."""
    between = r"(?s)(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)"
    PAGE.write_text(re.sub(between, f"\n{summary()}\n\n", PAGE.read_text("utf-8")), "utf-8")
    maps = pd.read_csv(PATTERNS, index_col="channel")
    viz.use_style()
    label = "Correlation with “right hand”"
    figure = viz.scalp_maps({b: maps[b].to_numpy() for b in maps}, list(maps.index), label)
    image = ROOT / "book" / "_static" / "pretrained.png"
    figure.savefig(image, dpi=110, metadata={"Software": None})


def main() -> None:
    """Train on all sixty people, then measure the recipe on folds of them."""
    folder = Path(os.environ.get("BOOK_RECORDINGS", "")).expanduser()
    if not all((folder / name).is_dir() for name in ("mne_data", SOURCES["2b"].name)):
        raise SystemExit("Give RECORDINGS=FOLDER, which holds mne_data and bci-iv-2b-subset.")
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "This decoder has not met")  # one row measures just that
    options: dict[str, Any] = {"data_dir": folder / "mne_data", "channels": "all"}
    everyone = mieeg.load("physionet_lr", subjects=range(1, 61), **options)
    SHIPPED.mkdir(exist_ok=True)
    train(everyone).save(SHIPPED / "left-right.mieeg", overwrite=True)
    rows, patterns = list(another_laboratory(Decoder.pretrained(), folder)), []
    for subject, own, maps in strangers(everyone):
        rows += [{"subject": subject, **each} for each in own]
        patterns.append(maps)
        print(f"Tested subject {subject}.", flush=True)
    SCORES.write_text(to_csv(pd.DataFrame(rows).round(3)), "utf-8")
    bands = [f"{low}–{high} Hz" for low, high in LINEAR.preprocessing[1].bands]
    mean = pd.DataFrame(np.mean(patterns, axis=0).T, everyone.ch_names, bands)
    PATTERNS.write_text(to_csv(mean.round(4).rename_axis("channel").reset_index()), "utf-8")
    redraw()


if __name__ == "__main__":
    main()
