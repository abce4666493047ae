# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How scores get inflated
#
# A test score is a promise about trials that the decoder has not met. It is easy to break that promise without
# noticing, and the result is always a better number, so nothing prompts you to look. In this chapter we break it on
# purpose, in three ways: we choose by the test score, we let test trials into training, and we decode something
# other than the brain. Each time, we measure how many points it adds.
#
# For the first two we have a fine detector. Shuffle the labels and there is nothing left to learn, so any score above
# chance is pure inflation. The third passes that test, which makes it the most interesting.
#
# > **The leaky code on this page is wrong by design.** None of it is in `mieeg`.

# %% tags=["setup", "hide-cell"]
# Outside a checkout, as on Colab, install mieeg if it is missing.
import glob
import importlib.util
import subprocess
import sys

repository = ""
if importlib.util.find_spec("mieeg") is None:
    wheels = sorted(glob.glob("mieeg-*.whl"))
    if not (wheels or repository):
        raise ImportError(
            "mieeg is missing. Download its wheel from the book's page 'Installing', put it beside "
            "this notebook (on Colab, upload it under Files), and run this cell again."
        )
    source = wheels[-1] if wheels else f"git+{repository}"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", source], check=True)
    importlib.invalidate_caches()

# %% tags=["parameters", "hide-cell"]
dataset = "simulated"  # a name, or a folder
data_dir = None
subjects = None  # the live part uses the first
protocol = None  # by default, the dataset's own
profile = "quick"
seed = 0
device = "auto"
run_studies = False
high_pass = None  # in hertz; 4 keeps most eye movement out
subject_folds = None  # for cross-subject: test blocks of people, not one at a time

# %% tags=["hide-input"]
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import torch
from mne import Epochs
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mieeg
from mieeg import viz
from mieeg.book import Page, Study, origins, published, say, show_figure, show_table
from mieeg.book.records import NAMES
from mieeg.book.study import in_words
from mieeg.data import labels_of
from mieeg.evaluation.protocols import default_protocol, split
from mieeg.evaluation.statistics import mean_interval, per_subject
from mieeg.models import get_recipe
from mieeg.models.baselines.eegnet import EEGNet
from mieeg.preprocessing import csp, head, sources
from mieeg.training import Augmentation, Examples, Trainer

chapter = Page(
    dataset,
    data_dir,
    subjects,
    protocol,
    profile,
    seed,
    device,
    run_studies,
    high_pass,
    subject_folds,
)
say(
    f"Studies are {f'computed on {dataset}' if run_studies else 'drawn from the stored results'}.",
    "origin",
)


# %% tags=["study", "hide-input", "nbval-check-output"]
def signals(epochs: Epochs, low: float = 8, high: float = 30) -> np.ndarray:
    """Band-passed microvolts from 0.5 to 3.5 s, at 125 Hz."""
    eeg = epochs.copy().pick("eeg").filter(low, high, method="iir").resample(125)
    return eeg.get_data(units="uV", tmin=0.5, tmax=3.5)


def with_both_labels(practices: Callable) -> Callable:
    """Measure each practice's honest and leaky accuracy, with the real and with shuffled labels."""

    def measure(epochs: Epochs) -> Iterator[dict]:
        real = np.unique(labels_of(epochs), return_inverse=True)[1]
        for kind, y in (
            ("real", real),
            ("shuffled", np.random.default_rng(seed).permutation(real)),
        ):
            for name, (honest, leaky) in practices(epochs, y).items():
                yield {"practice": name, "labels": kind, "honest": honest, "leaky": leaky}

    return measure


def show_inflation(table: pd.DataFrame, origin: str) -> None:
    if table.empty:
        return
    rows = {}
    for key, own in table.groupby(["practice", "labels"], sort=False):
        honest, leaky = 100 * own["honest"], 100 * own["leaky"]
        rows[key] = [honest.mean(), leaky.mean(), *mean_interval(leaky - honest)]
    shown = pd.DataFrame(rows, index=["Honest (%)", "Leaky (%)", "Added", "from", "to"]).T
    shown = (
        shown.sort_index(level=0, sort_remaining=False)
        .rename_axis(["Practice", "Labels"])
        .reset_index()
    )
    show_table(
        shown,
        f"Mean accuracy, and the points that the practice adds with their 95 % interval. {origin}",
    )


