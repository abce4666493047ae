# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # ST-GF: the evidence
#
# [The chapter](stgf.ipynb) builds ST-GF and tests its central claims. Here we set it against all six of its
# rivals and try two of its other choices, on the nine people of the 2b subset. Then we list where the
# paper, its code and this book differ.
#
# The gain figures on this page are all read the same way. A grey dot is one person, the diamond is the
# mean gain, and the bar is its 95 % interval. These studies explore: each has one seed, and
# [only the central claims get a verdict](../book/method.md#the-four-verdicts). The text describes the
# book's own results; with `run_studies=True` the figures show your data instead.
#
# ## The verdicts
#
# These are [the chapter's central claims](stgf.ipynb#does-it-hold), measured on real EEG. Each gain is in points of accuracy,
# with its 95 % interval.
#
# <!-- verdicts -->
#
# | Claim | Verdict | Gain | Data |
# |---|---|---|---|
# | It beats IFNet | is reversed | -5.3 (-7.0 to -3.5) | PhysioNet, pooled, 5 seeds |
# | The channel graph helps | is reversed | -2.9 (-4.3 to -1.5) | PhysioNet, pooled, 5 seeds |
# | Electrode positions beat a random start | cannot be told: above zero, but corrected p = 0.077 | +1.4 (+0.1 to +2.6) | PhysioNet, pooled, 5 seeds |
# | The slice graph helps | cannot be told | +1.4 (-0.5 to +3.4) | 2b subset, 3 seeds |
# | The slice graph helps | under 2 points | +0.5 (-1.0 to +2.0) | PhysioNet, pooled, 5 seeds |
#
# <!-- /verdicts -->
#
# ## The paper's figures and tables
#
# | In the paper | What it shows | In this book |
# |---|---|---|
# | Fig. 1 | The network | [The chapter](stgf.ipynb#assemble-it) |
# | Fig. 2 | The slice graph at work | [The chapter](stgf.ipynb#which-moments-should-count) |
# | Fig. 3 | CutMix | [The chapter](stgf.ipynb#cutmix) |
# | Fig. 4 | Each person's channel graph | [Below](#the-graphs-of-nine-people) |
# | Fig. 5 | Each person's slice graph | [Below](#the-graphs-of-nine-people) |
# | Table I | Rivals on 2a | [Below](#st-gf-against-its-six-rivals) |
# | Table II | Three starts for the graph | [Below](#the-graphs-and-their-start) |
# | Table III | Each graph taken out | [Below](#the-graphs-and-their-start) |
# | Table IV | CutMix taken out | [Below](#does-cutmix-help) |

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
from collections.abc import Iterator

import mne
import numpy as np

from mieeg import Decoder, explain, viz
from mieeg.book import Page, say, show_published
from mieeg.book.interactive import show_slider
from mieeg.evaluation import train_test_split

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


# %% tags=["study", "hide-input"]
def variant(**changes: object) -> Decoder:
    return Decoder("stgf", overrides=changes)


# %% [markdown]
# ## ST-GF against its six rivals
#
# Each rival trains with its own recipe, until its validation loss levels off. Three electrodes make hardly
# any graph, so this mostly tests the rest of the network: its slices, its filters and its augmentation.

# %% tags=["study", "nbval-check-output"]
rivals = ["fbcsp-svm", "sccnet", "eegnet", "fbcnet", "deepconvnet", "ifnet"]
study = chapter.study(["stgf", *rivals], profile="cpu")
study.gains("stgf")
study.expect("ST-GF has the best mean", lambda mean: mean.idxmax() == "stgf")
study.expect("four networks are behind", lambda _: study.behind("stgf") == set(rivals[1:5]))

# %% [markdown]
# ST-GF has the best mean. It is about three points ahead of four of the networks, with intervals
# that stay above zero, and about as far ahead of FBCSP, though that interval includes zero. It is
# level with IFNet, whose filters are much like its own. The paper has the same two on top, further
# apart, and its t-tests find ST-GF ahead of all six rivals.

# %% tags=["study", "nbval-check-output"]
study.beside_paper("stgf", "I")

# %% [markdown]
# The rows for FBCSP, FBCNet and IFNet equal the IFNet paper's for all nine subjects, so they appear to be
# quoted. That matters if ST-GF's own row was scored more generously, and the released code does two generous
# things. It scores the test session after every epoch and keeps the best. It also applies CutMix to the test
# trials, choosing donors by their true labels.
#
# We do not know whether that code made this table. One run of it scores five copies of each of 288
# test trials, so it can only give multiples of 1/1440, and just two of the nine published scores
# are such multiples. The scores may therefore be averages or come from another version. When [we
# try both practices](inflation.ipynb#choosing-by-the-test-score) on a small EEGNet, the best test
# epoch adds about three points, but mixing the test trials less than one.
#
# ## Does CutMix help?
#
# In training, CutMix splices a piece of one trial into another of the same class, which is a fair
# way to make more examples. The paper credits CutMix and the five repeats of each trial with five
# points between them. We remove both, so that a batch holds each trial once.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({"CutMix": "stgf", "no CutMix": variant(cutmix=0.0, copies=1)})
study.gains("CutMix")
study.expect("it is a point ahead", lambda mean: round(mean["CutMix"] - mean["no CutMix"]) == 1)
study.expect("the interval includes zero", lambda _: not study.behind("CutMix"))

# %% [markdown]
# It is ahead here too, by about a point, though the interval includes zero.
#
# ## Depthwise or dense?
#
# The paper chooses a depthwise separable convolution, to be light and to generalise. Its code runs a
# dense one, which gives the network thirty times the parameters. The paper does not compare the two.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({"depthwise": "stgf", "dense": "stgf:dense"})
study.gains("depthwise")
study.expect("the light one is no worse", lambda mean: mean["depthwise"] >= mean["dense"])

