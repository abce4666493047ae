# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the papers
#
# All five papers start from nothing for each person. Before the decoder says a word, its user sits
# through most of an hour of cues, and on the next day it may no longer fit. Could a decoder work on
# someone whom it has never met, and keep up as the days go by?
#
# It can, with one idea that takes ten lines: *alignment*. In this chapter you will write those
# lines, and use them to decode strangers without a single label of theirs. Then you will add mirror
# images and a careful way to learn from a few labels. Together with a network, these parts make
# `Decoder("best")` and [the pre-trained decoder](../book/pretrained.md) that comes with mieeg.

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
dataset = "physionet_lr"  # a name, or a folder; "simulated" needs no download
data_dir = None
subjects = "1-60"  # each is decoded as a stranger; with another dataset, try None
protocol = None  # by default, the dataset's own
profile = "quick"
seed = 0
device = "auto"
run_studies = False
high_pass = None  # in hertz; on PhysioNet None means 4, which keeps most eye movement out
subject_folds = None  # for cross-subject: test blocks of people, not one at a time

# %% tags=["hide-input"]
import re

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.decomposition import PCA

from mieeg import Decoder, load, viz
from mieeg.book import Page, Study, exercise, say, show_figure, show_table
from mieeg.data import labels_of
from mieeg.data.simulated import simulate
from mieeg.data.trials import join
from mieeg.evaluation import train_test_split
from mieeg.evaluation.statistics import mean_interval, per_subject
from mieeg.models.best import LINEAR, OWN, SHARED, penalised_fit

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
subjects, protocol, high_pass, _ = chapter.settled()

# %%
train, test = train_test_split(
    load(dataset, subjects, data_dir, high_pass=high_pass), protocol, subject_folds
)

# %% tags=["hide-input"]
chapter.describe(train, test)


# %% tags=["study", "hide-cell"]
def with_interval(values: pd.Series) -> str:
    return "{:z.1f} ({:z.1f} to {:z.1f})".format(*mean_interval(values))


def over_minutes(means: dict[str, pd.Series]) -> object:
    figure, (ax,) = viz.panels(height=3.2)
    for name, line in means.items():
        ax.plot(line.index * 8 / 60, line, "o-", label=name)
    ax.set(xlabel="Minutes of calibration, at 8 s a trial", ylabel="Accuracy (%)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


# %% [markdown]
# ## Why people and sessions differ
#
# The sources in the brain reach the electrodes through skull, skin and gel. That journey mixes
# them, so the EEG is $X = AS$ for sources $S$ and some matrix $A$. Imagery changes $S$ a little.
# Another head changes $A$ a lot, and even on the same head the cap sits differently tomorrow, and
# each electrode makes a different contact.
#
# To see this, we describe each trial by its covariance $C = XX^\top / T$ in the band of the motor
# rhythms. Its diagonal holds each channel's power, and the rest says how the channels move together.

# %%
trials = join([train, test]).pick("eeg", exclude="bads")
sos = signal.butter(4, (8, 30), "band", fs=trials.info["sfreq"], output="sos")
x = signal.sosfiltfilt(sos, trials.get_data(tmin=0.5, units="uV"))  # (trials, channels, times)
covariances = x @ x.swapaxes(1, 2) / x.shape[-1]  # (trials, channels, channels)
classes, y = np.unique(labels_of(trials), return_inverse=True)

# %% tags=["hide-input"]
person = trials.metadata["subject"].to_numpy()
session = trials.metadata.groupby(["subject", "session"], sort=False).ngroup().to_numpy()
is_test = np.arange(len(trials)) >= len(train)
blocks = np.array_split(pd.unique(person), min(3, len(set(person))))
folds = [np.isin(person, block) for block in blocks]
if len(folds) == 1:
    folds = [is_test, ~is_test]
    say("There is one person here, so their other trials stand in for other people.", "noted")

# %% [markdown]
# Power varies by factors, so a linear classifier does better with its logarithm. The logarithm of a
# symmetric matrix is taken on its eigenvalues, and so is any other function of it. Flattened, the
# result is the trial's place in the *tangent space*.


# %%
def of_matrix(function: object, matrices: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-6 * values[..., -1:])  # a reference can empty one direction
    return (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)


as_recorded = of_matrix(np.log, covariances)


# %% tags=["hide-input"]
def show_cloud(logs: np.ndarray) -> list[float]:
    """Draw five sessions' trials, and return the per cent of variance from session and class."""
    flat, few = pd.DataFrame(logs.reshape(len(logs), -1)), session < 5
    points = PCA(2, svd_solver="full").fit_transform(flat[few])
    figure, axes = viz.panels(2, height=3.2, sharex=True, sharey=True)
    for ax, names, title in zip(axes, (session + 1, classes[y]), ("Session", "Class"), strict=True):
        for name in np.unique(names[few]):
            ax.scatter(*points[names[few] == name].T, s=10, label=viz.plain(name))
        ax.set(xlabel="First principal component")
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 5}
        ax.legend(title=title, handletextpad=0, columnspacing=1, **above)
    axes[0].set(ylabel="Second principal component")
    between = [flat.groupby(by).transform("mean").var().sum() for by in (session, y)]
    shares = [100 * each / flat.var().sum() for each in between]
    chapter.show(
        figure,
        f"Each dot is a trial of one of the first sessions. Over all trials, the session explains "
        f"{shares[0]:.1f} % of the variance, and the class {shares[1]:.2f} %.",
    )
    return shares