def score(values: pd.Series) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*mean_interval(100 * values))


def together(studies: dict[str, Study]) -> Study:
    """Join studies of one decoder, each on other channels or times."""
    table = pd.concat(study.table.assign(variant=name) for name, study in studies.items())
    origin = origins.of_study(table, "PhysioNet, left against right hand")
    return Study(table, {name: name for name in studies}, origin, recorded=True)


def show_people(study: Study, caption: str) -> None:
    if study.has():
        means = "; ".join(f"{name}: {mean:.1f} %" for name, mean in study.means().items())
        study.plot(viz.paired_points, f"{caption} Chance is 50 %. {means}.")


# %% [markdown]
# ## Choosing by the test score
#
# A test score is the true accuracy plus noise. The largest of several scores is mostly the one with
# the luckiest noise. So picking the best of them inflates the score, whether you pick an epoch, a learning rate or a
# seed.
#
# A fourth practice is in [ST-GF's](stgf.ipynb) released code: CutMix of the test trials, with donors chosen by their
# true labels. It slips a piece of a second trial of the right class into the input.
# [We do not know](stgf_evidence.ipynb) whether that code made the paper's tables.
#
# We try all four on a small EEGNet, for 30 epochs. Each practice gives two numbers: the honest one, which we
# would have reported anyway, and the leaky one.

# %% tags=["study", "nbval-check-output"]
schedule = "smoke" if run_studies and profile == "smoke" else "quick"
torch.set_num_threads(1)  # as evaluate does, so that the scores repeat


def choosing(epochs: Epochs, y: np.ndarray) -> dict:
    _, train, test = split(epochs.metadata, default_protocol(epochs.metadata))[-1]
    x = torch.tensor(signals(epochs, 4, 40), dtype=torch.float32)
    recipe = get_recipe("eegnet").for_profile(schedule)
    recipe = recipe.replace(epochs=min(recipe.training.epochs, 30), batch_size=32)
    x_test, y_test = x[test], torch.tensor(y[test])

    def accuracy(
        network: EEGNet, inputs: torch.Tensor = x_test, truth: torch.Tensor = y_test
    ) -> float:
        with torch.no_grad():
            return (network.eval()(inputs).argmax(dim=1) == truth).float().mean().item()

    def watched_fit(run: int, lr: float = 0.01) -> tuple[list[float], EEGNet]:
        """The test accuracy after every epoch, and the network."""
        torch.manual_seed(seed + run)
        network, curve = EEGNet(x.shape[1], int(y.max()) + 1, x.shape[2], 125), []
        settings = recipe.replace(lr=lr).training, recipe.augmentation, recipe.loss
        trainer = Trainer(network, Examples((x[train],), slice(None)), y[train], *settings)
        trainer.run(after_epoch=lambda: curve.append(accuracy(network)))
        return curve, network

    curve, network = watched_fit(0)
    seeds = [curve[-1], *(watched_fit(run)[0][-1] for run in (1, 2))]
    rates = [curve[-1], *(watched_fit(0, lr)[0][-1] for lr in (0.005, 0.02))]
    mixed = Augmentation(copies=5, cutmix=0.5)(x_test, y_test, slice(None))
    return {
        "Best test epoch": (curve[-1], max(curve)),
        "Best of three learning rates": (rates[0], max(rates)),
        "Best of three seeds": (np.mean(seeds), max(seeds)),
        "CutMix of test trials": (curve[-1], accuracy(network, *mixed)),
    }


show_inflation(*chapter.measure("choosing", with_both_labels(choosing), profile=schedule))

