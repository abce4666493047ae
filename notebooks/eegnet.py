# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # EEGNet, by hand
#
# The classical decoders filter in time, filter in space, measure power and classify. Each of those
# steps is a layer that torch already has. Stack them, and gradient descent can tune them all
# together.
#
# That is EEGNet, one of the most widely used networks for EEG. As we build it here it has fewer
# than 2,000 weights, and most of the papers in this book borrow its parts or measure themselves
# against it. In this chapter you will build it layer by layer, meet the *depthwise* convolution
# that keeps it so small, and write the loop that trains it. Later chapters leave that loop to the
# library, so this is the place to see every line of it.
#
# **Paper:** V. Lawhern and colleagues (2018), [EEGNet: A Compact Convolutional Neural Network for
# EEG-Based Brain–Computer Interfaces](https://doi.org/10.1088/1741-2552/aace8c).
# **The authors' code:** [vlawhern/arl-eegmodels](https://github.com/vlawhern/arl-eegmodels).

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
import torch
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from mieeg import Decoder, accelerate, load, viz
from mieeg.book import Page, exercise, same_as, show_figure
from mieeg.data import labels_of
from mieeg.data.channels import locate, nearest
from mieeg.evaluation import train_test_split
from mieeg.evaluation.statistics import chance_threshold
from mieeg.models import get_recipe
from mieeg.models.baselines.eegnet import EEGNet
from mieeg.training.devices import choose_device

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
train, test = (each.pick("eeg") for each in (train, test))

# %% tags=["hide-input"]
chapter.describe(train, test)
draw_opening = chapter.opening()

# %% [markdown]
# The drawing follows one trial through the finished network. From the top: eight filters in time,
# two filters in space for each of them, a bend and an average that measure how strong each result
# is, a summary of how that changes over the trial, and a vote.
#
# ## From Epochs to a tensor
#
# A network needs more trials than one person's thirty, so we pool sixty people. As the paper does
# for motor imagery, we keep 4–40 Hz, resample to 128 Hz, and take the two seconds from 0.5 to 2.5 s
# after the cue. Not even the filter sees what comes before, when [the eyes glance at the
# cue](inflation.ipynb#leaving-the-glance-out).

# %%
sfreq, classes = 128, np.unique(labels_of(train))


def tensors(epochs: mne.BaseEpochs) -> tuple[Tensor, Tensor]:
    """Trials (trials, channels, 256) in microvolts, and the number of each one's class."""
    rate = round(epochs.info["sfreq"])
    sos = signal.butter(4, (4, 40), "bandpass", fs=rate, output="sos")
    x = signal.sosfiltfilt(sos, epochs.get_data(units="uV", tmin=0.5, tmax=3))
    x = signal.resample_poly(x, sfreq, rate, axis=-1)[..., :256]
    y = classes.searchsorted(labels_of(epochs))
    return torch.tensor(x, dtype=torch.float32), torch.tensor(y)


# %% [markdown]
# Our trials have three different jobs. The network learns from the **training** trials. We watch
# its progress on **validation** trials, for which we set aside the last fifth of each person's
# first two runs. And since we shall make choices by what we see there, the final score needs trials
# that have had no say in anything: the **test** trials of the third run.

# %%
X, y = tensors(train)
people = train.metadata.groupby("subject")["label"]
held = torch.tensor((people.cumcount() >= 0.8 * people.transform("size")).to_numpy())
X_train, y_train, X_valid, y_valid = X[~held], y[~held], X[held], y[held]

x, n_chans = X_train[:1], X.shape[1]  # x is the trial that we shall follow
print(f"{len(X_train)} trials train, {len(X_valid)} validate and {len(test)} test")
print("(batch, channels, times) =", tuple(x.shape))

# %% [markdown]
# ## Build it
#
# ### Which frequencies?
#
# A convolution slides a short list of weights, the *kernel* $h$, along a signal:
#
# $$u(t) = \sum_k h(k)\, x(t + k)$$
#
# The output is large wherever the signal looks like the kernel. So a kernel that looks like a 10 Hz
# wave is a band-pass filter for 10 Hz, and a layer of eight kernels is a filter bank that can
# choose its own bands. Move the slider to see three kernels that we set by hand.