# %% [markdown]
# The extra weights buy nothing that we can see, so the book keeps the light form that the paper describes.
#
# ## The graphs and their start
#
# The chapter tests the two graphs and their start. These are the tables that it takes those claims
# from. The second compares three starts for the channel graph: random numbers, the correlations
# between the channels, and the electrodes' positions.

# %% tags=["nbval-check-output"]
show_published("stgf", "III")
show_published("stgf", "II")

# %% [markdown]
# Each graph adds two to four points there, and starting from the electrodes' positions adds two. Two
# of those rows are in none of the chapter's claims: no graph at all, and the start from correlations.
# They need a full cap, so we try them on the last run of PhysioNet's sixty.

# %% tags=["study", "nbval-check-output"]
arms = {
    "ST-GF": "stgf",
    "no graph": variant(channel_graph=False, slice_graph=False),
    "start from correlations": variant(graph_start="correlation"),
}
study = chapter.study(arms, on="sixty", pool=True, folds=[3], seeds=0)
study.gains("ST-GF")
study.expect(
    "no graph is three or four points ahead", lambda m: 3 < m["no graph"] - m["ST-GF"] < 4.5
)

# %% [markdown]
# The start makes little difference, and the network with no graph at all is three or four points *ahead*. That is
# one seed of a short fit on pooled people, so it is a hint and no verdict. It agrees with
# [the verdict on the channel graph](#the-verdicts), which has five seeds and all three folds.
#
# ## The graphs of nine people
#
# The paper draws each person's two graphs, and finds them much alike. We train a decoder for each of
# the nine PhysioNet people who have four classes. Beside each picture stands that decoder's test
# score, since a graph that was learned by a decoder at chance can mean nothing.


# %% tags=["study", "nbval-check-output", "hide-input"]
def graphs(epochs: mne.BaseEpochs) -> Iterator[dict]:
    train, test = train_test_split(epochs, protocol if run_studies else "cross-run")
    settings = {"profile": profile, "device": device} if run_studies else {"device": "cpu"}
    fitted = Decoder("stgf", skip=0.5, **settings).fit(train)
    network, accuracy = explain.plain_network(fitted), fitted.score(test)
    for graph, names in (("channel", fitted.ch_names_), ("slice", None)):
        matrix = getattr(network, f"{graph}_graph").matrix().detach().numpy()
        for number, row in enumerate(matrix):
            weights = " ".join(f"{weight:.3f}" for weight in row)
            name = names[number] if names else number
            yield {"graph": graph, "row": name, "weights": weights, "accuracy": accuracy}


def both_graphs(subject: object) -> tuple[list[str], np.ndarray, np.ndarray]:
    channel, time = (own for _, own in learned[learned["subject"] == subject].groupby("graph"))
    return [*channel["row"]], *(np.loadtxt(own["weights"], ndmin=2) for own in (channel, time))


def draw(subject: object) -> object:
    names, channel, time = both_graphs(subject)
    figure = viz.scalp_graphs({"Channel graph": channel}, names, "Normalised edge weight")
    figure.get_layout_engine().set(rect=(0, 0, 0.55, 1))
    ax = figure.add_axes((0.63, 0.16, 0.28, 0.72))
    figure.colorbar(
        ax.imshow(time, cmap="Blues", vmin=0, vmax=0.6), cax=ax.inset_axes((1.04, 0, 0.05, 1))
    )
    ax.set(title="Slice graph", xlabel="Slice", ylabel="Slice")
    return figure


learned, origin = chapter.measure("stgf-graphs", graphs, "physionet", profile="quick", high_pass=4)
if len(learned):
    scores = 100 * learned.groupby("subject")["accuracy"].first()
    edges = [
        each[np.triu_indices(len(each), 1)] for each in (both_graphs(s)[1] for s in scores.index)
    ]
    alike = np.corrcoef(edges)[np.triu_indices(len(edges), 1)].mean()
    frames = {
        f"{subject}, who scores {score:.0f} %": draw(subject) for subject, score in scores.items()
    }
    show_slider(
        "Subject",
        frames,
        f"Each person's learned graphs. Two people's channel graphs correlate by {alike:.2f} on average. {origin}",
    )

# %% [markdown]
# The channel graphs are indeed much alike, whether the decoder has learned anything or not (guessing
# gives 25 %). With only sixty training trials each, they stay close to the start that they share. So
# likeness between people is not by itself a sign that a graph has found the brain's connections.
#
# Subject 6 is far below guessing. Each of these runs holds only two of the four classes, so a decoder
# can learn what tells the runs apart. Here that misleads it: it gives nearly every test trial a class
# from the other kind of run.
#
# ## Paper, code and this book
#
# | Point | Paper | Authors' code | Here |
# |---|---|---|---|
# | Temporal convolution | Depthwise separable | Dense | Depthwise; dense as `stgf:dense` |
# | Graph layers | A weight matrix and an activation in each | Neither | As the code |
# | Identity added to $P$ | No | Yes | As the code |
# | Edges between non-neighbours | Start at 0 | Start at 0.1 | As the code, since an edge at 0 gets no gradient |
# | Neighbours | On 2a's grid | A fixed list | By distance, for any montage; the same edges on 2a |
# | Optimiser | Adam | AdamW | AdamW |
# | CutMix in training | On the trial | On the slices, laid end to end | On the trial |
# | CutMix of test trials | Not mentioned | Applied, using their labels | Never |
# | Reported epoch | Not stated | The best on the test session | The last |

# %% tags=["hide-input"]
chapter.finish()
