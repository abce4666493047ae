# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The classical decoders
#
# The last chapter averaged many trials to see imagery. A decoder has to decide from one. Long
# before neural networks came to EEG, that was done with a little linear algebra, and those methods
# are still the ones to beat.
#
# We shall write four of them in NumPy, each in about ten lines: band power, common spatial
# patterns, its filter-bank version, and the tangent space. Each mends a weakness of the one before.
# They are worth knowing for another reason too: every network in this book is one of these ideas,
# with some of its fixed parts made learnable.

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
subjects = "1-60"  # these people are pooled; with another dataset, try None
protocol = None  # by default, the dataset's own
profile = "quick"
seed = 0
device = "auto"
run_studies = False
high_pass = None  # in hertz; on PhysioNet None means 4, which keeps most eye movement out
subject_folds = None  # for cross-subject: test blocks of people, not one at a time

# %% tags=["hide-input"]
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

from mieeg import Decoder, load, viz
from mieeg.book import Page, exercise, show_table
from mieeg.data import labels_of
from mieeg.data.channels import locate, nearest
from mieeg.evaluation import train_test_split
from mieeg.evaluation.statistics import chance_threshold, mean_interval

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
subjects, protocol, high_pass, skip = chapter.settled()

# %%
train, test = train_test_split(
    load(dataset, subjects, data_dir, high_pass=high_pass), protocol, subject_folds
)

# %% tags=["hide-input"]
chapter.describe(train, test)

# This page tells two classes apart: the hands, if the data have both.
classes = sorted(set(labels_of(train)), key=lambda name: ("hand" not in str(name), name))[:2]
train, test = (each[np.isin(labels_of(each), classes)].pick("eeg") for each in (train, test))
names, sfreq = train.ch_names, train.info["sfreq"]

# %% [markdown]
# ## A trial is a covariance matrix
#
# Each person's first two runs are our **training trials**, 30 in all. The third run holds the
# **test trials**, and we shall not touch them until every decoder is finished. The cells
# above have loaded them as `train` and `test`, with the channels' `names`, the sampling rate
# `sfreq` and the two `classes`. We read each trial from 0.5 s after its cue, by when [the eyes have
# stopped moving](inflation.ipynb#leaving-the-glance-out).
#
# Recall the three steps: filter in time, filter in space, average the squares. Let $X$ be a
# band-passed trial of $C$ channels by $T$ samples, and $w$ the weights of a spatial filter. The
# power that comes out is
#
# $$\frac1T \lVert w^\top X \rVert^2 = w^\top \Sigma\, w, \qquad \Sigma = \frac1T X X^\top$$
#
# So the **covariance matrix** $\Sigma$ already knows the power of *every possible* spatial filter.
# We can compute it once for each trial and forget the signal. Adding a pinch of the identity matrix
# keeps it invertible, even where two electrodes are bridged.


# %%
def covariances(epochs: mne.BaseEpochs, low: float = 8, high: float = 30) -> np.ndarray:
    """Each trial's covariance in one band, from 0.5 to 3.5 s: (trials, channels, channels)."""
    sos = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    x = signal.sosfilt(sos, epochs.get_data(units="uV", tmin=0.5, tmax=3.5))
    S = x @ x.mT / x.shape[-1]
    return S + 1e-4 * S.diagonal(0, 1, 2).mean(axis=1)[:, None, None] * np.eye(len(names))


S = covariances(train)
y = labels_of(train) == classes[1]  # False for the left hand, True for the right
who = train.metadata["subject"].to_numpy()
chosen = 7 if 7 in who else who[0]  # for the pictures: someone who is easy to decode
own = who == chosen
print("(trials, channels, channels) =", S.shape)

# %% [markdown]
# ## Band power
#
# The simplest decoder uses what we already know. It takes a Laplacian around C3 and another around
# C4, this time of four neighbours each, and describes a trial by the power of each. Numbers that
# describe a trial are called **features**. We take their logarithms, since power changes by
# factors, and a logarithm turns factors into distances.