# %% tags=["hide-input"]
(c3,) = nearest(train.ch_names, "C3")
seconds = 0.5 + np.arange(256) / sfreq


def draw_kernel(hertz: int) -> object:
    t = (np.arange(32) - 15.5) / sfreq
    kernel = np.hanning(32) * np.cos(2 * np.pi * hertz * t) / 8
    figure, (left, right) = viz.panels(2, height=2.3, width_ratios=(1, 2.6))
    left.plot(1000 * t, kernel, ".-")
    left.set(title="Kernel", xlabel="Time (ms)", ylabel="Weight", ylim=(-0.14, 0.14))
    right.plot(seconds, x[0, c3], color="silver", label="input")
    right.plot(seconds, np.correlate(x[0, c3], kernel, "same"), label="output")
    right.set(xlabel="Time (s)", ylabel=f"{viz.plain(train.ch_names[c3])} (µV)")
    right.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.98))
    return figure


chapter.slider(
    "Kernel's frequency in Hz",
    (10, 20, 30),
    draw_kernel,
    "A kernel of 32 samples, and what it does to our trial.",
)

# %% [markdown]
# Each kernel picks out the waves that match its own and ignores the others. In the network the
# kernels start as random numbers, and training shapes them.
#
# We treat a trial as an image with a row for each channel. A kernel of shape `(1, 32)` is one row
# high, so it filters every channel alike and mixes none. Each kernel makes its own filtered copy of
# the image, which is called a **map**. (Torch says "channel" for a map, but in this book a channel
# is always an electrode.) **Batch normalisation** then brings each map to mean 0 and variance 1
# over the batch, and applies a learned scale and shift. It keeps the numbers at a size where
# learning works well. It cannot rescue EEG in volts, whose variance is far below the 0.00001 that
# it adds for safety, which is why we asked for microvolts.


# %%
def temporal_block(filters: int) -> nn.Sequential:
    return nn.Sequential(
        nn.ZeroPad2d((15, 16, 0, 0)),  # zeros at both ends keep the length at 256
        nn.Conv2d(1, filters, (1, 32), bias=False),  # batch norm brings its own bias
        nn.BatchNorm2d(filters),
    )


torch.manual_seed(seed)
bands = temporal_block(8)(x[:, None])
print("(batch, maps, channels, times) =", tuple(bands.shape))

# %% [markdown]
# ### Depthwise convolution
#
# Next come the spatial filters. A kernel of shape `(n_chans, 1)` covers every channel at one
# instant, so it is a weighted sum of the channels, just like a CSP filter.
#
# But an ordinary convolution also sums over *all its input maps*. Each spatial filter would mix all
# eight bands together, and need eight times the weights. We want what FBCSP has: every band gets
# spatial filters of its own. The argument `groups` does that. It splits the maps into groups that
# never meet, and with one group for each input map the convolution is called **depthwise**.

# %% tags=["nbval-check-output"]
for groups in (1, 8):
    layer = nn.Conv2d(8, 16, (22, 1), groups=groups, bias=False)
    print(
        f"groups={groups}: weights of shape {tuple(layer.weight.shape)}, {layer.weight.numel()} in all"
    )

# %% tags=["hide-input"]
figure, axes = viz.panels(2, height=2.2)
for ax, groups, title in zip(
    axes, (1, 8), ("Ordinary: groups=1", "Depthwise: groups=8"), strict=True
):
    layer = nn.Conv2d(8, 16, 1, groups=groups, bias=False)
    reaches = layer(torch.eye(8)[..., None, None]).flatten(1) != 0
    for source, target in reaches.nonzero().tolist():
        ax.plot([2 * source + 0.5, target], [1, 0], color=f"C{source}", lw=0.4 + 0.12 * groups)
    ax.scatter(
        2 * np.arange(8) + 0.5, np.ones(8), 90, [f"C{n}" for n in range(8)], marker="s", zorder=3
    )
    ax.scatter(range(16), np.zeros(16), 45, "#555555", marker="s", zorder=3)
    ax.set(title=title, xticks=[], yticks=[], ylim=(-0.15, 1.15), frame_on=False)
