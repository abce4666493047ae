# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # TSFCNet: three views, and a loss that gathers
#
# When a network falls short, the usual cure is to make it deeper. TSFCNet goes the other way. It
# looks at a filter bank's output from three sides at once, with a single convolution for each, and
# measures the variance of what it sees. Then it asks more of its training: the trials of a class
# should not merely land on the right side of a boundary, they should huddle together.
#
# In this chapter you will build the network and its *centre loss*, train them on sixty people, and
# learn to read a map of what a network listens to, which is trickier than it looks.
#
# **Paper:** H. Zhi, Z. Yu, T. Yu, Z. Gu and J. Yang (2023), [A Multi-Domain Convolutional Neural
# Network for EEG-Based Motor Imagery Decoding](https://doi.org/10.1109/TNSRE.2023.3323325).
# **The authors' code:** [hongyizhi/TSFCNet](https://github.com/hongyizhi/TSFCNet).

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
import torch
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from mieeg import Decoder, Recipe, explain, load, viz
from mieeg.book import Claim, Page, exercise, same_as, show_means
from mieeg.book.fits import show_features, show_maps
from mieeg.data import labels_of
from mieeg.data.channels import CHANNELS_2A, locate, nearest
from mieeg.evaluation import train_test_split, validation_split
from mieeg.models import TSFCNet, get_recipe, tsfcnet
from mieeg.preprocessing import AverageReference
from mieeg.training import CentreLoss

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
draw_opening = chapter.opening()

# %% [markdown]
# The drawing follows one trial through the network that you are about to build. It is split into
# nine bands, and retouched by filters of several lengths. Then it goes down three branches side by
# side, and each branch's waves become a small table of variances. One linear layer reads all three
# tables.
#
# ## What the authors argue
#
# Decoders for EEG keep growing, and the authors warn that this can do harm. With a few hundred
# noisy trials, more layers may only add redundant features and new ways to overfit. Yet for all
# their depth, these networks convolve along only two axes, time and space. The frequency axis,
# which a filter bank lays out so neatly, is left alone. So the authors propose to go wide instead
# of deep, and to give each *domain* a shallow convolution of its own.
#
# They have two further complaints. One kernel length cannot suit everybody, since people's rhythms
# differ, and even one person's change from day to day. And the usual loss, cross-entropy, does
# nothing to make the trials of a class resemble each other. Their three answers are the
# *MixConv-Residual block*, the *temporal-spatial-frequency convolution* (TSF-Conv) *block*, and the
# *centre loss*. The second gives the network its name.

# %% tags=["hide-input", "nbval-check-output"]
show_means(
    "tsfcnet",
    {"BCI IV 2a": {"table": "I"}, "BCI IV 2b": {"table": "II"}, "OpenBMI": {"table": "III"}},
    "From the paper's Tables I to III, all tested on later sessions. 2a has 9 people and four classes, 2b has 9 and two, and OpenBMI 54 and two.",
)

# %% [markdown]
# TSFCNet comes first on all three datasets. Its closest rival is FBMSNet, which also follows a
# filter bank with kernels of several lengths. The lead over it is about 3.5 points on 2a and on 2b,
# which the authors' test finds significant, and 1.4 on OpenBMI, which it does not. All these
# decoders were fitted to one person at a time.
#
# ## From Epochs to a tensor
#
# As in the earlier chapters, we pool sixty people from PhysioNet, train on their first two runs and
# test on the third. TSFCNet reads the four seconds after the cue, of which we `skip`
# [the first half second](inflation.ipynb#leaving-the-glance-out), through the nine bands of
# [FBCSP](classical.ipynb#filter-bank-csp). The filters are of *Chebyshev type II*, which fall off
# steeply: here they are 30 dB down, a thirtieth of the amplitude, just 2 Hz outside their band. They
# run forwards only, so they are [causal](motor_imagery.ipynb#filters), and start from silence. The
# paper samples at 250 Hz. Little above 42 Hz survives these filters, so we save time by sampling at
# 100 Hz, and give every length in seconds.
#
# We add one step that is not in the paper: we subtract the mean of all channels from each, the
# [common average reference](motor_imagery.ipynb#exercise-1-another-spatial-filter). Most of what
# PhysioNet's channels record is common to them all, and without this step a fit as short as ours
# stays near chance.

