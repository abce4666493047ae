# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # IFNet: two bands that interact
#
# IFNet is the simplest of this book's five networks, and the best one to start with. It splits the
# EEG into a slow band and a fast band, filters each in space and in time, adds the two, and
# measures how strong the result is in every half second. That is all, and it takes about twenty
# lines of torch.
#
# In this chapter you will write those lines, train them on the EEG of sixty people, and find out
# what they learned. You will also see why a plain `+` is enough to let one rhythm listen to
# another.
#
# **Paper:** J. Wang, L. Yao and Y. Wang (2023), [IFNet: An Interactive Frequency Convolutional
# Neural Network for Enhancing Motor Imagery Decoding From
# EEG](https://doi.org/10.1109/TNSRE.2023.3257319). **The authors' code:**
# [Jiaheng-Wang/IFNet](https://github.com/Jiaheng-Wang/IFNet).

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
import mne
import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from mieeg import Decoder, Recipe, explain, load, viz
from mieeg.book import Claim, Page, exercise, same_as, show_means, show_table
from mieeg.book.fits import show_maps
from mieeg.data import labels_of
from mieeg.evaluation import train_test_split
from mieeg.models import IFNet, get_recipe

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
# The drawing follows one trial through the network that you are about to build. Read it from the
# top. The signal stays a bundle of waves through the filters, turns into one-sided bumps at the
# activation, and only then shrinks to a small table of numbers, from which one linear layer names
# the hand.
#
# ## What the authors argue
#
# When you imagine moving a hand, [two rhythms weaken](motor_imagery.ipynb) over the opposite side
# of your head: mu, near 10 Hz, and beta, near 20 Hz. Most decoders measure each rhythm by itself.
# But rhythms also act on each other. A fast one may, for example, swell at every crest of a slow
# one. Neuroscientists call this **cross-frequency coupling**, and have seen it change when people
# plan or imagine a movement. The authors point out that decoders have seldom been designed to use
# it, and set out to build one that is.
#
# Their second idea comes from an experiment on [EEGNet](eegnet.ipynb). They made it deeper and
# shallower, wider and narrower, and found that its first block matters most: shallow and wide was
# best. So IFNet keeps only that block, once for each of two bands. The paper names three stages,
# *spectro-spatial feature representation*, *cross-frequency interactions* and *classification*, and
# adds a way of training, *repeated trial augmentation*. We shall build them in that order.

# %% tags=["hide-input", "nbval-check-output"]
show_means(
    "ifnet",
    {
        "2a, next session": {"table": "VIII", "dataset": "bci_iv_2a"},
        "OpenBMI, same session": {"table": "VIII", "protocol": "cross-phase"},
        "OpenBMI, next session": {
            "table": "VIII",
            "dataset": "openbmi",
            "protocol": "cross-session",
        },
    },
    "From the paper's Table VIII. BCI IV 2a has 9 people and four classes, OpenBMI 54 people and two.",
)

# %% [markdown]
# The authors train a separate decoder for each person. IFNet leads its three rivals in every
# column, by about two to three points over the best of them. Its closest rival on 2a, FBCNet,
# learns spatial filters for nine fixed bands, and measures each band by itself. V2 is the authors'
# later version, which you will meet in the exercises. The paper also repeats the comparison with
# windows of 1, 2 and 3 s, because a user does not like to wait. IFNet leads at each length, and on
# 2a it does as well with one second as [FBCSP](classical.ipynb#filter-bank-csp) does with three.
#
# ## From Epochs to a tensor
#
# Our data are PhysioNet's recordings of people who imagine opening and closing the left or the
# right fist. Each gave only 45 trials, too few for a network, so we pool sixty people, and keep the
# 22 electrodes that 2a has. Their first two runs are for training, and the third is kept for the
# test. The recordings were high-passed at 4 Hz, since otherwise a network can [read the
# eyes](inflation.ipynb#decoding-the-eyes) instead of the brain. For the same reason, nothing reads
# the first half second after the cue, which holds [a glance at
# it](inflation.ipynb#leaving-the-glance-out). That is what `skip` says.
#
# IFNet's *band segmentation* is a pair of fixed filters: 4–16 Hz, which holds mu, and 16–40 Hz,
# which holds most of beta. `sosfilt` runs forwards only, so each output depends on the past alone.
# Such a filter is called [causal](motor_imagery.ipynb#filters), and it starts from silence, so its
# first tenth of a second is a little weak. We keep 0.5 to 3.5 s. The paper samples at 250 Hz. We stay at
# PhysioNet's own 160 Hz, and give every length in seconds.