axes[0].set_yticks([0, 1], ["16 maps out", "8 maps in"])
show_figure(figure, "Which input maps reach which output maps. Each line stands for one kernel.")

# %% [markdown]
# On the left everything feeds everything, through 128 kernels. On the right each band feeds just
# two outputs, through 16. That is an eighth of the weights, and each output still has a plain
# meaning: one rhythm, in one place.
#
# ### How strong is the rhythm?
#
# So far everything is linear, and the average of a wave is zero however large it is. The classical
# decoders squared it first. EEGNet bends it with an *activation function*, ELU, which keeps
# positive values and flattens negative ones towards −1. A bent wave has an average that grows with
# its size. *Average pooling* then replaces every four samples by their mean, and *dropout* zeroes a
# random share of the values while training, so that the network cannot lean on any one of them.


# %%
def spatial_block(n_chans: int, filters: int, depth: int, drop: float) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(filters, filters * depth, (n_chans, 1), groups=filters, bias=False),
        nn.BatchNorm2d(filters * depth),
        nn.ELU(),
        nn.AvgPool2d((1, 4)),
        nn.Dropout(drop),
    )


block = spatial_block(n_chans, 8, 2, drop=0.25)
sources = block(bands)
print("(batch, maps, 1, times) =", tuple(sources.shape))

# %% tags=["hide-input"]
stages = {
    "After the spatial filters": block[:2](bands),
    "After ELU": block[:3](bands),
    "After pooling": block[:4](bands).repeat_interleave(4, dim=-1),
}
stages = {title: each[0, ::6, 0] for title, each in stages.items()}
figure = viz.traces(stages, sfreq, ["map 1", "map 7", "map 13"], start=0.5)
chapter.show(figure, "Our trial in three of the 16 maps, before any training.")

# %% [markdown]
# The channels have gone, and each map is now a single signal. ELU has left the crests alone and
# clipped the troughs. Pooling over four samples, a thirtieth of a second, smooths away only the
# fastest ripples, so the rest of the averaging is left to the next block.
#
# ### How does it change over time?
#
# The last block lets each map look at half a second of its own signal, and then lets the maps
# compare notes, as in "C3 is weak *while* C4 is strong". One ordinary convolution could do both,
# with 16 × 16 × 16 = 4,096 weights. EEGNet splits the job in two: a depthwise convolution along
# time, and a *pointwise* one, with kernels of size 1, that only mixes maps. The pair is called a
# **separable convolution**, and needs 256 + 256 weights.


# %%
def separable_block(maps: int, drop: float) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(maps, maps, (1, 16), padding=(0, 8), groups=maps, bias=False),  # depthwise
        nn.Conv2d(maps, maps, 1, bias=False),  # pointwise
        nn.BatchNorm2d(maps),
        nn.ELU(),
        nn.AvgPool2d((1, 8)),
        nn.Dropout(drop),
    )


print("(batch, maps, 1, times) =", tuple(separable_block(16, drop=0.25)(sources).shape))

# %% [markdown]
# ## Assemble it
#
# A trial has shrunk to 16 maps of 8 quarter-seconds. One linear layer turns these 128 features into
# a score for each class, called a **logit**. The paper drops half of the values when it trains on
# one person and a quarter when it trains on many, as we do.


