# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # TSFCNet: the evidence
#
# [The chapter](tsfcnet.ipynb) builds TSFCNet and tests its central claims. Here we repeat the paper's other
# experiments on the nine people of the 2b subset, and then list where the paper, its code and this book
# differ. For two classes the authors use a narrower network, and so do we: on three channels it has 2,840
# weights, where the one for the four classes and 22 channels of 2a has 43,125.
#
# The gain figures on this page are all read the same way. A grey dot is one person, the diamond is the
# mean gain, and the bar is its 95 % interval. These studies explore: each has one seed, and
# [only the central claims get a verdict](../book/method.md#the-four-verdicts). The text describes the
# book's own results; with `run_studies=True` the figures show your data instead.
#
# ## The verdicts
#
# These are [the chapter's central claims](tsfcnet.ipynb#does-it-hold), measured on real EEG. Each gain is in points of accuracy,
# with its 95 % interval.
#
# <!-- verdicts -->
#
# | Claim | Verdict | Gain | Data |
# |---|---|---|---|
# | It beats FBMSNet | cannot be told: above zero, but corrected p = 0.097 | +2.3 (+0.5 to +4.0) | 2b subset, 3 seeds |
# | It beats FBMSNet | cannot be told | -0.6 (-2.6 to +1.3) | PhysioNet, pooled, 5 seeds |
# | The MixConv-Residual block helps | cannot be told | +1.0 (-1.1 to +3.2) | 2b subset, 3 seeds |
# | The MixConv-Residual block helps | cannot be told: above zero, but corrected p = 0.11 | +1.3 (+0.2 to +2.4) | PhysioNet, pooled, 5 seeds |
# | The frequency branch helps | under 2 points | +0.2 (-0.3 to +0.7) | 2b subset, 3 seeds |
# | The time-frequency branch helps | under 2 points | +0.2 (-1.1 to +1.5) | 2b subset, 3 seeds |
# | The centre loss helps | under 2 points | -0.2 (-1.5 to +1.0) | 2b subset, 3 seeds |
#
# <!-- /verdicts -->
#
# ## The paper's figures and tables
#
# | In the paper | What it shows | In this book |
# |---|---|---|
# | Fig. 1 | The network | [The chapter](tsfcnet.ipynb#assemble-it) |
# | Fig. 2 | Confusion matrices | [Below](#tsfcnet-against-its-rivals-on-another-day) |
# | Fig. 3 | Six ablations | [Below](#all-six-ablations) |
# | Fig. 4 | The first three, by person | [Below](#all-six-ablations), where each dot is a person |
# | Fig. 5 | Features by t-SNE | [The chapter](tsfcnet.ipynb#does-the-centre-loss-gather-real-trials), without the rivals |
# | Fig. 6 | Features with and without the centre loss | [The chapter](tsfcnet.ipynb#does-the-centre-loss-gather-real-trials) |
# | Fig. 7 | Grad-CAM | [The chapter](tsfcnet.ipynb#grad-cam) |
# | Fig. 8 | The centre loss's settings | [Below](#the-centre-loss-and-its-two-settings) |
# | Table I | Rivals on 2a | [Below](#tsfcnet-against-its-rivals-on-another-day) |
# | Table II | Rivals on 2b | [Below](#tsfcnet-against-its-rivals-on-another-day) |
# | Table III | Rivals on OpenBMI | [Below](#tsfcnet-against-its-rivals-on-another-day) |
# | Table IV | Recent networks, and their size | [Below](#against-more-recent-networks) |
# | Table V | Ten folds on 2a | [Below](#under-ten-fold-cross-validation); three of its rivals only as published |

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
from mieeg import Decoder, viz
from mieeg.book import Page, say, show_published
from mieeg.evaluation.statistics import confusion
from mieeg.models import tsfcnet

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
models = {
    name: Decoder("tsfcnet", overrides=changes) for name, changes in tsfcnet.ABLATIONS.items()
}

# %% [markdown]
# ## TSFCNet against its rivals on another day
#
# Each decoder trains on a person's first three sessions, with its own recipe, and is tested on the last two.

# %% tags=["study", "nbval-check-output"]
rivals = ["fbcsp-svm", "deepconvnet", "eegnet", "fbcnet", "fbmsnet"]
study = chapter.study(["tsfcnet", *rivals], profile="cpu")
study.gains("tsfcnet")
study.summary()
study.plot(
    lambda table: viz.confusion_matrices({"TSFCNet": confusion(table.query("model == 'tsfcnet'"))}),
    "The test trials of all subjects.",
)
study.expect("TSFCNet has the best mean", lambda mean: mean.idxmax() == "tsfcnet")
study.expect("only FBCNet is clearly behind", lambda _: study.behind("tsfcnet") == {"fbcnet"})

# %% [markdown]
# TSFCNet has the best mean, by one and a half to two and a half points. Only against FBCNet does the interval
# stay above zero.
#
# Of our five papers, only this one has a table for BCI IV 2b, the same nine people. It is the first table
# below, and those for 2a and OpenBMI follow. The paper's gains are 3.4 to 7.2 points on 2b, and 3.5 to 15 on 2a. Our
# copy has fewer trials and was band-passed to about 7–25 Hz, which empties several of TSFCNet's nine bands,
# so even the table for 2b cannot be set against our figure.