before = show_cloud(as_recorded)
chapter.expect("the person outweighs the hand", lambda: before[0] > 1000 * before[1])

# %% [markdown]
# On PhysioNet each person came for one session, so the five colours on the left are five people.
# Each has an island of their own. On the right are the same dots by the imagined hand, and the two
# hands are mixed on every island. Who you are matters a thousand times more than what you imagine,
# and a boundary drawn through some people's islands may miss yours altogether.
#
# ## Alignment in ten lines
#
# So let us move every island to the same place. Take a session's mean covariance $R$, and multiply
# each of its trials by $R^{-1/2}$:
#
# $$
# X' = R^{-1/2} X, \qquad C' = R^{-1/2} \, C \, R^{-1/2}.
# $$
#
# The mean of the new covariances is $R^{-1/2} R R^{-1/2} = I$, for everybody. What remains in $C'$
# is how this trial differs from the session's usual one. This is *Euclidean alignment*
# ([He and Wu, 2020](https://doi.org/10.1109/TBME.2019.2913914)), and the best thing about it is
# that a mean needs no labels.


# %%
def aligned(reference: object) -> np.ndarray:
    """Whiten each session by `reference(its covariances)`, and take the logarithm."""
    whitened = np.empty_like(covariances)
    for own in session == np.unique(session)[:, None]:
        root = of_matrix(lambda values: values**-0.5, reference(covariances[own]))
        whitened[own] = root @ covariances[own] @ root
    # A little of the identity keeps the logarithm away from very small eigenvalues.
    return of_matrix(np.log, 0.95 * whitened + 0.05 * np.eye(len(trials.ch_names)))


by_whole_session = aligned(lambda each: each.mean(axis=0))

# %% tags=["hide-input"]
after = show_cloud(by_whole_session)
chapter.expect("the islands have merged", lambda: after[0] < before[0] / 5)

# %% [markdown]
# The islands have merged. The hands are still mixed, because imagery is a small effect that does
# not lie along the two largest directions. But a classifier can now look for it in all people at once.
#
# There is one catch. The mean of a whole session includes trials that have not happened yet. A live
# decoder can only use the mean *so far*, which is called *running* alignment.


# %%
def so_far(each: np.ndarray) -> np.ndarray:
    """For each trial, the mean of itself and those before it."""
    return each.cumsum(axis=0) / np.arange(1, len(each) + 1)[:, None, None]


running = aligned(so_far)

# %% [markdown]
# ## Decoding strangers
#
# We divide the people into three folds, fit a logistic regression to two, and test it on the third.
# `penalised_fit` is such a regression, with a penalty that holds its weights near a starting point.
# For now that point is zero. The training people's sessions are over, so we may align them whole.


