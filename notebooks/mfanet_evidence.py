# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # M-FANet: the evidence
#
# [The chapter](mfanet.ipynb) builds M-FANet and tests its central claims. Here we set it against all six of
# its rivals and sweep R-Drop's weight, on the nine people of the 2b subset. Then we list what the paper
# leaves open, and how this book fills it in.
#
# The gain figures on this page are all read the same way. A grey dot is one person, the diamond is the
# mean gain, and the bar is its 95 % interval. These studies explore: each has one seed, and
# [only the central claims get a verdict](../book/method.md#the-four-verdicts). The text describes the
# book's own results; with `run_studies=True` the figures show your data instead.
#
# ## The verdicts
#
# These are [the chapter's central claims](mfanet.ipynb#does-it-hold), measured on real EEG. Each gain is in points of accuracy,
# with its 95 % interval.
#
# <!-- verdicts -->
#
# | Claim | Verdict | Gain | Data |
# |---|---|---|---|
# | It beats EEG Conformer | holds | +7.0 (+4.3 to +9.6) | PhysioNet, pooled, 5 seeds |
# | Band attention helps | cannot be told: above zero, but corrected p = 0.15 | +1.8 (+0.1 to +3.4) | PhysioNet, pooled, 5 seeds |
# | Local spatial attention helps | cannot be told | +1.5 (-0.1 to +3.2) | PhysioNet, pooled, 5 seeds |
# | Feature-map attention helps | under 2 points | +0.8 (+0.0 to +1.7) | 2b subset, 3 seeds |
# | R-Drop helps | under 2 points | +0.6 (-0.5 to +1.6) | 2b subset, 3 seeds |
#
# <!-- /verdicts -->
#
# ## The paper's figures and tables
#
# | In the paper | What it shows | In this book |
# |---|---|---|
# | Fig. 1 | The network | [The chapter](mfanet.ipynb#assemble-it) |
# | Fig. 2 | Attention to maps | [The chapter](mfanet.ipynb#which-maps-matter-for-this-trial) |
# | Fig. 3 | R-Drop | [The chapter](mfanet.ipynb#r-drop-make-the-network-agree-with-itself) |
# | Fig. 4 | A trial of the authors' own dataset | None: it describes recordings, and shows no result |
# | Fig. 5 | Each attention taken out | [The chapter](mfanet.ipynb#does-it-hold) |
# | Fig. 6 | Mistakes without band attention | [Below](#which-mistakes-does-band-attention-prevent) |
# | Fig. 7 | α by the size of the network | [Below](#does-a-larger-network-need-more-of-it) |
# | Fig. 8 | Attributions on the scalp | [The chapter](mfanet.ipynb#where-does-it-look) |
# | Fig. 9 | Local attention's output | [Its output](mfanet.ipynb#which-electrodes-matter), and [the seven weights](mfanet.ipynb#what-did-local-attention-learn) that decide it |
# | Fig. 10 | Features by t-SNE | [The chapter](mfanet.ipynb#what-do-its-features-look-like), beside EEGNet alone |
# | Table I | The layers | [The chapter](mfanet.ipynb#assemble-it) |
# | Table II | Rivals on 2a | [Below](#m-fanet-against-its-six-rivals) |
# | Table III | Rivals on its second dataset | [Below](#m-fanet-against-its-six-rivals) |
# | Table IV | α on 2a | [Below](#does-the-best-weight-carry-over) |
# | Table V | α on its second dataset | [Below](#does-the-best-weight-carry-over) |
# | Table VI | Size and arithmetic | [Below](#what-do-they-cost) |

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
import pandas as pd
import torch
from torch.utils.flop_counter import FlopCounterMode

from mieeg import Decoder, viz
from mieeg.book import Page, published, say, show_published, show_table
from mieeg.book.records import NAMES
from mieeg.evaluation.statistics import compare, confusion
from mieeg.explain import count_parameters
from mieeg.models import get_recipe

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
    return Decoder("mfanet", overrides=changes)


