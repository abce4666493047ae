# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # CS-CNN: from the scalp to the cortex
#
# Every decoder so far has worked with voltages on the scalp. But imagery happens in the cortex, and
# the skull smears it on the way out. What if we used a physical model of the head to undo the
# smear, and gave the network the activity of the cortex itself?
#
# CS-CNN, the *cross-space* convolutional network, does that, and keeps the scalp's view as well. It
# is the most elaborate decoder in this book, and most of it comes before the network. In this
# chapter you will split EEG into wavelet packets, estimate currents in a model brain, let a cluster
# of them find itself, and then build a network with two inputs.
#
# **Paper:** Y. Hu, Y. Liu, S. Zhang, T. Zhang, B. Dai, B. Peng, H. Yang and Y. Dai (2023), [A
# Cross-Space CNN With Customized Characteristics for Motor Imagery EEG
# Classification](https://doi.org/10.1109/TNSRE.2023.3249831). The paper links no code and leaves
# several details open, so what follows is our reading of it. [The evidence
# page](cscnn_evidence.ipynb) lists each choice that we made.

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
import math
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
import pywt
import torch
from matplotlib.patches import Rectangle
from torch import Tensor, nn
from torch.nn import functional as F

from mieeg import Decoder, Recipe, explain, load, viz
from mieeg.book import Claim, Page, exercise, published, same_as, show_figure, show_table
from mieeg.data import labels_of
from mieeg.data.channels import locate, nearest
from mieeg.evaluation import train_test_split
from mieeg.models import get_recipe
from mieeg.models.cscnn import MatchWidth, NormalisedCSCNN
from mieeg.preprocessing import csp, head, sources, wavelets
from mieeg.preprocessing.cross_space import scaled_pool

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
train, test = (each.pick("eeg", exclude="bads") for each in (train, test))

# %% tags=["hide-input"]
chapter.describe(train, test)
draw_opening = chapter.opening()

# %% [markdown]
# The drawing follows one second of a trial through the network. It goes two ways. On the left it is
# boiled down to a few CSP features, and on the right it is spread out over patches of cortex. Each
# side passes through convolutions of its own, and then the two are stacked and fused.
#
# ## What the authors argue
#
# There are two places to look at EEG. The authors call the electrodes the *measuring space* (we
# shall say **sensor space**). What you see there is real and covers the whole head, but it is
# blurred, and more electrodes do not cure that. In **source space** you look at estimated currents
# in the cortex. That picture is detailed, but it is calculated and not observed, and there are so
# many sources that you must pick a region and ignore the rest. One view is true but coarse, and the
# other fine but partial. The paper's first idea is that they complete each other, so a decoder
# should have both.
#
# Its second idea is that people differ, in the frequency of their rhythms and in where these arise.
# So instead of the usual 8–30 Hz and the usual motor cortex, each person gets *customised
# characteristics*: their own band, from *customised-band CSP* (CBCSP), and their own region, from
# *duplex mean-shift clustering*.
#
# The authors recorded twenty people of their own, with 64 electrodes and 720 trials each. Ten had
# an MRI scan, from which a model of their own head was made, and ten were given a standard head,
# called a *template*.

# %% tags=["hide-input", "nbval-check-output"]
means = published("cscnn", subject="mean", metric="accuracy")
spaces = means[means["table"] == "III"].pivot(index="variant", columns="dataset", values="value")
rows = {
    "sensor branch only": "Sensor space",
    "source branch only": "Source space",
    "default": "Both: CS-CNN",
}
columns = {
    "private_dataset_1": "Own data, own MRI",
    "private_dataset_2": "Own data, template",
    "bci_iv_2a": "BCI IV 2a",
}
show_table(
    spaces.loc[list(rows), list(columns)]
    .rename(index=rows, columns=columns)
    .rename_axis(columns=None),
    "Published mean accuracy (%), from the paper's Table III. Four classes, and five folds over each person's merged sessions.",
    digits=2,
)
rivals = means[means["table"] == "IV"].set_index("model")["value"].sort_values()
spelling = {"cscnn": "CS-CNN", "nsl-eegnet": "NSL-EEGNet", "inception-cnn": "Inception-CNN"}
show_table(
    rivals.rename(lambda name: spelling.get(name, name.upper())).to_frame(
        "BCI IV 2a, next session"
    ),
    "Published mean accuracy (%), from the paper's Table IV. The rivals' scores are quoted from their own papers.",
    digits=2,
)

# %% [markdown]
# In every column of the first table, source space beats sensor space, and both together do best,
# though on 2a the authors do not claim that the last step is significant. The people with their own
# MRI reach 96 %, and those with the template are little more than a point behind, which is good
# news for anyone without a scanner. (They are different people, so the MRI need not be the cause.)
# In the second table, CS-CNN leads seven published decoders, the best of them by two points. The
# authors stress where that lead comes from: it lifts the people whom the others decode worst. The
# book's other four papers score far lower on this test, and we shall come back to that.
#
# ## From Epochs to windows
#
# Since the method is personal, we follow one person through its first stages. CS-CNN reads just two
# seconds of each trial, in which attention should be at its best. We take 0.5 to 2.5 s, and
# resample to 64 Hz, since the paper keeps nothing above 32 Hz. The paper also removes blinks with
# independent component analysis. We leave the eyes to the 4 Hz high-pass, and to `skip`, which keeps
# [the first half second](inflation.ipynb#leaving-the-glance-out) from every filter.
#
# To get more examples, CS-CNN then slides a window of one second along the trial, in steps of 50
# samples, which on 2a is 0.2 s. Each window is classified by itself, and we let a trial's six
# windows vote, by averaging their probabilities.

# %%
who = train.metadata["subject"].to_numpy()
chosen = 7 if 7 in who else who[0]  # someone who is easy to decode
own, names, sfreq = train[who == chosen], train.ch_names, 64
classes, y = np.unique(labels_of(own), return_inverse=True)


def segments(epochs: mne.BaseEpochs) -> np.ndarray:
    x = epochs.copy().crop(0.5, None).resample(sfreq).get_data(units="uV", tmax=2.5)
    return x - x.mean(axis=-1, keepdims=True)  # (trials, channels, 128)


def windows(x: np.ndarray) -> np.ndarray:
    starts = np.round(np.arange(6) * 0.2 * sfreq).astype(int)
    return np.stack([x[..., start : start + sfreq] for start in starts], axis=1)