# %% [markdown]
# Keeping the best test epoch adds about three points, and it adds as many when the labels are shuffled and there is
# nothing to learn. That is as much as many a paper's lead over its closest rival. We chose among only 30 epochs, where
# a paper may have thousands. The best of three seeds or learning rates adds one or two points, and mixing the test
# trials less than one.
#
# ## Letting test trials into training
#
# The next three mistakes happen before the classifier is trained, which is why they are easy to miss. Overlapping
# windows of one trial are near copies: split them at random, and a flexible classifier only has to recognise the
# trial. And if we fit CSP, or choose a region of the cortex, on all the trials, the test labels shape the features.
# The honest version of each uses five folds of whole trials, and fits everything inside the fold. There are four
# classes here, so chance is 25 %.


# %% tags=["study", "nbval-check-output"]
def mixing(epochs: Epochs, y: np.ndarray) -> dict:
    x = signals(epochs)
    covariances, folds = csp.scatter(x), list(KFold(5).split(x))
    windows = np.stack([x[..., start : start + 125] for start in range(0, 126, 25)], axis=1)
    power, labels = np.log(windows.var(axis=-1)).reshape(6 * len(x), -1), np.repeat(y, 6)
    nearest = make_pipeline(StandardScaler(), KNeighborsClassifier(1))
    whole = [[(6 * part[:, None] + np.arange(6)).ravel() for part in fold] for fold in folds]
    at_random = KFold(5, shuffle=True, random_state=seed)
    field = head.lead_field(epochs.copy().pick("eeg").ch_names)
    inverse = sources.minimum_norm(field.gain)

    def csp_features(seen: np.ndarray) -> np.ndarray:
        return csp.csp_features(covariances, csp.fit_csp(covariances[seen], y[seen], 5)).reshape(
            len(x), -1
        )

    def region_features(seen: np.ndarray) -> np.ndarray:
        classes = [covariances[seen][y[seen] == label].mean(axis=0) for label in np.unique(y)]
        regions = [
            sources.duplex_mean_shift(sources.source_amplitude(inverse, c), field.places)
            for c in classes
        ]
        return np.log(
            [sources.source_amplitude(inverse[np.any(regions, axis=0)], c) for c in covariances]
        )

    def score(features: Callable, leak: bool) -> float:
        scores = []
        for train, test in folds:
            f = features(np.arange(len(x)) if leak else train)
            lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(f[train], y[train])
            scores.append(lda.score(f[test], y[test]))
        return np.mean(scores)

    return {
        "Windows split at random": [
            cross_val_score(nearest, power, labels, cv=cv).mean() for cv in (whole, at_random)
        ],
        "CSP fitted on all trials": [score(csp_features, leak) for leak in (False, True)],
        "Region chosen on all trials": [score(region_features, leak) for leak in (False, True)],
    }


show_inflation(
    *chapter.measure("mixing", with_both_labels(mixing), on="physionet", how="five folds")
)

# %% [markdown]
# These leaks are of another order. Random windows, or CSP on all the trials, each score nearly 70 % on labels that mean
# nothing. How much a step leaks depends on how hard it fits the labels, and on how few trials it has: CSP has only 90
# of each person here, and searches them for the greatest contrast. CS-CNN's region follows raw amplitude and hardly
# uses the labels, so it adds nothing that we can see.
#
# ## Decoding the eyes
#
# A clean split can still measure the wrong thing. This is the story of a good score on PhysioNet's sixty people,
# left hand against right. It is about that dataset, so it always shows the stored results.
#
# ### Two published scores, reproduced
#
# Before we question a number, we should be able to get it. [MOABB's benchmark](https://moabb.neurotechx.com)
# gives each person two classical decoders of their own. They see the power between 8 and 32 Hz, and
# their score is the area under the ROC curve: how often a right-hand trial is rated as more "right" than a left-hand
# one, so that guessing gives 50 %. [Wang et al. (2020)](../book/references.md) train one EEGNet on the unfiltered
# signal, and test it on people whom it has never seen. We run all three as published, on the 60 people that we have of
# their 109 and 105.