# %% [markdown]
# ## M-FANet against its six rivals
#
# The rivals are two classical methods, three convolutional networks and a transformer. Each has its own
# recipe, and a network trains until its validation loss levels off.

# %% tags=["study", "nbval-check-output"]
rivals = ["ostp", "fbcsp-svm", "deepconvnet", "eegnet", "fbcnet", "conformer"]
study = chapter.study(["mfanet", *rivals], profile="cpu")
study.gains("mfanet")
study.summary()
study.expect("it ties with Conformer", lambda mean: abs(mean["mfanet"] - mean["conformer"]) < 0.2)
study.expect("it leads the others", lambda mean: mean.drop("conformer").idxmax() == "mfanet")
study.expect("every interval includes zero", lambda _: not study.behind("mfanet"))

# %% [markdown]
# M-FANet ties with Conformer, which by the paper's count has about two hundred times as many weights, and
# leads the others by one or two points. Every interval includes zero. On BCI IV 2a the paper also has these
# two close together at the top, but the classical methods lie much further behind than here. On its second
# dataset, which has three classes and 64 channels, M-FANet is well ahead of all six.

# %% tags=["study", "nbval-check-output"]
study.beside_paper("mfanet", "II")
show_published("mfanet", "III")

# %% [markdown]
# The paper calls its lead significant. Since it prints every subject's score, we can repeat the tests.

# %% tags=["nbval-check-output"]
tests = {}
for name, table in {"BCI IV 2a": "II", "WBCIC-MI": "III"}.items():
    theirs = published("mfanet", table, metric="accuracy").query("subject != 'mean'")
    tests[name] = compare(theirs.pivot_table("value", "subject", "model"), "mfanet")["p"]
show_table(
    pd.DataFrame(tests).rename(NAMES),
    "The p of two-sided Wilcoxon tests of M-FANet against each rival, from the published scores.",
    digits=3,
)

# %% [markdown]
# On the second dataset all six are below 0.05. On 2a, only the two classical methods are.
#
# OSTP's row on 2a deserves a second look. A test session has 288 trials, so an accuracy times 288 must be a
# whole number. Its values fail that test, but pass it if we read them as Cohen's kappa times 100, which
# for four classes means an accuracy of $(3\kappa + 1) / 4$.

# %% tags=["nbval-check-output"]
ostp = published("mfanet", "II", model="ostp", metric="accuracy").query("subject != 'mean'")
printed = ostp.set_index("subject")["value"] / 100
right = {"Read as accuracy": 288 * printed, "Read as kappa": 288 * (3 * printed + 1) / 4}
show_table(
    pd.DataFrame(right).T.rename_axis(columns=None),
    "How many trials each subject's published OSTP value implies. Rounding can move these by 0.1.",
)

# %% [markdown]
# So the row appears to hold kappas. OSTP's mean would then be 69.6 %, and M-FANet's lead over it about half
# of the printed one. Our tables keep the row as printed.
#
# ## Which mistakes does band attention prevent?
#
# The paper shows one person's confusion matrix with and without band attention. We add up all nine.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({"Nine bands": "mfanet", "One broad band": "mfanet:broadband"}, seeds=0)
study.plot(
    lambda table: viz.confusion_matrices(
        {name: confusion(rows) for name, rows in table.groupby("variant", sort=False)}
    ),
    "The test trials of all subjects.",
)

# %% [markdown]
# With two classes there are only two mistakes to make, and both networks make more of them on the right
# hand. The broad band makes somewhat more in all. These recordings hold only 7–25 Hz, though, so the
# chapter judges band attention on PhysioNet.
#
# ## Does the best weight carry over?
#
# The weight $\alpha$ says how hard R-Drop pushes two passes through the network to agree. The paper's
# headline score is the best of eight values on the test session. The two neighbouring values score about a
# point and a half less, which is a fairer expectation. The authors do not expect one value to suit all data:
# on their second dataset, shown in the table below our figure, the best is 5.