X = segments(own)
print("(trials, windows, channels, times) =", windows(X).shape)

# %% [markdown]
# Neighbouring windows share four fifths of their samples. So always split the *trials* into
# training and test first, and cut windows afterwards. Otherwise the network is [tested on what it
# has already seen](inflation.ipynb#letting-test-trials-into-training).
#
# ## Sensor space
#
# ### Which band is this person's own?
#
# A **wavelet packet** decomposition is a filter bank made by halving. One pair of short filters
# splits the signal into a slow and a fast half, each with half the samples. Split both halves
# again, four times in all, and 0–32 Hz has become sixteen bands of 2 Hz. Nothing is lost on the
# way, so you can throw some bands away and rebuild a signal from the rest.


# %%
def packets(x: np.ndarray) -> pywt.WaveletPacket:
    return pywt.WaveletPacket(x, "db2", mode="periodization", maxlevel=4, axis=-1)


def keep(x: np.ndarray, low: float, high: float) -> np.ndarray:
    """Rebuild a signal from its packets between two frequencies."""
    tree = packets(x)
    for j, leaf in enumerate(tree.get_level(4, "freq")):
        leaf.data = leaf.data * (low <= 2 * j < high)
    return tree.reconstruct(update=False)


(c3,) = nearest(names, "C3")
assert np.allclose(keep(X, 0, 16) + keep(X, 16, 32), X)

# %% tags=["hide-input"]
figure, (ax,) = viz.panels(height=3.6)
trace = X[0, c3]
for level in range(5):
    for j, leaf in enumerate(
        packets(trace).get_level(level, "freq") if level else [packets(trace)]
    ):
        span = 32 / 2**level
        across = span * (j + np.linspace(0.08, 0.92, len(leaf.data)))
        ax.add_patch(
            Rectangle((span * j, -level - 0.42), span, 0.84, fc="#eef3f8", ec="white", lw=2)
        )
        ax.plot(across, 0.17 * leaf.data / np.abs(trace).max() * 2 - level, color="C0", lw=0.8)
ax.set_yticks(-np.arange(5), ["signal", *(f"{2**level} bands" for level in range(1, 5))])
ax.set(
    xlabel="The band that each box holds (Hz)",
    xlim=(0, 32),
    ylim=(-4.6, 0.6),
    xticks=range(0, 33, 4),
)
show_figure(
    figure,
    f"The wavelet packets of one of subject {chosen}'s trials at {names[c3]}. Each box spans the same two seconds, on one vertical scale. {chapter.recordings}",
)

# %% [markdown]
# Read it from the top. At each level there are twice as many boxes with half as many numbers in
# each, and those between 4 and 12 Hz swing further than those on the far right. CS-CNN turns that
# into a rule. If band $j$ has the coefficients $c_j$, its share of the amplitude is
#
# $$E_j = \frac{\lVert c_j \rVert}{\sum_i \lVert c_i \rVert}$$
#
# The paper calls this the band's *energy coefficient*. Plant a seed at the largest share, and add
# its neighbours above and below in turn until together they hold 90 %. We leave out the bands below
# 6 Hz: none of the paper's own bands goes lower, and on unfiltered EEG they would always win.