# %%
def log_power(S: np.ndarray, W: np.ndarray) -> np.ndarray:
    """The log power of each row of W, in each trial: (trials, filters)."""
    return np.log(np.sum((W @ S) * W, axis=-1))


places, hands = locate(names), nearest(names, "C3", "C4")
laplacians = np.eye(len(names))[hands]
for w, row in zip(laplacians, hands, strict=True):
    around = np.linalg.norm(places - places[row], axis=1).argsort()
    around = around[around != row][:4]
    w[around] = -1 / len(around)

features = log_power(S[own], laplacians)

# %% [markdown]
# Now we need a rule that turns features $f$ into a decision. **Linear discriminant analysis** (LDA)
# draws a straight boundary halfway between the two classes' means, $\mu_0$ and $\mu_1$. It tilts
# that boundary to discount the directions in which the features scatter anyway, as measured by
# their covariance $V$:
#
# $$
# \begin{aligned}
# \text{score} &= v^\top \Big(f - \frac{\mu_0 + \mu_1}{2}\Big) \\
# v &= V^{-1} (\mu_1 - \mu_0)
# \end{aligned}
# $$
#
# Thirty trials give a rough estimate of $V$, so we *shrink* it a little towards a plain sphere.


# %%
def lda(f: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Learn from features f with labels y, and score new ones. Above zero means True."""
    mean0, mean1 = f[~y].mean(axis=0), f[y].mean(axis=0)
    V = np.cov(np.vstack([f[~y] - mean0, f[y] - mean1]).T)
    V = 0.9 * V + 0.1 * V.diagonal().mean() * np.eye(len(V))
    return (new - (mean0 + mean1) / 2) @ np.linalg.solve(V, mean1 - mean0)


def band_power(S: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    return lda(log_power(S, laplacians), y, log_power(new, laplacians))


# %% tags=["hide-input"]
def draw_features(ax: object, f: np.ndarray, axis_names: list[str]) -> None:
    for label, name in zip((False, True), classes, strict=True):
        ax.scatter(*f[y[own] == label].T, label=viz.plain(name), marker="os"[label], s=22)
    grid = np.stack(np.meshgrid(*np.linspace(f.min(0) - 0.2, f.max(0) + 0.2, 9).T), axis=-1)
    ax.contour(*grid.transpose(2, 0, 1), lda(f, y[own], grid), [0], colors="grey")
    ax.set(xlabel=f"Log power {axis_names[0]}", ylabel=f"Log power {axis_names[1]}")


figure, (ax,) = viz.panels(height=3)
draw_features(ax, features, [f"at {viz.plain(names[row])} (ln µV²)" for row in hands])
figure.legend(loc="outside right upper")
chapter.show(figure, f"Subject {chosen}'s training trials, one point each, and LDA's boundary.")

# %% tags=["remove-cell"]
right = (lda(features, y[own], features) > 0) == y[own]
chapter.expect("the line parts them all", lambda: right)
chapter.expect(
    "the right hand is upper left",
    lambda: (features[y[own]].mean(0) - features[~y[own]].mean(0)) * [-1, 1] > 0,
)

# %% [markdown]
# Right-hand trials have less power at C3 and more at C4, so they gather at the upper left, and one
# line parts all of them from the others. That is a complete decoder!
#
# But the line was drawn to fit these very points, and we picked an unusually easy person. For a
# fair score we use **cross-validation**: cut a person's training trials into three *folds*, and
# predict each fold from the other two. Every decoder on this page is a function `(S, y, new)`, so
# one routine can score them all.


# %%
def validate(decoder: Callable, S: np.ndarray, y: np.ndarray = y) -> pd.Series:
    """Each person's accuracy in per cent, by cross-validation on their own training trials."""
    correct = np.zeros(len(y))
    for person in np.unique(who):
        rows = np.flatnonzero(who == person)
        for fit, held in StratifiedKFold(3).split(rows, y[rows]):
            fit, held = rows[fit], rows[held]
            correct[held] = (decoder(S[fit], y[fit], S[held]) > 0) == y[held]
    return pd.Series(100 * correct).groupby(who).mean()


scores = {"Band power": validate(band_power, S)}
print(f"Band power: {scores['Band power'].mean():.1f} %")

# %% tags=["remove-cell"]
chapter.expect("a little above 60", lambda: 60 < scores["Band power"].mean() < 64)

# %% [markdown]
# Over sixty people, the honest figure is a little above 60 %, where guessing gives 50. That is
# sobering after the picture above, but remember how faint the effect was in many of them. Let us
# see how far we can raise it.
#
# ## Common spatial patterns
#
# No two heads are alike, and no cap sits the same way twice, so the best filter is seldom exactly a
# Laplacian at C3. Could the data choose the weights? To see what we should ask for, take a made-up
# head with two electrodes. Each dot below is one sample, and each class is a cloud. A spatial
# filter is a *direction* in this plane, and its power is how far the cloud spreads along that
# direction. Turn the filter, and watch the two classes' shares.

# %% tags=["hide-input"]
rng = np.random.default_rng(0)
mixing = np.array([[1, 0.6], [0.6, 1]])  # each electrode hears both sources
clouds = [mixing @ (np.c_[sizes] * rng.normal(size=(2, 400))) for sizes in ([1, 0.4], [0.4, 1])]
degrees = np.arange(181)
directions = np.c_[np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
powers = np.array([(directions @ cloud).var(axis=1) for cloud in clouds])
shares = 100 * powers / powers.sum(axis=0)


def draw_direction(angle: int) -> object:
    figure, (plane, curve) = viz.panels(2, height=2.9, width_ratios=(1, 1.5))
    for cloud, share, name in zip(clouds, shares, ("left hand", "right hand"), strict=True):
        plane.scatter(*cloud, s=4, lw=0)
        curve.plot(degrees, share, "-o", markevery=[angle], ms=7, label=name)
    plane.plot(*np.outer(directions[angle], [-3, 3]), color="black")
    plane.set(
        xlim=(-3, 3), ylim=(-3, 3), xlabel="Left electrode", ylabel="Right electrode", aspect=1
    )
    curve.set(xlabel="Direction of the filter (°)", ylabel="Share of its power (%)", ylim=(0, 100))
    curve.legend(loc="upper center", bbox_to_anchor=(0.3, 1.05))
    return figure


chapter.slider(
    "Direction in degrees",
    range(0, 180, 15),
    draw_direction,
    "Made-up signals, in no unit. The black line is the spatial filter.",
    measured=False,
)

# %% tags=["remove-cell"]
assert abs(shares[0].argmin() - 120) < 6 and abs(shares[0].argmax() - 150) < 6
assert abs(shares[0, 45] - 50) < 5 and shares[0].max() > 80

# %% [markdown]
# At 45° the filter adds the electrodes. It gets the most power, and learns nothing, since both
# classes have about an equal share. The telling directions are near 120° and 150°, where it
# *subtracts* one electrode from the other in just the proportion that cancels one source. **Common
# spatial patterns** (CSP) finds such directions in any number of channels. With $\Sigma_0$ and
# $\Sigma_1$ for the classes' mean covariances, it seeks the extremes of the share
#
# $$\lambda = \frac{w^\top \Sigma_0\, w}{w^\top (\Sigma_0 + \Sigma_1)\, w}$$
#
# Setting the derivative to zero gives $\Sigma_0 w = \lambda (\Sigma_0 + \Sigma_1) w$. This is a
# *generalised eigenvalue problem*, which SciPy solves in one call, sorted by $\lambda$. We keep a
# few filters from each end.


# %%
def csp_filters(S: np.ndarray, y: np.ndarray, pairs: int = 2) -> np.ndarray:
    """(filters, channels), from the one that is quietest in class False to the loudest."""
    S = S / S.trace(axis1=1, axis2=2)[:, None, None]  # so that no loud trial takes over
    S0, S1 = S[~y].mean(axis=0), S[y].mean(axis=0)
    vectors = linalg.eigh(S0, S0 + S1)[1].T
    return np.vstack([vectors[:pairs], vectors[-pairs:]])


def csp(S: np.ndarray, y: np.ndarray, new: np.ndarray, pairs: int = 2) -> np.ndarray:
    W = csp_filters(S, y, pairs)
    return lda(log_power(S, W), y, log_power(new, W))


scores["CSP"] = validate(csp, S)
print(f"CSP: {scores['CSP'].mean():.1f} %")

# %% [markdown]
# That is about three points better. What has it found? It is tempting to draw the weights on the
# head, but much of a filter's effort goes into cancelling noise from elsewhere. To see where its
# *source* lies, ask how strongly each electrode varies along with the filter's output. That is
# $\Sigma w$, the **pattern**, and it gives the method its name.

# %%
W = csp_filters(S[own], y[own], pairs=1)
patterns = W @ S[own].mean(axis=0)

# %% tags=["hide-input"]
both = np.stack([W, patterns], axis=1)  # (filters, 2, channels)
both /= np.abs(both).max(axis=-1, keepdims=True)
both *= np.sign(patterns.max(axis=1) + patterns.min(axis=1))[
    :, None, None
]  # a filter's sign means nothing
maps = {f"Quiet for {name}": each for name, each in zip(classes, both, strict=True)}
figure = viz.scalp_maps(maps, names, "Relative size", rows=["Filter", "Pattern"], limit=1)
chapter.show(figure, f"Subject {chosen}'s two outermost filters, and their patterns.")

# %% tags=["remove-cell"]
peaks = places[np.abs(patterns).argmax(axis=1), 0]
chapter.expect("the patterns are opposite the hands", lambda: peaks * [1, -1] > 0.02)
chapter.expect(
    "CSP gains three points", lambda: 2.5 < (scores["CSP"] - scores["Band power"]).mean() < 3.5
)

# %% [markdown]
# The filters are a patchwork of positive and negative weights, and hard to read. The patterns are plain: the source
# that goes quiet for the left hand lies over the right hemisphere, and the other over the left. CSP
# was told nothing about heads, and it has found the two sides from 30 labelled trials.
#
# ## Filter-bank CSP
#
# We have let the data choose *where*, but we still dictate *which frequencies*. Let us cut 4–40 Hz
# into nine narrow bands, which is called a **filter bank**, and run CSP in each.

# %%
bands = [(low, low + 4) for low in range(4, 40, 4)]
bank = np.stack([covariances(train, *band) for band in bands], axis=1)  # (trials, bands, ...)
by_band = pd.DataFrame({band: validate(csp, bank[:, b]) for b, band in enumerate(bands)})

# %% tags=["hide-input"]
figure, (ax,) = viz.panels(height=2.8)
ticks = [f"{low}–{high}" for low, high in bands]
for person in scores["CSP"].nlargest(3).index:
    ax.plot(ticks, by_band.loc[person], lw=0.9, label=f"subject {viz.plain(person)}")
ax.plot(ticks, by_band.mean(), "o-", color="black", lw=2, label="everyone's mean")
ax.axhline(50, color="grey", ls=":", label="chance")
ax.set(xlabel="Band (Hz)", ylabel="Validation accuracy (%)")
figure.legend(loc="outside right upper")
chapter.show(
    figure, "CSP in one band at a time: the mean, and the three people whom CSP decodes best."
)

# %% tags=["remove-cell"]
chapter.expect(
    "the humps are mu and beta",
    lambda: {*by_band.mean().nlargest(4).index} == {(8, 12), (12, 16), (20, 24), (24, 28)},
)
chapter.expect("subject 2 is best at 12–16 Hz", lambda: by_band.loc[2].idxmax() == (12, 16))

# %% [markdown]
# The black line has two humps, mu at 8–16 Hz and beta at 20–28 Hz, with a dip between them. But
# each person has their own version. Subject 2 does best at 12–16 Hz, and would be poorly served by
# the band that suits most others.
#
# **Filter-bank CSP** (FBCSP) therefore computes CSP features in every band, and keeps the few that
# tell the classes apart best. Its authors rank them by mutual information with the label. We use a
# simpler measure in the same spirit: the distance between the classes' means, in standard
# deviations.


# %%
def fbcsp(bank: np.ndarray, y: np.ndarray, new: np.ndarray, keep: int = 4) -> np.ndarray:
    filters = [csp_filters(bank[:, b], y) for b in range(bank.shape[1])]

    def features(bank: np.ndarray) -> np.ndarray:
        return np.hstack([log_power(bank[:, b], W) for b, W in enumerate(filters)])

    f = features(bank)
    distance = np.abs(f[y].mean(axis=0) - f[~y].mean(axis=0)) / f.std(axis=0)
    best = distance.argsort()[-keep:]
    return lda(f[:, best], y, features(new)[:, best])


scores["FBCSP"] = validate(fbcsp, bank)
print(f"FBCSP: {scores['FBCSP'].mean():.1f} %")

# %% tags=["remove-cell"]
chapter.expect("FBCSP is worse", lambda: scores["FBCSP"].mean() < scores["CSP"].mean() - 5)

# %% [markdown]
# That is worse! We are asking it to choose among 36 features, each already tailored to the same 20
# trials, and so the winners are mostly the lucky ones. FBCSP won the fourth BCI Competition, but in
# its dataset 2a each person gave 288 training trials. Remember this when we come to networks, which
# have far more freedom still: **every choice that you leave to the data has to be paid for in
# trials.**
#
# ## The tangent space
#
# CSP picks a few filters and throws the rest of the covariance away. Why not hand the whole matrix
# to the classifier? The trouble is that its entries are powers, and we have seen that powers want a
# logarithm. So we need the logarithm of a *matrix*. For a symmetric matrix that is easy: take it
# apart into eigenvectors and eigenvalues, apply the function to the eigenvalues, and put it
# together again.


# %%
def of_matrix(function: Callable, S: np.ndarray) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices (..., channels, channels)."""
    values, vectors = np.linalg.eigh(S)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


# %% [markdown]
# In the last chapter we divided each power by a reference. The matrix version of that is to
# multiply on both sides by $M^{-1/2}$, where $M$ is the mean covariance. This is called
# *whitening*, since it turns $M$ itself into the identity. Dividing and then taking the logarithm
# gives
#
# $$L = \log\big(M^{-1/2}\, \Sigma\, M^{-1/2}\big)$$
#
# which is zero for an average trial, and otherwise says in which directions the trial is louder or
# quieter than usual. Geometers picture covariance matrices as a curved surface, and $L$ as a flat
# map of it that touches at $M$: the **tangent space**. The upper triangle of $L$ is our feature
# vector, and logistic regression, another linear classifier, does the rest. It penalises large
# weights, so it copes with 253 features from a few trials.


# %%
def tangent_vectors(S: np.ndarray, M: np.ndarray) -> np.ndarray:
    whiten = of_matrix(lambda values: values**-0.5, M)
    L = of_matrix(np.log, whiten @ S @ whiten)
    i, j = np.triu_indices(len(M))
    return L[:, i, j] * np.where(i == j, 1, np.sqrt(2))  # off the diagonal, one stands for two


def tangent_space(S: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    M = of_matrix(np.exp, of_matrix(np.log, S).mean(axis=0))  # a geometric mean
    classifier = LogisticRegression(max_iter=1000).fit(tangent_vectors(S, M), y)
    return classifier.decision_function(tangent_vectors(new, M))


scores["Tangent space"] = validate(tangent_space, S)
print(f"Tangent space: {scores['Tangent space'].mean():.1f} %")

# %% [markdown]
# This is the best so far. The [pyRiemann](https://pyriemann.readthedocs.io) library does this for a
# living. Given its choice of $M$, a slightly more refined mean, our vectors should be the same as
# its own.

# %%
theirs = TangentSpace().fit(S[own])
vectors = tangent_vectors(S[own], theirs.reference_)
assert np.allclose(vectors, theirs.transform(S[own]), atol=1e-6)

# %% tags=["hide-input"]
figure, axes = viz.panels(3, height=2.5)
whiten = of_matrix(lambda values: values**-0.5, theirs.reference_)
logs = of_matrix(np.log, whiten @ S[own] @ whiten)
difference = logs[y[own]].mean(axis=0) - logs[~y[own]].mean(axis=0)
shown = {"One trial's Σ (µV²)": S[own][0], "Its L": logs[0], "Class difference in L": difference}
for ax, (title, matrix) in zip(axes, shown.items(), strict=True):
    top = np.abs(matrix).max()
    figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-top, vmax=top), shrink=0.7)
    ticks = hands, [viz.plain(names[row]) for row in hands]
    ax.set_xticks(*ticks)
    ax.set_yticks(*ticks)
    ax.set(title=title, xlabel="Channel")
chapter.show(
    figure,
    f"Subject {chosen}. The last matrix is the mean for {classes[1]} less that for {classes[0]}.",
)

# %% tags=["remove-cell"]
chapter.expect(
    "it is the best so far", lambda: pd.DataFrame(scores).mean().idxmax() == "Tangent space"
)
chapter.expect("the covariance is all positive", lambda: S[own][0] > 0)
chapter.expect("C3 is blue and C4 red", lambda: difference.diagonal()[hands] * [-1, 1] > 0.1)

# %% [markdown]
# The raw covariance on the left is red all over, since every electrode shares so much with every
# other. Whitening has taken that away, and $L$ in the middle holds only what is special about this
# trial. On the right, the two classes differ above all on and near the diagonal: blue around C3 and
# CP3, which are quieter for the right hand, and red around C4.
#
# ## The test
#
# Our four decoders are finished, so now we may open the test trials. We try each in two ways:
# fitted to each person's own 30 trials, and **pooled**, which means fitted once to all 1,800.

# %%
S_test, bank_test = covariances(test), np.stack([covariances(test, *b) for b in bands], axis=1)
y_test, who_test = labels_of(test) == classes[1], test.metadata["subject"].to_numpy()
decoders = {"Band power": band_power, "CSP": csp, "FBCSP": fbcsp, "Tangent space": tangent_space}

correct = {}
for name, decoder in decoders.items():
    old, new = (bank, bank_test) if decoder is fbcsp else (S, S_test)
    pooled = decoder(old, y, new)
    alone = np.full(len(new), np.nan)
    for person in np.intersect1d(who, who_test):
        rows, later = who == person, who_test == person
        alone[later] = decoder(old[rows], y[rows], new[later])
    correct["Each person alone", name] = np.where(np.isnan(alone), np.nan, (alone > 0) == y_test)
    correct["Pooled", name] = (pooled > 0) == y_test

results = 100 * pd.DataFrame(correct).groupby(who_test).mean().dropna(axis=1)

# %% tags=["hide-input"]
ways = results.columns.unique(0)
figure, axes = viz.panels(len(ways), height=3, sharey=True)
for ax, way in zip(axes, ways, strict=True):
    for place, (_, each) in enumerate(results[way].items()):
        ax.scatter(place + rng.uniform(-0.22, 0.22, len(each)), each, s=7, color="#a9b8c6", lw=0)
        mean, low, high = mean_interval(each)
        ax.errorbar(place, mean, [[mean - low], [high - mean]], fmt="o", color="black")
        ax.text(place, 105, f"{mean:.1f}", ha="center")
    ax.axhline(50, color="grey", ls=":")
    ax.set_xticks(range(4), [name.replace(" ", "\n") for name in decoders])
    ax.set(title=way, ylim=(10, 114))
axes[0].set_ylabel("Test accuracy (%)")
chapter.show(figure, "A grey dot for each person, and their mean with its 95 % interval.")

# %% tags=["remove-cell"]
means = results.mean()
chapter.expect("the tangent space gets 66 %", lambda: abs(means[:, "Tangent space"] - 66) < 1)
chapter.expect("CSP is close", lambda: means[:, "CSP"] > 64)
chapter.expect(
    "the others are behind", lambda: means.drop(["CSP", "Tangent space"], level=1).between(58, 62)
)
chapter.expect("pooling does as well", lambda: means["Pooled"] - means["Each person alone"] > -1)

# %% [markdown]
# The test agrees with our validation, though FBCSP has made up much of its loss. The tangent space
# and CSP get about two trials in three, and the other two decoders a few
# points less. Keep **66 %** in mind as the score for a network to beat on these trials. Notice also
# that one decoder for everybody does as well as sixty personal ones: what it loses in fit, it makes
# up in trials. And the dots spread from below chance, where bad luck can put 15 trials, to 100 %,
# so that the choice of person matters far more than the choice of decoder.
#
# The library has these decoders as `"csp-lda"`, `"fbcsp-svm"` and `"tangent-space"`, for any number
# of classes and closer in their details to [their papers](../book/references.md): Ramoser and
# colleagues (2000), Ang and colleagues (2012), and Barachant and colleagues (2012). A `Decoder`
# takes `Epochs`, and does its own filtering.

# %%
person = who_test == (chosen if chosen in who_test else who_test[0])
decoder = Decoder("tangent-space", skip=skip).fit(train[own])
print(f"{decoder.score(test[person]):.0%} of {person.sum()} test trials")

# %% [markdown]
# ## Protocols
#
# Be careful with a number like that last one. With few test trials, guessing can look like skill:

# %% tags=["hide-input", "nbval-check-output"]
counts = [15, 45, 100, 300, 900]
thresholds = {f"{k} classes": [100 * chance_threshold(n, 1 / k) for n in counts] for k in (2, 4)}
show_table(
    pd.DataFrame({"Test trials": counts, **thresholds}),
    "The accuracy (%) that guessing exceeds at most one time in twenty if the classes are equally common, from the binomial distribution.",
)

# %% [markdown]
# A score also depends on what changed between training and test, because EEG drifts within a
# session, and differs between days and between people. The rule for which trials train and which
# test is called the **protocol**. Ours was `cross-run`.
#
# | Protocol | Trains on | Tests on | Answers |
# |---|---|---|---|
# | `k-fold` | all but one fold of the merged sessions | that fold | Is there any signal? |
# | `within-session` | all but one fold of a session | that fold | Does it work on the day? |
# | `cross-run` | the other runs | one run, or as many as hold every class | Does it survive a break? |
# | `cross-phase` | OpenBMI's first offline phase | the online phase after it | Does it survive feedback? |
# | `cross-session` | the other sessions | those named `…test`, or else the last | Does it work tomorrow? |
# | `cross-subject` | other people | a new person | Does it work without calibration? |
#
# OpenBMI is a dataset in which people first imagine without feedback (offline), and then see the
# decoder respond (online). As a rule, the further down the table, the harder the test. Whenever you
# read an accuracy, ask for its dataset, its protocol and its number of test trials.
#
# ## Try it
#
# Each exercise has a gap to fill, and the page runs on if you leave it open. They all leave the
# test trials alone.
#
# ### Exercise 1: a distance between covariances
#
# The length of $L$ measures how far $\Sigma$ is from $M$. It is called the *Riemannian distance*,
# and equals $\sqrt{\sum_i \log^2 \lambda_i}$, where the $\lambda_i$ solve $\Sigma w = \lambda M w$.
# Write it with `linalg.eigvalsh`, which takes both matrices. The check includes its most useful
# property: mixing the channels, as the skull does, leaves it unchanged.


# %%
def distance(A: np.ndarray, B: np.ndarray) -> float:
    raise NotImplementedError  # your code here


def check(distance: Callable) -> None:
    assert np.isclose(distance(np.diag([np.e**3, np.e**-4]), np.eye(2)), 5), "3² + 4² = 5²"
    A, B = S[:2]
    assert np.isclose(distance(A, B), distance(B, A)), "It is the same in both directions."
    skull = np.eye(len(A)) + 0.1 * rng.normal(size=A.shape)
    mixed = distance(skull @ A @ skull.T, skull @ B @ skull.T)
    assert np.isclose(mixed, distance(A, B)), "Mixing the channels must change nothing."


with exercise():
    check(distance)


# %% tags=["solution", "hide-cell"]
def solved_distance(A: np.ndarray, B: np.ndarray) -> float:
    return np.sqrt(np.sum(np.log(linalg.eigvalsh(A, B)) ** 2))


check(solved_distance)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# Suppose that we shuffle the labels, so that there is nothing to learn. How well will CSP score on
# the very trials that it was fitted to? And in cross-validation? Write down two guesses, and then
# fill in the first score.


# %%
def training_accuracy(S: np.ndarray, y: np.ndarray) -> float:
    """Fit csp to these trials, and return the per cent of the same trials that it gets right."""
    raise NotImplementedError  # your code here


def with_shuffled_labels(accuracy: Callable) -> tuple[float, float]:
    shuffled = (
        pd.Series(y).groupby(who).transform(np.random.default_rng(seed).permutation).to_numpy()
    )
    seen = np.mean([accuracy(S[who == each], shuffled[who == each]) for each in np.unique(who)])
    assert seen > 1, "Return a per cent, from 0 to 100."
    unseen = validate(csp, S, shuffled).mean()
    print(f"On its own training trials {seen:.1f} %, in cross-validation {unseen:.1f} %")
    return seen, unseen


with exercise():
    with_shuffled_labels(training_accuracy)


# %% tags=["solution", "hide-cell"]
def solved_training_accuracy(S: np.ndarray, y: np.ndarray) -> float:
    return 100 * np.mean((csp(S, y, S) > 0) == y)


seen, unseen = with_shuffled_labels(solved_training_accuracy)

# %% tags=["remove-cell"]
chapter.expect("nine in ten, and chance", lambda: abs(seen - 90) < 3 and abs(unseen - 50) < 3)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# CSP gets nine in ten of these meaningless labels right, and is at chance on trials that it has not
# seen. With 22 weights to choose and only 30 trials, there is always some filter that happens to be
# louder in one half of them. This is **overfitting**, and it is why *everything* that learns from
# labels, the spatial filters included, has to be fitted without the trials on which it is scored.
#
# </details>
#
# ### Exercise 3: an idea of your own
#
# Can you beat the four? You might give CSP more or fewer pairs, classify by the nearest class mean
# with your `distance`, or let two decoders vote. The solution takes the vote of the simplest and
# the most elaborate.


# %%
def my_decoder(S: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    raise NotImplementedError  # return a score for each new trial, above zero for True


with exercise():
    print(f"Mine: {validate(my_decoder, S).mean():.1f} %")


# %% tags=["solution", "hide-cell"]
def vote(S: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    return band_power(S, y, new) + tangent_space(S, y, new)  # both are log odds


scores["Vote"] = validate(vote, S)
show_table(pd.DataFrame(scores).mean().to_frame("Validation accuracy (%)"), chapter.origin)

# %% tags=["remove-cell"]
chapter.expect(
    "the vote is no better", lambda: -2 < (scores["Vote"] - scores["Tangent space"]).mean() < 0.5
)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The vote is no better than the tangent space alone. Voting helps when two decoders know different
# things, and the covariance already holds all that band power knows. Most ideas end like this,
# which is why it pays to have a quick and honest way to try them.
#
# </details>
#
# ## What to remember
#
# All four decoders follow one plan: **choose bands, mix channels, take the log of the power, and
# classify linearly.** They differ only in which steps they fix and which they learn.
#
# | Decoder | Bands | Spatial filters |
# |---|---|---|
# | Band power | fixed | fixed |
# | CSP | fixed | a few, learned |
# | FBCSP | chosen from nine | a few for each band, learned |
# | Tangent space | fixed | all at once, weighed by the classifier |
#
# Each step is fitted by itself, with a criterion of its own. What if we wrote the whole chain as
# one function, and tuned all of it at once for the only thing that we care about, the right answer?
# That is a neural network, and the [next chapter](eegnet.ipynb) builds one.

# %% tags=["hide-input"]
chapter.finish()