# %%
def learn(logs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    zero = np.zeros((logs[0].size, len(classes)))
    return penalised_fit(logs.reshape(len(logs), -1), labels, zero, variance=0.01)


def correct(logs: np.ndarray, weights: list[np.ndarray]) -> pd.Series:
    """100 for each trial that the weights of its fold get right, and 0 for the others."""
    flat = logs.reshape(len(logs), -1)
    logits = sum(fold[:, None] * (flat @ w) for fold, w in zip(folds, weights, strict=True))
    return pd.Series(100.0 * (logits.argmax(axis=1) == y), index=person)


plain = [learn(as_recorded[~fold], y[~fold]) for fold in folds]
shared = [learn(by_whole_session[~fold], y[~fold]) for fold in folds]
scores = {"Not aligned": correct(as_recorded, plain), "Running": correct(running, shared)}

# %% [markdown]
# ### Twice the people, in a mirror
#
# The two halves of the brain are nearly mirror images. Swap C3 with C4, and every other electrode
# with its partner, and a trial of the left hand becomes a plausible trial of the right. That doubles
# the training set for free. It also forbids any rule that does not tell one side from the other.


# %%
def partner(name: str) -> str:
    """C3 for C4, and right_hand for left_hand."""
    name = re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), name)
    return re.sub("left|right", lambda side: "left" if side[0] == "right" else "right", name)


def swapped(names: list[str]) -> np.ndarray:
    return np.array([names.index(partner(n) if partner(n) in names else n) for n in names])


order = swapped(trials.ch_names)
both = np.stack([by_whole_session, by_whole_session[:, order][:, :, order]])
labels = np.stack([y, swapped([str(name) for name in classes])[y]])
mirrored = [learn(np.vstack(both[:, ~fold]), labels[:, ~fold].ravel()) for fold in folds]
scores["Running, mirrored"] = correct(running, mirrored)
scores["Whole session, mirrored (looks ahead)"] = correct(by_whole_session, mirrored)


# %% tags=["hide-input"]
ladder = pd.DataFrame(scores).groupby(level=0).mean()
gains = ladder.diff(axis=1).iloc[:, 1:].apply(with_interval)
show_table(
    pd.DataFrame({"Accuracy (%)": ladder.apply(with_interval), "Gain over the row above": gains})
    .reindex(ladder.columns)
    .fillna("–"),
    f"Means over people, with 95 % intervals. Chance is {100 / len(classes):.0f} %. All of a "
    f"person's trials are tested, by a fit to the other folds. {chapter.origin}",
)
steps = ladder.mean().diff().to_numpy()[1:]
chapter.expect("alignment alone adds about six", lambda: np.abs(steps - [6, 0, 0]) < 1)

# %% [markdown]
# Alignment is worth about six points, and gets two trials in three right for people who gave no label
# at all. Looking ahead to the whole session adds next to nothing, so a live decoder is not at a
# disadvantage. The mirror adds nothing that we can measure here: forty people are enough for so simple
# a classifier to find the symmetry by itself.
#
# What did the classifier learn? The diagonal of its weights says how each channel's power votes.

# %% tags=["hide-input"]
votes = np.mean(mirrored, axis=0).T.reshape(len(classes), len(order), -1).diagonal(axis1=1, axis2=2)
chapter.show(
    viz.scalp_maps(dict(zip(classes, votes, strict=True)), trials.ch_names, "Weight of log power"),
    "Blue: less power than usual here speaks for this class.",
)
quietest = [trials.ch_names[index] for index in votes.argmin(axis=1)]
chapter.expect("each hand quiets the opposite side", lambda: quietest == ["C4", "C3"])

# %% [markdown]
# Less power at C4, on the right, speaks for the left hand, and less at C3 for the right hand. That
# is the desynchronisation of [the first chapter](motor_imagery.ipynb), which the classifier found
# for itself. Alignment lets such a map mean the same on every head, since $R^{-1/2}$ is the
# whitening that changes each channel the least.
#
# ## Accuracy against minutes of calibration
#
# Now a new user sits down and gives us their first few trials. We can use them in three ways:
#
# - **To align, and no more.** That needs no labels.
# - **To train from nothing**, as the papers do.
# - **To correct what the others taught.** We start at the strangers' weights $w_0$, and minimise the
#   user's loss plus a penalty $\lVert w - w_0 \rVert^2 / v$. A few trials can hardly move the
#   weights, so they can do little harm. Many trials move them as far as they need to go.