# %%
sfreq, start = 100, skip or 0
one = train[len(train) // 10].pick("eeg", exclude="bads")  # the trial that we shall follow
eeg = one.copy().crop(start, None).resample(sfreq).get_data(units="uV", tmax=4)
eeg -= eeg.mean(axis=-1, keepdims=True)  # each channel's offset
eeg -= eeg.mean(axis=1, keepdims=True)  # the common average

lows = range(4, 40, 4)
bank = [signal.cheby2(4, 30, (f - 2, f + 6), "band", fs=sfreq, output="sos") for f in lows]
x = torch.tensor(np.stack([signal.sosfilt(sos, eeg) for sos in bank], axis=1), dtype=torch.float32)
n_chans = x.shape[2]
print("(batch, bands, channels, times) =", tuple(x.shape))

# %% tags=["hide-input"]
(c3,) = nearest(one.ch_names, "C3")
band_names = [f"{low}–{low + 4} Hz" for low in lows]
figure = viz.traces({one.ch_names[c3]: x[0, :, c3]}, sfreq, band_names, "µV", start)
figure.set_figheight(3.4)
chapter.show(figure, "One electrode of our trial, in the nine bands.")

# %% tags=["remove-cell"]
chapter.expect(
    "the low bands are the largest", lambda: x[0, :3, c3].std() > 2 * x[0, -3:, c3].std()
)

# %% [markdown]
# Each band is a nearly pure wave that swells and fades, and the slow ones are much the largest.
# There is such a picture for every electrode, so a trial is now a block with three axes: band,
# channel and time. The whole design is about which way to slice that block.
#
# ## Build it
#
# ### How long should a kernel be?
#
# A short kernel reacts quickly but cannot tell close frequencies apart. A long one is finely tuned
# but slow. Rather than choose, a *mixed convolution* splits its inputs into groups and gives each
# group another length. TSFCNet makes four groups of 3, 2, 2 and 2 bands, with kernels from 0.06 to
# 0.5 s. All electrodes are treated alike. The paper describes a kernel for each band alone, but we
# follow the authors' code, in which every band of a group can feed every other.
#
# The bands were already useful, and it would be a pity to scramble them with random kernels. So the
# block adds its input back:
#
# $$Y = X + \mathrm{BN}\big(\mathrm{MixConv}(X)\big)$$
#
# Here BN is batch normalisation, and adding $X$ is a **residual connection**. The layer now has to
# learn only a *correction*, and doing nothing is easy.


# %%
class MixConvResidual(nn.Module):
    def __init__(self, seconds: tuple[float, ...], sfreq: float) -> None:
        super().__init__()
        self.sizes = [len(group) for group in np.array_split(range(9), len(seconds))]
        halves = [int(each * sfreq / 2) for each in seconds]
        self.convs = nn.ModuleList(
            nn.Conv2d(n, n, (1, 2 * half + 1), padding=(0, half), bias=False)
            for n, half in zip(self.sizes, halves, strict=True)
        )
        self.norm = nn.BatchNorm2d(9)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times), and the same out
        groups = zip(self.convs, x.split(self.sizes, dim=1), strict=True)
        return x + self.norm(torch.cat([conv(group) for conv, group in groups], dim=1))


FOUR_LENGTHS = (0.06, 0.125, 0.25, 0.5)
torch.manual_seed(seed)
mixed = MixConvResidual(FOUR_LENGTHS, sfreq)(x)

# %% tags=["hide-input"]
shown = {"Input": x, "Correction": mixed - x, "Their sum": mixed}
shown = {title: each[0, 1::3, c3, :sfreq] for title, each in shown.items()}
figure = viz.traces(shown, sfreq, band_names[1::3], "µV", start)
chapter.show(figure, "The first second of three bands, before any training.")

# %% tags=["remove-cell"]
shares = shown["Correction"].std(dim=-1) / shown["Input"].std(dim=-1)
chapter.expect("the mu band changes least", lambda: shares.argmin() == 0 and shares[0] < 0.5)

# %% [markdown]
# Batch normalisation starts the correction at a size of 1, and the input is in microvolts. So the
# large mu band changes least, and the correction counts for more in the fainter high bands.
# Training can turn the correction up wherever it helps.
#
# ### Which way do you slice a block?
#
# Now come the three views. A `Conv2d` treats its input's second axis as maps, and slides over the
# last two. With the block as it is, a kernel that is as tall as the channels merges all the
# electrodes: that is the **spatial** convolution. Swap the band and channel axes, and a kernel as
# tall as the bands merges all the frequencies: the **frequency** convolution. On the same swapped
# block, a small patch of two bands by 64 ms can follow how neighbouring bands move together: the
# **time-frequency** convolution.

# %%
width = 9  # maps in each branch; the paper takes 9 for two classes, and 36 for four
patch = (2, 2 * round(0.032 * sfreq))

spatial = nn.Conv2d(9, width, (n_chans, 1))
frequency = nn.Conv2d(n_chans, width, (9, 1))
time_frequency = nn.Conv2d(n_chans, width, patch, stride=(1, 2))

swapped = mixed.transpose(1, 2)  # (batch, channels, bands, times)
views = {
    "Spatial": spatial(mixed),
    "Frequency": frequency(swapped),
    "Time-frequency": time_frequency(swapped),
}
for name, view in views.items():
    print(f"{name}: (batch, maps, rows, times) = {tuple(view.shape)}")

# %% tags=["hide-input"]
maps = ["map 1", "map 2", "map 3"]
shown = {name: view[0, :, 0] for name, view in views.items()}
shown = {name: shown[name] for name in ("Spatial", "Time-frequency", "Frequency")}
shown["Time-frequency"] = views["Time-frequency"][0, :, 1].repeat_interleave(2, dim=-1)
figure = viz.traces(
    {name: each[:, : 2 * sfreq] for name, each in shown.items()}, sfreq, maps, start=start
)
chapter.show(
    figure,
    "Two seconds of three maps in each branch. Of the time-frequency branch's eight rows, the one for 8–16 Hz is drawn.",
)