# %% tags=["study", "nbval-check-output"]
def moabb_scores(epochs: Epochs) -> Iterator[dict]:
    band = epochs.copy().filter(8, 32, method="iir").get_data(units="uV", tmin=0, tmax=3)
    covariances, y = Covariances("oas").transform(band), labels_of(epochs)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    pipelines = {
        "tangent-space": make_pipeline(TangentSpace(), LogisticRegression()),
        "csp-lda": make_pipeline(CSP(6), LinearDiscriminantAnalysis()),
    }
    for name, pipeline in pipelines.items():
        areas = cross_val_score(pipeline, covariances, y, cv=folds, scoring="roc_auc")
        yield {"model": name, "auc": areas.mean()}


def wang(on: str) -> Study:
    people = {"protocol": "cross-subject", "subject_folds": 5}
    whole = {"high_pass": None, "skip": None, "stored": True, "turn": "published"}
    return chapter.study(["eegnet:wang"], on, "paper", **whole, **people)


areas, origin = chapter.measure(
    "moabb", moabb_scores, on="sixty-all", how="five folds within the session", stored=True
)
whole = wang("sixty-all")
if len(areas) and whole.has():
    theirs = published(dataset="physionet_lr").set_index("model")["value"]
    ours = dict(iter(areas.groupby("model")["auc"])) | {"eegnet": whole.table["accuracy"]}
    names = {
        "tangent-space": "MOABB's tangent space: area under the curve",
        "csp-lda": "MOABB's CSP and LDA: area under the curve",
        "eegnet": "Wang et al.'s EEGNet: accuracy",
    }
    rows = {name: [theirs[model], score(ours[model])] for model, name in names.items()}
    show_table(
        pd.DataFrame.from_dict(rows, orient="index", columns=["Published (%)", "Measured (%)"]),
        f"Means over people, ours with 95 % intervals. MOABB: {origin} EEGNet: {whole.origin}",
    )

# %% [markdown]
# All three land within 3 points of their published values, so we are looking at the same thing as
# their authors. But why is the network so far ahead, on people whom it has never met?
#
# ### What the 82 % is made of
#
# Think of what these people saw. The cue for "imagine your left fist" was a target on the left of the screen, and
# it is hard not to look at a target. The eye is a small battery, positive at the front, so turning it changes the
# voltage at the temples by far more than any thought does.
#
# That suggests an experiment. Let us take away 58 of the network's 64 electrodes, and leave it the six around the
# eyes: Fp1, Fp2, AF7, AF8, F7 and F8. None of them is near the motor cortex.

# %% tags=["study", "nbval-check-output"]
parts = {
    "64 channels, unfiltered": whole,
    "6 frontal channels, unfiltered": wang("sixty-frontal"),
}
both = together(parts)
show_people(both, "Wang et al.'s EEGNet on all the electrodes, and on the six nearest the eyes.")
both.expect("it scores the same", lambda mean: mean.max() - mean.min() < 1)

# %% [markdown]
# It scores the same. That does not show that the full network ignores imagery, only that it needs none
# to reach its score. Nor is it a mistake in the paper's arithmetic or its split. The paper is about how small a network
# can be made, and it used a public benchmark as it comes. But someone who wants to move a cursor by imagery alone
# should not expect 82 %.
#
# We can look at the eyes directly. Subtracting the right temple from the left gives a signal that
# follows the direction of gaze. If people kept their eyes still, it would be the same after both cues.


# %% tags=["study", "hide-input", "nbval-check-output"]
def sideways(epochs: Epochs) -> Iterator[dict]:
    """How the left temple differs from the right, in left-hand less right-hand trials."""
    trials = epochs.copy().apply_baseline((-1, 0)).resample(40).crop(-0.5, 3)
    left, right = (trials.get_data(side, units="uV") for side in (["AF7", "F7"], ["AF8", "F8"]))
    across, is_left = (left - right).mean(axis=1), labels_of(trials) == "left_hand"
    difference = across[is_left].mean(axis=0) - across[~is_left].mean(axis=0)
    yield {f"{time:.3f}": round(v, 1) for time, v in zip(trials.times, difference, strict=True)}


