# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # ST-GF: graphs over channels and time
#
# To a network like EEGNet, the electrodes are just rows of a table. It does not know that [C3 lies
# next to C1](motor_imagery.ipynb#electrodes), and it would learn equally well if you shuffled them.
# ST-GF, short for *spatial and temporal graph fusion*, hands the network that knowledge as a graph.
# A second graph joins the moments of a trial, so that the informative ones can help the others.
#
# In this chapter you will write a graph convolution from nothing, wrap two of them around the
# filters that you know from [IFNet](ifnet.ipynb), and then ask what a learned graph can tell you
# about the brain.
#
# **Paper:** X. Wang, K. Zhao, E. Shi, S. Yu, G. Chen and S. Zhang (2024), [ST-GF: Graph-based
# Fusion of Spatial and Temporal Features for EEG Motor Imagery
# Decoding](https://ieeexplore.ieee.org/document/10822062). **The authors' code:**
# [guadawcz/ST-GF](https://github.com/guadawcz/ST-GF).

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

from mieeg import Decoder, Recipe, explain, load, viz
from mieeg.book import Claim, Page, exercise, same_as, show_means, show_table
from mieeg.data import labels_of
from mieeg.data.channels import CHANNELS_2A, locate
from mieeg.evaluation import train_test_split
from mieeg.models import STGF, get_recipe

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
# The drawing follows one trial through the finished network. The middle of it is much like one band
# of IFNet. What is new stands at the two ends: a graph that mixes the rows before the filters, and
# a graph that mixes the eight columns after them. (The spikes are probably this person's heartbeat.
# The first one shows up twice in the second row, because it fell where two slices overlap.)
#
# ## What the authors argue
#
# The paper names two things that earlier decoders overlook. The first is that regions of the brain
# work *together*. A graph is the natural way to describe such *functional connectivity*, but
# earlier graph networks often relied on medical knowledge to draw one. The authors' *Channel
# Correlation Graph* starts from something that everyone has, the positions of the electrodes, and
# learns the rest.
#
# The second is that nobody imagines steadily for four seconds. People start late, drift off and
# start again, so some stretches of a trial hold clear imagery and others only noise. The authors
# cut the trial into slices, and their *Time Slice Graph* learns how much each slice should count,
# and joins up the pieces of imagery that a pause or a cut has separated.

# %% tags=["hide-input", "nbval-check-output"]
show_means(
    "stgf",
    {"2a, next session": {"table": "I"}},
    "From the paper's Table I, on BCI IV 2a: 9 people and four classes.",
)
show_means(
    "stgf",
    {"2a, next session": {"table": "III"}},
    "From its Table III: ST-GF with and without each graph.",
    by="variant",
)

# %% [markdown]
# ST-GF leads IFNet by four points. In the second table each graph helps by itself, and together
# they add more than six. The paper also finds that starting the channel graph from the electrodes'
# positions is two points better than starting it at random.
#
# ## From Epochs to a tensor
#
# As for IFNet, we pool sixty people from PhysioNet who imagine moving the left or the right fist,
# train on their first two runs and test on the third. ST-GF uses one broad band, 0.5–40 Hz, though
# our recordings have already lost what lies below 4 Hz, to [keep the eyes
# out](inflation.ipynb#decoding-the-eyes). The paper takes the four seconds from the cue on.
# We `skip` the first half second, in which [the eyes glance at
# it](inflation.ipynb#leaving-the-glance-out). The band-pass runs forwards only, so it is
# [causal](motor_imagery.ipynb#filters), and starts from silence.
#
# Then a *sliding time window* cuts the trial into slices of 0.5 s that start every 0.4 s. Nine fit
# in the paper's trial and eight in ours, with a little left over. `unfold` does the cutting, and we lay the slices end to
# end, so that one convolution can run along them all.