# %%
def own_band(x: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    shares = np.array([np.linalg.norm(leaf.data) for leaf in packets(x).get_level(4, "freq")])
    shares[:3] = 0
    shares, peak, taken = shares / shares.sum(), shares.argmax(), []
    for j in sorted(range(3, 16), key=lambda j: (abs(j - peak), j < peak)):
        taken.append(j)
        if shares[taken].sum() > 0.9:
            break
    return shares, (2 * min(taken), 2 * max(taken) + 2)


shares, band = own_band(X)
assert band == wavelets.grow_band(wavelets.band_shares(X))  # the library's version

# %% tags=["hide-input"]
everyone = segments(train)
bands = (
    pd.Series([own_band(everyone[who == each])[1] for each in np.unique(who)])
    .value_counts()
    .sort_index()
)
figure, (left, right) = viz.panels(2, height=2.4, width_ratios=(1.5, 1))
centres = 2 * np.arange(16) + 1
inside = (centres > band[0]) & (centres < band[1])
left.bar(centres, 100 * shares, 1.8, color=np.where(inside, "#0173b2", "silver"))
left.set(
    title=f"Subject {viz.plain(chosen)}: {band[0]}–{band[1]} Hz",
    xlabel="Frequency (Hz)",
    ylabel="Share (%)",
)
right.barh([f"{low}–{high} Hz" for low, high in bands.index], bands, color="#7d93a8")
right.set(title="Everybody's band", xlabel="People")
right.xaxis.get_major_locator().set_params(integer=True)
show_figure(
    figure,
    f"Left: one person's shares, with the chosen bands in blue. Right: what the rule chooses for each person. {chapter.recordings}",
)

# %% tags=["remove-cell"]
leaves = np.array([np.linalg.norm(leaf.data) for leaf in packets(trace).get_level(4, "freq")])
chapter.expect("4–12 Hz swings further", lambda: leaves[2:6].mean() > 1.3 * leaves[-4:].mean())
chapter.expect(
    "the seed is mu, and the band 6–28 Hz", lambda: shares.argmax() == 5 and band == (6, 28)
)
chapter.expect("nearly everybody's is alike", lambda: bands[[(6, 26), (6, 28), (6, 30)]].sum() > 55)

# %% [markdown]
# The seed falls on subject 7's mu rhythm, at 10–12 Hz, and the band grows to 6–28 Hz. But nearly
# everybody's band is within 2 Hz of that. Amplitude falls off only slowly with frequency, so nine
# tenths of it is most of the range. (The paper's bands vary more, from 8–16 Hz to 6–32 Hz.) Note
# also that the rule never looks at the labels. It finds where the signal is, which need not be
# where the classes differ.
#
# Within that band, the rest of CBCSP is the [CSP that you
# know](classical.ipynb#common-spatial-patterns): five pairs of filters, and the log of each one's
# share of the power. That makes ten features for a window. With four classes, each class is set
# against the rest in turn, which makes the paper's forty.

# %%
in_band = keep(X, *band)
covariances = csp.scatter(windows(in_band))  # (trials, windows, channels, channels)
filters = csp.fit_csp(np.concatenate(covariances), y.repeat(6), pairs=5)
features = csp.csp_features(covariances[0], filters).reshape(6, -1)  # of the first trial
print("(windows, features) =", features.shape)

# %% [markdown]
# ## Source space
#
# ### From the cortex to the scalp
#
# Seen from a distance, an active patch of cortex is a tiny current with a direction, called a
# **dipole**. Given the shapes of the brain, skull and scalp, and how well each conducts, physics
# says what voltage a dipole causes at each electrode. Voltages simply add, so for all the dipoles
# together
#
# $$X = L\,S + \text{noise}$$
#
# where $S$ has a row for each dipole, and the **lead field** $L$ has a column for each: its pattern
# on the scalp. Finding $L$ is the *forward problem*, and MNE solves it for us on a template head.
# The first time, that can take half a minute.

# %%
L, places = head.lead_field(names, locate(names, train.info))
print("(channels, dipoles) =", L.shape)

# %% tags=["hide-input"]
show_figure(
    viz.head_model(names, locate(names, train.info)),
    "The template head with our electrodes, from the side and from behind. No EEG enters it.",
)

# %% [markdown]
# The grey dots are 5,124 dipoles, spread over the folds of the cortex inside three shells. The
# black dots are all that we have to find them with.
#
# ### And back again
#
# With thousands of unknowns and 22 measurements, countless patterns of current explain the same
# EEG. That is the *inverse problem*, and it can only be solved by adding a preference. The
# **minimum-norm estimate** prefers the smallest currents that will do. By itself that would favour
# dipoles near the electrodes, which get much voltage for little current, so the *weighted* version
# gives a larger allowance to dipoles that reach the scalp only faintly. With the allowances on the
# diagonal of a matrix $R$, the estimate is
#
# $$\hat S = R L^\top \big(L R L^\top + \lambda I\big)^{-1} X$$
#
# The term $\lambda I$ lets a little of the EEG go unexplained, as noise.


# %%
def minimum_norm(L: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """The matrix (dipoles, channels) that takes EEG to currents."""
    gram = (L * allowance) @ L.T
    noise = np.trace(gram) / (9 * (len(L) - 1))  # assume that the signal is 3 times the noise
    inverse = np.linalg.solve(gram + noise * np.eye(len(L)), L * allowance).T
    return inverse - inverse.mean(axis=1, keepdims=True)  # ignore what all channels share


strength = np.linalg.norm(L, axis=0)
inverse = minimum_norm(L, 1 / np.maximum(strength, strength.max() / 10))
assert np.allclose(inverse, sources.minimum_norm(L), atol=1e-6 * np.abs(inverse).max())

# %% [markdown]
# Does it work? On real EEG nobody knows the right answer, so here is a control. We switch on a
# single dipole, compute the voltages that it causes, and hand only those to the inverse.


# %% tags=["hide-input"]
def on_cortex(ax: object, values: np.ndarray, title: str, colours: str = "Reds") -> None:
    order = np.abs(values).argsort()  # the strongest on top
    top = np.abs(values).max()
    low = -top if colours == "RdBu_r" else 0
    ax.scatter(
        *1000 * places[order, :2].T, 10, values[order], cmap=colours, vmin=low, vmax=top, lw=0
    )
    ax.set(title=title, aspect="equal", xlabel="Left to right (mm)")


errors = {}


def draw_planted(under: str) -> object:
    close = np.linalg.norm(places - locate([under]), axis=1).argsort()[:30]
    dipole = close[strength[close].argmax()]
    estimate = np.abs(inverse @ L[:, dipole])
    errors[under] = 1000 * np.linalg.norm(places[estimate.argmax()] - places[dipole])
    figure, (truth, scalp, found) = viz.panels(3, height=2.8)
    on_cortex(truth, 0.1 + (np.arange(len(places)) == dipole), "Planted")
    truth.scatter(*1000 * places[dipole, :2], color="darkred")
    truth.set_ylabel("Back to front (mm)")
    viz.on_scalp(scalp, L[:, dipole], names)
    scalp.set_title("On the scalp")
    on_cortex(found, estimate, f"Peak {errors[under]:.0f} mm off")
    return figure


chapter.slider(
    "A dipole under",
    ("C3", "Cz", "C4", "Pz", "Fp1"),
    draw_planted,
    "A simulated dipole without noise, its voltages, and the size of the estimated currents. All are seen from above, nose up.",
    measured=False,
)

# %% tags=["remove-cell"]
chapter.expect("C3 and C4 are exact", lambda: errors["C3"] == errors["C4"] == 0)
chapter.expect("Fp1 is 4 cm off", lambda: 30 < errors["Fp1"] < 50)

# %% [markdown]
# Under C3 and C4 the peak of the estimate is exactly right, though one point has become a cloud
# several centimetres wide. That is the best case, with no noise and a head that matches the model
# exactly. Move the slider on to Fp1, at the forehead, where this cap has no electrodes, and the
# peak is some 4 cm off. Source imaging is only as good as the cap's coverage.
#
# Notice, too, that `inverse` is just a matrix. Each dipole's signal is a weighted sum of the
# channels, a spatial filter like any other, and 5,124 of them hold no more information than the 22
# channels did. What source imaging offers is a useful *arrangement* of that information, which
# comes from physics and costs no training trials.
#
# ### Which dipoles are this person's own?
#
# Five thousand signals are too many for a network, so we need a *region of interest*. **Mean
# shift** is a simple way to find a cluster: stand on a point, collect everything within a small
# radius, move to the mean of what you collected, and repeat until you stop moving. The paper's
# version is *duplex* because its radius counts two kinds of distance from the present *core*: $d_i$
# in space, and $a_i$ in amplitude. A dipole is collected if
#
# $$\frac{d_i}{\max_j d_j} + \frac{a_i}{\max_j a_j} < 0.1$$
#
# A dipole's amplitude is the root mean square of its signal over one class's trials. The core
# starts at the strongest dipole, and moves to the collected one whose amplitude is nearest their
# mean. When it settles, we start again at the strongest one not yet collected, until we have 1 % of
# the cortex. This is done for each class, and the region is the union.
#
# The restarts and the 1 % are our choices. So is dividing by the maxima: the paper prints sums, but
# with those the whole cortex is collected at once.


# %%
def mean_shift(A: np.ndarray) -> list[np.ndarray]:
    """The dipoles that are collected at each step."""
    steps, cores, core, collected = [], [], A.argmax(), np.zeros(len(A), bool)
    while collected.mean() <= 0.01:
        if core in cores:  # settled
            cores, core = [], np.where(collected, -np.inf, A).argmax()
        cores.append(core)
        apart, unlike = np.abs(places - places[core]).sum(axis=1), np.abs(A - A[core])
        near = np.flatnonzero(apart / apart.max() + unlike / unlike.max() < 0.1)
        core = near[np.abs(A[near] - A[near].mean()).argmin()]
        collected[near] = True
        steps.append(near)
    return steps


mean_covariances = [csp.scatter(in_band[y == k]).mean(axis=0) for k in range(len(classes))]
amplitude = np.sqrt([np.sum((inverse @ each) * inverse, axis=1) for each in mean_covariances])
walks = [mean_shift(A) for A in amplitude]
region = np.unique(np.concatenate([near for walk in walks for near in walk]))
print(f"The region has {len(region)} dipoles.")

# %% tags=["hide-input"]
assert {*region} == {*np.flatnonzero(sum(sources.duplex_mean_shift(A, places) for A in amplitude))}
relative, walk = amplitude[0] / amplitude[0].max(), walks[0]


def draw_step(step: int) -> object:
    figure, (above, side) = viz.panels(2, height=2.9, width_ratios=(1, 1.7))
    on_cortex(above, relative, "Amplitude, from above", "Greys")
    above.set_ylabel("Back to front (mm)")
    side.scatter(1000 * places[:, 0], relative, 4, "silver", lw=0)
    for rows, colour, label in (
        (np.concatenate(walk[:step]), "C0", "collected"),
        (walk[step - 1], "C1", "at this step"),
    ):
        above.scatter(*1000 * places[rows, :2].T, 12, colour, lw=0)
        side.scatter(1000 * places[rows, 0], relative[rows], 14, colour, lw=0, label=label)
    side.set(xlabel="Left to right (mm)", ylabel="Relative amplitude")
    side.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return figure


chapter.slider(
    "Step",
    np.unique(np.linspace(len(walk), 1, 7).round().astype(int))[::-1].tolist(),
    draw_step,
    f"Mean shift for subject {chosen}'s class {classes[0]}. Each dot is a dipole. The slider rewinds from the last step to the first. {chapter.recordings}",
    measured=False,
)

# %% tags=["remove-cell"]
chapter.expect("a step collects a handful", lambda: max(map(len, walk)) < 10)
chapter.expect(
    "they are the loudest", lambda: relative[np.concatenate(walk)] > np.quantile(relative, 0.9)
)
chapter.expect("they lie at the sides", lambda: np.median(np.abs(places[region, 0])) > 0.045)

# %% [markdown]
# The right panel shows what happens. Few dipoles are close in both senses at once, so each step
# collects a handful, and the search soon starts again. It ends up skimming off the loudest dipoles,
# which here lie mostly at the two sides of the brain. Are those the ones that tell the hands apart?

# %% tags=["hide-input"]
contrast = 100 * (amplitude / amplitude.mean(axis=0) - 1)
figure = viz.cortex_maps(
    dict(zip(classes, contrast, strict=True)), region, places, "Against the mean (%)"
)
show_figure(
    figure,
    f"Subject {chosen}: how each class's amplitude differs from their mean, and the chosen region. {chapter.recordings}",
)

# %% tags=["remove-cell"]
telling = np.abs(contrast[0])
chapter.expect(
    "each hand quietens the other side", lambda: places[contrast.argmin(axis=1), 0] * [1, -1] > 0
)
chapter.expect(
    "the region misses the patches", lambda: np.mean(telling[region] > telling.max() / 2) < 0.25
)
chapter.expect("the paper's 147 to 283 are 2 to 4 times as many", lambda: 62 < len(region) < 80)

# %% [markdown]
# The first two panels are a lovely sight: each hand quietens a patch of the opposite hemisphere,
# now drawn on the cortex itself. But the region mostly lies beside those patches. Why? The rule
# clusters each class by itself, and never compares one with another. So let us see how much the
# labels matter to it, by shuffling them.

# %%
shuffled_y = np.random.default_rng(seed).permutation(y)
meaningless = [csp.scatter(in_band[shuffled_y == k]).mean(axis=0) for k in range(len(classes))]
walks = [mean_shift(np.sqrt(np.sum((inverse @ each) * inverse, axis=1))) for each in meaningless]
same = np.isin(region, np.concatenate([near for walk in walks for near in walk])).mean()
typical = np.median(np.ptp(amplitude, axis=0) / amplitude.mean(axis=0))
loudest = np.quantile(amplitude, 0.99) / np.median(amplitude)
print(f"Shuffled labels find {same:.0%} of the same region.")
print(f"The classes differ by {typical:.0%} at a typical dipole.")
print(f"The loudest dipoles are {loudest:.1f} times as strong as a typical one.")

# %% tags=["remove-cell"]
chapter.expect("most of it is the same", lambda: same > 0.7)
chapter.expect("a few per cent against twice", lambda: typical < 0.08 and 1.7 < loudest < 2.4)

# %% [markdown]
# Most of the region is the same. Imagery changes a typical dipole by a few per cent, while the
# loudest are about twice as strong as that dipole in *every* class. A rule that climbs towards the
# largest amplitude therefore follows loudness, whatever the labels. The authors might not mind, since they
# suggest that activity outside the motor cortex is what helps their weakest subjects. Their regions
# on 2a are also two to four times as large as ours. You will try another rule in the exercises.
#
# ## Build the network
#
# ### The sensor branch
#
# Both branches are made of one pattern: three convolutions that widen to 8, 16 and 32 maps, each
# followed by batch normalisation and ReLU, which sets negative values to zero. Zeros around the
# edges keep the size unchanged. The sensor branch slides kernels of length 5 along the row of CSP
# features, padded to the paper's width of 40.


# %%
def conv(inputs: int, maps: int, rows: int, times: int) -> list[nn.Module]:
    edges = ((times - 1) // 2, times // 2, (rows - 1) // 2, rows // 2)
    layer = nn.Conv2d(inputs, maps, (rows, times), bias=False)
    return [nn.ZeroPad2d(edges), layer, nn.BatchNorm2d(maps)]


def three_layers(inputs: int, *kernels: tuple[int, int]) -> nn.Sequential:
    layers = nn.Sequential()
    for before, after, kernel in zip((inputs, 8, 16), (8, 16, 32), kernels, strict=True):
        layers.extend([*conv(before, after, *kernel), nn.ReLU()])
    return layers


torch.manual_seed(seed)
width = max(40, features.shape[1])
row = F.pad(torch.tensor(features - features.mean()).float(), (0, width - features.shape[1]))
from_sensors = three_layers(1, (1, 5), (1, 5), (1, 5))(row[:, None, None])
print("(windows, maps, rows, width) =", tuple(from_sensors.shape))

# %% [markdown]
# ### The source branch
#
# The region's signals make an image, with a row for each dipole. A square kernel would be costly,
# so the branch convolves first along time and then along the dipoles, each with kernels of 5, 10
# and 15. After each triple comes *max* pooling, since the authors care about where activity peaks.
# Each pool takes the largest of 75 values, and moves on by 13. In time, that turns the paper's 512
# samples into a width of 40, so that the two branches fit together. We have fewer samples, and
# shrink that pool to match.
#
# The pool over dipoles must shrink too. Its 75 are about a third of one of the paper's regions. On
# a few dozen dipoles it would take one maximum over all of them, and forget *where* the activity
# was. So the library's `scaled_pool` keeps its share of the region.


# %%
def source_branch(n_times: int, width: int, n_dipoles: int) -> nn.Sequential:
    rows, row_stride = scaled_pool(n_dipoles)  # 75 and 13 at the paper's size
    half, stride = 75 * n_times // 1024, max(round(n_times / width), 1)  # 37 and 13 at 512 Hz
    return nn.Sequential(
        three_layers(1, (1, 5), (1, 10), (1, 15)),
        nn.MaxPool2d((1, 2 * half + 1), (1, stride), (0, half)),
        MatchWidth((None, width)),  # nn.AdaptiveMaxPool2d, which works on Apple's GPUs too
        three_layers(32, (5, 1), (10, 1), (15, 1)),
        nn.MaxPool2d((rows, 1), (row_stride, 1), (rows // 2, 0)),
    )


dipoles = torch.tensor(inverse[region] @ windows(in_band)[0]).float()
branch = source_branch(sfreq, width, len(region)).requires_grad_(False)
from_sources = branch(dipoles[:, None] / dipoles.std())
print("(windows, maps, rows, width) =", tuple(from_sources.shape))

# %% tags=["hide-input"]
stages = {
    "The region's signals": dipoles[0],
    "After time, one map": branch[:3](dipoles[:, None] / dipoles.std())[0, 0],
    "After dipoles, one map": from_sources[0, 0],
}
figure, axes = viz.panels(3, height=2.6)
for ax, (title, image) in zip(axes, stages.items(), strict=True):
    top = image.abs().max()
    ax.imshow(
        image,
        aspect="auto",
        cmap="RdBu_r",
        vmin=-top,
        vmax=top,
        extent=(0.5, 1.5, len(image), 0),
        interpolation="nearest",
    )
    ax.set(title=title, xlabel="Time (s)", ylabel="Row")
show_figure(
    figure,
    f"The first window of subject {chosen}'s first trial, before any training. Red is positive and blue negative. {chapter.recordings}",
)

# %% [markdown]
# On the left, many rows are near copies of each other, or the same with the sign reversed, as they
# must be with only 22 channels behind them. In the middle, ReLU and the maximum have turned waves
# into strengths. On the right, pooling over dipoles has left fewer rows. Neighbouring ones are
# alike, since their pools overlap, but each still speaks for its own part of the region.
#
# ### Fuse them
#
# The sensor branch's single row is stacked on the source branch's rows. Two 2 × 2 convolutions then
# mix neighbouring rows, with a [residual connection](tsfcnet.ipynb#how-long-should-a-kernel-be)
# around them, and two dense layers give the logits. The dipoles' signals would fill a lot of
# memory, so the network takes the channels, and applies the region's rows of `inverse` itself.
#
# We put a batch norm after the first dense layer. That layer adds up thousands of positive numbers,
# so without one, the first steps of a short schedule push nearly all its units below zero, where
# ReLU passes no gradient and learning stops.


# %%
class MyCSCNN(nn.Module):
    def __init__(
        self, n_outputs: int, n_times: int, n_features: int, projection: np.ndarray
    ) -> None:
        super().__init__()
        self.register_buffer("projection", torch.tensor(projection).float(), persistent=False)
        self.rows = math.ceil(len(projection) / scaled_pool(len(projection))[1])
        self.width = max(40, n_features)
        self.sensor = three_layers(1, (1, 5), (1, 5), (1, 5))
        self.source = source_branch(n_times, self.width, len(projection))
        self.fusion = nn.Sequential(*conv(32, 32, 2, 2), nn.ReLU(), *conv(32, 32, 2, 2))
        self.dense = nn.Linear(32 * (1 + self.rows) * self.width, 128)
        self.norm = nn.BatchNorm1d(128, affine=False)
        self.final_layer = nn.Linear(128, n_outputs)

    def from_cortex(self, dipoles: Tensor) -> Tensor:  # (batch, dipoles, times)
        return self.source(dipoles[:, None])  # (batch, 32, rows, width)

    def forward(self, features: Tensor, signals: Tensor) -> Tensor:
        row = F.pad(features, (0, self.width - features.shape[1]))[:, None, None]
        x = torch.cat([self.sensor(row), self.from_cortex(self.projection @ signals)], dim=2)
        x = F.relu(x + self.fusion(x))
        return self.final_layer(F.relu(self.norm(self.dense(x.flatten(1)))))


# %% [markdown]
# The paper gives no count of weights to check against. Here is ours beside the library's, at the
# size of the paper's first subject of 2a, who has 221 dipoles.

# %% tags=["nbval-check-output"]
projection = np.random.default_rng(0).normal(size=(221, 22))
batch = torch.randn(1, 40), torch.randn(1, 22, 250)
same_as(MyCSCNN(4, 250, 40, projection), NormalisedCSCNN(projection=projection), *batch)

# %% [markdown]
# That is nearly three million weights, over a thousand times EEGNet's, and almost all of them are
# in the first dense layer.
#
# ## Train it
#
# One person's thirty trials are very few for such a network, and their fifteen test trials could
# not tell us how it does. So, as in the other chapters, we pool sixty people, and the band and the
# region become those of the group. We return to personal fits at the end.
#
# The library's recipe runs the stages that you wrote above, on the training trials alone. At the
# paper's size, a fit would take many hours on a CPU. The `quick`
# [profile](../book/method.md#profiles) therefore thins the region evenly to 26 dipoles, and draws
# one window for each trial in an epoch. We also save time by resampling to 128 Hz at the start, and
# `ica_iterations=0` skips the removal of blinks.

# %%
recipe = get_recipe("cscnn").replace(name="my-cscnn", network=MyCSCNN, sfreq=128, ica_iterations=0)
recipe = recipe.with_profile("quick", epochs=5, batch_size=32)


# %%
def fit(recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
    settings = {"profile": profile, "random_state": seed, "device": device, "skip": skip}
    return Decoder(recipe.validated(), **settings).fit(trials)


decoder = fit(recipe, train)
chapter.report(decoder, test)

# %% tags=["remove-cell"]
with torch.no_grad():
    net, one = explain.plain_network(decoder), own[0]
    given, channels = (each[:1] for each in explain.network_inputs(decoder, one))
    sensed = net.sensor(F.pad(given, (0, net.width - given.shape[1]))[:, None, None])
    currents = net.projection @ channels
    stacked = torch.cat([sensed, net.from_cortex(currents)], dim=2)
    journey = {
        "One window, in the band": channels[0],
        "CSP features; dipoles": [given, currents[0]],
        "Two branches": [sensed[0], net.from_cortex(currents)[0]],
        "Stack, and fuse": F.relu(stacked + net.fusion(stacked))[0],
        "Two dense layers": dict(
            zip(decoder.classes_, net(given, channels).softmax(1)[0].tolist(), strict=True)
        ),
    }
draw_opening(
    viz.journey(journey),
    f"A window from a training trial of the class {labels_of(one)[0]} in the trained CS-CNN. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% tags=["remove-cell"]
chapter.expect(
    "it learns within three epochs", lambda: decoder.history_["validation_accuracy"][2] > 0.58
)
chapter.expect("a little over three in five", lambda: 0.6 < decoder.score(test) < 0.65)

# %% [markdown]
# It learns within a few epochs, much faster than EEGNet did, because CSP has done most of the work
# before the first step. The curves count single windows, and the test counts trials after their six
# windows have voted. At a little over three in five, the score is close to that of [plain
# CSP](classical.ipynb#the-test). (The CSP filters were fitted to the validation trials too, so only
# the test score is quite clean.)
#
# ## Look inside
#
# The paper's thesis is that the two spaces complete each other. Does our network use both? We can
# find out without training again. Give each test window the CSP features of some *other* trial, and
# that branch has nothing true to say. Then do the same to the dipoles. Whatever the network relies
# on will be missed.


# %%
@torch.no_grad()
def with_shuffled(fitted: Decoder, trials: mne.BaseEpochs) -> dict[str, float]:
    """Accuracy in per cent, on every third window."""
    net, device = fitted.network_, fitted.network_.final_layer.weight.device
    features, signals = (each[::3].to(device) for each in explain.network_inputs(fitted, trials))
    other, truth = torch.randperm(len(features)), labels_of(trials).repeat(2)
    cases = {
        "Nothing": (features, signals),
        "CSP features": (features[other], signals),
        "Dipoles": (features, signals[other]),
    }
    scores = {}
    for name, (f, s) in cases.items():
        logits = torch.cat([net(*batch) for batch in zip(f.split(64), s.split(64), strict=True)])
        scores[name] = 100 * np.mean(fitted.classes_[logits.argmax(dim=1).cpu().numpy()] == truth)
    return scores


torch.manual_seed(seed)
shuffled = with_shuffled(decoder, test)

# %% tags=["hide-input"]
figure, (ax,) = viz.panels(height=1.9)
chance = 100 / len(decoder.classes_)
bars = ax.barh(
    list(shuffled), np.array(list(shuffled.values())) - chance, left=chance, color="#7d93a8"
)
ax.bar_label(bars, [f"{score:.1f}" for score in shuffled.values()], padding=3)
ax.axvline(chance, color="grey", ls=":")
ax.margins(x=0.15)
ax.invert_yaxis()
ax.set(xlabel="Accuracy for single windows (%)", ylabel="Shuffled")
chapter.show(
    figure,
    "The trained network, with one input taken from the wrong trials. The bars start at chance.",
)

# %% tags=["remove-cell"]
chapter.expect("wrong CSP features give chance", lambda: shuffled["CSP features"] < 54)
chapter.expect(
    "wrong dipoles go unnoticed", lambda: abs(shuffled["Dipoles"] - shuffled["Nothing"]) < 1.5
)

# %% [markdown]
# The answer is plain. With the wrong CSP features the network is at chance, and with the wrong
# dipoles it does not even notice. In this short fit, source space contributes nothing. That is the
# reverse of the paper's table, but the contest is uneven: the sensor branch is handed finished
# features, while the source branch must learn to measure power from raw waves, in five epochs where
# the paper takes up to 128, and from just 26 dipoles that were chosen for sixty people at once.
#
# ### Can the source branch find a source?
#
# Before we blame the branch, we should know that it works. Let us plant two sources of a mu rhythm,
# under C3 and C4, among a hundred dipoles of noise, and weaken one of them in each class. The
# library's source branch gets these trials alone, with no CSP features to lean on.


# %%
def planted(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    close = np.linalg.norm(places - locate(["C4", "C3"])[:, None], axis=-1).argsort()[:, :30]
    patterns = L[:, [each[strength[each].argmax()] for each in close]]
    label = np.arange(n_trials) % 2
    mu = mne.filter.filter_data(rng.normal(size=(n_trials, 2, 384)), 128, 9, 13, method="iir")
    mu[np.arange(n_trials), label] *= 0.4
    noise = L[:, :: len(places) // 100][:, :100] @ rng.normal(size=(n_trials, 100, 384))
    microvolts = 10 * patterns / abs(patterns).max(axis=0) @ mu / mu.std() + 3 * noise / noise.std()
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(names, 128, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"left": 1, "right": 2})


rng = np.random.default_rng(seed)
made_up, unseen = planted(120, rng), planted(100, rng)
control = fit(recipe.replace(network=NormalisedCSCNN, branches=("source",)), made_up)
print(f"Accuracy on new simulated trials: {100 * control.score(unseen):.0f} %")

# %% tags=["hide-input"]
learned = control.pipelines_[0].states[-1]
weakening = 100 * (learned["amplitude"] / learned["amplitude"].mean(axis=0) - 1)
figure = viz.cortex_maps(
    dict(zip(control.classes_, weakening, strict=True)),
    learned["region"],
    places,
    "Against the mean (%)",
)
chapter.show(figure, "Two planted sources, and the region that mean shift chose.", simulated=True)

# %% tags=["remove-cell"]
sides = places[learned["region"], 0]
chapter.expect("it tells them apart", lambda: control.score(unseen) >= 0.9)
chapter.expect(
    "the region covers both", lambda: min((sides < -0.03).mean(), (sides > 0.03).mean()) > 0.2
)

# %% [markdown]
# The region lands on both sources, and the branch tells the classes apart. So the machinery works
# when what is loud is also what matters. On real EEG, as you saw, the two need not be the same.
#
# ## Change it
#
# Each exercise has a gap to fill, and the page runs on if you leave it open.
#
# ### Exercise 1: a better region
#
# Mean shift goes where the cortex is loudest. Write a rule that goes where the classes *differ*:
# take each dipole's largest amplitude over the classes, subtract its smallest, and keep the dipoles
# with the widest gaps. The check plants a quiet source under C3 that changes with the class, and a
# loud one under Pz that does not.


# %%
def by_contrast(amplitude: np.ndarray, count: int) -> np.ndarray:
    """From amplitudes (classes, dipoles), the indices of `count` dipoles."""
    raise NotImplementedError  # your code here


def check(rule: Callable) -> None:
    assert set(rule(np.array([[9, 1, 4, 5], [8, 3, 4, 1]]), 2)) == {1, 3}, (
        "The gaps are 1, 2, 0 and 4."
    )
    close = np.linalg.norm(places - locate(["C3", "Pz"])[:, None], axis=-1).argsort()[:, :30]
    quiet, loud = (each[strength[each].argmax()] for each in close)
    power = (inverse @ L[:, [quiet, loud]]) ** 2
    A = np.sqrt([power @ [size, 9] for size in (1, 0.25)])
    for name, found in {
        "Mean shift": np.concatenate(mean_shift(A[0])),
        "By contrast": rule(A, 50),
    }.items():
        distance = 1000 * np.median(np.linalg.norm(places[found] - places[quiet], axis=1))
        print(f"{name}: typically {distance:.0f} mm from the source that matters")


with exercise():
    check(by_contrast)


# %% tags=["solution", "hide-cell"]
def solved_by_contrast(amplitude: np.ndarray, count: int) -> np.ndarray:
    return np.ptp(amplitude, axis=0).argsort()[-count:]


check(solved_by_contrast)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# Suppose that the source branch gave nothing but zeros, from the first step of training. In the
# paper, sensor space alone is five to eleven points worse. What do you expect here? Return zeros of
# the shape `(batch, 32, self.rows, self.width)`, and see.


# %%
class SensorsOnly(MyCSCNN):
    def from_cortex(self, dipoles: Tensor) -> Tensor:
        raise NotImplementedError  # dipoles.new_zeros(...) makes zeros on the right device


def try_out(network: type, name: str) -> dict[str, float]:
    small = network(2, 64, 10, np.ones((26, 3)))
    shape, wanted = (
        small.from_cortex(torch.randn(4, 26, 64)).shape,
        (4, 32, small.rows, small.width),
    )
    assert shape == wanted, f"from_cortex should give the shape {wanted}, not {tuple(shape)}."
    return chapter.compare({"CS-CNN": decoder, name: fit(recipe.replace(network=network), train)})


with exercise():
    try_out(SensorsOnly, "sensors only")


# %% tags=["solution", "hide-cell"]
class SolvedSensorsOnly(MyCSCNN):
    def from_cortex(self, dipoles: Tensor) -> Tensor:
        return dipoles.new_zeros(len(dipoles), 32, self.rows, self.width)


sensors_only = try_out(SolvedSensorsOnly, "sensors only")

# %% tags=["remove-cell"]
chapter.expect("it ends the same", lambda: np.ptp(list(sensors_only.values())) < 2)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# It ends at about the same accuracy, as the shuffling led us to expect, and it gets there sooner.
# Until the source branch has learned something, its maps are only noise that the dense layer must
# learn to ignore.
#
# </details>
#
# ### Exercise 3: an idea of your own
#
# The source branch has to discover for itself that power is what matters. Can you design one that
# learns faster? Anything will do that turns `(batch, dipoles, times)` into
# `(batch, 32, self.rows, self.width)`. Judge it by the validation curve. If you want a place to
# start, measure each dipole's log power, and mix those with one linear layer.


# %%
class MyIdea(MyCSCNN):
    def from_cortex(self, dipoles: Tensor) -> Tensor:
        raise NotImplementedError  # your code here; add an __init__ if you need new layers


with exercise():
    try_out(MyIdea, "my idea")


# %% tags=["solution", "hide-cell"]
class DipolePower(MyCSCNN):
    def __init__(
        self, n_outputs: int, n_times: int, n_features: int, projection: np.ndarray
    ) -> None:
        super().__init__(n_outputs, n_times, n_features, projection)
        self.source = nn.Linear(len(projection), 32 * self.rows)

    def from_cortex(self, dipoles: Tensor) -> Tensor:
        power = dipoles.var(dim=-1).log()
        mixed = self.source(power - power.mean(dim=1, keepdim=True))
        return mixed.reshape(-1, 32, self.rows, 1).expand(-1, -1, -1, self.width)


with_power = try_out(DipolePower, "log power of dipoles")

# %% tags=["remove-cell"]
chapter.expect("it ends level", lambda: np.ptp(list(with_power.values())) < 2)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The loss ends a little lower, but the accuracy ends level. So slow learning is not the whole story.
#
# A likely reason is that the dipoles are spatial filters of the same 22 channels in
# the same band, and CSP has already picked the filters that tell the classes apart best.
#
# </details>
#
# ### Exercise 4: an inverse that hits the spot
#
# This one takes longer. You saw that the minimum-norm estimate of a single dipole is a blur, whose peak
# need not lie on that dipole. Find a matrix (dipoles, channels) whose peak *always* does, as long as
# there is no noise. It must also do better than ours when there is a little. As a hint, row $i$ of
# your matrix times column $j$ of $L$ is an inner product. When is an inner product largest?


# %%
def my_inverse(L: np.ndarray) -> np.ndarray:
    raise NotImplementedError  # your code here


def check_inverse(make: Callable) -> None:
    rng, mine = np.random.default_rng(0), make(L)
    true = rng.choice(len(places), 300, replace=False)
    noise = 0.02 * L[:, true].std(axis=0) * rng.normal(size=(len(L), 300))

    def millimetres(matrix: np.ndarray, eeg: np.ndarray) -> float:
        peaks = np.abs(matrix @ eeg).argmax(axis=0)
        return 1000 * np.linalg.norm(places[peaks] - places[true], axis=1).mean()

    clean, noisy = (
        [millimetres(each, L[:, true] + n) for each in (mine, inverse)] for n in (0, noise)
    )
    print("Mean error without noise: {:.0f} mm, against ours of {:.0f} mm".format(*clean))
    print("With noise: {:.0f} mm, against {:.0f} mm".format(*noisy))
    assert clean[0] < 1 or len(L) < 8, "Without noise, every peak should lie on its dipole."
    assert noisy[0] < noisy[1] or len(L) < 8, "With noise, it should still beat ours."


with exercise():
    check_inverse(my_inverse)


# %% tags=["solution", "hide-cell"]
def standardised(L: np.ndarray) -> np.ndarray:
    """This is known as sLORETA. By Cauchy and Schwarz, each dipole matches itself best."""
    gram = L @ L.T
    rows = np.linalg.solve(gram + 1e-3 * np.trace(gram) / len(L) * np.eye(len(L)), L).T
    return rows / np.sqrt(np.sum(rows * L.T, axis=1, keepdims=True))


check_inverse(standardised)

# %% [markdown]
# ## Does it hold?
#
# Our pooled fit could not test the paper's idea that each person needs their own band and region.
# So for its three central claims, each of the sixty people gets fits of their own, with the
# library's CS-CNN and several seeds. Each claim says that one decoder beats another, and gets [one
# of four verdicts](../book/method.md#the-four-verdicts).


# %% tags=["study", "hide-input", "nbval-check-output"]
def variant(**changes: object) -> Decoder:
    return Decoder("cscnn", overrides=changes)


found = chapter.claims(
    "cscnn",
    {
        "A person's own band and region help": Claim(
            "cscnn", variant(band=(8, 30), region="motor"), on="sixty"
        ),
        "Source space adds to sensor space": Claim(
            "cscnn", variant(branches=("sensor",)), on="sixty"
        ),
        "Sensor space adds to source space": Claim(
            "cscnn", variant(branches=("source",)), on="sixty"
        ),
    },
)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("the fixed choices lead by four", lambda: abs(found[0].mean + 4) < 0.5, stored=True)
chapter.expect("source space costs a point or so", lambda: -2 < found[1].mean < -1, stored=True)
chapter.expect("sensor space adds three or four", lambda: 3 < found[2].mean < 4, stored=True)

# %% [markdown]
# The first row sets the personal band and region against 8–30 Hz and the motor cortex, and the fixed
# pair comes out nearly four points ahead. You have seen a likely reason: both rules choose by amplitude,
# and what is loudest need not be where the classes differ.
#
# The other two rows set both spaces against each alone. The CSP features add three or four points to
# the dipoles, so that claim holds, though against a weak rival. The dipoles add nothing that we can see
# to the CSP features: the network is a point or so better without them, which could be chance.
#
# These fits have 30 trials, 22 electrodes, 26 dipoles and a template head, where the authors' own
# data had hundreds of trials and 64 electrodes. That is hardest on the source branch, which must
# learn from raw waves; [the evidence page](cscnn_evidence.ipynb#what-can-the-source-branch-do-alone)
# gives it more trials. The rows say whether an idea helps on a small budget, and a failure here does
# not refute it on a large one.
#
# What of the 90 % on 2a? It is more than seven points above the best next-session score of this
# book's other four papers, and its weakest person, at 88 %, does better than their averages. We
# cannot explain it. Overlapping windows would inflate the five-fold scores if they were split at
# random, but not a score on a separate session. CSP filters or a region fitted with both sessions'
# labels could raise it, and so could choosing the epoch by the test score; the paper does not say
# how either was done. Or the method may really be that good at its full size, which we have not run
# on 2a. [The evidence page](cscnn_evidence.ipynb) has the details, and [Reproduce the
# papers](reproduce.ipynb) lets you try.
#
# ## Take it home
#
# Your decoder holds the band, the CSP filters, the region's rows of the inverse and the trained
# network. It needs no head model any more.

# %%
decoder.save("my_cscnn.mieeg", overwrite=True)
loaded = Decoder.load("my_cscnn.mieeg", network=MyCSCNN, device=device)
assert np.allclose(loaded.predict_proba(test[:8]), decoder.predict_proba(test[:8]), atol=1e-4)

# %% [markdown]
# To train it on [your own recordings](own_recordings.ipynb), call `Decoder(recipe).fit(epochs)`.
# The electrodes need standard names or known positions, and with fewer than sixteen the dipoles say
# nothing about anatomy.
#
# If you have an MRI scan, any `mne.Forward` can take the place of the template. This sketch needs a
# FreeSurfer reconstruction and a coregistration, and is untried here:
#
# ```python
# surfaces = mne.make_bem_model("me", subjects_dir="freesurfer")
# cortex = mne.setup_source_space("me", "oct6", subjects_dir="freesurfer")
# forward = mne.make_forward_solution(
#     epochs.info, "me-trans.fif", cortex, mne.make_bem_solution(surfaces), meg=False
# )
# decoder = Decoder(recipe.replace(forward=forward)).fit(epochs)
# ```
#
# Three things are worth remembering:
#
# - **Source imaging is a spatial filter chosen by physics.** It rearranges the channels'
#   information, and adds none.
# - **Loud is not the same as telling.** A band or a region that is chosen by amplitude need not be
#   where the classes differ.
# - **Split trials first, and cut windows afterwards.** And say which of the two a score counts.
#
# You have now built all five networks. The next chapter puts them [side by
# side](side_by_side.ipynb).

# %% tags=["hide-input"]
chapter.finish()