# %% tags=["study", "nbval-check-output"]
alphas = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
study = chapter.study({f"alpha={alpha}": variant(alpha=alpha) for alpha in alphas})
study.gains("alpha=0.4")
study.expect("zero has the best mean", lambda mean: mean.idxmax() == "alpha=0")
study.expect("all lie within a point", lambda mean: abs(mean - mean["alpha=0.4"]) < 1)
show_published("mfanet", "V")

# %% [markdown]
# Our figure has no peak at 0.4: the other seven values score within a point of it, and no penalty at all has
# the best mean. But this is a short training with strong weight decay, which leaves a second regulariser
# little to do. The chapter's claim therefore gives R-Drop 300 epochs, and no decay.
#
# ## Does a larger network need more of it?
#
# The authors argue that more weights need more restraint, and find that the best $\alpha$ moves from 0.4 to 8
# and beyond as the network grows. They enlarge it through the depth multiplier $D$, the number of spatial
# filters for each temporal one.

# %% tags=["study", "nbval-check-output"]
sizes = {
    (f"D = {d}", alpha): variant(depth=d, alpha=alpha) for d in (2, 4, 8) for alpha in (0, 0.4, 8)
}
study = chapter.study(sizes, subjects=(1, 5, 7))
study.sweep("α", hue="Depth multiplier")
study.expect("8 is worst at every size", lambda m: m.nsmallest(3).index.str.endswith("at 8"))
study.expect("only the largest gains", lambda m: list(m.values[1::3] > m.values[::3]) == [0, 0, 1])

# %% [markdown]
# Only the largest network gains anything from 0.4, which leans the authors' way. A weight of 8 costs about
# five points or more at every size in so short a training. With three people, small gaps here mean little.
#
# ## What do they cost?
#
# M-FANet is meant to be light, and the paper sets its size against three rivals'.

# %% tags=["hide-input", "nbval-check-output"]
networks = {
    name: get_recipe(name).network() for name in ("mfanet", "fbcnet", "deepconvnet", "conformer")
}
counted = published("mfanet", "VI", metric="parameters").set_index("model")["value"]
sizes = {}
for name, network in networks.items():
    with FlopCounterMode(display=False) as counter:
        network.eval()(*(torch.zeros(1, *shape) for shape in network.input_shapes))
    weights = f"{counted[name]:,.0f}", f"{count_parameters(network):,}"
    sizes[NAMES[name]] = [*weights, counter.get_total_flops() / 2e6]
headings = ["Weights, published", "Weights, ours", "Multiplications (millions)"]
show_table(
    pd.DataFrame.from_dict(sizes, "index", columns=headings),
    "Each network for the 22 channels and four classes of BCI IV 2a, and for one trial.",
)

# %% [markdown]
# M-FANet's count is the paper's, and two rivals' are within a thousandth of it. The paper's FBCNet is far
# smaller than ours, which has the size that TSFCNet's paper gives for it. Few weights do not mean little work,
# though: M-FANet needs more multiplications than FBCNet.
#
# ## Paper, code and this book
#
# The paper names no code, and we found none. Its three parameter counts settle most of what its text
# leaves open.
#
# | Point | Paper | Here |
# |---|---|---|
# | Temporal kernel | An eighth of a second, which misses the counts | Half a second, which gives them |
# | Separable kernel | 25 samples, which misses the counts | 22 samples |
# | Temporal filters, hidden units of map attention | Numbers not given | Eight filters, and one unit for every 16 maps, which give the counts |
# | Bands | 4 Hz wide; number not given | Nine, from 4 to 40 Hz |
# | Local attention | Length not given | 7 channels, or 3 if there are fewer; other choices fit the counts too |
# | Bias of band attention, BN after local attention | Not shown | Added, to give the counts |
# | Initial attention weights | Not given | Equal bands and an identity filter. From random ones, a short profile left some subjects at chance on the 2b subset's training sessions |
# | Activations and dropout | Places not given | As in EEGNet |
# | R-Drop | The whole network twice | The layers before the first dropout once, which gives the same loss |
# | Validation trials | A fifth on 2a, a ninth on its second dataset | The last fifth of each class, on both |
# | α | The best on the test session | The paper's 0.4, fixed beforehand |

# %% tags=["hide-input"]
chapter.finish()