# %%
sfreq, begin = 160, skip or 0
one = train[len(train) // 3].pick("eeg", exclude="bads")  # the trial that we shall follow
eeg = one.copy().crop(begin, None).resample(sfreq).get_data(units="uV", tmax=4)
eeg -= eeg.mean(axis=-1, keepdims=True)

sos = signal.butter(5, (0.5, 40), "band", fs=sfreq, output="sos")
x = torch.tensor(signal.sosfilt(sos, eeg), dtype=torch.float32)
slices = x.unfold(-1, size=round(0.5 * sfreq), step=round(0.4 * sfreq))
print("(batch, channels, slices, samples) =", tuple(slices.shape))

# %% [markdown]
# ## Build it
#
# ### Which electrodes belong together?
#
# The authors' starting point is that near things are more strongly connected than far ones. That is
# easy to check for the electrodes: let us plot how alike each pair's signals are against how far
# apart they sit.

# %%
names, positions = one.ch_names, locate(one.ch_names, one.info)  # (channels, 3), in metres
distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
some = train[::10].pick(names).filter(8, 30).get_data()
correlation = np.mean([np.corrcoef(trial) for trial in some], axis=0)

# %% tags=["hide-input"]
pairs = np.triu_indices(len(names), 1)
figure, (ax,) = viz.panels(height=2.4)
ax.scatter(100 * distance[pairs], correlation[pairs], s=10)
ax.set(xlabel="Distance between two electrodes (cm)", ylabel="Correlation at 8–30 Hz")
chapter.show(
    figure, "Each point is a pair of electrodes, averaged over every tenth training trial."
)

# %% tags=["remove-cell"]
chapter.expect(
    "correlation falls with distance",
    lambda: np.corrcoef(distance[pairs], correlation[pairs])[0, 1] < -0.8,
)

# %% [markdown]
# Neighbours record nearly the same signal, and the likeness fades steadily with distance. Much of
# that is physics: the skull smears every source over a wide patch of scalp. Whatever the cause,
# position says a lot.
#
# A graph is a set of *nodes*, here the electrodes, and of weighted *edges* between them. We store
# it as a square *adjacency matrix* $A$, in which $A_{ij}$ is the weight of the edge between $i$ and
# $j$. The paper joins each electrode to the eight around it on the cap's grid. To suit any cap, we
# join two if they are less than 1.65 times as far apart as one of them is from its nearest
# neighbour, which takes in the diagonals. All other pairs start at 0 in the paper, but at 0.1 in
# the authors' code and here. You will see why in a moment.


# %%
def starting_edges(positions: np.ndarray) -> Tensor:
    """(channels, 3) to (channels, channels): 1 between neighbours, 0.1 between the others."""
    distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
    distance[~(distance > 0)] = np.inf  # an electrode itself, or one whose place is unknown
    nearest = distance.min(axis=1)
    touching = distance < 1.65 * np.maximum(nearest[:, None], nearest)
    return torch.where(torch.tensor(touching), 1.0, 0.1)


# %% [markdown]
# ### What is a graph convolution?
#
# An ordinary convolution replaces each sample by a weighted sum of the samples around it. A **graph
# convolution** does the same, but lets the graph say what "around" means. If $X$ is the trial, with
# a row for each electrode, that is simply the matrix product $AX$. One thing needs care: an
# electrode in the middle of the cap has more neighbours than one at the rim, and would come out
# louder. So we add up each node's edges to get its *degree*, $d_i = \sum_j A_{ij}$, and divide each
# edge by the square roots of the degrees at its two ends:
#
# $$N(A)_{ij} = \frac{A_{ij}}{\sqrt{d_i \, d_j}}$$
#
# A square root needs positive degrees, so we first set negative edges to zero, as the authors' code
# does. That is a ReLU, which passes no gradient at zero or below. An edge that started at 0 could
# therefore never grow.
#
# The paper's layer is the textbook one, $H' = \sigma\big(N(A)\,H\,\Theta\big)$, with an input $H$,
# a weight matrix $\Theta$ and an activation $\sigma$. The paper stacks two of them. The authors'
# code leaves out $\Theta$ and $\sigma$, and adds the identity $I$ once more so that each channel
# keeps its own signal. We follow the code. With the learned edges $E$,
#
# $$X' = P\,P\,X, \qquad P = N(E + I) + I$$


# %%
def normalise(adjacency: Tensor) -> Tensor:
    adjacency = adjacency.relu()
    root = adjacency.sum(dim=1).clamp_min(1e-12).sqrt()
    return adjacency / (root[:, None] * root)


class ChannelGraph(nn.Module):
    def __init__(self, start: Tensor) -> None:
        super().__init__()
        self.register_buffer("identity", torch.eye(len(start)))
        self.register_buffer("below", torch.ones_like(start).tril(-1).bool())
        self.edges = nn.Parameter(start[self.below])  # one weight for each pair of electrodes

    def matrix(self) -> Tensor:
        lower = torch.zeros_like(self.identity).masked_scatter(self.below, self.edges)
        return normalise(lower + lower.T + self.identity) + self.identity

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        P = self.matrix()
        return (P @ P) @ x


graph = ChannelGraph(starting_edges(positions))
mixed = graph(slices.flatten(-2))
P = graph.matrix().detach()  # the graph before training, to compare with later

# %% [markdown]
# To get a feel for it, put a signal of 1 on a single electrode and 0 on all the others, and apply
# the graph again and again with the slider.

# %% tags=["hide-input"]
rows = [row for row, name in enumerate(names) if name in ("C3", "Cz", "C4")] or [0]
spread = {steps: P.matrix_power(steps)[:, rows[0]] for steps in (1, 2, 3, 4, 6, 10)}
spread = {steps: 100 * each / each.sum() for steps, each in spread.items()}


def draw_spread(steps: int) -> object:
    figure, (head, bars) = viz.panels(2, height=2.5, width_ratios=(1, 2.2))
    viz.on_scalp(head, spread[steps], names, (0, spread[steps].max().item()), "Blues")
    bars.bar(list(map(viz.plain, names)), spread[steps])
    bars.set(xlabel="Electrode", ylabel="Share of the signal (%)", ylim=(0, 1.05 * spread[1].max()))
    bars.tick_params("x", rotation=90)
    return figure


chapter.slider(
    "Graph convolutions",
    list(spread),
    draw_spread,
    f"A signal that starts on {names[rows[0]]} alone, after it has passed through the untrained channel graph. The head is seen from above, and is darkest where the signal is largest.",
    measured=False,
)
shown = {
    "Before": x[0, rows, : 2 * sfreq],
    "After, divided by 4": graph(x)[0, rows, : 2 * sfreq] / 4,
}
figure = viz.traces(shown, sfreq, [names[row] for row in rows], "µV")
chapter.show(figure, "The first two seconds of our trial, before and after two graph convolutions.")

# %% tags=["remove-cell"]
alike = [torch.corrcoef(each.detach()).min() for each in shown.values()]
chapter.expect("the graph makes the rows more alike", lambda: alike[1] > max(alike[0], 0.9))
chapter.expect("ten steps spread it over the head", lambda: spread[10].max() < 3 * spread[10].min())

# %% [markdown]
# One step shares the signal with the neighbours, two reach the neighbours' neighbours, and after
# ten it has spread over the whole head. A graph convolution *blurs*, which is why graph networks
# are seldom deep. In our trial, two steps make the three electrodes even more alike than they were.
# (Each step also doubles what they share, because of the added $I$, so the right panel is divided
# by 4.) Blurring averages away each electrode's own noise, but it also softens the difference
# between left and right. Keep that in mind for the exercises.
#
# ### How strong is each rhythm in each slice?
#
# This part you know. Sixty-four spatial filters $W$ are each followed by a temporal filter $h$ of
# 0.25 s, with batch normalisation (BN) after both. Then comes GELU, and the mean over a slice
# measures the strength of a rhythm:
#
# $$
# \begin{aligned}
# U &= \mathrm{BN}\big(h * \mathrm{BN}(W X')\big) \\
# Z &= \operatorname{mean}_\mathrm{slice} \; \mathrm{GELU}(U)
# \end{aligned}
# $$
#
# We use the [depthwise convolution](eegnet.ipynb#depthwise-convolution) that the paper describes.
# The authors' code has a dense one, in which every map hears every other. That gives the whole
# network thirty times the weights.


# %%
def rhythm_block(n_chans: int, sfreq: float) -> nn.Sequential:
    """(batch, channels, slices × samples) to (batch, 64, slices)."""
    half = int(0.25 * sfreq / 2)
    return nn.Sequential(
        nn.Conv1d(n_chans, 64, 1, bias=False),
        nn.BatchNorm1d(64),
        nn.Conv1d(64, 64, 2 * half + 1, padding=half, groups=64, bias=False),
        nn.BatchNorm1d(64),
        nn.GELU(),
        nn.AvgPool1d(round(0.5 * sfreq)),
    )


torch.manual_seed(seed)
strength = rhythm_block(len(names), sfreq)(mixed)

# %% [markdown]
# ### Which moments should count?
#
# The second graph has a node for each slice. An entry on its diagonal says how much of itself a
# slice keeps, so a slice that holds no imagery can be turned down. An entry off the diagonal lets
# two slices pool their evidence. With a learned matrix $B$ of slices by slices, which we make symmetric,
#
# $$Z' = Z\,Q\,Q, \qquad Q = N\Big(\frac{B + B^\top}{2}\Big)$$
#
# The authors' code starts $B$ at 2 on the diagonal and 0.5 elsewhere, which favours no slice. The
# authors mix the slices first and average each afterwards. With $\sigma$ left out again, both steps
# are linear, so we may average first, and have far fewer numbers to mix.


# %%
class SliceGraph(nn.Module):
    def __init__(self, n_slices: int) -> None:
        super().__init__()
        self.edges = nn.Parameter(0.5 + 1.5 * torch.eye(n_slices))

    def matrix(self) -> Tensor:
        return normalise((self.edges + self.edges.T) / 2)

    def forward(self, z: Tensor) -> Tensor:  # (batch, maps, slices)
        Q = self.matrix()
        return z @ Q @ Q


shared = SliceGraph(strength.shape[-1])(strength)

# %% tags=["hide-input"]
starts = begin + 0.4 * np.arange(strength.shape[-1])
figure, axes = viz.panels(2, height=2.4, sharey=True)
for ax, each, title in zip(axes, (strength, shared), ("Before", "After"), strict=True):
    ax.plot(starts, each[0, :4].detach().T, "o-")
    ax.set(title=f"{title} the slice graph", xlabel="Start of the slice (s)")
axes[0].set_ylabel("Strength (no unit)")
chapter.show(figure, "Our trial's strength in four of the 64 maps, before any training.")

# %% [markdown]
# The jagged lines have become almost flat. At the start, two steps of this graph shrink the
# differences between slices to a sixteenth, so each slice holds nearly the mean of the whole trial.
# That is a sensible first guess, since that mean is much less noisy than the mean of half a second.
# Training can then bring back the differences that matter.
#
# ## Assemble it
#
# Slices, graph, filters, graph, and a linear layer. The class takes the electrodes' `positions`,
# which a `Decoder` passes to any network that asks for them.


# %%
class MySTGF(nn.Module):
    def __init__(self, n_outputs: int, n_times: int, sfreq: float, positions: np.ndarray) -> None:
        super().__init__()
        self.length, self.hop = round(0.5 * sfreq), round(0.4 * sfreq)
        n_slices = (n_times - self.length) // self.hop + 1
        self.channel_graph = ChannelGraph(starting_edges(positions))
        self.rhythms = rhythm_block(len(positions), sfreq)
        self.slice_graph = SliceGraph(n_slices)
        self.dropout = nn.Dropout(0.5)
        self.final_layer = nn.Linear(64 * n_slices, n_outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)

    def mix(self, x: Tensor) -> Tensor:  # a method of its own, for you to change
        return self.channel_graph(x)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        x = x.unfold(-1, self.length, self.hop).flatten(-2)  # (batch, channels, slices × samples)
        strength = self.rhythms(self.mix(x))  # (batch, 64, slices)
        return self.final_layer(self.dropout(self.slice_graph(strength)).flatten(1))


# %% [markdown]
# Let us build it for the paper's data, with four classes and 1,000 samples at 250 Hz, and check it
# against the library's `STGF`.

# %% tags=["nbval-check-output"]
mine, library, batch = MySTGF(4, 1000, 250, locate(CHANNELS_2A)), STGF(), torch.randn(2, 22, 1000)
show_table(explain.layer_table(mine, batch), "What each layer makes of one trial.")
same_as(mine, library, batch)
print((mine.channel_graph.edges == 1).sum().item(), "pairs of electrodes start as neighbours.")

# %% [markdown]
# The paper gives no count of weights to compare with, but the 61 pairs of neighbours are those of
# its grid. See how small the two graphs are: together they hold 312 weights.
#
# ## Train it
#
# ### CutMix
#
# ST-GF repeats each trial five times in a batch, as IFNet does, but alters the copies in another
# way. Half the time, *CutMix* overwrites a random stretch of the trial with the same stretch of
# another trial *of the same class*. The result is a new trial whose label is still true, and in
# which no single stretch can be trusted to identify it.

# %%
donor = train[labels_of(train) == labels_of(one)[0]][-1].pick(names)
donor.crop(begin, None).resample(sfreq)
donor = signal.sosfilt(sos, signal.detrend(donor.get_data(units="uV"), type="constant"))

spliced, stretch = x.numpy().copy(), slice(round(1.2 * sfreq), round(2.2 * sfreq))
spliced[..., stretch] = donor[..., stretch]

# %% tags=["hide-input"]
three = np.stack([each[0, rows[0], : x.shape[-1]] for each in (x.numpy(), donor, spliced)])
figure = viz.traces({names[rows[0]]: three}, sfreq, ["our trial", "donor", "CutMix"], "µV", begin)
figure.axes[0].axvspan(begin + 1.2, begin + 2.2, color="grey", alpha=0.2, lw=0)
chapter.show(figure, "CutMix at one electrode. The same stretch is replaced on all of them.")

# %% [markdown]
# The bottom row is our trial, except in the grey second, where it is the donor. Choosing that donor
# takes the label, so CutMix belongs in training only.
#
# ### The fit
#
# The paper trains for 2,000 epochs. Our `quick` [profile](../book/method.md#profiles) takes 32,
# with a higher learning rate. To save time it keeps CutMix but drops the repeats, so a batch holds
# 64 different trials. As before, a fifth of the training trials validates, and the test trials are
# scored at the end.

# %%
recipe = get_recipe("stgf").replace(name="my-stgf", network=MySTGF, sfreq=sfreq)
recipe = recipe.with_profile("quick", epochs=32, lr=0.02, batch_size=64, copies=1)


def fit(recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
    settings = {"profile": profile, "random_state": seed, "device": device, "skip": skip}
    return Decoder(recipe.validated(), **settings).fit(trials)


decoder = fit(recipe, train)
chapter.report(decoder, test)

# %% tags=["remove-cell"]
with torch.no_grad():
    net = explain.plain_network(decoder)
    (given,) = explain.network_inputs(decoder, one)
    cut = given.unfold(-1, net.length, net.hop)
    blurred = net.mix(cut.flatten(-2))
    journey = {
        "One trial, 0.5–40 Hz": given[0],
        "Slices, end to end": cut.flatten(-2)[0],
        "Channel graph, twice": blurred[0],
        "Filters, then GELU": net.rhythms[:-1](blurred)[0],
        "Mean of each slice": net.rhythms(blurred)[0],
        "Slice graph, twice": net.slice_graph(net.rhythms(blurred))[0],
        "Linear layer": dict(zip(decoder.classes_, decoder.predict_proba(one)[0], strict=True)),
    }
draw_opening(
    viz.journey(journey),
    f"A training trial of the class {labels_of(one)[0]} in the trained ST-GF. Each box gives the shape of its output, of which a few rows are drawn.",
)

# %% tags=["remove-cell"]
chapter.expect("about two in three are right", lambda: 0.62 < decoder.score(test) < 0.71)

# %% [markdown]
# The loss falls by fits and starts, and settles as the learning rate dies away. Training and
# validation stay together, so the network has not learned its trials by heart. It is correct on
# about two test trials in three, much like IFNet.
#
# ## Look inside
#
# ### The channel graph
#
# The paper draws its learned graphs on the head, and finds strong weights at the front, the sides
# and the back, alike in all nine people. The authors link these to planning a movement, hearing the
# prompt and watching the screen, and conclude that the graphs partly resemble the brain's
# functional connectivity. Every graph starts from the same edges, though, so a fair picture shows
# the start as well.

# %%
net = explain.plain_network(decoder).requires_grad_(False)
learned = net.channel_graph.matrix()
graphs = {"Before training": P.numpy(), "After training": learned.numpy()}
figure = viz.scalp_graphs(graphs, names, "Normalised edge weight")
chapter.show(
    figure, "The strongest quarter of the channel graph's edges, from above with the nose up."
)
print(f"{(net.channel_graph.edges <= 0).sum()} of {len(net.channel_graph.edges)} edges have died.")


# %% tags=["remove-cell"]
def strongest(graph: Tensor, count: int) -> list[set[str]]:
    order = graph.numpy()[pairs].argsort()[-count:]
    return [{names[pairs[0][edge]], names[pairs[1][edge]]} for edge in order]


hand_areas, rim = [{"C3", "CP3"}, {"C4", "CP4"}], {"Fz", "C5", "C6", "POz"}
chapter.expect("most edges die", lambda: (net.channel_graph.edges <= 0).float().mean() > 0.6)
chapter.expect(
    "the hand areas lead", lambda: [edge in hand_areas for edge in strongest(learned, 2)]
)
chapter.expect("the rim leads at first", lambda: [bool(edge & rim) for edge in strongest(P, 6)])

# %% [markdown]
# Training has changed the graph a great deal. Most edges have fallen below zero, where the ReLU
# switches them off for good, so it blurs much less than it did. The two strongest are now C3–CP3
# and C4–CP4, one over each hand area, and nobody told the network where those are. That is
# encouraging. But each of those pairs probably hears one and the same patch of cortex, which is not
# the same as two regions working together. Below, we shall test whether the graph finds two distant
# places that do.
#
# ### The slice graph
#
# Does the slice graph find the moments that matter? To judge that, we need to know which they are.
# So we let the network see one slice at a time, by replacing the strengths of the others with
# their averages over all trials, and score what is left.


# %%
@torch.no_grad()
def slice_by_slice(fitted: Decoder, trials: mne.BaseEpochs) -> np.ndarray:
    """Accuracy in per cent from each slice alone."""
    net, z = explain.plain_network(fitted), explain.layer_signals(fitted, trials, "rhythms")
    z = torch.tensor(z - z.mean(axis=0))  # so that a hidden slice is zero
    scores = []
    for only in torch.eye(z.shape[-1]):
        votes = net.slice_graph(z * only).flatten(1) @ net.final_layer.weight.T
        scores.append(100 * np.mean(fitted.classes_[votes.argmax(1).numpy()] == labels_of(trials)))
    return np.array(scores)


alone = slice_by_slice(decoder, test)


# %% tags=["hide-input"]
def draw_slices(fitted: Decoder, scores: np.ndarray) -> object:
    Q = explain.plain_network(fitted).slice_graph.matrix().detach()
    figure, (left, right) = viz.panels(2, height=2.8)
    first, last = begin - 0.2, begin + 0.4 * len(Q) - 0.2
    image = left.imshow(Q, vmin=0, cmap="Blues", extent=(first, last, last, first))
    left.set(
        title="The learned graph Q",
        xlabel="Start of the slice (s)",
        ylabel="Start of the slice (s)",
    )
    figure.colorbar(image, label="Normalised edge weight")
    right.plot(begin + 0.4 * np.arange(len(Q)), scores, "o-")
    right.axhline(100 / len(fitted.classes_), color="grey", ls=":")
    right.set(title="One slice alone", xlabel="Start of the slice (s)", ylabel="Accuracy (%)")
    return figure


chapter.show(
    draw_slices(decoder, alone),
    "The slice graph, and what each slice is worth. The dotted line is chance.",
)

# %% tags=["remove-cell"]
best, Q = alone.argmax(), net.slice_graph.matrix()
chapter.expect("the first is best, and all beat chance", lambda: best == 0 and alone.min() > 52)
chapter.expect("its diagonal is the palest", lambda: Q.diag().argmin() == best)

# %% [markdown]
# Every slice knows something, and the first knows most, so the authors are right that slices differ
# in worth. It covers the half second in which imagery sets in.
#
# The paper reads the diagonal as each slice's weight, and the other cells as links between slices.
# In our $Q$, though, the best slice has the *palest* cell on the diagonal, at the top left.
# Instead, that slice's row and column are filled in. The graph makes a good slice count by copying
# it into the others, and normalisation then shrinks its own diagonal. The authors' code saves this
# graph before normalisation, so their pictures need not show that effect.
#
# ### A connection that we planted
#
# On real EEG we cannot say which graph would be right. So let us make up signals with one true
# connection, between FC3 and CP4, which lie far apart. From 2 to 3 s, and only then, the two share
# a 10 Hz rhythm. In one class they swing together, and in the other against each other. Neither
# electrode alone can tell the class: the answer lies only in the connection.


# %%
def planted(n_trials: int, rng: np.random.Generator) -> mne.EpochsArray:
    t, label = np.arange(4 * sfreq) / sfreq, np.arange(n_trials) % 2
    rhythm = np.sin(2 * np.pi * 10 * t + rng.uniform(0, 2 * np.pi, (n_trials, 1)))
    rhythm *= 10 * ((t >= 2) & (t < 3))
    microvolts = rng.normal(0, 8, (n_trials, len(CHANNELS_2A), len(t)))
    microvolts[:, CHANNELS_2A.index("FC3")] += rhythm
    microvolts[:, CHANNELS_2A.index("CP4")] += rhythm * np.where(label, -1, 1)[:, None]
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(list(CHANNELS_2A), sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, event_id={"with": 1, "against": 2})


rng = np.random.default_rng(seed)
made_up, unseen = planted(192, rng), planted(128, rng)
control = fit(recipe.with_profile("quick", epochs=16), made_up)
print(f"Accuracy on new simulated trials: {100 * control.score(unseen):.0f} %")

# %% tags=["hide-input"]
found = explain.plain_network(control).requires_grad_(False).channel_graph.matrix()
start = ChannelGraph(starting_edges(locate(CHANNELS_2A))).matrix().detach()
graphs = {"Before training": start.numpy(), "After training": found.numpy()}
chapter.show(
    viz.scalp_graphs(graphs, CHANNELS_2A, "Normalised edge weight"),
    "The channel graph for signals whose only connection is between FC3 and CP4.",
    simulated=True,
)
edge = CHANNELS_2A.index("FC3"), CHANNELS_2A.index("CP4")
rank = 1 + (found.tril(-1) > found[edge]).sum().item()
print(
    f"The edge FC3–CP4 went from {start[edge]:.3f} to {found[edge]:.3f}, and ranks {rank} of 231."
)
planted_alone = slice_by_slice(control, unseen)
chapter.show(
    draw_slices(control, planted_alone),
    "The slice graph for the same signals, whose rhythm lasts from 2 to 3 s.",
    simulated=True,
)

# %% tags=["remove-cell"]
Q = explain.plain_network(control).slice_graph.matrix().detach()
chapter.expect("the control is solved", lambda: control.score(unseen) > 0.97)
chapter.expect("the edge fades, and is not drawn", lambda: found[edge] < start[edge] and rank > 57)
chapter.expect(
    "C6–CP4 is among the darkest",
    lambda: (found.tril(-1) > found[CHANNELS_2A.index("C6"), CHANNELS_2A.index("CP4")]).sum() < 3,
)
chapter.expect("the rhythm's slices are found", lambda: planted_alone[4:6] > 95)
chapter.expect("two of them are the palest", lambda: {*Q.diag().argsort()[:2].tolist()} == {4, 5})

# %% [markdown]
# The network solves the task perfectly, so it has certainly found the connection. Yet you would
# never guess that from its channel graph. The edge between FC3 and CP4 has even faded, and is too
# weak to be drawn. The picture is much the one that we started with. One of its darkest edges is
# now C6–CP4, although C6 holds nothing but noise.
#
# The spatial filters can add or subtract any two electrodes by themselves, so nothing forces the
# graph to do it. This is a hard test, since the fit is short, and one graph must serve two classes
# whose connections have opposite signs. But it shows that a network can use a connection that its
# graph does not display.
#
# Notice also that the darkest edges *before* training lie at the rim of the cap, simply because
# electrodes there have few neighbours to divide by. The front, the sides and the back are also
# where the paper finds its strongest weights, so its starting point may be part of the reason.
#
# The slice graph does better. The slices at 2.1 and 2.5 s, which lie wholly inside the rhythm,
# stand out as a cross. And as on real EEG, they have the palest diagonal.
#
# ## Change it
#
# ### Exercise 1: make the graph disappear
#
# The channel graph multiplies the channels by a matrix, and the spatial filters then multiply them
# by another. Two such steps are one. Find the weights with which the spatial filters *alone* give
# exactly what the graph and the filters give together.


# %%
def fold(weight: Tensor, P: Tensor) -> Tensor:
    """From the filters (64, channels) and P (channels, channels), new filters (64, channels)."""
    raise NotImplementedError  # your code here


def check(folding: object) -> None:
    spatial = net.rhythms[0]
    wanted = spatial(net.channel_graph(x))
    got = folding(spatial.weight[:, :, 0], net.channel_graph.matrix()) @ x
    assert (got - wanted).abs().max() < 1e-4 * wanted.abs().max(), "How often is P applied?"


with exercise():
    check(fold)


# %% tags=["solution", "hide-cell"]
def solved_fold(weight: Tensor, P: Tensor) -> Tensor:
    return weight @ P @ P


check(solved_fold)

# %% [markdown]
# <details><summary>What this means</summary>
#
# $W(PPX) = (WPP)X$, so a network without the channel graph can compute exactly the same function.
# The slice graph folds into the last layer in the same way. Without the activation $\sigma$, then,
# these graphs add nothing to what the network *can* express. They change where training starts, and
# in which directions it moves easily. With few trials, that can still matter a good deal.
#
# </details>
#
# ### Exercise 2: predict, then run
#
# Now train a network without the channel graph. The paper loses two points that way. But you have
# seen that the graph blurs, and that it can be folded away. Will the network learn more slowly,
# just as fast, or faster? Decide first.


# %%
class NoGraph(MySTGF):
    def mix(self, x: Tensor) -> Tensor:
        raise NotImplementedError  # your code here


with exercise():
    assert NoGraph(2, x.shape[-1], sfreq, positions).mix(x).equal(x), "mix should leave x as it is."
    plain = fit(recipe.replace(network=NoGraph), train)
    chapter.compare({"ST-GF": decoder, "no channel graph": plain})


# %% tags=["solution", "hide-cell"]
class SolvedNoGraph(MySTGF):
    def mix(self, x: Tensor) -> Tensor:
        return x


plain = fit(recipe.replace(network=SolvedNoGraph), train)
without_graph = chapter.compare({"ST-GF": decoder, "no channel graph": plain})

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# The curves are hard to tell apart at first, but the network without the graph ends a few points
# higher. The likely reason is the blur. What tells left from right is a small *difference* between
# neighbouring electrodes, beneath a large signal that they share. The untrained graph strengthens
# the shared part, and the spatial filters must first undo that. This is one short fit to pooled
# people, where the paper has 2,000 epochs for each person, so it does not refute the paper.
#
# </details>
#
# ### Exercise 3: a graph of your own
#
# What else could a network do with a map of its electrodes? You might apply the graph once, or five
# times, or put a GELU between the two steps, as the paper's equation does. Or think about what the
# skull has done to the signal, and try to undo it. Judge your idea on the validation curve.


# %%
class MyIdea(MySTGF):
    def mix(self, x: Tensor) -> Tensor:
        raise NotImplementedError  # self.channel_graph.matrix() is P; keep the shape of x


with exercise():
    shape = MyIdea(2, x.shape[-1], sfreq, positions).mix(x).shape
    assert shape == x.shape, f"mix should keep the shape {tuple(x.shape)}, but gave {tuple(shape)}."
    idea = fit(recipe.replace(network=MyIdea), train)
    chapter.compare({"ST-GF": decoder, "my idea": idea})


# %% tags=["solution", "hide-cell"]
class Sharpen(MySTGF):
    def mix(self, x: Tensor) -> Tensor:
        identity = self.channel_graph.identity
        around = self.channel_graph.matrix() - identity
        mean_around = around / around.sum(dim=1, keepdim=True)
        return (identity - mean_around) @ x  # each channel, less the mean of its neighbourhood


idea = fit(recipe.replace(network=Sharpen), train)
sharpened = chapter.compare({"ST-GF": decoder, "sharpening graph": idea})

# %% tags=["remove-cell"]
ends = without_graph | sharpened
chapter.expect(
    "no graph ends a few points higher", lambda: 1 < ends["no channel graph"] - ends["ST-GF"] < 8
)
chapter.expect(
    "sharpening is level with that",
    lambda: abs(ends["sharpening graph"] - ends["no channel graph"]) < 3,
)
early = [each.history_["validation_accuracy"][:8].mean() for each in (decoder, plain, idea)]
chapter.expect("both leave chance sooner", lambda: early[0] < min(early[1:]))

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The skull blurs, so the solution uses the graph to *sharpen*: it subtracts from each electrode the
# mean of its neighbourhood. EEG researchers know this as the surface Laplacian, and graph theorists
# as the graph Laplacian. It leaves chance sooner than ST-GF and ends several points higher, about
# level with having no graph at all. With some 400 validation trials a score is only good to five
# points either way, so try other seeds before you draw conclusions.
#
# </details>
#
# ### Exercise 4: find the connection yourself
#
# This one takes longer. The learned graph missed a planted connection, so measure connectivity
# directly. In the trials below, two distant electrodes share a 10 Hz rhythm, and one of them lags by
# a quarter of a cycle, as a signal that has travelled would. The skull also spreads loud sources over
# neighbouring electrodes, with no lag at all. Write a measure whose largest value falls on the true
# pair. Try plain correlation first, and see what fools it.


# %% tags=["hide-input"]
def connected(pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    places = locate(CHANNELS_2A)
    spread = np.exp(-((np.linalg.norm(places[:, None] - places, axis=-1) / 0.04) ** 2))
    sources = mne.filter.filter_data(
        rng.normal(size=(60, 23, 2 * sfreq)), sfreq, 8, 12, method="iir"
    )
    trials = spread @ sources[:, 1:]
    trials[:, pair[0]] += sources[:, 0]
    trials[:, pair[1]] += np.roll(sources[:, 0], round(sfreq / 40), axis=-1)
    return trials


# %%
def connectivity(trials: np.ndarray) -> np.ndarray:
    """From (trials, channels, times) to the strength of each link, (channels, channels)."""
    raise NotImplementedError  # your code here


def check_connectivity(measure: object) -> None:
    rng = np.random.default_rng(0)
    for _ in range(5):
        pair = rng.choice(22, 2, replace=False)
        links = np.triu(measure(connected(pair, rng)), 1)
        best = np.unravel_index(links.argmax(), links.shape)
        said, true = ("–".join(CHANNELS_2A[row] for row in sorted(each)) for each in (best, pair))
        assert said == true, f"Your strongest link is {said}, but the true one is {true}."
    print("It finds all five.")


with exercise():
    check_connectivity(connectivity)


# %% tags=["solution", "hide-cell"]
def lagged(trials: np.ndarray) -> np.ndarray:
    """The imaginary part of coherency. What spreads with no lag leaves it at zero."""
    waves = signal.hilbert(trials)
    products = np.einsum("nct,ndt->cd", waves, waves.conj())
    size = np.sqrt(products.diagonal().real)
    return np.abs(products.imag) / np.outer(size, size)


check_connectivity(lagged)

# %% [markdown]
# ## Does it hold?
#
# Single fits are noisy, so the paper's four central claims get a larger test, with the library's
# ST-GF and several seeds. Each claim says that one decoder beats another, and gets [one of four
# verdicts](../book/method.md#the-four-verdicts). The slice graph is tested on the 2b subset. Its
# three electrodes make hardly any graph, so the other claims are tested on PhysioNet.


# %% tags=["study", "hide-input", "nbval-check-output"]
def variant(**changes: object) -> Decoder:
    return Decoder("stgf", overrides=changes)


pooled = {"on": "sixty", "pool": True}
sliced = "stgf", variant(slice_graph=False)
tested = chapter.claims(
    "stgf",
    {
        "It beats IFNet": Claim("stgf", "ifnet", **pooled),
        "The channel graph helps": Claim("stgf", variant(channel_graph=False), **pooled),
        "Electrode positions beat a random start": Claim(
            "stgf", variant(graph_start="random"), **pooled
        ),
        "The slice graph helps": Claim(*sliced, again=Claim(*sliced, **pooled)),
    },
)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("IFNet leads by five", lambda: abs(tested[0].mean + 5) < 0.5, stored=True)
chapter.expect("the graph costs three", lambda: abs(tested[1].mean + 3) < 0.5, stored=True)
chapter.expect("positions give a point back", lambda: 1 < tested[2].mean < 1.5, stored=True)
chapter.expect("slices may add a point or so", lambda: 1 < tested[3].mean < 2, stored=True)
chapter.expect("on the sixty, half a point", lambda: abs(tested[4].mean - 0.5) < 0.25, stored=True)

# %% [markdown]
# On the sixty people, IFNet is five points ahead of ST-GF. Be careful how far you take that. ST-GF's
# pooled schedule is only twelve epochs long, and it ends with its training accuracy still low. With
# a decoder for each person, [on the 2b subset](side_by_side.ipynb#nine-people-on-another-day), the two are level.
#
# Both of ST-GF's graphs can be folded into the layers beside them, as you did with one in Exercise
# 1, so all that a graph can do is to steer training. Read the second and third rows together: one
# asks whether the channel graph beats having none, and the other whether its start matters. In
# these short fits, the network does three points better without the graph, and about a point worse
# if the graph starts at random. On the 2b subset the slice graph may add a point or so. Nine people
# are too few to confirm that, so it gets a second test on the sixty. There it adds half a point,
# which is too little to matter.
#
# There is one open question about the published scores. The released training script keeps the
# epoch that scores best on the test session, and applies CutMix to the test trials too, using their
# labels. Both would flatter a score, but we do not know that they shaped the paper's tables. Only
# two of the nine published scores are fractions that a single run of that script could give, and
# mixing the test trials added little when we tried it on a small EEGNet.
# [The evidence page](stgf_evidence.ipynb) has the details, and the paper's other experiments.
#
# ## Take it home
#
# Save the decoder, and name your class when you load it again. The file remembers the electrodes'
# positions.

# %%
decoder.save("my_stgf.mieeg", overwrite=True)
loaded = Decoder.load("my_stgf.mieeg", network=MySTGF, device=device)
assert np.allclose(loaded.predict_proba(test[:8]), decoder.predict_proba(test[:8]), atol=1e-4)

# %% [markdown]
# `Decoder(recipe).fit(epochs)` trains it on [your own recordings](own_recordings.ipynb). They need
# standard electrode names, such as C3, or a montage; an electrode whose place is unknown starts
# without neighbours.
#
# Three things are worth remembering:
#
# - **A graph convolution is a matrix product.** With positive edges it blurs, and each further step
#   blurs more.
# - **A linear graph beside a linear layer is a way to start training.** It adds no function that
#   the network could not already learn.
# - **A learned graph need not be a map of the brain.** Compare it with where it started, and see
#   what it does with a connection that you planted.
#
# So far, each network has measured its rhythms in one way. [TSFCNet](tsfcnet.ipynb) tries three at
# once.

# %% tags=["hide-input"]
chapter.finish()