# %% [markdown]
# The spatial and frequency branches boil the block down to one signal for each map. The other keeps
# eight rows, one for each pair of neighbouring bands, and takes every second sample.
#
# Those two also look suspiciously alike. Remember that a convolution always sums over *all its
# input maps*. The spatial kernel spans the channels and sums over the bands. The frequency kernel
# spans the bands and sums over the channels. Both are therefore a weighted sum of every value in
# the block at one instant, and we can turn one into the other by transposing its weights:

# %%
twin = nn.Conv2d(n_chans, width, (9, 1))  # a frequency convolution
twin.weight.data = spatial.weight.data.transpose(1, 2)
twin.bias.data = spatial.bias.data
assert torch.allclose(twin(swapped), spatial(mixed), atol=1e-3)
print("The two branches compute the same thing.")

# %% [markdown]
# So these two branches are really one, with twice the maps. That does not make it a poor layer.
# FBCSP and EEGNet give each spatial filter a single band, whereas this one can take mu from one
# place and beta from another, and add them. But it is a useful habit to ask what a kernel *spans*,
# whatever its layer is called.
#
# ### How strong is each map?
#
# IFNet measured a rhythm by bending it and averaging. TSFCNet also bends it, with ELU, and then
# says outright what it is after. Its **variance layer**, which the authors take from FBCNet, cuts
# each map $y$ into ten windows of $L$ samples, and keeps one number for each:
#
# $$v = \frac{1}{L - 1} \sum_{t=1}^{L} (y_t - \bar{y})^2$$
#
# For a wave, variance *is* power, so the network does not have to discover how to measure it. The
# time-frequency branch takes one variance over the whole trial, and averages its eight rows.


# %%
class Branch(nn.Module):
    def __init__(self, conv: nn.Conv2d, windows: int) -> None:
        super().__init__()
        self.conv, self.norm, self.windows = conv, nn.BatchNorm2d(conv.out_channels), windows

    def measure(self, y: Tensor) -> Tensor:  # (batch, maps, rows, windows, samples)
        return y.var(dim=-1)

    def forward(self, x: Tensor) -> Tensor:
        y = F.elu(self.norm(self.conv(x)))  # (batch, maps, rows, times)
        power = self.measure(y.unflatten(-1, (self.windows, -1)))
        return power.mean(dim=2).flatten(1)  # (batch, maps × windows)


branch = Branch(spatial, windows=10)
variances = branch(mixed).reshape(width, 10)

# %% tags=["hide-input"]
waves = F.elu(branch.norm(spatial(mixed)))[0, :, 0]
figure, (left, right) = viz.panels(2, height=2.1)
times = (skip or 0) + np.arange(x.shape[-1]) / sfreq
left.plot(times, waves[0].detach(), lw=0.8)
left.set(xlabel="Time (s)", ylabel="After ELU (no unit)")
starts = times[:: len(times) // 10]
right.bar(starts, variances[0].detach(), 0.9 * np.diff(starts)[0], align="edge", color="C1")
right.set(xlabel="Time (s)", ylabel="Variance")
chapter.show(figure, "One map of the spatial branch, and what the variance layer keeps of it.")

# %% tags=["remove-cell"]
chapter.expect("the first window is the weakest", lambda: variances[0].argmin() == 0)

# %% [markdown]
# Where the waves are small, as at the start, the bar is low. All the samples are down to ten
# numbers, and what was thrown away, the phase of the waves, was of no use to us.
#
# ## Assemble it
#
# The three branches give 90, 9 and 90 features, which one linear layer turns into logits. The paper
# keeps that layer's weights short, at a length of at most 0.5 for each class, as a guard against
# overfitting. The library's training loop does so for any layer that has a `max_norm`. The dropout
# comes from the authors' code for 2b.


# %%
class MyTSFCNet(nn.Module):
    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        sfreq: float,
        width: int = 9,
        seconds: tuple = FOUR_LENGTHS,
    ) -> None:
        super().__init__()
        patch = (2, 2 * round(0.032 * sfreq))
        self.mixed = MixConvResidual(seconds, sfreq)
        self.spatial = Branch(nn.Conv2d(9, width, (n_chans, 1)), 10)
        self.time_frequency = Branch(nn.Conv2d(n_chans, width, patch, stride=(1, 2)), 1)
        self.frequency = Branch(nn.Conv2d(n_chans, width, (9, 1)), 10)
        self.dropout = nn.Dropout(0.4)
        self.final_layer = nn.Linear(21 * width, n_outputs)
        self.final_layer.max_norm = 0.5

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        x = self.mixed(x)
        swapped = x.transpose(1, 2)
        features = [self.spatial(x), self.time_frequency(swapped), self.frequency(swapped)]
        return self.final_layer(self.dropout(torch.cat(features, dim=1)))


# %% [markdown]
# The authors use two sizes. For the four classes of 2a they have 36 maps and, in their code, just
# two short kernels, which makes the 43.1k weights that the paper reports. For the two classes of 2b
# they have the nine maps and four lengths that are our defaults. We have two classes, so that
# smaller design is the one that we train here and test below. Let us check both against the
# library.

# %% tags=["nbval-check-output"]
large = MyTSFCNet(22, 4, 250, width=36, seconds=(0.012, 0.02))
same_as(large, TSFCNet(22, 4), torch.randn(2, 9, 22, 1000))

small = TSFCNet(3, 2, width=9, kernels=FOUR_LENGTHS)
same_as(MyTSFCNet(3, 2, 250), small, torch.randn(2, 9, 3, 1000))