# %%
def calibrate(count: int) -> pd.DataFrame:
    """Each person's accuracy on their test trials, after `count` of their earlier ones."""
    logs = aligned(lambda each: each[:count].mean(axis=0)).reshape(len(y), -1)
    rows = []
    for fold, w0 in zip(folds, mirrored, strict=True):
        for who in np.unique(person[fold & is_test]):
            first = np.flatnonzero((person == who) & ~is_test)[:count]
            later = (person == who) & is_test
            ways = {"Others, aligned without labels": w0}
            for name, start in (("Own labels alone", 0 * w0), ("Others, corrected by labels", w0)):
                ways[name] = penalised_fit(logs[first], y[first], start, variance=0.15)
            said = {name: (logs[later] @ w).argmax(axis=1) for name, w in ways.items()}
            rows.append({name: 100 * np.mean(each == y[later]) for name, each in said.items()})
    return pd.DataFrame(rows)


curve = pd.DataFrame({count: calibrate(count).mean() for count in (2, 4, 8, 15, 30)}).T


# %% tags=["hide-input"]
ends = "; ".join(f"{name.lower()} {value:.1f} %" for name, value in curve.loc[30].items())
chapter.show(over_minutes(dict(curve.items())), f"Means over people. After 30 trials: {ends}.")
blue, orange, green = (curve[name] for name in curve)
chapter.expect("one minute beats four", lambda: green[30] > blue[30] > blue[8] > orange[30])

# %% [markdown]
# The orange line is the usual way, and climbs slowly from chance. The blue line needs no labels, and
# with one minute of EEG it already stands higher than the orange one does after four. The green line
# stays with the blue while labels are few, and then begins to pull ahead.
#
# ## From these parts to `best`
#
# `Decoder("best")` averages the probabilities of three members. Each aligns two bands separately,
# and reads nothing before 0.5 s.
#
# | Member | What it is | What the user's labels do to it |
# |---|---|---|
# | Shared tangent space | The classifier that you just built, on 8–16 and 16–32 Hz and on each half of the trial | The penalised correction |
# | Shared network | A half-width IFNet V2 on the same bands, pre-trained on other people and their mirror images | Fine-tuning with *replay* |
# | Own network | Another, on 4–16 and 16–40 Hz, that never sees other people | They train it. Its say grows with them, until at 240 trials it equals the other two together |
#
# A network that is fine-tuned on a few dozen trials soon knows them by heart, and forgets what the
# others taught. *Replay* prevents that by mixing the other people's trials into its batches.
# `mieeg.evaluate` supplies them from the rest of the dataset. The pre-trained decoder carries no EEG
# to replay, so when you start from it, its network stays as it is and the other two members learn.
#
# The library's running alignment is yours with three precautions. It starts from the decoder's own
# covariance, which counts as four trials and fades out over twenty. It leaves artefacts and flat
# channels out of the mean. And it remembers only the last 128 trials. Here it meets a simulated
# person, since the pre-trained decoder has already learned from PhysioNet's sixty.

# %%
stranger = simulate(subject=2)[:192][["left_hand", "right_hand"]]
decoder = Decoder.pretrained("left-right", device=device)

as_they_arrive = decoder.score(stranger[48:], adapt=True)
today = decoder.adapt(stranger[:48])  # a copy; no label is read
say(
    f"Adapting as the trials arrive gives {as_they_arrive:.0%}, and adapting once on 48 earlier "
    f"trials {today.score(stranger[48:]):.0%}. Measured on 48 trials of simulated EEG."
)

# %% [markdown]
# ## What each part adds
#
# PhysioNet has one session a person, so for the step from one day to the next we turn to the 2b
# subset. Its nine people came five times. We train on three sessions and test on the last two, and
# pre-train on the other eight people. The parts of `best` were set on PhysioNet and on the three
# training sessions. Prototypes of these ideas had already been scored on the test sessions, though,
# so what follows is not an independent test of them. The subset's trials also appear to be shuffled
# within each session. Running alignment therefore meets a new day here, but never a slow drift.


# %% tags=["study", "nbval-check-output", "hide-input"]
def together(studies: dict[str, Study]) -> Study:
    """Several studies of one decoder each, as one."""
    tables = [each.table.assign(model="best", variant=name) for name, each in studies.items()]
    origin = next((each.origin for each in studies.values() if each.origin), "")
    return Study(pd.concat(tables), dict(zip(studies, studies, strict=True)), origin)