# %% tags=["study", "nbval-check-output"]
show_published("tsfcnet", "II")
study.beside_paper("tsfcnet", "I")
show_published("tsfcnet", "III")

# %% [markdown]
# ## Against more recent networks
#
# The authors also train three larger networks, two of them with attention. On 2a TSFCNet leads them
# all, with 43,000 weights against their 62,000 to 790,000.

# %% tags=["study", "nbval-check-output"]
study = chapter.study(["tsfcnet", "eegnex", "atcnet", "conformer"], profile="cpu")
study.gains("tsfcnet")
study.expect("every interval includes zero", lambda _: not study.behind("tsfcnet"))
study.expect("EEGNeX is ahead", lambda mean: mean.idxmax() == "eegnex")
show_published("tsfcnet", "IV")

# %% [markdown]
# Here it is clearly ahead of none, and EEGNeX is a little ahead of it. Holding its own against networks
# many times its size is still a point in its favour.
#
# ## Under ten-fold cross-validation
#
# To compare with other studies that do so, the paper also merges the sessions of 2a and splits them into ten
# folds. That puts trials of the test day into training, which makes the task easier. Our study runs the last
# of the ten folds, with the settings used above; `tsfcnet:10-fold` has the dropout that the authors use for
# this table.

# %% tags=["study", "nbval-check-output"]
study = chapter.study(["tsfcnet", "fbmsnet", "eegnex"], protocol="k-fold", n_folds=10, folds=[10])
study.gains("tsfcnet")
study.expect("it lies between the two", lambda m: m["fbmsnet"] < m["tsfcnet"] < m["eegnex"])
show_published("tsfcnet", "V")

# %% [markdown]
# TSFCNet lies between its two rivals. One fold tests only 60 trials of each person, so the intervals are
# wide, and both include zero. The published table has three more rivals, which we have not built.
#
# ## All six ablations
#
# The paper numbers its ablations. Models 1 to 3 have no centre loss: the first also lacks the mixed
# convolution, and the second only the path around it. Models 4 to 6 lack the spatial, the frequency and the
# time-frequency branch.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({"tsfcnet": "tsfcnet", **models})
study.gains("tsfcnet")
study.expect("Model 1 is lowest", lambda mean: mean.idxmin() == "Model 1")
study.expect("the rest are close", lambda m: abs(m.drop("Model 1") - m["tsfcnet"]) < 1)

# %% [markdown]
# Model 1, which lacks both the mixed convolution and the centre loss, loses most, but every interval includes
# zero. Models 4 and 5 are one architecture, because the spatial and the frequency branch are one operation.
# So the gap between them hints at how much of this figure is luck.
#
# ## The centre loss and its two settings
#
# The weight $\lambda$ says how hard features are pulled to their class's centre, and the rate $\alpha$ how fast
# the centres follow. The paper chose $\lambda = 0.001$ and $\alpha = 0.01$ from a grid, and describes no separate
# data for it. Our grid lies around that choice, and uses three of the nine people.

# %% tags=["study", "nbval-check-output"]
weights = (0.0001, 0.001, 0.01)
settings = {
    (f"α = {rate}", weight): Decoder(
        "tsfcnet", overrides={"centre_rate": rate, "centre_weight": weight}
    )
    for rate in (0.01, 0.5)
    for weight in weights
}
study = chapter.study(settings, subjects=(1, 5, 7))
study.sweep("Weight λ", hue="Centre rate")
study.expect("0.01 is worst", lambda mean: mean.nsmallest(2).index.str.endswith("at 0.01"))

# %% [markdown]
# The paper's weight does as well as a tenth of it, ten times as much does worse, and the rate hardly matters.
# The authors, too, find that larger weights hurt and that the trend is alike at every rate. These fits last
# 36 epochs, which is too few for the slower centres to arrive. The chapter's claim gives them 300.
#
# ## Paper, code and this book
#
# | Point | Paper | Authors' code | Here |
# |---|---|---|---|
# | Kernels on 2a | 15, 31, 63 and 125 samples | 3 and 5, which give the paper's size | As the code; `kernels=` takes others, in seconds |
# | Mixed convolution | Depthwise | Dense within each group | As the code |
# | Time-frequency stride | Not given | 2 | As the code |
# | Variance | Divides by $L$ | By $L - 1$ | As the code |
# | Dropout | Not mentioned | 0 on 2a, 0.4 on 2b, 0.5 in ten-fold | As the code, by preset |
# | Batch on 2b | 32 | 16 | As the code |
# | Classifier's weights | A norm of at most 0.5 in words, a squared norm in the formula | Length at most 0.5 | As the code |
# | Centre loss | Sum over the batch | Mean | As the code |
# | Centre step | $\alpha$ | $\alpha / B$ | As the code |
# | Patience | 200 epochs | 300, renewed at 100 % accuracy | 300 |
# | Validation trials | A tenth | The last tenth | The last tenth of each class |
# | Grad-CAM | Layer not given | Not covered here | The chapter draws signed gradients instead; `explain.grad_cam` is element-wise, since an oscillation's mean gradient vanishes |

# %% tags=["hide-input"]
chapter.finish()
