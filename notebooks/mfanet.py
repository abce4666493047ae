# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # M-FANet: attention to bands, channels and maps
#
# Most of what an EEG cap records has nothing to do with imagery. Only some frequencies matter, and
# only some electrodes, and they differ from person to person. M-FANet, the *multi-feature attention
# network*, is [EEGNet](eegnet.ipynb) with three small modules that learn what to pay attention to:
# which bands, which groups of electrodes, and which of its own *maps*, the filtered signals that it
# makes along the way. It is trained with R-Drop, a loss that asks the network to agree with itself.
#
# In this chapter you will build the three modules and the loss, each in a few lines, and see how
# much of "attention" there is in each.
#
# **Paper:** Y. Qin, B. Yang, S. Ke, P. Liu, F. Rong and X. Xia (2024), [M-FANet: Multi-Feature
# Attention Convolutional Neural Network for Motor Imagery
# Decoding](https://doi.org/10.1109/TNSRE.2024.3351863). **The authors' code:** the paper names
# none, and we found none.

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
from mieeg.book import Claim, Page, exercise, same_as, show_figure, show_means, show_table
from mieeg.book.fits import show_features, show_maps
from mieeg.data import labels_of
from mieeg.data.channels import CHANNELS_2A, locate
from mieeg.evaluation import train_test_split, validation_split
from mieeg.models import MFANet, get_recipe
from mieeg.training import losses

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
# The drawing follows one trial through the finished network. The trial is fanned out into nine
# bands, and the first module gathers them into one signal again. From there on it shrinks step by
# step, as it does in EEGNet, until 16 short rows are left for the classifier.
#
# ## What the authors argue
#
# The authors admire EEGNet for being small, and find it wanting in three ways. It has to discover
# the useful frequencies from scratch, although we know roughly where they lie. Its spatial filters
# span the whole head at once, although imagery happens in small patches. And it treats all of its
# maps alike, although some are redundant. A Transformer could attend to all these things, but it
# has far too many weights for a few hundred trials. So they add one tiny module for each:
# *frequency band attention*, *local spatial attention* and *feature map attention*.
#
# Their second concern is overfitting. Dropout is the usual cure, but it means that the network that
# is trained is never quite the one that is used. They borrow *R-Drop* from research on language and
# images to close that gap.

# %% tags=["hide-input", "nbval-check-output"]
show_means(
    "mfanet",
    {"2a, next session": {"table": "II"}, "WBCIC-MI, ten folds": {"table": "III"}},
    "From the paper's Tables II and III. BCI IV 2a has 9 people and four classes, WBCIC-MI 12 people and three.",
)

# %% [markdown]
# M-FANet comes first on both datasets. On 2a it is less than a point ahead of the EEG Conformer,
# but it gets there with 4,080 weights against nearly 800,000. On the second dataset it leads the
# nearest rival by almost five points. When the authors take the modules out one at a time on 2a,
# they lose 5.98 points without band attention, 2.81 without local attention and 2.05 without map
# attention. Without R-Drop they lose 3.78.
#
# ## From Epochs to a tensor
#
# As for [IFNet](ifnet.ipynb), we pool sixty people from PhysioNet who imagine moving the left or
# the right fist, train on their first two runs and test on the third. The recordings are
# high-passed at 4 Hz, which matters especially here: without that filter, M-FANet [reads the
# eyes](inflation.ipynb#our-own-decoders-read-it-too). For the same reason we `skip` the first half
# second after the cue.
#
# The paper band-passes the first four seconds of imagery to 0.5–40 Hz, and then splits them with a
# [filter bank](classical.ipynb#filter-bank-csp) into bands of 4 Hz. It does not say how many, so we
# take nine, from 4 to 40 Hz. It uses Chebyshev filters, which fall off steeply at a band's edges.
# We run them forwards only, so they are [causal](motor_imagery.ipynb#filters), and start from silence.
# Since little above 40 Hz survives, we can work at 100 samples a second, and save more than half of
# the work that the paper's 250 would take.