def show_gains(study: Study, caption: str) -> None:
    if study.has():
        each = 100 * per_subject(study.table)
        gain = {name: with_interval(each[name] - each.iloc[:, 0]) for name in each.columns[1:]}
        table = pd.DataFrame({"Accuracy (%)": each.mean()})
        table["Gain over the first row"] = [gain.get(name, "–") for name in each]
        how = "Gains are in points, with paired 95 % intervals."
        show_table(table, f"{caption} {how} {study.origin}")


strangers = {"max_train": 0, "adapt": True}
parts = {
    "No labels, running": chapter.study(["best"], **strangers),
    "No labels, fixed": chapter.study(["best"], max_train=0),
    "No labels, network alone": chapter.study({"shared network": SHARED}, **strangers),
    "No labels, tangent space alone": chapter.study({"shared tangent": LINEAR}, **strangers),
    "All labels, running": chapter.study(["best"], adapt=True),
    "All labels, replay alone": chapter.study({"shared network": SHARED}, adapt=True),
    "All labels, own network alone": chapter.study({"own network": OWN}, adapt=True),
    "All labels, own network, fixed": chapter.study({"own network": OWN}),
}
show_gains(together(parts), "“Fixed” keeps the training trials' alignment; the others adapt.")

# %% [markdown]
# With none of the user's labels, `best` is right four times in five, and about three of those points
# come from the running alignment. Three sessions of labels add about as much again, and the three
# members together then edge ahead of either network. Nine people give wide intervals, though, and
# these gains are not certain. Nor does averaging always pay: without labels, the network does better
# alone. We keep the mean, since choosing by this table would be choosing on the test sessions.
#
# ### Do a few labels help?
#
# We give `best` only the user's first trials. Beside it stands IFNet, trained from nothing.

# %% tags=["study", "nbval-check-output", "hide-input"]
lines = {
    "best, adapting": {
        n: chapter.study(["best"], max_train=n, adapt=True) for n in (0, 20, 40, 80, None)
    },
    "IFNet": {n: chapter.study(["ifnet"], max_train=n) for n in (20, 40, 80, 120, None)},
}
sizes = together({f"{n} labelled trials": lines["best, adapting"][n] for n in (0, 20, 40, 80)})
if sizes.has():
    tables = {name: pd.concat(s.table for s in line.values()) for name, line in lines.items()}
    means = {name: 100 * t.groupby("n_train")["accuracy"].mean() for name, t in tables.items()}
    show_figure(over_minutes(means), f"Means over people, with one seed. {sizes.origin}")

three = {"adapt": True, "seeds": [0, 1, 2]}
few = {
    f"{n} labelled trials": chapter.study(["best"], max_train=n, **three) for n in (0, 20, 40, 80)
}
show_gains(together(few), "The first points of best's line, as means of three seeds.")

# %% [markdown]
# `best` starts, with no calibration, about where IFNet ends after three sessions of it. The first ten
# minutes of labels do it no harm, but no clear good either. IFNet does not adapt here, so the gap
# between the lines holds both alignment and what the other people taught.
#
# ### Knowing when to stay silent
#
# A wrong command costs a user more than a missing one, so a decoder should know when it is unsure.
# With a hundred labelled trials or more, `best` holds out a quarter, and fits one temperature $\tau$
# so that probabilities proportional to $p^{1/\tau}$ mean what they say. Then it trains again on all.

# %% tags=["study", "nbval-check-output", "hide-input"]
sure = {
    "All labels": chapter.study(["best"], adapt=True),
    "No labels": chapter.study(["best"], **strangers),
}
if all(study.has() for study in sure.values()):
    rows = pd.concat(study.table.assign(variant=name) for name, study in sure.items())
    origin = sure["All labels"].origin
    show_figure(viz.reliability(rows), f"All people's trials together, adapting. {origin}")
    show_figure(viz.abstention(rows), f"The same trials, as the threshold rises. {origin}")