traces = {
    title: chapter.measure(
        name, sideways, on="sixty-frontal", how="all trials", high_pass=hertz, stored=True
    )
    for title, name, hertz in (("Unfiltered", "gaze", None), ("Above 4 Hz", "gaze-filtered", 4))
}
if all(len(table) for table, _ in traces.values()):
    figure, axes = viz.panels(2, height=2.6)
    for ax, (title, (table, _)) in zip(axes, traces.items(), strict=True):
        people = table.drop(columns="subject")
        times, (mean, low, high) = people.columns.astype(float), people.apply(mean_interval).values
        ax.fill_between(times, low, high, alpha=0.3, lw=0)
        ax.plot(times, mean)
        ax.axhline(0, color="black", lw=0.8)
        ax.set(title=title, xlabel="Time from the cue (s)", ylabel="Left less right cue (µV)")
    show_figure(
        figure,
        "The voltage between the left and the right temple, after a left cue less after a right one. The band is "
        f"the 95 % interval over people. Note the two scales. {traces['Unfiltered'][1]}",
    )

# %% [markdown]
# There it is, on the left. A fifth of a second after the cue the eyes jump, and the two kinds of trial part by almost
# 90 µV. The rhythms that imagery changes are a few microvolts in size. The difference then fades over a second or two,
# as the eyes return or the amplifier forgets a steady voltage.
#
# Such a slow wave is easy to filter out. `high_pass=4` removes everything below 4 Hz from each continuous run, before
# any trial is cut from it. On the right, less than a tenth is left, and all of that lies in the first half second.
#
# ### Our own decoders read it too
#
# This is not only someone else's problem. ST-GF's recipe passes everything from 0.5 Hz. M-FANet's lowest band starts at
# 4 Hz, but its filters only weaken what lies outside about thirty times, and the eyes are strong enough to get through.
# The tangent space, which sees 8 to 30 Hz, should not care. We fit each to all sixty people, without and with the
# high-pass, and test on their last run.


# %% tags=["study", "nbval-check-output"]
def from_the_cue(model: str, **changes: object) -> mieeg.Decoder:
    """With a schedule that suits sixty people, and a recipe's own window."""
    steady = {"batch_size": 64, "drop_prob": 0.25, "weight_decay": 1.0, "decay_vectors": False}
    schedules = {
        "stgf": {"sfreq": 160},
        "mfanet": {"sfreq": 160, "epochs": 40, "lr": 0.01, **steady},
        "tangent-space": {},
    }
    return mieeg.Decoder(model, overrides=schedules[model] | changes)


last_run = {"pool": True, "folds": [3], "stored": True}
unskipped = {"profile": "quick", "skip": None, "turn": "published", **last_run}
three = ["stgf", "mfanet", "tangent-space"]
decoders = {name: from_the_cue(name) for name in three}
before = chapter.study(decoders, on="sixty", high_pass=None, **unskipped)
after = chapter.study(decoders, on="sixty", **unskipped)
if before.has(*three) and after.has(*three):
    unfiltered, filtered = per_subject(before.table), per_subject(after.table)
    rows = {
        NAMES[name]: [100 * unfiltered[name].mean(), 100 * filtered[name].mean(), score(lost)]
        for name, lost in (unfiltered - filtered).items()
    }
    columns = ["Unfiltered (%)", "Above 4 Hz (%)", "Points lost"]
    show_table(
        pd.DataFrame.from_dict(rows, orient="index", columns=columns),
        f"Each decoder without and with the high-pass, and the loss with its 95 % interval. With it: {after.origin} Without it, each has one seed.",
    )
    lost = before.means() - after.means()
    after.expect("both networks lose ten points or more", lambda _: lost[three[:2]].round() >= 10)
    after.expect("the tangent space loses none", lambda _: abs(lost[three[2]]) < 0.5)

# %% [markdown]
# Without the filter, both networks seem more than ten points better than the classical decoder. With it, each loses ten
# points or more, and the tangent space none. A comparison on the unfiltered data would mostly have measured who lets more eye
# movement through, so every comparison on PhysioNet in this book runs behind the high-pass.
#
# ### What the filter leaves
#
# We could stop here, but the right-hand panel above still had a wiggle in it. A filter removes the steady gaze, and
# leaves the edge of the jump with which it begins. That edge is small, but it comes at the same moment in every trial,
# and ST-GF and M-FANet both read from the cue onwards. So we repeat the experiment with the six frontal electrodes,
# now behind the filter, and give each network the whole trial, only its first second, or only the rest.