# %%
sfreq, start = 100, skip or 0
edges = [(low, low + 4) for low in range(4, 40, 4)]
one = train[len(train) // 60].pick("eeg", exclude="bads")  # the trial that we shall follow
eeg = one.copy().crop(start, None).resample(sfreq).get_data(units="uV", tmax=4)
eeg = signal.sosfiltfilt(signal.butter(4, (0.5, 40), "band", fs=sfreq, output="sos"), eeg)

stops = [(low - 2, high + 2) for low, high in edges]  # where a filter is 30 dB down
bank = [signal.cheby2(4, 30, stop, "band", fs=sfreq, output="sos") for stop in stops]
x = torch.tensor(np.stack([signal.sosfilt(sos, eeg) for sos in bank], axis=1), dtype=torch.float32)
print("(batch, bands, channels, times) =", tuple(x.shape))

# %% tags=["hide-input"]
names, band_names = one.ch_names, [f"{low}–{high}" for low, high in edges]
rows = [row for row, name in enumerate(names) if name in ("C3", "Cz", "C4")] or [0]
figure = viz.traces(
    {names[rows[0]]: x[0, :, rows[0]]}, sfreq, [f"{b} Hz" for b in band_names], "µV", start
)
chapter.show(figure, "One electrode of one trial in the nine bands, all on the same scale.")

# %% tags=["remove-cell"]
sizes = x[0, :, rows[0]].std(dim=-1)
chapter.expect("the lowest are thrice the highest", lambda: (sizes[:3] / sizes[-1] - 3).abs() < 0.5)

# %% [markdown]
# Each row is a nearly pure oscillation that swells and fades. The lowest bands are three times as
# large as the highest, as is usual in EEG. But the loudest band need not be the most useful one.
#
# ## Build it
#
# ### Which bands matter?
#
# Think of the equaliser of a stereo, with a slider for each band. *Frequency band attention* is
# just that. It gives each band $X_b$ a learned weight $a_b$, and adds them up:
#
# $$Y = \sum_{b=1}^{9} a_b \, X_b$$
#
# If we treat the bands as the colour planes of an image whose rows are electrodes and whose columns
# are samples, this is a convolution with a 1 × 1 kernel, from nine planes to one. The whole signal
# has to pass through these nine weights, so we start them equal. To see what they can do, we also
# set them by hand to let only the mu band through.


# %%
def band_attention(n_bands: int) -> nn.Conv2d:
    """(batch, bands, channels, times) to (batch, 1, channels, times)."""
    layer = nn.Conv2d(n_bands, 1, kernel_size=1)
    nn.init.constant_(layer.weight, n_bands**-0.5)
    return layer


torch.manual_seed(seed)
by_hand = band_attention(9)
by_hand.weight.data = F.one_hot(torch.tensor(1), 9).float().view(1, 9, 1, 1)  # only 8–12 Hz
merged, only_mu = band_attention(9)(x), by_hand(x)

# %% tags=["hide-input"]
shown = {"Equal weights": merged[0, 0, rows], "All weight on 8–12 Hz": only_mu[0, 0, rows]}
figure = viz.traces(shown, sfreq, [names[row] for row in rows], "µV", start)
chapter.show(figure, "Our trial after band attention, with two settings of its weights.")

# %% [markdown]
# With equal weights we get ragged, broad-band EEG back. With all the weight on one band, the bursts
# of the mu rhythm stand clear. EEGNet would have to get every tap of a long kernel right to do
# that, and here it takes nine numbers.
#
# ### Which electrodes matter?
#
# Imagery shows in small groups of electrodes around C3, Cz and C4. A filter that looks at a few
# neighbours at a time can bring out such a patch, for example by subtracting from an electrode what
# those around it record too. *Local spatial attention* slides one small kernel $s$ down the rows:
#
# $$Z_c = \sum_{m=-3}^{3} s_m \, Y_{c+m} + \mathrm{bias}$$
#
# The paper does not give the kernel's length. Seven is one of the choices that give its count of
# weights. We start with a kernel that changes nothing, and again try one by hand.


# %%
def local_attention(length: int = 7) -> nn.Conv2d:
    """(batch, 1, channels, times) to the same shape."""
    layer = nn.Conv2d(1, 1, kernel_size=(length, 1), padding=(length // 2, 0))
    nn.init.dirac_(layer.weight)  # 1 in the middle, 0 elsewhere
    return layer


by_hand = local_attention()
by_hand.weight.data = torch.tensor([0, 0, -0.5, 1, -0.5, 0, 0]).view(1, 1, 7, 1)
sharpened = by_hand(only_mu) - by_hand.bias

# %% tags=["hide-input"]
shown = {
    "The mu band": only_mu[0, 0, rows],
    "Less its two neighbours, × 5": 5 * sharpened[0, 0, rows],
}
figure = viz.traces(shown, sfreq, [names[row] for row in rows], "µV", start)
chapter.show(
    figure, "Our trial before and after local spatial attention, with a kernel set by hand."
)

# %% tags=["remove-cell"]
alike = [torch.corrcoef(each.detach()[[0, -1]])[0, 1] for each in shown.values()]
chapter.expect("C3 and C4 become unlike", lambda: alike[0] > 0.6 and abs(alike[1]) < 0.4)

# %% [markdown]
# On the left, the three electrodes swell and fade together. On the right, what they shared has
# cancelled, and each shows a rhythm of its own. That is the kind of signal in which left and right
# can differ.
#
# There is a catch, though. The kernel slides along the *list* of channels, which runs over the head
# row by row. These are the seven that it combines when it is centred on C3:

# %% tags=["hide-input"]
reach = names[max(rows[0] - 3, 0) : rows[0] + 4]
figure = viz.electrodes(names, reach)
chapter.show(
    figure, f"The channels within three places of {names[rows[0]]} in the list, seen from above."
)

# %% [markdown]
# The nearest ones are true neighbours, but the window wraps round to the other hemisphere, and
# misses FC3 and CP3, directly in front and behind. So the order of your channels matters to this
# network. You can mend that in the first exercise.
#
# ### Which rhythms, and where?
#
# Next, after a batch normalisation (BN), comes the first block of EEGNet. Eight temporal filters
# $h$ of half a second run along every electrode. Each gets two spatial filters $W$ across the whole
# head, which makes 16 maps $U$. Then the activation ELU bends the waves, so that an average of four
# samples begins to reflect their size:
#
# $$U = \operatorname{mean}_4 \; \mathrm{ELU}\big(\mathrm{BN}(W \, \mathrm{BN}(h * Z))\big)$$


# %%
def first_block(n_chans: int, sfreq: float) -> nn.Sequential:
    """(batch, 1, channels, times) to (batch, 16, 1, times / 4)."""
    half = int(0.5 * sfreq / 2)
    temporal = nn.Conv2d(1, 8, (1, 2 * half + 1), padding=(0, half), bias=False)
    spatial = nn.Conv2d(8, 16, (n_chans, 1), groups=8, bias=False)
    spatial.max_norm = 1.0  # mieeg's training loop keeps each filter's length below this
    layers = temporal, nn.BatchNorm2d(8), spatial, nn.BatchNorm2d(16), nn.ELU()
    return nn.Sequential(nn.BatchNorm2d(1), *layers, nn.AvgPool2d((1, 4)))


maps = first_block(len(names), sfreq)(merged)

# %% [markdown]
# ### Which maps matter for this trial?
#
# The first two modules have fixed weights once training is over, so they treat every trial alike.
# The third one looks before it decides. It is a *squeeze-and-excitation* block, from computer
# vision. It *squeezes* each map to its mean, $z$, and a tiny network turns those 16 numbers into 16
# gates between 0 and 1, which scale the maps:
#
# $$g = \sigma\big(W_2 \, \mathrm{ReLU}(W_1 z)\big), \qquad U'_f = g_f \, U_f$$
#
# Here $\sigma$ is the sigmoid. To match the paper's count of weights, the hidden layer must have
# just one unit.


# %%
class MapAttention(nn.Module):
    def __init__(self, n_maps: int = 16, hidden: int = 1) -> None:
        super().__init__()
        self.squeeze = nn.Linear(n_maps, hidden, bias=False)
        self.excite = nn.Linear(hidden, n_maps, bias=False)

    def gates(self, maps: Tensor) -> Tensor:  # (batch, maps, 1, times) to (batch, maps)
        return self.excite(self.squeeze(maps.mean(dim=(2, 3))).relu()).sigmoid()

    def forward(self, maps: Tensor) -> Tensor:
        return maps * self.gates(maps)[:, :, None, None]


gated = MapAttention()(maps)

# %% tags=["hide-input"]
shown = {"After the first block": maps[0, ::4, 0], "After map attention": gated[0, ::4, 0]}
figure = viz.traces(shown, sfreq / 4, [f"map {n}" for n in (1, 5, 9, 13)], start=start)
chapter.show(figure, "Our trial in four of the 16 maps, before any training.")

# %% tags=["remove-cell"]
chapter.expect(
    "untrained gates are near a half", lambda: (gated.std(-1) / maps.std(-1) - 0.5).abs() < 0.1
)

# %% [markdown]
# A gate changes a map's size and never its shape. Before training every gate is near one half, so
# all four rows have simply shrunk.
#
# ## Assemble it
#
# The rest is EEGNet's second block, a [separable
# convolution](eegnet.ipynb#how-does-it-change-over-time): one kernel along time for each map, then
# a 1 × 1 convolution that mixes the maps. We put it in a `Head`, together with everything else that
# comes after the first dropout. The reason for that split will appear with R-Drop.


# %%
class Head(nn.Sequential):
    def __init__(self, n_outputs: int, n_times: int, sfreq: float, drop_prob: float) -> None:
        half = round(0.044 * sfreq)  # a kernel of 22 samples at 250 Hz
        super().__init__(
            nn.Dropout(drop_prob),
            MapAttention(),
            nn.Conv2d(16, 16, (1, 2 * half), padding=(0, half), groups=16, bias=False),
            nn.Conv2d(16, 16, 1, bias=False),
            nn.BatchNorm2d(16),
            nn.ELU(),
            nn.AvgPool2d((1, 8)),
            nn.Dropout(drop_prob),
            nn.Flatten(),
            nn.Linear(16 * ((n_times // 4 + 1) // 8), n_outputs),
        )


# %%
class MyMFANet(nn.Module):
    def __init__(
        self, n_chans: int, n_outputs: int, n_times: int, sfreq: float, drop_prob: float = 0.5
    ) -> None:
        super().__init__()
        self.bands = band_attention(9)
        self.local = local_attention()
        self.filters = first_block(n_chans, sfreq)
        self.head = Head(n_outputs, n_times, sfreq, drop_prob)

    def forward(self, x: Tensor, passes: int = 1) -> Tensor:  # (batch, 9, channels, times)
        x = self.local(self.bands(x))  # (batch, 1, channels, times)
        maps = self.filters(x)  # (batch, 16, 1, times / 4)
        return self.head(maps.repeat(passes, 1, 1, 1))  # (passes × batch, classes)

    def twice(self, x: Tensor) -> tuple[Tensor, Tensor]:  # for R-Drop, below
        return self(x, 2).chunk(2)


# %% [markdown]
# With no code from the authors, their count of weights is our best check. Let us build the network
# for their data, which have 22 channels, four classes and 1,000 samples at 250 Hz, and compare it
# with the library's `MFANet` as well.

# %% tags=["nbval-check-output"]
mine, batch = MyMFANet(22, 4, 1000, 250), torch.randn(2, 9, 22, 1000)
show_table(explain.layer_table(mine, batch), "What each part makes of one trial.")
same_as(mine, MFANet(22, 4, 1000, 250), batch)

# %% [markdown]
# The paper also has 4,080 weights. The three attention modules hold only 50 of them: 10, 8 and 32.
# We chose our sizes to reach that total, and two kernels then have other lengths than the paper
# gives; [the evidence page](mfanet_evidence.ipynb#paper-code-and-this-book) explains.
#
# ## Train it
#
# ### R-Drop: make the network agree with itself
#
# Dropout silences a random half of the features at each step, so each step trains another
# *sub-network*. At test time nothing is silenced, and we simply hope that the whole network behaves
# like its parts. R-Drop turns that hope into part of the loss. It passes each batch through the
# network twice. The two passes draw different dropout, so they give two different sets of class
# probabilities, $p$ and $q$.

# %% tags=["hide-input", "nbval-check-output"]
stages = [
    "One batch of trials",
    ["M-FANet, with one draw of dropout", "The same M-FANet, with another draw"],
    ["Probabilities p", "Probabilities q"],
    "Both must be right, and they must agree",
]
show_figure(
    viz.diagram(stages),
    "R-Drop's two passes. They share all their weights.",
)

# %% [markdown]
# Both are scored by the usual cross-entropy, CE. On top of that comes a penalty for their
# disagreement, measured by the Kullback–Leibler divergence,
# $\mathrm{KL}(p \Vert q) = \sum_k p_k \log(p_k / q_k)$, in both directions:
#
# $$
# \begin{aligned}
# \mathcal{L} = {} & \frac{\mathrm{CE}(p) + \mathrm{CE}(q)}{2} \\
# & + \alpha \, \frac{\mathrm{KL}(p \Vert q) + \mathrm{KL}(q \Vert p)}{2}
# \end{aligned}
# $$
#
# The two divergences add up to the tidy sum $\sum_k (p_k - q_k)(\log p_k - \log q_k)$. The paper
# takes $\alpha = 0.4$ for 2a, and 5 for its second dataset.


# %%
def disagreement(first: Tensor, second: Tensor) -> Tensor:
    """From two sets of logits (batch, classes), the mean of the two divergences."""
    log_p, log_q = first.log_softmax(dim=1), second.log_softmax(dim=1)
    return ((log_p.exp() - log_q.exp()) * (log_p - log_q)).sum(dim=1).mean() / 2


def r_drop(first: Tensor, second: Tensor, y: Tensor, alpha: float) -> Tensor:
    errors = F.cross_entropy(first, y) + F.cross_entropy(second, y)
    return errors / 2 + alpha * disagreement(first, second)


example = torch.randn(8, 4), torch.randn(8, 4), torch.randint(4, (8,)), 0.4
assert r_drop(*example).isclose(losses.r_drop(*example))  # the loss in M-FANet's recipe

# %% [markdown]
# Two passes sound like twice the work. But nothing before the first dropout is random, so both
# passes would compute the same maps. Our `twice` computes them once and repeats only the cheap
# `Head`. The library's R-Drop uses a method of that name if it finds one.
#
# ### The fit
#
# The paper trains for up to 2,100 epochs. Our `quick` [profile](../book/method.md#profiles) takes
# 40, with [the kind of schedule](../book/method.md#schedules-for-sixty-people) that lets EEGNet and its
# relatives learn from pooled people: larger batches, a higher rate, half the dropout, and weight
# decay to make up for it. This decay is strong, so if another seed stays at chance, lower it to 0.25.
# As before, a fifth of the training trials validates.

# %%
recipe = get_recipe("mfanet").replace(name="my-mfanet", network=MyMFANet, sfreq=sfreq)
decay = {"weight_decay": 1.0, "decay_vectors": False}
recipe = recipe.with_profile("quick", epochs=40, lr=0.01, batch_size=64, drop_prob=0.25, **decay)


def fit(recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
    settings = {"profile": profile, "random_state": seed, "device": device, "skip": skip}
    return Decoder(recipe.validated(), **settings).fit(trials)


decoder = fit(recipe, train)
chapter.report(decoder, test)

# %% tags=["remove-cell"]
with torch.no_grad():
    net = explain.plain_network(decoder)
    (given,) = explain.network_inputs(decoder, one)
    weighed = net.bands(given)
    filtered = net.filters(net.local(weighed))
    attended = net.head[1](filtered)
    late = nn.Sequential(*list(net.head)[2:7])(attended)
    journey = {
        "One trial": eeg[0],
        "Nine bands": given[0],
        "Band attention": weighed[0, 0],
        "Local spatial attention": net.local(weighed)[0, 0],
        "EEGNet's first block": filtered[0, :, 0],
        "Map attention, second block": late[0, :, 0],
        "Linear layer": dict(zip(decoder.classes_, decoder.predict_proba(one)[0], strict=True)),
    }
draw_opening(
    viz.journey(journey),
    f"A training trial of the class {labels_of(one)[0]} in the trained M-FANet. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% tags=["remove-cell"]
last = decoder.history_.iloc[-1]
chapter.expect("nearly two in three are right", lambda: 0.62 < decoder.score(test) < 0.667)
chapter.expect(
    "training ends about ten points ahead",
    lambda: 0.07 < last["accuracy"] - last["validation_accuracy"] < 0.14,
)

# %% [markdown]
# The network learns, and is correct on nearly two test trials in three. Unlike IFNet's, its
# two curves part: by the end it scores about ten points more on the trials that it trains on than
# on the others. That gap is overfitting, the very thing that the authors worry about. M-FANet has
# no augmentation, and sees exactly the same trials in every epoch.
#
# ## Look inside
#
# ### Do the band weights show which bands matter?
#
# It is tempting to read attention weights as importance. Let us put that to a test: we silence one
# band at a time, and see how much accuracy is lost. As a control, we do the same for made-up
# signals in which we know the answer. They are noise at every frequency, plus a 22 Hz rhythm that
# lies on C3 in one class and on C4 in the other.


# %%
def planted(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    t, label = np.arange(4 * sfreq) / sfreq, np.arange(n_trials) % 2
    microvolts = rng.normal(0, 10, (n_trials, 7, len(t)))
    phase = rng.uniform(0, 2 * np.pi, (n_trials, 1))
    microvolts[np.arange(n_trials), np.where(label, 5, 1)] += 5 * np.sin(2 * np.pi * 22 * t + phase)
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(["C5", "C3", "C1", "Cz", "C2", "C4", "C6"], sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"at C3": 1, "at C4": 2})


rng = np.random.default_rng(seed)
made_up, unseen = planted(192, rng), planted(128, rng)
control = fit(recipe.with_profile("quick", epochs=20), made_up)


# %%
@torch.no_grad()
def weights_and_losses(fitted: Decoder, trials: mne.BaseEpochs) -> tuple[np.ndarray, np.ndarray]:
    """Each band's weight, and the points of accuracy that are lost without that band."""
    network, scores = fitted.network_, []
    weights = network.bands.weight.flatten()
    batches = explain.network_inputs(fitted, trials)[0].to(weights.device).split(32)
    for keep in 1 - torch.eye(10, 9, device=weights.device):  # the last row keeps all nine
        chosen = torch.cat([network(each * keep[:, None, None]) for each in batches]).argmax(dim=1)
        scores.append(100 * np.mean(fitted.classes_[chosen.cpu().numpy()] == labels_of(trials)))
    return (weights / weights.norm()).cpu().numpy(), scores[-1] - np.array(scores[:-1])


on_planted, on_eeg = weights_and_losses(control, unseen), weights_and_losses(decoder, test)


# %% tags=["hide-input"]
def draw_bands(weights: np.ndarray, lost: np.ndarray) -> object:
    figure, axes = viz.panels(2, height=2.5)
    labels = "Relative weight", "Points lost without it"
    for ax, values, label in zip(axes, (weights, lost), labels, strict=True):
        ax.bar(band_names, values)
        ax.set(xlabel="Band (Hz)", ylabel=label)
        ax.tick_params("x", rotation=45)
    axes[0].axhline(1 / 3, color="grey", ls=":")
    return figure


caption = (
    "each band's learned weight, which started on the dotted line, and what the band is worth."
)
chapter.show(draw_bands(*on_planted), f"With a rhythm planted at 22 Hz: {caption}", simulated=True)
chapter.show(draw_bands(*on_eeg), f"On the test trials: {caption}")

# %% tags=["remove-cell"]
(weights, lost), (real_weights, real_lost) = on_planted, on_eeg
chapter.expect(
    "the planted band leads, and alone matters",
    lambda: weights.argmax() == 4 and lost[4] > 40 and np.delete(lost, 4).max() < 2,
)
chapter.expect("worthless bands keep their weight", lambda: weights[6:] > 0.3)
chapter.expect("the top band is largest, and negative", lambda: -real_weights[8] > real_weights)
chapter.expect("it is worth nothing", lambda: abs(real_lost[8]) < 0.5)
chapter.expect("the two lowest weigh least", lambda: {*abs(real_weights).argsort()[:2]} == {0, 1})
chapter.expect("no band is worth three points", lambda: real_lost < 3)

# %% [markdown]
# In the control, band attention does its job: the planted band gets the largest weight, and without
# it the network is reduced to guessing. But the three highest bands have kept the weight that they
# started with, or gained some, although they are worth nothing. The temporal filters that follow
# can shut out noise just as well, so nothing forces these weights down.
#
# On real EEG, the largest weight goes to 36–40 Hz. It is negative, but that counts just as much,
# since it only turns a wave upside down. Yet silencing that band costs nothing. Remember how faint
# it was: a faint band needs a large weight merely to be heard, and the loud bands below 12 Hz get
# the smallest. Now look at the scale on the right. No band is worth three points, because the
# others cover for it, and the one that is missed most has only a middling weight. So a large weight is no proof of importance.
#
# ### What did local attention learn?
#
# Its kernel started as a lone 1, which lets each channel through unchanged. It has only seven
# weights, so we can simply look at them.

# %%
kernel = explain.plain_network(decoder).local.weight.detach().flatten()
kernel = kernel / kernel[3]  # batch normalisation follows, so only the proportions matter

# %% tags=["hide-input"]
figure, (ax,) = viz.panels(height=2.1)
ax.bar(range(-3, 4), kernel)
ax.axhline(0, color="grey", lw=0.8)
ax.set(xlabel="Places along the list of channels", ylabel="Relative weight")
chapter.show(figure, "The learned kernel of local spatial attention.")

# %% tags=["remove-cell"]
chapter.expect("most neighbours are subtracted", lambda: (kernel < 0).sum() >= 4)
chapter.expect("most of what is shared cancels", lambda: kernel.sum().abs() < 0.4)

# %% [markdown]
# Most of the neighbours have become negative, and together they cancel the greater part of whatever
# all seven channels share. The network has found the trick that we tried by hand, and brings out
# local detail, as the authors intended. They also see the module as turning attention to the motor
# area. But the same seven weights slide over every channel, so it sharpens the picture everywhere,
# and it is left to the spatial filters to prefer one place to another.
#
# ### Where does it look?
#
# The paper answers that with maps of attribution, like [IFNet's](ifnet.ipynb#which-electrodes-decide).
# We add up the nine bands, and again check the maps by taking their electrodes away.

# %%
traced = explain.attribution(decoder, train[:: 1 + len(train) // 100])
by_class = {name: bands.sum(axis=0) for name, bands in traced.items()}
without = show_maps(by_class, "Attribution (logits)", decoder, test, chapter.origin)

# %% tags=["remove-cell"]
chapter.expect("the named ones matter more", lambda: without["strongest"] < without["weakest"] - 3)

# %% [markdown]
# Both hands' maps are brightest at C3, with fainter spots at C4 and behind it. They look alike, because a
# decoder of two classes consults the same places for both. The map does mean something: without its
# four strongest electrodes the score falls by five points, and without the weakest by about one.
#
# ### What do its features look like?
#
# Papers often end with a picture made by *t-SNE*, which places each trial on a plane so that those
# with similar features are neighbours. M-FANet's paper shows its classes in cleaner clusters than its
# rivals'. Such a picture is easily flattering, above all if it shows training trials. So we draw test
# trials, with a number beside them, for M-FANet and for the EEGNet that it grew from.

# %%
eegnet = get_recipe("eegnet").replace(sfreq=sfreq)
eegnet = fit(
    eegnet.with_profile("quick", epochs=24, lr=0.01, batch_size=64, drop_prob=0.25, **decay), train
)
apart = show_features({"EEGNet": eegnet, "M-FANet": decoder}, train, test, chapter.origin)

# %% tags=["remove-cell"]
chapter.expect("both are between 55 and 70", lambda: [55 < each < 70 for each in apart.values()])

# %% [markdown]
# There are no clusters here, only one cloud whose colour changes from one side to the other. That is
# what two trials right in three look like. M-FANet's cloud is a little better sorted than EEGNet's, by
# four points in this one fit. The paper draws a single person who decodes very well, so its clusters
# and our cloud can both be true.
#
# ### What does R-Drop change?
#
# To see the penalty at work we need several fits, with different $\alpha$. Only the `Head` has
# dropout, so we can freeze everything before it and train just new heads, which takes a second or
# two each. We give them a few hundred trials and the paper's dropout of one half, since that is the
# setting for which R-Drop is meant. The loop is [the usual one](eegnet.ipynb#the-training-loop),
# with your `r_drop` as its loss.

# %%
learning, held_out = validation_split(train)
learning = learning[:: 1 + len(learning) // 400]
(maps_few, y_few), (maps_held, y_held) = (
    (
        torch.tensor(explain.layer_signals(decoder, trials, "filters")),
        torch.tensor(np.searchsorted(decoder.classes_, labels_of(trials))),
    )
    for trials in (learning, held_out)
)


# %%
def train_head(alpha: float, attention: type = MapAttention) -> Head:
    torch.manual_seed(seed)
    head = Head(len(decoder.classes_), round((4 - start) * sfreq), sfreq, drop_prob=0.5)
    head[1] = attention()
    optimiser = torch.optim.Adam(head.parameters(), lr=0.005)
    for _ in range(1 if profile == "smoke" else 25):
        for batch in torch.randperm(len(y_few)).split(64):
            loss = r_drop(head(maps_few[batch]), head(maps_few[batch]), y_few[batch], alpha)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    return head.eval().requires_grad_(False)


def accuracy(head: nn.Module) -> float:
    return 100 * (head(maps_held).argmax(dim=1) == y_held).float().mean().item()


heads = {alpha: train_head(alpha) for alpha in (0, 0.4, 5, 20)}

# %% tags=["hide-input"]
passes = {}
for alpha, head in heads.items():
    for layer in head:
        layer.train(isinstance(layer, nn.Dropout))  # batch normalisation stays frozen
    passes[alpha] = head(maps_held), head(maps_held)
    head.eval()
gaps = {alpha: disagreement(*both).item() for alpha, both in passes.items()}
scores = {alpha: accuracy(head) for alpha, head in heads.items()}


def draw_passes(alpha: float) -> object:
    figure, (both, gap, score) = viz.panels(3, height=2.6)
    both.plot([0, 1], [0, 1], color="grey", ls=":")
    both.scatter(*(logits.softmax(dim=1)[:, 0] for logits in passes[alpha]), s=5)
    both.set(xlabel="First pass", ylabel="Second pass", xlim=(0, 1), ylim=(0, 1), aspect="equal")
    both.set_title(f"Probability of {viz.plain(decoder.classes_[0])}")
    for ax, values in ((gap, gaps), (score, scores)):
        colours = ["C0" if each == alpha else "lightgrey" for each in values]
        ax.bar(list(map(str, values)), values.values(), color=colours)
        ax.set_xlabel("α")
    gap.set_ylabel("Disagreement (nats)")
    score.set(ylabel="Validation accuracy (%)", ylim=(0, 100))
    return figure


chapter.slider(
    "α",
    list(heads),
    draw_passes,
    "Each dot is a validation trial, passed twice with dropout on. Passes that agree lie on the diagonal.",
)

# %% tags=["remove-cell"]
chapter.expect(
    "disagreement falls with every step",
    lambda: gaps[0] * 0.8 > gaps[0.4] > gaps[5] > gaps[20],
)
chapter.expect("0.4 scores about the same as 0", lambda: abs(scores[0.4] - scores[0]) < 4)
chapter.expect(
    "large values ruin it", lambda: scores[5] < scores[0] - 4 and abs(scores[20] - 50) < 5
)

# %% [markdown]
# With $\alpha = 0$, the cloud is wide. The same trial can be a likely left hand in one pass and a
# likely right hand in the next. At the paper's 0.4 the disagreement is clearly smaller, and the
# accuracy about the same. Whether it gains a point or two is more than one fit can tell.
#
# Now push the slider on. The cloud does not settle along the diagonal, but shrinks to its middle.
# The cheapest way to agree with yourself is to say "fifty-fifty" every time, and at $\alpha = 20$
# the network does just that, and falls to chance. The paper also finds that too much harms, and
# reports that larger networks need a larger $\alpha$. So it is a setting that you must tune, on
# validation trials.
#
# ## Change it
#
# ### Exercise 1: make local attention local
#
# Write a version of local spatial attention that follows the scalp and not the list. For each
# channel, weight $s_0$ goes to the channel itself, $s_1$ to its nearest electrode, $s_2$ to the
# next nearest, and so on. `torch.cdist` gives all the distances, and `argsort` puts them in order.
# If you have it right, the order of the channels no longer matters.


# %%
def scalp_attention(x: Tensor, s: Tensor, positions: Tensor) -> Tensor:
    """x is (channels, times), s is (neighbours,), positions is (channels, 3). Keep x's shape."""
    raise NotImplementedError  # your code here


def check(attention: object) -> None:
    places, signals = torch.tensor(locate(CHANNELS_2A)), torch.randn(22, 50)
    s, order = torch.tensor([1.0, -0.5, -0.3, -0.2]), torch.randperm(22)
    assert attention(signals, torch.tensor([1.0, 0]), places).allclose(signals), (
        "s[0] is for itself."
    )
    assert attention(torch.ones(22, 50), s, places).abs().max() < 1e-5, (
        "What is shared must cancel."
    )
    line = torch.tensor([[0.0, 0, 0], [1, 0, 0], [3, 0, 0]])  # three electrodes in a row
    nearest = attention(signals[:3], torch.tensor([0, 1.0]), line)
    assert nearest.allclose(signals[[1, 0, 1]]), "s[1] is for the nearest electrode."
    shuffled = attention(signals[order], s, places[order])
    assert shuffled.allclose(attention(signals, s, places)[order], atol=1e-5), (
        "Order must not matter."
    )


with exercise():
    check(scalp_attention)


# %% tags=["solution", "hide-cell"]
def solved_scalp_attention(x: Tensor, s: Tensor, positions: Tensor) -> Tensor:
    nearest = torch.cdist(positions, positions).argsort(dim=1)[:, : len(s)]
    return s @ x[nearest]  # x[nearest] is (channels, neighbours, times)


check(solved_scalp_attention)

# %% [markdown]
# ### Exercise 2: predict, then run
#
# Map attention is the one module that can treat each trial differently. How much does the trained
# network rely on that? Suppose that you give every trial the *same* gates, namely their average
# over our training trials. Will the accuracy fall to chance, fall by a few points, or stay where it
# is? Decide first.


# %%
def fixed_gates(attention: MapAttention) -> Tensor:
    """Return the 16 gates, averaged over the trials in maps_few."""
    raise NotImplementedError  # your code here


def try_gates(choose: object) -> tuple[float, float]:
    head = explain.plain_network(decoder).head.requires_grad_(False)
    gates, before = choose(head[1]), accuracy(head)
    assert gates.shape == (16,), "Give one gate for each map."
    assert ((gates >= 0) & (gates <= 1)).all(), "Gates lie between 0 and 1: use attention.gates."
    head[1].gates = lambda maps: gates.expand(len(maps), -1)
    print(
        f"Validation accuracy: {before:.1f} % with its own gates, {accuracy(head):.1f} % with yours"
    )
    return before, accuracy(head)


with exercise():
    try_gates(fixed_gates)

# %% tags=["solution", "hide-cell"]
own, fixed = try_gates(lambda attention: attention.gates(maps_few).mean(dim=0))

gates = explain.plain_network(decoder).head[1].gates(maps_held).detach()
figure, (ax,) = viz.panels(height=2.2)
ax.plot(range(1, 17), gates.T, ".", color="C0", alpha=0.1)
ax.set(xlabel="Map", ylabel="Gate", ylim=(0, 1), xticks=range(1, 17))
chapter.show(figure, "The gates of the trained network, with a dot for each validation trial.")

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# It does not move. The figure shows why: every gate is one half, whatever the trial. With a single
# hidden unit, all 16 gates depend on one number, and whenever that number is zero they are all one
# half. So in this fit the third module has fallen silent. It may still have shaped the training,
# which only a fit without it can show.
#
# </details>
#
# ### Exercise 3: attention of your own
#
# Invent a module to take map attention's place. It gets the maps, of shape (batch, 16, 1, times),
# and must return the same shape. You might give the gates more hidden units, let them see each
# map's variance, or attend to something that M-FANet ignores. `train_head` will try it in a few
# seconds.


# %%
class MyAttention(nn.Module):
    def forward(self, maps: Tensor) -> Tensor:
        raise NotImplementedError  # your code here; add an __init__ for any weights


with exercise():
    assert MyAttention()(maps_few).shape == maps_few.shape, "Keep the shape of the maps."
    print(f"Yours: {accuracy(train_head(0.4, MyAttention)):.1f} %. M-FANet's: {scores[0.4]:.1f} %.")


# %% tags=["solution", "hide-cell"]
class TimeAttention(nn.Module):
    """A gate for each moment, from what all the maps hold around that moment."""

    def __init__(self) -> None:
        super().__init__()
        self.score = nn.Conv2d(16, 1, (1, 9), padding=(0, 4))

    def forward(self, maps: Tensor) -> Tensor:
        return maps * self.score(maps).sigmoid()


rivals = {"Attention to time": TimeAttention, "No attention": nn.Identity}
tried = {name: accuracy(train_head(0.4, each)) for name, each in rivals.items()}
for name, score in {"Map attention": scores[0.4], **tried}.items():
    print(f"{name}: {score:.1f} %")

# %% tags=["remove-cell"]
chapter.expect("fixed gates hardly matter", lambda: abs(own - fixed) < 2)
chapter.expect("every gate is one half", lambda: (gates - 0.5).abs() < 0.01)
chapter.expect(
    "time does not beat none", lambda: tried["Attention to time"] <= tried["No attention"]
)
chapter.expect("all three are close", lambda: np.ptp([scores[0.4], *tried.values()]) < 5)

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# M-FANet attends to bands, channels and maps, but not to time, so the solution gives each moment a
# gate. It does no better than having no attention at all. With some 400 validation trials, a score
# is only good to five points either way, so none of the three can be told from the others.
# Most good-sounding ideas end like this, which is why it is worth trying them cheaply first.
#
# </details>
#
# ### Exercise 4: attention that is needed
#
# This one takes longer. M-FANet's band attention has the same nine weights for every trial. Here are
# made-up trials for which no fixed weights will do. The class shows faintly at 10, 22 and 34 Hz, and
# in each trial interference drowns two of those three, at random. Write a module that takes the place
# of `bands`, and decides anew for each trial which bands to trust. It gets (batch, 9, channels,
# times), and returns (batch, 1, channels, times). With fixed weights, the network stays near chance.


# %% tags=["hide-input"]
def jammed(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    t, label = np.arange(4 * sfreq) / sfreq, np.arange(n_trials) % 2
    microvolts, spared = rng.normal(0, 3, (n_trials, 3, len(t))), rng.integers(3, size=n_trials)
    for number, hertz in enumerate((10, 22, 34)):
        phase = rng.uniform(0, 2 * np.pi, (n_trials, 1))
        microvolts[np.arange(n_trials), 2 * label] += 3 * np.sin(2 * np.pi * hertz * t + phase)
        phase, size = (
            rng.uniform(0, 2 * np.pi, (n_trials, 3, 1)),
            rng.uniform(5, 40, (n_trials, 3, 1)),
        )
        microvolts += (
            (spared != number)[:, None, None] * size * np.sin(2 * np.pi * hertz * t + phase)
        )
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"at C3": 1, "at C4": 2})


noisy, more = jammed(256, rng), jammed(200, rng)


# %%
class MyBands(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        raise NotImplementedError  # your code here


def with_bands(module: object) -> float:
    def network(n_chans: int, n_outputs: int, n_times: int, drop_prob: float = 0.5) -> nn.Module:
        net = MyMFANet(n_chans, n_outputs, n_times, sfreq, drop_prob)
        net.bands = module()
        return net

    score = fit(recipe.replace(network=network).with_profile("quick", epochs=20), noisy).score(more)
    print(f"Accuracy on new simulated trials: {100 * score:.0f} %")
    return score


with exercise():
    assert with_bands(MyBands) >= 0.9 or profile == "smoke", "A good answer gets 90 % or more."


# %% tags=["solution", "hide-cell"]
class QuietBands(nn.Module):
    """Interference is loud, so each band counts in inverse proportion to its power."""

    def forward(self, x: Tensor) -> Tensor:
        power = x.square().mean(dim=(2, 3), keepdim=True)
        return (x / power)[:, 1::3].sum(dim=1, keepdim=True)  # 8–12, 20–24 and 32–36 Hz


gated, fixed_weights = with_bands(QuietBands), with_bands(lambda: band_attention(9))

# %% tags=["remove-cell"]
chapter.expect("the solution gets 90 %", lambda: gated >= 0.9)
chapter.expect("fixed weights stay near chance", lambda: fixed_weights < 0.62)

# %% [markdown]
# ## Does it hold?
#
# Single fits are noisy, so the paper's five central claims get a larger test, with the library's
# M-FANet and several seeds. Each claim says that one decoder beats another, and gets [one of four
# verdicts](../book/method.md#the-four-verdicts). Without band attention the network gets one broad
# band, since the paper names no substitute. R-Drop is meant to stop a long training from
# overfitting, so its test has 300 epochs, and no weight decay to do that job for it.


# %% tags=["study", "hide-input", "nbval-check-output"]
def variant(**changes: object) -> Decoder:
    return Decoder("mfanet", overrides=changes)


pooled = {"on": "sixty", "pool": True}
long = {"epochs": 300, "lr": 0.001, "weight_decay": 0.0}
found = chapter.claims(
    "mfanet",
    {
        "It beats EEG Conformer": Claim("mfanet", "conformer", **pooled),
        "Band attention helps": Claim("mfanet", "mfanet:broadband", **pooled),
        "Local spatial attention helps": Claim("mfanet", variant(local_attention=False), **pooled),
        "Feature-map attention helps": Claim("mfanet", variant(map_attention=False)),
        "R-Drop helps": Claim("mfanet", variant(alpha=0), schedule=long),
    },
)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("it leads by seven", lambda: abs(found[0].mean - 7) < 0.5, stored=True)
chapter.expect(
    "bands and neighbours add one to two",
    lambda: [1 < found[row].mean < 2 for row in (1, 2)],
    stored=True,
)
chapter.expect("map attention adds under one", lambda: 0 < found[3].mean < 1, stored=True)
chapter.expect("R-Drop adds half a point", lambda: abs(found[4].mean - 0.5) < 0.25, stored=True)

# %% [markdown]
# The first row asks whether a few thousand weights can beat a Transformer, and here they do, by
# seven points. Do not make much of that. With its short schedule the Conformer scores below tangent
# space, a classical decoder, so beating it shows that M-FANet is easier to train, and not that it
# would beat a Conformer at its best. M-FANet's place among [the other
# decoders](side_by_side.ipynb#sixty-people) says more.
#
# The next three rows take out one module each. Bands and neighbouring electrodes need PhysioNet's
# unfiltered cap, so those claims are tested on the sixty. Each seems to add between one and two
# points, as the authors would expect, though even sixty people are too few to confirm it.
# Feature-map attention is tested on the nine people of the 2b subset, where it adds less than a
# point.
#
# The last row matters most beyond this paper, because R-Drop can be added to any network with
# dropout. Here it adds about half a point, which chance could also give. On three electrodes the
# network is very small, so a larger one, trained for as long as the paper's, may have more to gain.
# When you weigh the published gain, bear in mind that $\alpha = 0.4$ was the best of eight values on
# the test session, and that its two neighbours scored a point and a half less. [The evidence
# page](mfanet_evidence.ipynb) tries other values of $\alpha$ and all six rivals, and lists the
# choices that we made where the paper is silent.
#
# ## Take it home
#
# Save the decoder, and name your class when you load it again. The file remembers the order of the
# channels, and puts those of later recordings in the same order.

# %%
decoder.save("my_mfanet.mieeg", overwrite=True)
loaded = Decoder.load("my_mfanet.mieeg", network=MyMFANet, device=device)
assert np.allclose(loaded.predict_proba(test[:8]), decoder.predict_proba(test[:8]), atol=1e-4)

# %% [markdown]
# `Decoder(recipe).fit(epochs)` trains it on [your own recordings](own_recordings.ipynb). List the
# channels so that neighbours on the scalp are neighbours in the list.
#
# Three things are worth remembering:
#
# - **"Attention" can mean a fixed weight or a computed one.** Ask whether the weights depend on the
#   trial. Here only the gates of map attention do.
# - **A weight is not an importance.** To learn what a network relies on, take the thing away and
#   watch the score.
# - **R-Drop changes the loss and not the network.** It costs a second pass in training, and nothing
#   afterwards.
#
# Local attention had to guess the layout of the head from a list. [ST-GF](stgf.ipynb) gives the
# network a proper map.

# %% tags=["hide-input"]
chapter.finish()