# %%
sfreq, start = 160, skip or 0
one = train[len(train) // 3].pick("eeg", exclude="bads")  # the trial that we shall follow
eeg = one.copy().crop(start, None).resample(sfreq).get_data(units="uV")  # (1, channels, times)
eeg -= eeg.mean(axis=-1, keepdims=True)

filters = [signal.butter(5, band, "band", fs=sfreq, output="sos") for band in ((4, 16), (16, 40))]
bands = np.stack([signal.sosfilt(sos, eeg) for sos in filters], axis=1)
window = slice(round((0.5 - start) * sfreq), round((3.5 - start) * sfreq))
x = torch.tensor(bands[..., window] / 5, dtype=torch.float32)  # the authors' unit is 5 µV
n_chans = x.shape[2]
print("(batch, bands, channels, times) =", tuple(x.shape))

# %% tags=["hide-input"]
rows = [row for row, name in enumerate(one.ch_names) if name in ("C3", "Cz", "C4")] or [0]
shown = {"Recorded": eeg[0], "4–16 Hz": bands[0, 0], "16–40 Hz": bands[0, 1]}
shown = {title: each[rows, window] for title, each in shown.items()}
figure = viz.traces(shown, sfreq, [one.ch_names[row] for row in rows], "µV", start=0.5)
for ax, colour in zip(figure.axes, ("dimgrey", "C0", "C1"), strict=True):
    for line in ax.lines:
        line.set_color(colour)  # each band keeps its colour through the chapter
chapter.show(figure, "One trial, and its two bands on the same scale.")

# %% tags=["remove-cell"]
chapter.expect(
    "the low band is the larger", lambda: shown["4–16 Hz"].std() > 1.3 * shown["16–40 Hz"].std()
)

# %% [markdown]
# The low band holds the big, slow waves, and the high band a smaller ripple. The sharp spike about
# once a second is probably this person's heartbeat. Notice too how alike the three electrodes look.
# Most of what an electrode records is shared with its neighbours, and the network's first job is to
# cancel that.
#
# ## Build it
#
# ### Where, and at which frequency?
#
# A *spatial filter* is a weighted sum of the electrodes. With the right weights, what they share
# cancels and one patch of cortex remains. A *temporal filter* is a weighted sum of neighbouring
# samples, and with the right weights one rhythm remains. Each band $X_b$ gets 64 spatial filters,
# the rows of $W_b$, and each of those is followed by a temporal filter $h_b$ of its own:
#
# $$U_b = \mathrm{BN}\big(h_b * \mathrm{BN}(W_b X_b)\big)$$
#
# Here $*$ is convolution, and BN is batch normalisation, which brings each signal to a standard
# size and then gives it a learned scale and shift. The 64 outputs are called *maps*, and they are
# the paper's spectro-spatial features.
#
# In torch, a convolution with a kernel of one sample mixes channels and nothing else, so that is
# the spatial filter. For the temporal one, `groups=width` makes the convolution
# [depthwise](eegnet.ipynb#depthwise-convolution): each map gets one kernel and never sees the other
# maps.


# %%
def band_block(n_chans: int, width: int, seconds: float, sfreq: float) -> nn.Sequential:
    """(batch, channels, times) to (batch, width, times)."""
    half = int(seconds * sfreq / 2)  # an odd kernel has a middle, and keeps the length
    return nn.Sequential(
        nn.Conv1d(n_chans, width, 1, bias=False),  # spatial filters
        nn.BatchNorm1d(width),
        nn.Conv1d(width, width, 2 * half + 1, padding=half, groups=width, bias=False),  # temporal
        nn.BatchNorm1d(width),
    )


torch.manual_seed(seed)
low = band_block(n_chans, 64, 0.25, sfreq)(x[:, 0])
high = band_block(n_chans, 64, 0.125, sfreq)(x[:, 1])

# %% tags=["hide-input"]
maps = ["map 1", "map 2", "map 3"]
figure = viz.traces({"Low band": low[0], "High band": high[0]}, sfreq, maps, start=0.5)
chapter.show(figure, "The same trial in three of the 64 maps of each band, before any training.")

# %% [markdown]
# The weights are still random, but two things have already changed. The rows are less alike, since
# each is another mixture. And batch normalisation has made the high band as large as the low one,
# so the faint rhythm gets an equal say. The low band's kernel lasts 0.25 s, which is one whole
# cycle at 4 Hz. The high band's waves are shorter, and half of that is plenty.
#
# ### Why space first?
#
# EEGNet does the same two things the other way round: it filters every electrode in time, and then
# mixes them. Both steps are linear, and they act on different axes, so the order makes no
# difference to the result, batch normalisation aside. It makes a great difference to the work. Try
# it for one map:

# %%
w, h = torch.randn(1, n_chans), torch.randn(1, 1, 41)
time_first = w @ F.conv1d(x[0, 0, :, None], h)[:, 0]  # filter every channel, then mix
space_first = F.conv1d(w @ x[0, 0], h)  # mix, then filter one signal
assert (time_first - space_first).abs().max() < 1e-4 * space_first.abs().max()
print(f"Multiplications for each sample: {n_chans * 41 + n_chans} against {n_chans + 41}")

# %% [markdown]
# The answers agree, and mixing first needs a fifteenth of the multiplications. That saving is what
# lets IFNet afford 64 maps in each band, where the usual EEGNet has 16 in all.
#
# ### How do you measure a rhythm?
#
# Imagery changes how *strong* a rhythm is. A plain average cannot tell that, because the crests and
# troughs of a wave cancel whatever their size. So IFNet first passes the wave through GELU, a
# smooth ramp that keeps positive values and squashes negative ones to nearly zero. Only the crests
# are left, and their average over half a second grows with the wave's amplitude. Just before this,
# the bands meet:
#
# $$Z = \operatorname{mean}_{0.5\,\mathrm{s}} \; \mathrm{GELU}(U_\mathrm{low} + U_\mathrm{high})$$

# %%
together = low + high  # (1, 64, times)
crests = F.gelu(together)
strength = F.avg_pool1d(crests, sfreq // 2)
print("(batch, maps, half seconds) =", tuple(strength.shape))

# %% tags=["hide-input"]
steps = 8 * strength.repeat_interleave(sfreq // 2, dim=-1)
stages = {"The sum": together[0], "After GELU": crests[0], "Mean of each 0.5 s, × 8": steps[0]}
chapter.show(viz.traces(stages, sfreq, maps, start=0.5), "The same three maps, step by step.")

# %% [markdown]
# GELU has cut off the lower half of every wave, and the mean has turned each row into six steps,
# which stand higher where the waves were larger. The whole trial is now 64 × 6 numbers.
#
# ### Where is the interaction?
#
# It may seem that adding two signals cannot make them interact. By itself it cannot: the trick is
# that the sum comes *before* the nonlinearity. Write $g$ for GELU, $s$ for the slow wave and $f$
# for a small, fast ripple on it. Expand $g(s + f)$ in a Taylor series around $s$, and average over
# time, which we write as a bar. The term in $f$ cancels, because the ripple is as often up as down.
# That leaves
#
# $$\overline{g(s + f)} \;\approx\; \overline{g(s)} \;+\; \tfrac12\, \overline{g''(s)\, f^2}$$
#
# The last term is the ripple's power, $f^2$, weighted by how sharply GELU bends at the present
# height of the slow wave. GELU bends only near zero. So a burst of the fast rhythm counts if it
# comes while the slow wave is near zero, and is ignored otherwise. Batch normalisation's learned
# shift decides which part of the slow wave that is. In the figure it is the crest. Move the slider
# to make the bursts come later.

# %% tags=["hide-input"]
t = torch.arange(500) / 1000
slow = 2 * torch.cos(2 * torch.pi * 6 * t) - 2


def with_bursts(degrees: int) -> Tensor:
    loudness = (1 + torch.cos(2 * torch.pi * 6 * t - np.radians(degrees))) ** 2 / 4
    return slow + 1.5 * loudness * torch.sin(2 * torch.pi * 36 * t)


phases = range(0, 360, 45)
means = {degrees: F.gelu(with_bursts(degrees)).mean().item() for degrees in phases}


def draw_bursts(degrees: int) -> object:
    figure, (before, after, result) = viz.panels(3, height=2.3)
    before.plot(t, with_bursts(degrees), t, slow, ":")
    before.set(title="Slow wave + bursts", xlabel="Time (s)", ylabel="No unit", ylim=(-5.8, 1.8))
    after.plot(t, F.gelu(with_bursts(degrees)))
    after.set(title="After GELU", xlabel="Time (s)", ylim=(-0.3, 1.5))
    result.plot(phases, means.values(), color="grey")
    result.plot(degrees, means[degrees], "o", ms=8)
    result.set(title="Its mean", xlabel="Bursts after the crest (°)", xticks=phases[::2])
    return figure


chapter.slider(
    "Degrees after the crest",
    phases,
    draw_bursts,
    "Bursts of a fast rhythm on a slow wave. Neither rhythm's power changes with the slider.",
    measured=False,
)

# %% tags=["remove-cell"]
assert max(means, key=means.get) == 0 and means[0] > means[180] + 0.03

# %% [markdown]
# On the crests, the bursts poke through GELU and raise the mean. Half a cycle later they fall in
# the troughs and vanish. One number now depends on the *timing* of one rhythm against another, and
# it cost no weights at all. The authors tried four other ways to merge the bands, among them a
# product and an attention layer, and the plain sum scored best.
#
# ## Assemble it
#
# All that is missing is the classifier: dropout, then one linear layer from the table of strengths
# to a score for each class. We keep the middle of the network in a method of its own, `measure`,
# because you will want to change it later. The small initial weights are the authors' choice.


# %%
class MyIFNet(nn.Module):
    def __init__(self, n_chans: int, n_outputs: int, n_times: int, sfreq: float) -> None:
        super().__init__()
        self.span = round(0.5 * sfreq)
        self.low = band_block(n_chans, 64, 0.25, sfreq)
        self.high = band_block(n_chans, 64, 0.125, sfreq)
        self.dropout = nn.Dropout(0.5)
        self.final_layer = nn.Linear(64 * (n_times // self.span), n_outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.normal_(layer.weight, std=0.01)

    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        return F.avg_pool1d(F.gelu(low + high), self.span)

    def forward(self, x: Tensor) -> Tensor:  # (batch, 2, channels, times)
        low, high = self.low(x[:, 0]), self.high(x[:, 1])  # each (batch, 64, times)
        strength = self.measure(low, high)  # (batch, 64, half seconds)
        return self.final_layer(self.dropout(strength).flatten(1))  # (batch, classes)


# %% [markdown]
# Is this really IFNet? Let us build it for the paper's 2a data, which have 22 channels, four
# classes and 750 samples at 250 Hz. We can count its weights, and compare its outputs with those of
# the library's `IFNet`, which the rest of this book uses.

# %% tags=["nbval-check-output"]
mine, batch = MyIFNet(22, 4, 750, 250), torch.randn(2, 2, 22, 750)
show_table(explain.layer_table(mine, batch), "What each layer makes of one trial.")
same_as(mine, IFNet(22, 4, 750, 250), batch)

# %% [markdown]
# The paper also counts 10,884 weights. Most are in the two band blocks, and none in the
# interaction.
#
# ## Train it
#
# ### Repeated trial augmentation
#
# Even so small a network can learn a few hundred trials by heart. The paper's remedy is never to
# show it the same trial twice. Each time, it *crops* three seconds at a random place in the
# trial, and half the time it *erases* a random stretch of up to a second. The network then cannot
# rely on any one moment, such as a twitch that happened to fall in a left-hand trial. And each
# batch *repeats* every trial five times, with different crops, so that one step of learning
# averages over several views of it.
#
# A `Recipe` holds all that a paper prescribes: window, filters, augmentation and schedule. We take
# IFNet's and put your class in it.

# %%
recipe = get_recipe("ifnet").replace(name="my-ifnet", network=MyIFNet, sfreq=sfreq)

torch.manual_seed(seed)
views, _ = recipe.augmentation(torch.tensor(bands), torch.zeros(1), window)

# %% tags=["hide-input"]
title = f"Low band at {one.ch_names[rows[0]]}"
figure = viz.traces({title: views[:, 0, rows[0]]}, sfreq, [f"view {n}" for n in range(1, 6)], "µV")
chapter.show(figure, "The five views of our trial, each timed from the start of its own crop.")

# %% tags=["remove-cell"]
chapter.expect("some views have a flat stretch", lambda: (views[:, 0, 0] == 0).sum() > 20)

# %% [markdown]
# You can find the same bursts in every row, shifted sideways by the crop. A flat line is an erased
# stretch.
#
# ### The fit
#
# The paper trains for up to 1,500 epochs on a GPU. Our `quick`
# [profile](../book/method.md#profiles) takes 26, at a much higher learning rate. What sixty people
# have in common is faint beside their differences, so we fill a batch with 64 different trials and
# leave out the repeats; cropping and erasing stay.
#
# A `Decoder` runs [the usual loop](eegnet.ipynb#the-training-loop). `validated` sets aside a fifth of
# each person's training trials to *validate* on, scores them after every epoch, and keeps the
# weights that had the lowest loss there. We chose the schedule by that score too. The test trials
# have no part in either choice.

# %%
recipe = recipe.with_profile("quick", epochs=26, lr=0.01, batch_size=64, copies=1)


def fit(recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
    settings = {"profile": profile, "random_state": seed, "device": device, "skip": skip}
    return Decoder(recipe.validated(), **settings).fit(trials)


decoder = fit(recipe, train)
chapter.report(decoder, test)

# %% tags=["remove-cell"]
curve = decoder.history_
chapter.expect(
    "about two in three test trials are right", lambda: 0.63 < decoder.score(test) < 0.71
)
chapter.expect("the first ten epochs stay near chance", lambda: curve["accuracy"][:10] < 0.56)
chapter.expect(
    "validation ends with the lower loss",
    lambda: curve["validation_loss"][-5:] < curve["loss"][-5:],
)

with torch.no_grad():
    net = explain.plain_network(decoder)
    (given,) = explain.network_inputs(decoder, one)
    mixed = [block[:2](given[:, band]) for band, block in enumerate((net.low, net.high))]
    tuned = [net.low(given[:, 0]), net.high(given[:, 1])]
    journey = {
        "One trial": eeg[0, :, window],
        "4–16 Hz and 16–40 Hz": list(given[0]),
        "Spatial filters": [each[0] for each in mixed],
        "Temporal filters": [each[0] for each in tuned],
        "Add, then GELU": F.gelu(sum(tuned))[0],
        "Mean of each 0.5 s": net.measure(*tuned)[0],
        "Linear layer": dict(zip(decoder.classes_, decoder.predict_proba(one)[0], strict=True)),
    }
draw_opening(
    viz.journey(journey),
    f"A training trial of the class {labels_of(one)[0]} in the trained IFNet. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% [markdown]
# For about ten epochs nothing seems to happen. A random spatial filter hears mostly what all
# electrodes share, so the first gradients say little about the hand. Once a few filters have found
# the motor cortex, the loss falls steadily. Validation ends *better* than training, which is no
# mistake: training batches are cropped, erased and thinned by dropout, and validation trials are
# not.
#
# On the third run, which it has never seen, the network is correct in about two trials of three.
# That is far from perfect and far above guessing. It is also an ordinary score for these
# recordings, whose volunteers saw no feedback to learn from.
#
# ## Look inside
#
# ### What are the filters tuned to?
#
# Up to GELU, every map is just a filter in space and frequency, so we can read off what it listens
# to. The weights of its spatial filter can be drawn on the head. The Fourier transform of its
# kernel, times that of the fixed band-pass, tells how much of each frequency gets through. Let us
# look at the maps on which the classifier leans most.

# %%
net = explain.plain_network(decoder).requires_grad_(False)
votes = net.final_layer.weight.unflatten(1, (len(net.low[0].weight), -1))  # (classes, maps, spans)
favourites = votes.mean(dim=2).std(dim=0).argsort(descending=True)[:6].tolist()

hertz = np.linspace(1, 45, 177)
gains = []  # for each band, (maps, frequencies)
for block, sos in zip((net.low, net.high), filters, strict=True):
    fixed = signal.sosfreqz(sos, hertz, fs=sfreq)[1]
    learned = [signal.freqz(h, worN=hertz, fs=sfreq)[1] for h in block[2].weight[:, 0].numpy()]
    gains.append(np.abs(fixed * learned))


# %% tags=["hide-input"]
def draw_map(rank: int) -> object:
    which = favourites[rank - 1]
    figure, axes = viz.panels(3, height=2.3, width_ratios=(1, 1, 1.6))
    for ax, block, gain, name in zip(
        axes, (net.low, net.high), gains, ("Low", "High"), strict=False
    ):
        viz.on_scalp(ax, block[0].weight[which, :, 0], decoder.ch_names_)
        ax.set_title(f"{name} band")
        axes[2].plot(hertz, gain[which] / gain[which].max(), label=name.lower())
    axes[2].set(xlabel="Frequency (Hz)", ylabel="Relative gain", ylim=(0, 1.25), yticks=(0, 0.5, 1))
    axes[2].set_title(f"Votes for {viz.plain(decoder.classes_[votes[:, which].mean(1).argmax()])}")
    axes[2].legend(ncols=2, loc="upper center", borderaxespad=0)
    return figure


chapter.slider(
    "Map, by its weight in the vote",
    range(1, len(favourites) + 1),
    draw_map,
    "One map's spatial filters, seen from above with the nose up (red weights are positive, blue negative), and the frequencies that it passes.",
)

# %% tags=["remove-cell"]
places = [decoder.ch_names_[row] for row in net.low[0].weight[favourites, :, 0].abs().argmax(1)]
hands = decoder.classes_[votes[:, favourites].mean(2).argmax(0).numpy()]
sides = {"left_hand": ("C3", "CP3", "P1"), "right_hand": ("C4", "CP4", "P2")}
peaks = hertz[gains[0][favourites].argmax(axis=1)]
chapter.expect("the low bands peak at 10 to 13 Hz", lambda: (peaks >= 9.5) & (peaks <= 13.5))
chapter.expect(
    "each map lies on the side that it votes for",
    lambda: [place in sides[hand] for place, hand in zip(places, hands, strict=True)],
)
chapter.expect("five lie over a hand area", lambda: sum(place[0] == "C" for place in places) == 5)

# %% [markdown]
# Nobody told the network where the motor cortex is, or what a mu rhythm is. Yet these maps' low
# bands all peak near 10 to 13 Hz, and five of the six have their largest weight over a hand area,
# at C3 or C4 or just behind. Look at how deep a colour is, not at whether it is red or blue: a wave
# turned upside down is just as strong. The high bands pass beta, and their spatial filters are less
# alike.
#
# Now move the slider, and compare each map's side with its vote, which is the class whose score
# rises when the map is strong. A map on the *left* of the head votes for the *left* hand, although
# each hemisphere moves the opposite hand. That is just as it should be. Imagery *weakens* the
# rhythm on the opposite side, so a strong rhythm on the left means that the right hand is at rest.
#
# ### Which electrodes decide?
#
# The authors take another route to the hand areas: they trace decisions back to the input. The method
# is *Integrated Gradients*. It turns a trial up from silence to its full size, and adds up how much
# each sample moves the class's score on the way. A pretty map proves nothing by itself, so we also
# take away the electrodes that it names, and see whether the test score falls.

# %%
traced = explain.attribution(decoder, train[:: 1 + len(train) // 200])
by_class = {name: bands.sum(axis=0) for name, bands in traced.items()}
without = show_maps(by_class, "Attribution (logits)", decoder, test, chapter.origin)

# %% tags=["remove-cell"]
chapter.expect("the named ones matter more", lambda: without["strongest"] < without["weakest"] - 3)

# %% [markdown]
# Both hands' maps show both hand areas, since to tell the hands apart the network must compare the two
# sides. And the maps are no decoration: without their four strongest electrodes the network is
# close to guessing, whereas it does not miss the four weakest.
#
# ### Can it really detect coupling?
#
# The equation says that it can, but will training find the way? On real EEG we do not know the
# right answer, so let us make signals in which we do. Every trial gets the same 6 Hz wave and the
# same bursts at 28 Hz, in noise. The only difference between the classes is whether the bursts ride
# on the crests or in the troughs. No measure of band power can tell them apart.


# %%
def planted(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    t, label = np.arange(4 * sfreq) / sfreq, np.arange(n_trials) % 2
    phase, other = rng.uniform(0, 2 * np.pi, (2, n_trials, 1, 1))
    slow = np.cos(2 * np.pi * 6 * t + phase)
    loudness = 1 + np.where(label, -1, 1)[:, None, None] * slow
    fast = loudness * np.sin(2 * np.pi * 28 * t + other)
    microvolts = 10 * slow + 4 * fast + rng.normal(0, 8, (n_trials, 3, len(t)))
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"crest": 1, "trough": 2})


# %% [markdown]
# As a control we train a second network that has exactly the same weights to learn, but applies
# GELU to each band *before* adding them. Then we put both to a test that we can also use on real
# EEG: we delay the high band against the low one. That leaves both bands' power alone and changes
# only their timing, so a network that ignores this timing will not notice.


# %%
class Apart(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        return F.avg_pool1d(F.gelu(low), self.span) + F.avg_pool1d(F.gelu(high), self.span)


@torch.no_grad()
def with_delays(fitted: Decoder, trials: mne.BaseEpochs, delays: np.ndarray) -> np.ndarray:
    """Accuracy in per cent, with the high band late by each of these numbers of samples."""
    network, scores = fitted.network_, []
    x = explain.network_inputs(fitted, trials)[0].to(network.final_layer.weight.device)
    for delay in delays:
        late = torch.stack([x[:, 0], x[:, 1].roll(int(delay), dims=-1)], dim=1)
        chosen = torch.cat([network(batch) for batch in late.split(32)]).argmax(dim=1).cpu()
        scores.append(100 * np.mean(fitted.classes_[chosen.numpy()] == labels_of(trials)))
    return np.array(scores)


# %%
rng, delays = np.random.default_rng(seed), np.arange(0, 28, 3)
made_up, unseen = planted(160, rng), planted(200, rng)
coupled = fit(recipe, made_up)
apart = fit(recipe.replace(network=Apart), made_up)
scores = {
    "IFNet": with_delays(coupled, unseen, delays),
    "bands kept apart": with_delays(apart, unseen, delays),
}
on_eeg = with_delays(decoder, test, delays)

# %% tags=["hide-input"]
figure, axes = viz.panels(2, height=2.6, sharey=True)
for name, each in scores.items():
    axes[0].plot(1000 * delays / sfreq, each, "o-", label=name)
axes[1].plot(1000 * delays / sfreq, on_eeg, "o-")
for ax, title, n_classes in zip(
    axes, ("Planted coupling", "Test trials"), (2, len(decoder.classes_)), strict=True
):
    ax.axhline(100 / n_classes, color="grey", ls=":", label="chance")
    ax.set(title=title, xlabel="Delay of the high band (ms)", ylim=(-5, 105))
axes[0].set_ylabel("Accuracy (%)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
chapter.show(figure, "Accuracy when the high band is delayed. Left: simulated signals. Right:")

# %% tags=["remove-cell"]
chapter.expect(
    "IFNet is right, wrong, then right", lambda: abs(scores["IFNet"][[0, 4, 9]] - (100, 0, 100)) < 5
)
chapter.expect("the control stays at chance", lambda: abs(scores["bands kept apart"] - 50) < 8)
chapter.expect("on real EEG the delay hardly matters", lambda: np.ptp(on_eeg) < 2.5)

# %% [markdown]
# On the left, IFNet finds the planted coupling, and the control stays at chance. Better still, a
# delay of half a slow cycle, 83 ms, moves every burst from crest to trough, and IFNet is then wrong
# every time. After a whole cycle it is right again. So the sum does exactly what the authors hoped.
#
# On the right is our network for real EEG, and its line is flat. It *could* use the fine timing
# between the bands, but it has learned to do without. (A slower kind of coupling, in which both
# rhythms swell and fade together, would survive such short delays.) The paper trains on one person
# at a time, and for far longer, so its networks may differ. You now have a test with which to find
# out.
#
# The paper's own evidence for coupling is different. It shows, for one person, that some maps' low
# and high halves are *correlated* after training, by an amount that depends on the class, although
# the two bands of the input are not. We can take a similar measurement, for each class,
# from the IFNet for planted coupling and the one for real EEG.


# %%
def highest_correlation(fitted: Decoder, trials: mne.BaseEpochs) -> float:
    low, high = (explain.layer_signals(fitted, trials, band) for band in ("low", "high"))
    low, high = ((u - u.mean(-1, keepdims=True)) / u.std(-1, keepdims=True) for u in (low, high))
    return np.abs((low * high).mean(axis=(0, 2))).max()  # over trials and time, for each map


correlations = {}
for title, fitted, trials in (("Planted", coupled, unseen[:64]), ("Test", decoder, test[::10])):
    for name in np.unique(labels_of(trials)):
        correlations[title, name] = highest_correlation(fitted, trials[labels_of(trials) == name])
        print(f"{title} trials, {name}: at most {correlations[title, name]:.2f}")

# %% tags=["remove-cell"]
found = list(correlations.values())
chapter.expect("the planted network has the lower", lambda: max(found[:2]) < min(found[2:]))

# %% [markdown]
# The network that depends wholly on coupling has the *lower* correlation. Two signals can only be
# correlated at frequencies that they share, and you saw above that a map's two bands overlap around
# 16 Hz. So this number reflects that overlap, and it can miss one rhythm riding on another.
#
# ## Change it
#
# The network is yours now. Each exercise has a gap to fill, and the page runs on if you leave it
# open.
#
# ### Exercise 1: measure power, as V2 does
#
# IFNet V2 keeps GELU, but replaces the mean of each half second by the logarithm of its mean
# *square*, which is the classical measure of [band power](classical.ipynb#band-power). Write that
# *pooling*, as such a summary of each span is called. Use the natural logarithm, and to keep it
# finite, clamp the mean square to between $10^{-4}$ and $10^4$ first. `F.avg_pool1d` will do the
# averaging for you.


# %%
def log_power(x: Tensor, span: int) -> Tensor:
    """(batch, maps, times) to (batch, maps, times // span)."""
    raise NotImplementedError  # your code here


def check(pooling: object) -> None:
    wave = torch.sin(2 * torch.pi * torch.arange(160) / 16)[None, None]
    assert pooling(wave, 80).shape == (1, 1, 2), "Give one value for each span."
    assert pooling(2 * wave, 80).allclose(torch.tensor(2.0).log()), "Amplitude 2 has power 2."
    assert pooling(0 * wave, 80).isfinite().all(), "Silence must not give minus infinity."


with exercise():
    check(log_power)


# %% tags=["solution", "hide-cell"]
def solved_log_power(x: Tensor, span: int) -> Tensor:
    return F.avg_pool1d(x.square(), span).clamp(1e-4, 1e4).log()


check(solved_log_power)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# GELU has no weights, so how much can it matter? Suppose that you take it out and change nothing
# else. Will the validation accuracy fall by a point, by five, or all the way to chance? Write down
# your guess and your reason, then fill in `measure` and see. It must still add the bands and return
# one mean for each half second, since that is the shape which the linear layer expects.


# %%
class NoGELU(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        raise NotImplementedError  # your code here


with exercise():
    measure, noise = NoGELU(n_chans, 2, 480, sfreq).measure, torch.randn(1, 64, 480)
    answer = measure(noise, noise)
    assert answer.shape == (1, 64, 480 // round(0.5 * sfreq)), "One mean for each half second."
    assert torch.allclose(measure(-noise, -noise), -answer), "Without GELU, the sign survives."
    linear = fit(recipe.replace(network=NoGELU), train)
    chapter.compare({"IFNet": decoder, "without GELU": linear})


# %% tags=["solution", "hide-cell"]
class SolvedNoGELU(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        return F.avg_pool1d(low + high, self.span)


linear = fit(recipe.replace(network=SolvedNoGELU), train)
without_gelu = chapter.compare({"IFNet": decoder, "without GELU": linear})

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# It falls all the way to chance. Without GELU the trained network is one linear function of the
# signal. A rhythm is as likely to be at a crest as in a trough at any given moment, so any linear
# function of it averages to zero in both classes. The classes differ in the rhythm's *size*, and to
# measure size you need a nonlinearity.
#
# </details>
#
# ### Exercise 3: an idea of your own
#
# Now change whatever you like. You could use your `log_power`, multiply the bands instead of adding
# them, or keep the largest value of each half second. Judge your idea by the validation curve, and
# leave the test trials alone: if you pick the best of ten ideas by their test scores, the winner's
# score [is no longer honest](inflation.ipynb#choosing-by-the-test-score). The solution tries V2's
# pooling.


# %%
class MyIdea(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        raise NotImplementedError  # return (batch, maps, half seconds)


with exercise():
    assert MyIdea(n_chans, 2, 480, sfreq)(x).shape == (1, 2)
    idea = fit(recipe.replace(network=MyIdea), train)
    chapter.compare({"IFNet": decoder, "my idea": idea})


# %% tags=["solution", "hide-cell"]
class LogPower(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        return solved_log_power(F.gelu(low + high), self.span)


idea = fit(recipe.replace(network=LogPower), train)
with_log = chapter.compare({"IFNet": decoder, "log power": idea})

# %% tags=["remove-cell"]
chapter.expect("without GELU it is at chance", lambda: abs(without_gelu["without GELU"] - 50) < 5)
chapter.expect("log power ends a little ahead", lambda: 1 < np.diff([*with_log.values()]) < 5)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The two curves run together, and log power ends a little ahead. A logarithm turns "half as strong" into the same
# step for a person with a large rhythm as for one with a small rhythm, so that may be real, and the authors'
# V2 does gain a point or so. (It also limits the size of the classifier's weights, and splices
# trials of one class, much as [CutMix](stgf.ipynb#cutmix) does.) But with about 400 validation
# trials, a score is only good to some five points either way, so one fit cannot show so small a
# gain. The next section tests differences of that size properly.
#
# </details>
#
# ### Exercise 4: a pure coupling detector
#
# This one takes longer. IFNet's maps mix two things, how strong the rhythms are and how they are
# coupled, so a good score does not say which of them it used. Design a `measure` that responds to
# coupling *alone*. Making either band louder must not change it at all, and a network that has only
# your measure must still tell bursts on the crest from bursts in the trough. The Taylor series above
# shows what to look for.


# %%
class CouplingOnly(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        raise NotImplementedError  # return (batch, maps, half seconds)


def check_coupling(network: type) -> None:
    measure, (low, high) = network(3, 2, 480, sfreq).measure, torch.randn(2, 4, 64, 480)
    louder = measure(3 * low, 7 * high)
    assert louder.allclose(measure(low, high), atol=1e-3), "It still responds to power."
    score = fit(recipe.replace(network=network), made_up).score(unseen)
    print(f"Accuracy on new simulated trials: {100 * score:.0f} %")
    assert score >= 0.9 or profile == "smoke", "A good answer gets 90 % or more."


with exercise():
    check_coupling(CouplingOnly)


# %% tags=["solution", "hide-cell"]
class SolvedCouplingOnly(MyIFNet):
    def measure(self, low: Tensor, high: Tensor) -> Tensor:
        def mean(x: Tensor) -> Tensor:
            return F.avg_pool1d(x, self.span)

        # The slow wave's height, weighted by the fast one's power, in units of its own size.
        return mean(low * high**2) / (mean(low**2).sqrt() * mean(high**2) + 1e-6)


check_coupling(SolvedCouplingOnly)

# %% [markdown]
# ## Does it hold?
#
# One fit cannot settle a difference of two points, which is the size of most of the paper's gains.
# So we put its five central claims to a larger test, with the library's IFNet, several seeds and
# every person scored separately. Each claim says that one decoder beats another, and gets [one of
# four verdicts](../book/method.md#the-four-verdicts).
#
# As in the paper, the rival, FBCNet, gets IFNet's window, augmentation and schedule. It keeps the
# learning rate that the authors chose for it, $2^{-11}$, only under the `paper` profile. In the
# short schedules used here, both networks use IFNet's rate.


# %% tags=["study", "hide-input", "nbval-check-output"]
def variant(**changes: object) -> Decoder:
    return Decoder("ifnet", overrides=changes)


def like_ifnet(name: str) -> Recipe:
    return get_recipe(name).trained_like(get_recipe("ifnet")).preset("like-ifnet", lr=2**-11)


pooled, one_second = {"on": "sixty", "pool": True}, (0.5, 1.5)
short = variant(window=one_second), like_ifnet("fbcnet").replace(window=one_second)
augmented = "ifnet", variant(crop=False, erase=0.0, copies=1)
found = chapter.claims(
    "ifnet",
    {
        "It beats FBCNet": Claim("ifnet", like_ifnet("fbcnet"), **pooled),
        "It also leads on windows of 1 s": Claim(*short, again=Claim(*short, **pooled)),
        "Two bands beat one": Claim("ifnet", variant(bands=((4, 40),)), **pooled),
        "Letting the bands interact helps": Claim(
            "ifnet", variant(interaction="concatenation"), **pooled
        ),
        "Repeated trial augmentation helps": Claim(*augmented, again=Claim(*augmented, **pooled)),
    },
)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("it leads by four on 1 s", lambda: abs(found[1].mean - 4) < 0.5, stored=True)
chapter.expect("that is clear of zero", lambda: found[1].interval()[0] > 0, stored=True)
chapter.expect(
    "on the sixty it leads by a point or so, which could be chance",
    lambda: [1 < found[row].mean < 1.5 and found[row].interval()[0] < 0 for row in (0, 5)],
    stored=True,
)
chapter.expect("two bands add 1.4", lambda: abs(found[2].mean - 1.4) < 0.05, stored=True)
chapter.expect("side by side is no worse", lambda: found[3].mean < 0, stored=True)
chapter.expect("augmentation adds one", lambda: abs(found[4].mean - 1) < 0.5, stored=True)
chapter.expect("on the sixty it adds nothing", lambda: abs(found[6].mean) < 0.5, stored=True)

# %% [markdown]
# The first two claims ask whether IFNet is a good decoder, and every answer leans the authors' way.
# On [the 2b subset](../book/datasets.md#the-real-eeg-behind-the-book), in which nine people each
# get a decoder of their own, it is four points ahead of FBCNet on one second, with an interval
# clear of zero. On the sixty it leads by a point or so, with either window, which chance could also
# give. Where a claim has two tests, the one on the sixty counts.
#
# The other three ask why it is good. Splitting the signal into two bands helps, by 1.4 points. The
# next claim is the one that the paper's title rests on, and here we find no gain: a network that
# keeps the two bands' maps side by side, and so cannot let them interact, does at least as well as
# their sum. You saw that IFNet *can* use a coupling between rhythms, but it does not seem to need
# one to tell these people's left hand from their right. The augmentation seems to add about a point
# for the nine. It adds nothing for the sixty, whose 1,800 training trials may leave it less to do.
#
# Both datasets have other people and other tasks than the paper's, so a verdict says whether the
# idea travels, and not whether the authors measured correctly. [The evidence
# page](ifnet_evidence.ipynb) has the paper's other experiments, and lists where the paper, its code
# and this book differ.
#
# ## Take it home
#
# `fit` returned an ordinary `Decoder`, which holds the filters, the channel names and
# your trained network. It saves to one file. That file contains no code, so you name your class
# when you load it.

# %%
decoder.save("my_ifnet.mieeg", overwrite=True)
loaded = Decoder.load("my_ifnet.mieeg", network=MyIFNet, device=device)
assert np.allclose(loaded.predict_proba(test[:8]), decoder.predict_proba(test[:8]), atol=1e-4)

# %% [markdown]
# To train it on [your own recordings](own_recordings.ipynb), call `Decoder(recipe).fit(epochs)`.
# The decoder reads the numbers of channels and classes from your data, and passes them to your
# class.
#
# Three things are worth remembering:
#
# - **Filter, rectify, average.** A filter in space, a filter in time, one nonlinearity and a mean
#   measure the strength of a rhythm in one place. You will meet this chain again and again in this
#   book.
# - **Order matters only around a nonlinearity.** Linear steps can swap places to save work. Adding
#   the bands before GELU, and not after it, is what lets one rhythm gate another.
# - **Able to is not the same as does.** To learn whether a network uses something, plant it, take
#   it away, and watch the score.
#
# Now close the page, and see whether you can write `MyIFNet` from memory. Then go on to
# [M-FANet](mfanet.ipynb), which asks the network to choose its own bands.

# %% tags=["hide-input"]
chapter.finish()