# %% [markdown]
# ## Train it
#
# ### The centre loss
#
# Cross-entropy is content as soon as every trial is safely on its own side of the boundary. How the
# trials are strewn about on that side is none of its business. The **centre loss**, an idea from
# face recognition, gives each class $k$ a point $c_k$ among the features, and ties every trial's
# features $f_i$ to its own class's point with a spring. The weight $\lambda$ says how stiff the
# spring is. For a batch of $B$ trials with the labels $y_i$,
#
# $$
# \begin{aligned}
# \text{loss} = {} & \text{cross-entropy} \\
# & + \frac{\lambda}{2B} \sum_i \lVert f_i - c_{y_i} \rVert^2
# \end{aligned}
# $$
#
# The centres start at random, and the optimiser does not touch them. After each batch they take a
# small step of their own, at a rate $\alpha$, towards the batch's $n_k$ trials of their class:
#
# $$c_k \leftarrow c_k + \frac{\alpha}{B} \, \frac{\sum_{i:\, y_i = k} (f_i - c_k)}{1 + n_k}$$


# %%
def pull(features: Tensor, y: Tensor, centres: Tensor) -> Tensor:
    return (features - centres[y]).square().sum(dim=1).mean() / 2


def moved(centres: Tensor, features: Tensor, y: Tensor, alpha: float) -> Tensor:
    gaps = torch.zeros_like(centres).index_add(0, y, features.detach() - centres[y])
    counts = torch.bincount(y, minlength=len(centres))[:, None]
    return centres + alpha / len(y) * gaps / (1 + counts)


# %% [markdown]
# We cannot draw 189 features, so let us watch these two functions at work on a toy: three classes
# of made-up points, and a little network with only two features. This is [EEGNet's training
# loop](eegnet.ipynb#the-training-loop) with two more lines.