# %% [markdown]
# Both lines of the first figure lie a few points above the diagonal, so `best` is somewhat too modest:
# when it says 75 %, it is right about four times in five. The second shows what silence buys. With all
# labels, leaving out the least certain third of the trials lifts the rest above 90 %.
# `predict_or_abstain`, or `--threshold`, does that for you.
#
# ## Change it
#
# ### Exercise 1: forget slowly
#
# Electrodes dry out during a long session, so old trials should count for less. Write a running mean
# in which each trial's weight shrinks by the factor `keep` whenever a new one arrives.


# %%
def fading(each: np.ndarray, keep: float = 0.9) -> np.ndarray:
    """(trials, channels, channels) to the same shape."""
    raise NotImplementedError  # your code here


def check(mean: object) -> None:
    some = covariances[:6]
    assert np.allclose(mean(some, 1.0), so_far(some)), "With keep=1, nothing is forgotten."
    assert np.allclose(mean(some, 0.5)[1], (some[0] + 2 * some[1]) / 3), "Weigh them 1 to 2."
    assert np.allclose(mean(some)[:3], mean(some[:3])), "A later trial must change nothing."
    say(f"It decodes {correct(aligned(mean), mirrored).mean():.1f} % of the strangers' trials.")


with exercise():
    check(fading)


# %% tags=["solution", "hide-cell"]
def solved_fading(each: np.ndarray, keep: float = 0.9) -> np.ndarray:
    age = np.arange(len(each))[:, None] - np.arange(len(each))
    weights = np.tril(keep ** np.abs(age))
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), each, axes=1)


check(solved_fading)

# %% [markdown]
# ### Exercise 2: a user who prefers one hand
#
# Alignment reads no labels, but it does assume something about them. Suppose that a user imagines
# only the left hand while the decoder adapts. Predict which hand it will then name too often, and
# find out: `one_sided` should whiten each person by their earlier trials of the first class alone.


# %%
def one_sided() -> np.ndarray:
    """Like `aligned`, with the mean over `own & ~is_test & (y == 0)` as the reference."""
    raise NotImplementedError  # your code here


def by_class(logs: np.ndarray) -> pd.Series:
    right = correct(logs, mirrored)[is_test].groupby(classes[y[is_test]]).mean()
    say("Trials decoded correctly: " + "; ".join(f"{k} {v:.0f} %" for k, v in right.items()) + ".")
    return right


with exercise():
    by_class(one_sided())

# %% tags=["solution", "hide-cell"]
chosen = iter([~is_test[session == s] & (y[session == s] == 0) for s in np.unique(session)])


def first_class(each: np.ndarray) -> np.ndarray:
    some = next(chosen)
    return each[some if some.any() else slice(None)].mean(axis=0)


lopsided = by_class(aligned(first_class))
chapter.expect("it names the other hand", lambda: lopsided.iloc[1] > lopsided.iloc[0] + 15)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# It names the *right* hand too often. Alignment has made the left hand's imagery the usual state, so
# a left-hand trial now looks like nothing at all, and is decided by a toss. Let a decoder adapt on a
# fair mixture of the classes, and keep this in mind if your application uses one command far more
# than the other.
#
# </details>
#
# ## Take it home
#
# Pre-train once on your own laboratory's people, and start each new user from that file. Channels
# and classes are matched by name.
#
# ```python
# import mieeg
#
# others, me = mieeg.load("simulated", subjects=[2, 3]), mieeg.load("simulated", subjects=1)
# mieeg.Decoder("best").pretrain(others).save("others.mieeg")
# decoder = mieeg.Decoder("best", init="others.mieeg").fit(me[:40])
# print(decoder.score(me[288:], adapt=True))
# ```
#
# With no people of your own, give `init="pretrained:left-right"`. And any paper's model can adapt
# once its trials are aligned: `mieeg.models.get_recipe("ifnet").aligned()` is such a recipe.
#
# - People and sessions differ far more than classes do. Whitening each session by its own mean
#   covariance removes most of that difference, and needs no labels.
# - Once everyone is aligned, other people's trials can stand in for calibration.
# - Let a few labels correct what the others taught, and never replace it.
# - No decoder can find a rhythm that a person does not modulate. For some people, all of this stays
#   [at chance](../book/pretrained.md#limits).

# %% tags=["hide-input"]
chapter.finish()
