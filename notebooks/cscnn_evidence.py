# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # CS-CNN: the evidence
#
# [The chapter](cscnn.ipynb) builds CS-CNN and tests its central claims. Here we read the paper's tables
# closely, and repeat its other experiments on the nine people of the 2b subset. Then we list what the paper
# leaves open, and how this book fills it in.
#
# The gain figures on this page are all read the same way. A grey dot is one person, the diamond is the
# mean gain, and the bar is its 95 % interval. These studies explore: each has one seed, and
# [only the central claims get a verdict](../book/method.md#the-four-verdicts). The text describes the
# book's own results; with `run_studies=True` the figures show your data instead.
#
# ## The verdicts
#
# These are [the chapter's central claims](cscnn.ipynb#does-it-hold), measured on real EEG. Each gain is in points of accuracy,
# with its 95 % interval.
#
# <!-- verdicts -->
#
# | Claim | Verdict | Gain | Data |
# |---|---|---|---|
# | A person's own band and region help | is reversed | -3.7 (-5.8 to -1.5) | PhysioNet, 3 seeds |
# | Source space adds to sensor space | cannot be told | -1.4 (-2.8 to +0.0) | PhysioNet, 3 seeds |
# | Sensor space adds to source space | holds | +3.5 (+1.5 to +5.5) | PhysioNet, 3 seeds |
#
# <!-- /verdicts -->
#
# ## The paper's figures and tables
#
# | In the paper | What it shows | In this book |
# |---|---|---|
# | Fig. 1 | The authors' 64 electrodes | None: it describes private recordings |
# | Fig. 2 | A trial and its windows | [The chapter](cscnn.ipynb#from-epochs-to-windows) |
# | Fig. 3 | The whole method | [Sensor space](cscnn.ipynb#sensor-space) and [source space](cscnn.ipynb#source-space), with boundary elements for the finite-element head |
# | Fig. 4 | The network | [The chapter](cscnn.ipynb#build-the-network) |
# | Fig. 5 | The windows' step | [Below](#is-a-smaller-window-step-better) |
# | Fig. 6 | The spread over people | [Below](#how-even-are-its-scores) |
# | Fig. 7 | Confusion matrices | [Below](#how-even-are-its-scores) |
# | Table I | Each person's band and region | [The band](cscnn.ipynb#sensor-space) and [the region](cscnn.ipynb#source-space), for the pooled people |
# | Table II | Own against fixed choices | [Below](#which-choice-does-the-work) |
# | Table III | Each space alone | [Below](#what-can-the-source-branch-do-alone) |
# | Table IV | Seven rivals on 2a | [Below](#a-score-that-we-cannot-explain); the rivals only as published |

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
    return Decoder("cscnn", overrides=changes)


# %% [markdown]
# ## The paper's ablations
#
# The authors recorded twenty people with 64 electrodes. Ten had a head model from their own MRI scan, and
# ten had a template. These data are private, so BCI IV 2a is the only column that a reader can repeat.

# %% tags=["nbval-check-output"]
show_published("cscnn", "II")
show_published("cscnn", "III")

# %% [markdown]
# In every column, a person's own band and region each add to the fixed ones, and both spaces together beat
# either alone. The authors report the gain from customising as significant throughout, and the gain from
# fusing as significant on their private data. On 2a, they find no significant gain over source space for four
# of the nine subjects.
#
# The group with their own MRI leads the template group by 1.3 points. Those are different people, so that gap
# need not come from the head model.
#
# ## What can the source branch do alone?
#
# In the chapter's claims each person has only 30 training trials. Pooling the sixty people gives the source
# branch 1,800, but they must then share one band and one region. So we try it both with the ones that the
# paper's rules choose, and with 8–30 Hz and the motor cortex.

# %% tags=["study", "nbval-check-output"]
spaces = {
    "Both spaces": "cscnn",
    "Sensor space alone": variant(branches=("sensor",)),
    "Source space alone": variant(branches=("source",)),
    "Source space alone, fixed choices": variant(
        branches=("source",), band=(8, 30), region="motor"
    ),
}
study = chapter.study(spaces, on="sixty", pool=True, turn="baselines")
study.summary()
study.expect("alone it scores 58", lambda mean: abs(mean["Source space alone"] - 58) < 0.5)
study.expect("fixed choices are best", lambda mean: mean.idxmax().endswith("fixed choices"))
study.expect("they score 65", lambda mean: abs(mean.max() - 65) < 0.5)

# %% [markdown]
# The source branch can learn from real EEG, if it looks in the right place. With the band and region that
# the paper's rules choose it scores 58 %, and with 8–30 Hz and the motor cortex 65 %, the best of the four.
# So what holds it back here is those two choices, and not the network. The next study takes them apart.
#
# ## Which choice does the work?
#
# The paper's other ablation fixes the band, the region, or both. The chapter's claim fixes both, so here
# are the two in between, on the last run of the pooled sixty. Neither uses the paper's ICA, since our 22
# electrodes include none near the eyes; on data with EOG it runs by itself.