# %%
def toy_features(weight: float, points: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    torch.manual_seed(seed)
    net = nn.Sequential(nn.Linear(8, 32), nn.ELU(), nn.Linear(32, 2), nn.Linear(2, 3))
    optimiser, centres = torch.optim.Adam(net.parameters(), 0.02), torch.randn(3, 2)
    for rows in torch.randint(len(y), (300, 32)):
        features = net[:-1](points[rows])
        loss = F.cross_entropy(net[-1](features), y[rows])
        loss = loss + weight * pull(features, y[rows], centres)  # new
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        centres = moved(centres, features, y[rows], alpha=0.5)  # new
    return net[:-1](points).detach(), centres


# %% tags=["hide-input"]
torch.manual_seed(seed)
kinds = torch.arange(300) % 3
points = torch.randn(300, 8) + 3 * torch.eye(8)[kinds]
toys = {}


def draw_toy(weight: float) -> object:
    features, centres = toys[weight] = toy_features(weight, points, kinds)
    figure, (ax,) = viz.panels(height=3)
    for kind in range(3):
        ax.scatter(*features[kinds == kind].T, s=9, lw=0, label=f"class {kind + 1}")
    if weight:
        ax.scatter(*centres.T, color="black", marker="+", s=90, label="centres")
    ax.set(xlabel="Feature 1", ylabel="Feature 2")
    ax.set_box_aspect(1)
    figure.legend(loc="outside right upper")
    return figure


chapter.slider(
    "Weight λ of the centre loss",
    (0, 0.01, 0.1, 1),
    draw_toy,
    "The two features of 300 made-up training points. The axes are scaled to fit.",
    measured=False,
)


# %% tags=["remove-cell"]
def scatter_share(features: Tensor) -> float:
    return (
        sum(features[kinds == kind].var(dim=0).sum() for kind in range(3))
        / 3
        / features.var(dim=0).sum()
    ).item()


chapter.expect(
    "the classes gather", lambda: scatter_share(toys[1][0]) < scatter_share(toys[0][0]) / 1.5
)
chapter.expect("the picture shrinks", lambda: toys[1][0].std() < toys[0][0].std() / 4)

# The library's loss, which trains the network below, is these two functions.
layer, memory = nn.Sequential(nn.Linear(8, 3)), {"centres": torch.randn(3, 8)}
start = memory["centres"]
theirs, logits = CentreLoss(0.3, 0.5)(layer, (points,), kinds, memory)
assert theirs.allclose(F.cross_entropy(logits, kinds) + 0.3 * pull(points, kinds, start))
assert memory["centres"].allclose(moved(start, points, kinds, 0.5), atol=1e-5)

# %% [markdown]
# With $\lambda = 0$ the classes are wide clouds that touch, and the features are large, because
# running further from the boundary always lowers the cross-entropy a little. Move the slider, and
# they draw together into tighter clumps, while the whole picture shrinks. The hope is that a new
# trial, too, will land near its clump and far from any boundary.
#
# The paper's settings are gentle: $\lambda = 0.001$ and $\alpha = 0.01$. With the division by $B$,
# which comes from the authors' code, a centre needs over 2,000 batches of 32 to get halfway to its
# class. In a short fit such as ours the centres hardly leave their random start, and act as fixed
# targets.
#
# ### The fit
#
# The library's recipe for TSFCNet already has the filter bank and this loss, so we only add your
# class and the reference. The paper trains for up to 2,100 epochs. We take 12 at a higher learning
# rate, and validate after each on a fifth of every person's training trials.

# %%
recipe = get_recipe("tsfcnet").replace(name="my-tsfcnet", network=MyTSFCNet, sfreq=sfreq)
recipe = recipe.replace(preprocessing=(AverageReference(), *recipe.preprocessing))
recipe = recipe.with_profile("quick", epochs=12, lr=0.01)


# %%
def fit(recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
    settings = {"profile": profile, "random_state": seed, "device": device, "skip": skip}
    return Decoder(recipe.validated(), **settings).fit(trials)


decoder = fit(recipe, train)
chapter.report(decoder, test)

# %% tags=["remove-cell"]
with torch.no_grad():
    net = explain.plain_network(decoder)
    (given,) = explain.network_inputs(decoder, one)
    retouched = net.mixed(given)
    inputs = retouched, retouched.transpose(1, 2), retouched.transpose(1, 2)
    paths = list(zip((net.spatial, net.time_frequency, net.frequency), inputs, strict=True))
    journey = {
        "One trial": eeg[0],
        "Nine bands": given[0],
        "MixConv-Residual": retouched[0],
        "Spatial, time-frequency\nand frequency branches": [path.conv(z)[0] for path, z in paths],
        "ELU and variance": [path(z).reshape(-1, path.windows) for path, z in paths],
        "Linear layer": dict(zip(decoder.classes_, decoder.predict_proba(one)[0], strict=True)),
    }
draw_opening(
    viz.journey(journey),
    f"A training trial of the class {labels_of(one)[0]} in the trained TSFCNet. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% tags=["remove-cell"]
curve = decoder.history_.iloc[-1]
chapter.expect("two in three or a little more", lambda: 0.655 < decoder.score(test) < 0.72)
chapter.expect("the training loss is higher", lambda: curve["loss"] > curve["validation_loss"])
chapter.expect(
    "the accuracies are close", lambda: abs(curve["accuracy"] - curve["validation_accuracy"]) < 0.05
)

# %% [markdown]
# The network gets about two test trials in three right, or a little more, which is at least as good
# as [the classical decoders](classical.ipynb#the-test). Do not be puzzled that its training loss
# lies *above* its validation loss. The training curve includes the pull of the centres and is
# measured with dropout on, while validation counts only cross-entropy. The two accuracies stay
# close together, so this small network has memorised little.
#
# ## Look inside
#
# ### What does it listen to?
#
# Imagine a mixing desk with a volume knob for each band of each electrode. If we turn one knob up a
# little, does the network lean more towards the left hand or the right? Autograd answers that for
# all the knobs at once: multiply the input by a table of ones, and ask for the gradient.


# %%
def knobs(fitted: Decoder, trials: mne.BaseEpochs) -> np.ndarray:
    """How a louder (band, channel) changes the first class's lead over the last, on average."""
    net, (x,) = explain.plain_network(fitted), explain.network_inputs(fitted, trials)
    volume = torch.ones(*x.shape[1:3], 1, requires_grad=True)
    for batch in x.split(16):
        logits = net(volume * batch)
        (logits[:, 0] - logits[:, -1]).sum().backward()
    return volume.grad[..., 0].numpy() / len(x)


effect = knobs(decoder, train[:: 1 + len(train) // 200])


# %% tags=["hide-input"]
def draw_knobs(effect: np.ndarray, fitted: Decoder) -> object:
    figure, (signed, positive, by_band) = viz.panels(3, height=3.3, width_ratios=(1, 1, 1.3))
    total, first = effect.sum(axis=0), viz.plain(fitted.classes_[0])
    top = np.abs(total).max()
    image = viz.on_scalp(signed, total, fitted.ch_names_, (-top, top))
    viz.on_scalp(positive, total.clip(0), fitted.ch_names_, (-top, top))
    if image is not None:
        figure.colorbar(image, ax=(signed, positive), label="Effect (logits)", location="bottom")
    signed.set_title(f"Red favours {first}")
    positive.set_title("The red part alone")
    by_band.barh(band_names, np.abs(effect).sum(axis=1), color="#7d93a8")
    by_band.set(xlabel="Size of the effect (logits)")
    return figure


chapter.show(
    draw_knobs(effect, decoder),
    "What more power does to the decision, at each electrode and in each band.",
)

# %% tags=["remove-cell"]
total, strength = effect.sum(axis=0), np.abs(effect).sum(axis=1)
chapter.expect(
    "mu leads, then beta",
    lambda: strength.argmax() == 2 and {*strength.argsort()[-3:]} == {1, 2, 4},
)
chapter.expect("C3 is for the left hand", lambda: decoder.ch_names_[total.argmax()] == "C3")
chapter.expect(
    "the right side is against", lambda: locate(decoder.ch_names_)[total.argmin(), 0] > 0.03
)

# %% [markdown]
# The bars show that it listens most to the upper edge of mu, 12–16 Hz, with a second peak in beta at
# 20–24 Hz. The first head shows where. More power at C3 speaks *for* the left hand, and more power
# on the right side speaks *against* it. That fits what we know, since imagining the left hand
# quietens the right hemisphere.
#
# Now look at the second head, which keeps only the evidence *for* the class. It puts the left hand
# on the left side of the brain, which seems to contradict every textbook! Keeping only the positive
# part is common, and the popular method Grad-CAM does it too. The paper's Grad-CAM maps do show
# each hand over the opposite hemisphere, as the textbooks would. They come from another method and
# other people, and the paper does not name the layer, so our map is no test of theirs.
#
# ### A control in which we know the answer
#
# Is that reading right? Let us plant the truth. We make two sources of a 22 Hz rhythm, under C3 and
# C4, and bury them in noise. For the left hand we weaken the one under C4, and for the right hand
# the one under C3. Nothing ever gets stronger.


# %%
def planted(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    distance = np.linalg.norm(locate(CHANNELS_2A)[:, None] - locate(["C4", "C3"]), axis=-1)
    spread = np.exp(-((distance / 0.04) ** 2))  # (channels, sources)
    label, t = np.arange(n_trials) % 2, np.arange(4 * sfreq) / sfreq
    waves = np.sin(2 * np.pi * 22 * t + rng.uniform(0, 2 * np.pi, (n_trials, 2, 1)))
    waves[np.arange(n_trials), label] *= 0.5
    microvolts = 6 * spread @ waves + rng.normal(0, 5, (n_trials, len(spread), len(t)))
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(list(CHANNELS_2A), sfreq, "eeg")
    return mne.EpochsArray(
        1e-6 * microvolts, info, events, event_id={"left_hand": 1, "right_hand": 2}
    )


made_up = planted(96, np.random.default_rng(seed))
control = fit(recipe, made_up)
known = knobs(control, made_up[:32])

# %% tags=["hide-input"]
chapter.show(draw_knobs(known, control), "The same picture for a planted rhythm.", simulated=True)

# %% tags=["remove-cell"]
ends = [CHANNELS_2A[row] for row in known.sum(axis=0).argsort()[[0, -1]]]
chapter.expect("it finds both places", lambda: ends == ["C4", "C3"])
chapter.expect("it finds the band", lambda: np.abs(known).sum(axis=1).argmax() == 4)

# %% [markdown]
# The network finds the planted band and both planted places. And the red part again lies on the
# same side as the hand, although we know that the left hand changed only the source under C4.
# Neither map is wrong. A loud C3 is evidence that the *right* hand is at rest, and with two classes
# that is a vote for the left. A map of evidence is not a map of activity.
#
# ### Grad-CAM
#
# Now for the paper's own method. Grad-CAM multiplies a layer's output by the gradient of a class's
# score, and keeps what is positive. We take the MixConv-Residual block, the last layer that still has
# electrodes. As [for IFNet](ifnet.ipynb#which-electrodes-decide), we check the maps by taking their
# electrodes away.

# %%
cams = explain.grad_cam(decoder, train[:: 1 + len(train) // 200], "mixed")
without = show_maps(cams, "Grad-CAM (logits)", decoder, test, chapter.origin)

# %% tags=["remove-cell"]
chapter.expect("the named ones matter more", lambda: without["strongest"] < without["weakest"] - 3)

# %% [markdown]
# The maps have found what matters: without their four strongest electrodes the network loses more than
# half of its lead over guessing, and without the weakest about a point. And as the control predicted,
# each hand lights up its *own* side.
#
# ### Does the centre loss gather real trials?
#
# The toy drew its classes into clumps, and the paper's pictures of real features do the same. Let us
# train once more without the loss, and look at both networks' features with
# [t-SNE](mfanet.ipynb#what-do-its-features-look-like). What counts is whether *new* trials gather.

# %%
unpulled = fit(recipe.replace(centre_weight=0.0), train)
pair = {"Cross-entropy alone": unpulled, "With the centre loss": decoder}
gathered = show_features(pair, train, test, chapter.origin)

# %% tags=["remove-cell"]
chapter.expect("they are within four points", lambda: np.ptp(list(gathered.values())) < 4)

# %% [markdown]
# Both pictures have clumps, but every clump holds both hands. With sixty people pooled, what sets two
# trials apart is mostly not the class. The gentle loss changes that very little, and the two numbers
# are too close for one fit to separate. The paper's pictures are each of one person, after up to 2,100
# epochs, in which the centres have time to do their work.
#
# ## Change it
#
# Each exercise has a gap to fill, and the page runs on if you leave it open.
#
# ### Exercise 1: two branches in one layer
#
# We showed that the spatial and the frequency branch are one operation. Finish the job: flatten
# bands and channels into a single axis, and make one `Conv1d` that gives the maps of both. A
# convolution's weights have the shape (maps out, maps in, *kernel size*), so yours need (18, 9 ×
# channels, 1). Print the shapes of the two old layers' weights, and mind which of their axes holds
# the bands.


# %%
def merged(spatial: nn.Conv2d, frequency: nn.Conv2d) -> nn.Conv1d:
    """A layer from (batch, 9 × channels, times) to (batch, 2 × width, times)."""
    both = nn.Conv1d(spatial.weight[0].numel(), 2 * spatial.out_channels, 1)
    both.bias.data = torch.cat([spatial.bias, frequency.bias]).data
    raise NotImplementedError  # set both.weight.data, and return the layer


def check(merge: Callable) -> None:
    got = merge(spatial, frequency)(mixed.flatten(1, 2))
    wanted = torch.cat([spatial(mixed), frequency(swapped)], dim=1)[:, :, 0]
    assert got[:, :width].allclose(wanted[:, :width], atol=1e-3), "The spatial maps come first."
    assert got.allclose(wanted, atol=1e-3), "The frequency weights have their axes swapped."


with exercise():
    check(merged)


# %% tags=["solution", "hide-cell"]
def solved_merged(spatial: nn.Conv2d, frequency: nn.Conv2d) -> nn.Conv1d:
    both = nn.Conv1d(spatial.weight[0].numel(), 2 * spatial.out_channels, 1)
    both.bias.data = torch.cat([spatial.bias, frequency.bias]).data
    both.weight.data = (
        torch.cat([spatial.weight, frequency.weight.transpose(1, 2)]).flatten(1, 2).data
    )
    return both


check(solved_merged)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# The paper credits the MixConv-Residual block with between three and four points. How much does our
# trained network lean on the block's correction? Guess what its validation accuracy will be with the
# correction at half its size, and with none. Then write `turn_down`, which scales the correction by
# changing *weights* alone. You may not touch `forward`, and scaling the convolutions will not do it.


# %%
def turn_down(block: MixConvResidual, factor: float) -> None:
    raise NotImplementedError  # change the block in place


@torch.no_grad()
def try_turning(change: Callable) -> list[float]:
    held_out, scores = validation_split(train)[1], []
    (inputs,) = explain.network_inputs(decoder, held_out)
    for factor in (1, 0.5, 0):
        net, few = explain.plain_network(decoder), inputs[:2]
        wanted = few + factor * (net.mixed(few) - few)
        change(net.mixed, factor)
        assert net.mixed(few).allclose(wanted, atol=1e-3), (
            f"That is not {factor} of the correction."
        )
        chosen = torch.cat([net(batch) for batch in inputs.split(32)]).argmax(dim=1)
        scores.append(100 * np.mean(decoder.classes_[chosen.numpy()] == labels_of(held_out)))
        print(f"Correction × {factor}: {scores[-1]:.1f} %")
    return scores


with exercise():
    try_turning(turn_down)


# %% tags=["solution", "hide-cell"]
def solved_turn_down(block: MixConvResidual, factor: float) -> None:
    block.norm.weight *= factor
    block.norm.bias *= factor


turned = try_turning(solved_turn_down)

# %% tags=["remove-cell"]
chapter.expect("it hardly matters", lambda: np.ptp(turned) < 4)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# Batch normalisation comes last, so its scale and its shift set the correction's size. Turning it
# down changes the accuracy by about a point, which one fit cannot resolve. With 22 channels and nine
# bands, the branches already have plenty to choose from. The authors make a related remark, that the
# block helps more on 2b, whose three channels give the branches less to work with.
#
# </details>
#
# ### Exercise 3: bursts
#
# This one takes longer. Beta often comes in brief bursts, and not as a steady wave. In the made-up
# trials below, both classes have the same mean power in beta, but in one it is steady, and in the
# other it comes in bursts at random times. The rhythm's size also differs from trial to trial, as if it came from
# another person. Write a `my_measure` with which the network can tell them apart. It gets
# (batch, maps, rows, windows, samples), and must remove the last axis.


# %% tags=["hide-input"]
def bursting(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    label, t = np.arange(n_trials) % 2, np.arange(4 * sfreq) / sfreq
    phase, other = rng.uniform(0, 2 * np.pi, (2, n_trials, 1))
    hertz, pace = rng.uniform(20.5, 23.5, (n_trials, 1)), rng.uniform(0.4, 0.8, (n_trials, 1))
    size = 1 + 0.5 * label[:, None] * np.sin(2 * np.pi * pace * t + other)
    size *= np.exp(rng.uniform(-1, 1, (n_trials, 1))) / np.sqrt(np.mean(size**2, axis=1))[:, None]
    microvolts = rng.normal(0, 2, (n_trials, 3, len(t)))
    microvolts[:, 0] += 12 * size * np.sin(2 * np.pi * hertz * t + phase)
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"steady": 1, "bursts": 2})


rng = np.random.default_rng(seed)
bursts, more = bursting(192, rng), bursting(200, rng)


# %%
def my_measure(y: Tensor) -> Tensor:
    raise NotImplementedError  # your code here


def with_measure(measure: Callable) -> float:
    def network(n_chans: int, n_outputs: int, sfreq: float) -> nn.Module:
        net = MyTSFCNet(n_chans, n_outputs, sfreq)
        net.spatial.measure = net.time_frequency.measure = net.frequency.measure = measure
        return net

    score = fit(recipe.replace(network=network), bursts).score(more)
    print(f"Accuracy on new simulated trials: {100 * score:.0f} %")
    return score


with exercise():
    assert with_measure(my_measure) >= 0.9 or profile == "smoke", "A good answer gets 90 % or more."


# %% tags=["solution", "hide-cell"]
def unevenness(y: Tensor) -> Tensor:
    """How far each window's power lies from the trial's mean, as a ratio."""
    power = y.var(dim=-1).clamp(min=1e-6).log()
    return (power - power.mean(dim=-1, keepdim=True)).abs()


uneven, as_published = with_measure(unevenness), with_measure(lambda y: y.var(dim=-1))

# %% tags=["remove-cell"]
chapter.expect("the solution gets 90 %", lambda: uneven >= 0.9)
chapter.expect("the variance does far worse", lambda: as_published < 0.75)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The second score is the plain variance's. A linear layer can only add the windows up, and that sum
# is the same in both classes. A logarithm turns the size into a shift, subtracting the mean removes
# that shift, and the absolute value makes a burst count wherever it falls.
#
# </details>
#
# ## Does it hold?
#
# One fit cannot settle a difference of two or three points. So we put the paper's five central
# claims to a larger test, with the library's TSFCNet, several seeds, and a fit for each person.
# Each claim says that one decoder beats another, and gets [one of four
# verdicts](../book/method.md#the-four-verdicts).
#
# The data are [a subset of BCI IV 2b](../book/datasets.md#the-real-eeg-behind-the-book), and the
# network is the authors' own for that dataset, with the 2,840 weights that you checked above. The
# ablations follow the paper's description. On the full 2b it credits the MixConv-Residual block
# with 3.7 points and the frequency branch with 2.5. The centre loss gains 4.6 on 2a, and the
# authors say that it helps less with two classes, as we have here. For that claim both sides train
# for 300 epochs, so that the centres have time to move.

# %% tags=["study", "hide-input", "nbval-check-output"]
models = {
    name: Decoder("tsfcnet", overrides=changes) for name, changes in tsfcnet.ABLATIONS.items()
}
pooled = {"on": "sixty", "pool": True}
large = {
    name: Decoder("tsfcnet:openbmi", overrides=each.overrides) for name, each in models.items()
}
found = chapter.claims(
    "tsfcnet",
    {
        "It beats FBMSNet": Claim(
            "tsfcnet", "fbmsnet", again=Claim("tsfcnet:openbmi", "fbmsnet", **pooled)
        ),
        "The MixConv-Residual block helps": Claim(
            models["Model 3"],
            models["Model 1"],
            again=Claim(large["Model 3"], large["Model 1"], **pooled),
        ),
        "The frequency branch helps": Claim("tsfcnet", models["Model 5"]),
        "The time-frequency branch helps": Claim("tsfcnet", models["Model 6"]),
        "The centre loss helps": Claim(
            "tsfcnet", models["Model 3"], schedule={"epochs": 300, "lr": 0.001}
        ),
    },
)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("it leads by two points", lambda: abs(found[0].mean - 2) < 0.5, stored=True)
chapter.expect("on the sixty they are level", lambda: abs(found[5].mean) < 1, stored=True)
chapter.expect("the centre loss adds nothing", lambda: abs(found[4].mean) < 0.5, stored=True)
chapter.expect(
    "MixConv may add a point", lambda: [abs(found[i].mean - 1) < 0.5 for i in (1, 6)], stored=True
)
chapter.expect("a branch adds less", lambda: [abs(g.mean) < 1 for g in found[2:4]], stored=True)

# %% [markdown]
# The first claim asks whether TSFCNet is a good decoder, and on nine people the answer leans the
# authors' way: it leads FBMSNet by about two points. Taken alone that lead would count, but we test
# five claims at once, and the correction for that leaves it undecided. So it gets a second test on
# PhysioNet's sixty, with the authors' network for two classes and many electrodes. There the two are
# within a point of each other, and the question stays open.
#
# The other claims ask which part makes the network good. The MixConv-Residual block adds about a
# point on both datasets, though neither is enough to confirm it. Taking out the frequency or the
# time-frequency branch costs less than that, so on three electrodes the other two views make up for
# the missing one. Our `twin` explains this for the frequency branch: it is the spatial one again,
# so that row only asks whether 18 maps are better than 9. The centre loss changes the score very
# little, even with 300 epochs for its centres to move. That fits the authors' remark about two
# classes, and leaves open what it does for four.
#
# Our subset has fewer trials than the full 2b and was already band-passed, so a verdict
# says whether an idea helps here, and not whether the authors measured correctly. [The evidence
# page](tsfcnet_evidence.ipynb) has the paper's other experiments, and lists where the paper, its
# code and this book differ.
#
# ## Take it home
#
# Your decoder holds the filter bank, the channel names and the trained network. The centres are not
# needed any more, since they only shaped the training. The file contains no code, so you name your
# class when you load it.

# %%
decoder.save("my_tsfcnet.mieeg", overwrite=True)
loaded = Decoder.load("my_tsfcnet.mieeg", network=MyTSFCNet, device=device)
assert np.allclose(loaded.predict_proba(test[:8]), decoder.predict_proba(test[:8]), atol=1e-4)

# %% [markdown]
# To train it on [your own recordings](own_recordings.ipynb), call `Decoder(recipe).fit(epochs)`. It
# needs no electrode positions. With only a few channels, leave out the average reference, which
# would cost one of them. Three things are worth remembering:
#
# - **Ask what a kernel spans.** A convolution also sums over its input maps, so two layers with
#   different names can be one operation.
# - **A loss can shape the features**, and not only the answers. The centre loss costs two lines,
#   and nothing at all once training is over.
# - **Keep the sign of an explanation.** Imagery takes power away, so the place that matters most
#   can be the one that argues *against* a class.
#
# TSFCNet learns its spatial filters from data. The last paper, [CS-CNN](cscnn.ipynb), gets its
# filters from the physics of the head.

# %% tags=["hide-input"]
chapter.finish()