# %% tags=["study", "nbval-check-output"]
windows = {"0–4 s": (0, 4), "0–1 s": (0, 1), "1–4 s": (1, 4)}
places = {"frontal": "sixty-frontal", "central": "sixty"}
timed = together(
    {
        f"{title}, {place}, {span}": chapter.study(
            {model: from_the_cue(model, window=window)}, on=on, **unskipped
        )
        for model, title in (("mfanet", "M-FANet"), ("stgf", "ST-GF"))
        for place, on in places.items()
        for span, window in windows.items()
    }
)
timed.plot(
    lambda table: viz.ranking({"Mean, 95 % interval": 100 * per_subject(table)}, chance=50),
    "Two networks behind the high-pass, on the 6 frontal or the 22 central electrodes, in three stretches of the trial.",
)
timed.expect("the glance gives over 65 %", lambda mean: mean.filter(like="frontal, 0–1") > 65)
timed.expect("later it is at chance", lambda mean: abs(mean.filter(like="frontal, 1–4") - 50) < 3)
timed.expect("the centre stays above", lambda mean: mean.filter(like="central, 1–4") > 58)
timed.expect(
    "M-FANet loses seven",
    lambda mean: round(mean["M-FANet, central, 0–4 s"] - mean["M-FANet, central, 1–4 s"]) == 7,
)
timed.expect(
    "M-FANet is best at the front", lambda mean: mean.idxmax() == "M-FANet, frontal, 0–4 s"
)

# %% [markdown]
# It is the glance. From the first second at the frontal electrodes, the networks get 73 and 68 %. From the other three
# seconds they get nothing. M-FANet does better on those six electrodes than on the 22 over the motor cortex, although
# the glance has shrunk to a few microvolts.
#
# The central electrodes tell a happier story. From 1 to 4 s, when the frontal ones are at chance, both networks stay
# well above it: that is the imagery. But M-FANet loses seven points when its first second is taken away. Imagery
# has begun by then too, so we cannot say how many of them were the eyes.
#
# ### Leaving the glance out
#
# The cure is to read nothing until the glance is over. Choosing a later window is not enough, because a recipe's
# filters and random crops may reach back to the cue. So `skip=0.5` cuts the first half second from every trial before
# any step of a recipe sees it, in training and in testing. Here are the same two networks again, on the same last run.

# %% tags=["study", "nbval-check-output"]
rows = {}
for model in ("mfanet", "stgf"):
    for place, on in places.items():
        old = chapter.study({model: from_the_cue(model)}, on=on, **unskipped)
        new = chapter.study([model], on=on, turn="headline", **last_run)
        rows[f"{NAMES[model]}, {place}"] = [in_words(old.table), in_words(new.table)]
        if place == "frontal":
            new.expect("the forehead falls to near chance", lambda mean: mean < 58)
show_table(
    pd.DataFrame.from_dict(rows, orient="index", columns=["From the cue (%)", "With the skip (%)"]),
    "Mean accuracy with its 95 % interval. Stored results on real EEG: PhysioNet, 60 subjects pooled, run 12, "
    "high-pass 4 Hz. From the cue, the networks have the schedules above; with the skip, the pooled profile.",
)

# %% [markdown]
# With the skip, the forehead tells the networks next to nothing, while the central electrodes still work. So the
# high-pass and the skip together are this book's protocol on PhysioNet. This page is the only one that shows scores
# from without them.
#
# ## What to do instead
#
# - Split by trial, run or session first. Cut windows and fit everything afterwards.
# - Fix the epoch, the settings and the seeds on training data. Report every seed, and score once.
# - Run your whole pipeline with shuffled labels. It must score at chance.
# - Run it again on electrodes that should know nothing, and print that score beside the real one.
# - To claim imagery, leave out the band below 4 Hz and the first moments after the cue. When you record, show the
#   cue in the middle of the screen.

# %% tags=["hide-input"]
chapter.finish()