# %% tags=["study", "nbval-check-output"]
choices = {
    "Own band and region": "cscnn",
    "Own band, fixed region": variant(region="motor"),
    "Fixed band, own region": variant(band=(8, 30)),
}
study = chapter.study(choices, on="sixty", pool=True, folds=[3], seeds=0)
study.gains("Own band and region")
study.expect("the fixed region is best", lambda mean: mean.idxmax() == "Own band, fixed region")

# %% [markdown]
# The band makes no difference here, and the fixed motor region does *better* than the chosen one. That
# fits the chapter's finding that the chosen region follows loudness. But it is one seed, and sixty people
# who share one region are not what the method was made for.
#
# ## How even are its scores?
#
# The paper's aim is a decoder that works for everyone. It measures that with SDA, the standard deviation of
# accuracy over people, and ARE, the gap between the best and the worst. We show both beside the book's other
# four networks, about which the paper says nothing.

# %% tags=["study", "nbval-check-output"]
study = chapter.study(["cscnn", "ifnet", "mfanet", "stgf", "tsfcnet"], profile="cpu")
study.summary()
study.spelled().plot(
    viz.violins, "Each dot is a person, and a short violin would mean even scores."
)
study.spelled().plot(
    lambda table: viz.confusion_matrices(
        {name: confusion(rows) for name, rows in table.groupby("variant", sort=False)}
    ),
    "The test trials of all subjects.",
)

# %% [markdown]
# The networks spread from near chance to near perfect, so who wears the cap matters more than which of them
# reads it. This is a hard test for CS-CNN: three electrodes give the source branch no anatomy to draw on, and
# it reads only two seconds of each trial. The chapter's claims use 22 electrodes for that reason.
#
# ## A score that we cannot explain
#
# On BCI IV 2a the paper's cross-session score is far above the other four papers', and its weakest subjects
# do nearly as well as its best. It is not alone up there: the mean that it quotes for Inception-CNN is only
# two points lower, though with a much wider spread.

# %% tags=["study", "nbval-check-output"]
study.beside_paper("cscnn", "IV")

# %% [markdown]
# A test session has 288 trials, or 1,728 windows. All nine of CS-CNN's values come to a whole number of
# correct windows, and only one to a whole number of trials. So it appears to be scored on single windows of
# one second, which should make the task harder.
#
# Two things could raise its other tables, which merge the sessions into five folds. Neighbouring windows
# share 80 % of their samples on 2a and 90 % on the private data, and the paper does not say that the folds
# keep trials whole. It also lists one band and one region for each subject, not for each fold. [Such leaks
# can add a great deal](inflation.ipynb#letting-test-trials-into-training). But overlapping windows cannot
# help on a separate session, and the two kinds of score differ by less than half a point.
#
# So the score is unexplained. It could come from CSP filters that were fitted on both sessions, from a split
# that differs from the one described, or from a strength of the method that our reading of the paper misses.
# Without its code we cannot tell which.
#
# ## Is a smaller window step better?
#
# A smaller step gives more windows to learn from, and to average. The paper tries three steps from 100
# samples down to 50, which on 2a is 0.4 to 0.2 s, and finds the smallest best.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({f"{step} s": variant(step=step) for step in (0.2, 0.3, 0.4)})
study.gains("0.2 s")

# %% [markdown]
# The `quick` profile draws as many windows in an epoch whatever the step. So this study leaves out the longer
# training that more windows bring, from which the paper's gain may come.
#
# ## Paper, code and this book
#
# The paper names no code, so its text is all that we have.
#
# | Point | Paper | Here |
# |---|---|---|
# | Filters | Design not given | Zero-phase, on each trial by itself |
# | ICA | No details | Extended Infomax; at most two components that correlate above 0.5 with the eyes |
# | Segment and baseline | The first 2 s of imagery; the baseline's interval is not given | 0.5–2.5 s, minus its own mean |
# | Window step | 50 samples, which is 0.2 s on 2a and 0.1 s on the private data | 0.2 s at every rate |
# | Wavelet bands of 2 Hz | Only true at 64 Hz | This branch is resampled to 64 Hz |
# | Lowest band | No limit, yet none printed is below 6 Hz | 6 Hz, or the 1/f background always wins |
# | CSP features | Forty, for four classes; their formula is not given | The log of each filter's share of the power; two classes give at most ten, padded to forty |
# | Head model | Finite elements; template or own MRI | Boundary elements on a template, or your own model |
# | Inverse | No settings | Weights of one over each dipole's gain; signal-to-noise ratio 3 |
# | Mean shift distances | Divided by their sum, which puts the whole cortex in the first window | Divided by their maximum |
# | End of mean shift | An unstated percentile; no restarts are described | Restarts until it has 1 % of the dipoles for each class |
# | Class activity | Summed signals, in which rhythms cancel | Root mean square |
# | Fixed region | Motor cortex | The 125 dipoles nearest C3, Cz and C4 |
# | Pools and hidden layer | Sizes contradict each other, or are missing | The paper's pools at 512 Hz, scaled with the rate and, below 106 dipoles, with the region; 128 units, with a batch norm |
# | Residual module | Kernels of 2 × 2 | One block of two convolutions |
# | Band of the source branch | Not stated | The person's own |
# | Reported epoch | Not stated | The last |
# | Score | Not stated; the values imply per window | Per trial; per window as `window_score` |

# %% tags=["hide-input"]
chapter.finish()