# %%
class MyEEGNet(nn.Module):
    def __init__(self, n_chans: int, n_outputs: int, n_times: int, drop: float = 0.25) -> None:
        super().__init__()
        self.temporal = temporal_block(8)
        self.spatial = spatial_block(n_chans, 8, 2, drop)
        self.separable = separable_block(16, drop)
        self.final_layer = nn.Linear(16 * (n_times // 32), n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        x = self.temporal(x[:, None])  # (batch, 8, channels, times)
        x = self.spatial(x)  # (batch, 16, 1, times / 4)
        x = self.separable(x)  # (batch, 16, 1, times / 32)
        return self.final_layer(x.flatten(1))  # (batch, classes)


# %% [markdown]
# For 22 channels and four classes, the authors' network has 1,716 weights. Let us count ours, and
# compare its outputs with those of the library's EEGNet.

# %% tags=["nbval-check-output"]
library = EEGNet(22, 4, 256, sfreq, kernels=(63, 31))  # it counts its kernels at 250 Hz
same_as(MyEEGNet(22, 4, 256), library, torch.randn(4, 22, 256))

# %% [markdown]
# ## The training loop
#
# Training needs one number that says how wrong the network is. The *softmax* turns logits $z$ into
# probabilities, and the **cross-entropy loss** is minus the logarithm of the probability that the
# true class $y$ received:
#
# $$p_k = \frac{e^{z_k}}{\sum_j e^{z_j}}, \qquad \text{loss} = -\log p_y$$
#
# A sure and right answer costs nothing, a coin toss between two classes costs $\log 2 = 0.69$, and
# a sure but wrong answer costs a great deal. Here is how to score a network. `eval()` turns dropout
# off and makes batch normalisation use the statistics that it has remembered, so that each trial's
# answer depends on that trial alone.


# %%
where = choose_device(device)  # a GPU if you have one


@torch.no_grad()
def score(net: nn.Module, X: Tensor, y: Tensor) -> tuple[float, float]:
    """The loss, and the accuracy in per cent."""
    net.eval()
    logits = torch.cat([net(batch.to(where)).cpu() for batch in X.split(64)])
    correct = logits.argmax(dim=1) == y
    return F.cross_entropy(logits, y).item(), 100 * correct.float().mean().item()


# %% [markdown]
# Learning is one small step, repeated. Take a **batch** of trials, compute the loss, let `backward`
# find how each weight affects it, and let the *optimiser* nudge every weight downhill. EEGNet adds
# a habit of its own: after each step, any spatial filter that has grown longer than 1 is scaled
# back. (The authors also cap the last layer's weights, which we leave out.)


# %%
def step(net: nn.Module, optimiser: torch.optim.Optimizer, X: Tensor, y: Tensor) -> None:
    net.train()  # dropout on, and batch norm uses this batch
    loss = F.cross_entropy(net(X.to(where)), y.to(where))
    optimiser.zero_grad()  # forget the last step's gradients
    loss.backward()
    optimiser.step()
    with torch.no_grad():
        net.spatial[0].weight.renorm_(p=2, dim=0, maxnorm=1)


# %% [markdown]
# The size of the nudge is the **learning rate**. We let it rise and then fall to nearly zero, which
# gets far in few steps. Our optimiser, AdamW, also shrinks the kernels a little at every step. This
# is **weight decay**, and it wears away whatever the data do not keep supporting. The schedule and
# the decay are our choices, to train in minutes, and not the paper's. One pass through all the
# training trials is an **epoch** (no relation to MNE's `Epochs`), and after each we note how we are
# doing.


# %%
def fit(net: nn.Module, X: Tensor, y: Tensor, epochs: int, decay: float = 1.0) -> pd.DataFrame:
    net = net.to(where)
    if where.type == "cpu":
        net = accelerate(net)  # optional: the same network and numbers, several times faster
    kernels = [p for p in net.parameters() if p.ndim > 1]
    others = [p for p in net.parameters() if p.ndim == 1]
    groups = [{"params": kernels, "weight_decay": decay}, {"params": others, "weight_decay": 0}]
    optimiser = torch.optim.AdamW(groups)
    rate = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, epochs * len(y.split(64)))
    history = []
    for _ in range(epochs):
        for rows in torch.randperm(len(X)).split(64):  # new batches in every epoch
            step(net, optimiser, X[rows], y[rows])
            rate.step()
        sample = slice(None, None, 1 + len(X) // 500)  # enough training trials for a score
        history.append([*score(net, X[sample], y[sample]), *score(net, X_valid, y_valid)])
    return pd.DataFrame(
        history, range(1, epochs + 1), ["loss", "accuracy", "valid loss", "valid accuracy"]
    )


# %%
epochs = {"smoke": 2, "quick": 40, "cpu": 120, "paper": 500}[profile]
torch.manual_seed(seed)
net = MyEEGNet(n_chans, len(classes), 256)
history = fit(net, X_train, y_train, epochs)


# %% tags=["hide-input"]
def curves(history: pd.DataFrame, caption: str) -> None:
    figure, axes = viz.panels(2, height=2.6)
    guessing = np.log(len(classes)), 100 / len(classes)
    for ax, name, chance in zip(axes, ("loss", "accuracy"), guessing, strict=True):
        ax.plot(history[name], label="training")
        ax.plot(history[f"valid {name}"], label="validation")
        ax.axhline(chance, color="grey", ls=":", label="chance")
        ax.set(xlabel="Epoch", ylabel="Loss" if name == "loss" else "Accuracy (%)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    ends = history.iloc[-1]
    chapter.show(
        figure,
        f"{caption} It ends at {ends['accuracy']:.0f} % in training and {ends['valid accuracy']:.0f} % in validation.",
    )


curves(history, "EEGNet's learning curves.")

# %% tags=["remove-cell"]
chapter.expect("it starts at chance", lambda: history["valid accuracy"].iloc[:10].mean() < 55)
chapter.expect("it learns", lambda: history["valid loss"].iloc[-1] < 0.66)
chapter.expect(
    "training pulls ahead", lambda: history["loss"].iloc[-1] < history["valid loss"].iloc[-1]
)

# %% [markdown]
# Be patient with a network on EEG! For the first ten epochs the validation curve hardly leaves
# chance. Imagery is a faint thing, and random filters hear almost none of it. Once a filter
# stumbles on a rhythm, the gradient has something to follow, and both losses come down. Towards the
# end the training curve pulls ahead. That gap is what the network has memorised about these
# particular trials, and it is why we believe only the validation curve.
#
# We have no more choices to make, so we can score the test trials.

# %%
X_test, y_test = tensors(test)
accuracy = score(net, X_test, y_test)[1]
luck = 100 * chance_threshold(len(test), y_test.bincount().max().item() / len(test))
print(
    f"{accuracy:.1f} % of {len(test)} test trials; guessing exceeds {luck:.1f} % one time in twenty"
)

# %% tags=["remove-cell"]
chapter.expect("it is level with 66 %", lambda: abs(accuracy - 66) < 3)

# %% [markdown]
# That is far beyond luck, and about level with [the classical decoders](classical.ipynb#the-test)
# on the same trials. With 900 of them, a score is good to about three points. EEGNet got there from
# random numbers, where we had given the others their band.
#
# ## Look inside
#
# Nobody told the network about mu, or about C3 and C4. Did it find them? Each of the 16 maps is one
# temporal and one spatial filter, so we can read off what it listens to. First we find the maps
# that matter, by silencing each in turn and seeing how much the validation loss rises.

# %%
trained = MyEEGNet(n_chans, len(classes), 256).to(where)
harm = []
for which in range(16):
    trained.load_state_dict(net.state_dict())
    with torch.no_grad():
        trained.spatial[0].weight[which] = 0
    harm.append(score(trained, X_valid, y_valid)[0] - history["valid loss"].iloc[-1])
favourites = np.argsort(harm)[::-1][:4]

# %% tags=["hide-input"]
plain = MyEEGNet(n_chans, len(classes), 256).eval().requires_grad_(False)
plain.load_state_dict(net.state_dict())
hertz = np.linspace(1, 45, 89)
gains = np.abs(
    [signal.freqz(h, worN=hertz, fs=sfreq)[1] for h in plain.temporal[1].weight[:, 0, 0].numpy()]
)
weights = plain.spatial[0].weight[:, 0, :, 0].numpy()

figure, axes = viz.panels(4, 2, height=1.9)
for above, below, which in zip(axes[:4], axes[4:], favourites, strict=True):
    viz.on_scalp(above, weights[which], train.ch_names)
    above.set_title(f"Map {which + 1} ({harm[which]:+.2f})")
    below.axvspan(8, 13, color="#f6c56f", alpha=0.4, lw=0)
    below.plot(hertz, gains[which // 2] / gains[which // 2].max())
    below.set(xlabel="Frequency (Hz)", ylim=(0, 1.05))
axes[4].set_ylabel("Relative gain")
chapter.show(
    figure,
    "The four maps that are missed most, with the rise in loss. Above: the spatial filter, red for positive weights and blue for negative. Below: what the temporal filter passes, with mu shaded.",
)

bands = plain.temporal(x[:, None])
journey = {
    "One trial": x[0],
    "8 temporal filters": bands[0],
    "2 spatial filters each": plain.spatial[:2](bands)[0, :, 0],
    "ELU, then pool by 4": plain.spatial(bands)[0, :, 0],
    "Separable block": plain.separable(plain.spatial(bands))[0, :, 0],
    "Linear layer": dict(zip(classes, plain(x).softmax(dim=1)[0].tolist(), strict=True)),
}
draw_opening(
    viz.journey(journey),
    f"A training trial of the class {classes[y_train[0]]} in the trained EEGNet. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% tags=["remove-cell"]
chapter.expect("two maps matter most", lambda: harm[favourites[1]] > 3 * harm[favourites[2]])
peaks = [train.ch_names[row] for row in np.abs(weights[favourites[:2]]).argmax(axis=1)]
sides = ({"C3", "CP3", "CP1"}, {"C4", "CP4", "CP2"})
chapter.expect("one peaks over each hand area", lambda: [bool(side & {*peaks}) for side in sides])
two = gains[favourites[:2] // 2] / gains[favourites[:2] // 2].max(axis=1, keepdims=True)
mu, between, beta = (two[:, abs(hertz - at) <= 2.5] for at in (10.5, 16, 23))
chapter.expect("they pass mu and beta", lambda: np.minimum(mu.max(1), beta.max(1)) > 0.5)
chapter.expect("there is a dip in between", lambda: between.min(1) < 0.25)

# %% [markdown]
# It did. The first two maps are missed far more than the others, and there is one for each hand.
# Their spatial filters peak around C3 and around C4, with weights of the other sign nearby: the network has
# invented something like the Laplacian. (The overall sign means little, since a wave turned upside
# down is just as large.) And their temporal filters pass both mu and beta, with a dip in between.
# These are the places and the rhythms of [the first chapter](motor_imagery.ipynb), found from
# nothing but labels.
#
# ## Change it
#
# Each exercise has a gap to fill, and the page runs on if you leave it open.
#
# ### Exercise 1: a depthwise convolution without the convolution
#
# If you can write the spatial layer as plain multiplication, you have understood `groups`. Output
# map `m` reads only input map `m // 2`, and sums its channels with the weights `w[m]`.
# `repeat_interleave` and `torch.einsum` are useful here, but a loop will do.


# %%
def depthwise(x: Tensor, w: Tensor) -> Tensor:
    """x is (batch, 8, channels, times) and w is (16, channels). Return (batch, 16, times)."""
    raise NotImplementedError  # your code here


def check(function: Callable) -> None:
    x, w = torch.randn(3, 8, 5, 10), torch.randn(16, 5)
    wanted = F.conv2d(x, w[:, None, :, None], groups=8)[:, :, 0]
    assert function(x, w).shape == wanted.shape, "Sum over the channels, and keep the times."
    assert function(x, w).allclose(wanted, atol=1e-4), "Maps 0 and 1 both read input map 0."


with exercise():
    check(depthwise)


# %% tags=["solution", "hide-cell"]
def solved_depthwise(x: Tensor, w: Tensor) -> Tensor:
    return torch.einsum("bmct,mc->bmt", x.repeat_interleave(2, dim=1), w)


check(solved_depthwise)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# What if we had only a tenth of the trials? Sketch the four curves that you expect, and then pick
# every tenth training trial. We train for three times as many epochs, since each is now so short.


# %%
def a_tenth(X: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    raise NotImplementedError  # your code here


def train_on(X: Tensor, y: Tensor, epochs: int, caption: str) -> pd.DataFrame:
    torch.manual_seed(seed)
    history = fit(MyEEGNet(n_chans, len(classes), 256), X, y, epochs)
    curves(history, caption)
    return history


with exercise():
    train_on(*a_tenth(X_train, y_train), 3 * epochs, "EEGNet on a tenth of the trials.")

# %% tags=["solution", "hide-cell"]
starved = train_on(X_train[::10], y_train[::10], 3 * epochs, "EEGNet on a tenth of the trials.")

# %% tags=["remove-cell"]
chapter.expect("it memorises", lambda: starved["accuracy"].iloc[-1] > 95)
chapter.expect("validation stays at chance", lambda: starved["valid accuracy"].iloc[-1] < 56)
chapter.expect("its loss climbs", lambda: starved["valid loss"].iloc[-1] > 0.9)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# The network learns its 144 trials almost perfectly, and nothing about imagery: validation accuracy
# stays at chance. The validation *loss* even climbs, because the network grows ever surer of its
# wrong answers. With ten weights for each trial, memorising is easier than finding the rhythm. Much
# of what the five papers do is meant to prevent this.
#
# </details>
#
# ### Exercise 3: an idea of your own
#
# If trials are what the network lacks, can you make more? Inventing plausible variations of the
# training trials is called **augmentation**. You could add noise, shift trials in time, or flip
# their sign. Return the enlarged set, and judge it by the validation curve. The solution uses the
# head's symmetry: a left-hand trial seen in a mirror is a right-hand trial.


# %%
def augment(X: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    raise NotImplementedError  # return more trials, and their labels


with exercise():
    train_on(*augment(X_train, y_train), epochs, "EEGNet with your augmentation.")


# %% tags=["solution", "hide-cell"]
def mirror(X: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    places = np.nan_to_num(locate(train.ch_names))
    opposite = np.linalg.norm(places[:, None] * [-1, 1, 1] - places, axis=-1).argmin(axis=1)
    swap = {"left_hand": "right_hand", "right_hand": "left_hand"}
    swapped = [swap[name] if swap.get(name) in list(classes) else name for name in classes]
    other = torch.tensor(classes.searchsorted(swapped))
    return torch.cat([X, X[:, opposite]]), torch.cat([y, other[y]])


mirrored = train_on(
    *mirror(X_train, y_train),
    max(epochs // 2, 2),
    "EEGNet with mirrored trials, for the same number of steps.",
)

# %% tags=["remove-cell"]
gaps = [each["valid loss"].iloc[-1] - each["loss"].iloc[-1] for each in (history, mirrored)]
chapter.expect("the gap has all but closed", lambda: gaps[1] < gaps[0] / 2)
chapter.expect(
    "accuracy is about the same",
    lambda: abs(mirrored["valid accuracy"].iloc[-1] - history["valid accuracy"].iloc[-1]) < 4,
)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The gap between the curves has all but closed, so the network now memorises very little. Its
# validation accuracy is about the same as before, and the curves were still improving when we
# stopped. That is the usual bargain: augmentation makes the task harder, and needs more steps
# before it pays. Give it more epochs, and see whether it does.
#
# </details>
#
# ## From here on, the library runs the loop
#
# Every network in this book is trained by a loop like yours, so the library has it once. It bundles
# all the choices that we made along the way (window, filters, network, optimiser, schedule) into a
# **recipe**. A `Decoder` takes a recipe and `Epochs`, and does the rest. Here is this chapter again
# in one cell, give or take some details. This time the validation trials train too.

# %%
recipe = get_recipe("eegnet").replace(network=MyEEGNet, window=(0.5, 2.5), sfreq=128)
recipe = recipe.replace(batch_size=64, weight_decay=1.0, decay_vectors=False, epochs=epochs)
decoder = Decoder(recipe, profile=profile, device=device, random_state=seed, skip=skip).fit(train)
print(f"{100 * decoder.score(test):.1f} % of the test trials")

# %% [markdown]
# Three things are worth remembering:
#
# - **EEGNet is FBCSP made learnable.** Temporal convolutions are the filter bank, depthwise ones
#   are the spatial filters, and an activation followed by pooling measures power.
# - **`groups` keeps maps apart.** That saves weights, and lets you read what each map means.
# - **Watch the validation curve**, and touch the test trials once.
#
# You now have all the parts from which the five papers are made. The first, [IFNet](ifnet.ipynb),
# begins by asking which of EEGNet's blocks really does the work.

# %% tags=["hide-input"]
chapter.finish()
