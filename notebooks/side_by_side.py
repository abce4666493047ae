# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The five side by side
#
# You have now built five networks, each from a paper that found it the best. Which should you use? Their
# published scores cannot say, since each paper has its own rivals and its own way of choosing settings. So
# this chapter first lays the five designs next to each other, and then trains them all on the same trials,
# together with the baselines.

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
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from mieeg import viz
from mieeg.book import Page, say, show_figure, show_table
from mieeg.book.records import NAMES, TEST_DATA_USE, TITLES, headline_score
from mieeg.evaluation.statistics import are, per_subject
from mieeg.evaluation.stored import TWO_CLASSES
from mieeg.explain import count_parameters
from mieeg.models import MODELS, get_recipe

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

# %% [markdown]
# ## One skeleton, five ideas
#
# Imagery weakens a rhythm over one side of the head. To see that, any decoder has to pick frequencies, mix
# electrodes, and turn a wave into its strength. FBCSP takes those steps one after another, and EEGNet learns
# them together. The five networks take the same steps, and each spends its new idea on a different one.
#
# | | Picks frequencies | Mixes electrodes | Measures strength | Its own idea | Against memorising |
# |---|---|---|---|---|---|
# | EEGNet | 8 learned filters | 2 mixes for each filter, second | ELU, then means | – | Dropout, capped weights |
# | [IFNet](ifnet.ipynb) | 2 fixed bands, then a learned filter for each map | 64 mixes for each band, first | GELU, then means of 0.5 s | Adds the bands before the GELU, so that they interact | Cropped and erased copies |
# | [M-FANet](mfanet.ipynb) | 9 fixed bands, weighted and added, then as EEGNet | A kernel over neighbours, then as EEGNet | As EEGNet | Attention to bands, electrodes and maps | R-Drop |
# | [ST-GF](stgf.ipynb) | A learned filter for each map | A graph, then 64 mixes, first | GELU, then means of 0.5 s | Graphs over electrodes and over slices of time | CutMix |
# | [TSFCNet](tsfcnet.ipynb) | 9 fixed bands, then short learned filters | Together with the bands, in three branches | ELU, then variances | Three views of one filter bank | A centre loss |
# | [CS-CNN](cscnn.ipynb) | One band for each person | CSP, and a model of the head | CSP's variances; ReLU, then maxima | Joins the scalp's view to the cortex's | Overlapping windows |
#
# Read down the columns and the families appear. M-FANet is EEGNet with attention added. ST-GF is one band of
# IFNet with a graph on either side: both mix the electrodes first, which leaves one signal for each map to
# filter in time. TSFCNet descends from FBCSP, with its nine bands and its variances. CS-CNN stands apart, since
# most of its work is done before the network begins.
#
# Those choices set what each one costs. Let us count the weights, and the multiplications that one input needs,
# at the size of BCI IV 2a. EEGNet has more weights here than [the one you built](eegnet.ipynb), because its input and
# its kernels are longer.

# %% tags=["nbval-check-output"]
rows = {}
for name, title in {"eegnet": "EEGNet", **TITLES}.items():
    network = get_recipe(name).network().eval()
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        network(*(torch.zeros(1, *shape) for shape in network.input_shapes))
    weights = count_parameters(network)
    dense = sum(count_parameters(m) for m in network.modules() if isinstance(m, nn.Linear))
    shape = " × ".join(map(str, network.input_shapes[-1]))
    rows[title] = [shape, f"{weights:,}", 100 * dense / weights, counter.get_total_flops() / 2e6]
columns = ["Input", "Weights", "In dense layers (%)", "Multiplications (millions)"]
show_table(
    pd.DataFrame.from_dict(rows, orient="index", columns=columns),
    "Each network for 22 channels and four classes. CS-CNN's input is one of a trial's six windows.",
    digits=0,
)

# %% [markdown]
# Few weights do not mean little work. M-FANet has about a third of IFNet's weights and needs three times
# its arithmetic, because it filters every electrode in time before it mixes them. CS-CNN is in another class on
# both counts: it convolves hundreds of dipoles, and nearly all its weights sit in one dense layer.
#
# ## Sixty people
#
# Now for the test. On PhysioNet, one decoder is fitted to two runs of all sixty people and tested on the third,
# and each run takes its turn. Every decoder gets the same trials, behind a 4 Hz high-pass and without their first
# half second, which [keeps the eyes out](inflation.ipynb#leaving-the-glance-out). Each has
# [a schedule that suits so many trials](../book/method.md#schedules-for-sixty-people), and TSFCNet is its authors'
# network for two classes, `tsfcnet:openbmi`.
#
# As a control, we also fit each decoder to the six electrodes nearest
# the eyes, which lie far from the motor cortex. Only CS-CNN has no control: on those six it would remove the eyes by
# ICA, which it cannot do on the central ones, so it would not be the same decoder.

# %% tags=["study", "nbval-check-output"]
five = list(TITLES)
headline = {name: TWO_CLASSES.get(name, name) for name in (*five, "eegnet", "tangent-space")}
networks = ["shallowconvnet", "deepconvnet", "conformer", "fbcnet", "sccnet", "fbmsnet", "eegnex"]
baselines = {name: name for name in (*networks, "csp-lda", "fbcsp-svm", "ostp")}
controls = {name: model for name, model in headline.items() if name != "cscnn"}

chapter.study(headline, on="sixty", pool=True, n_seeds=5, turn="headline")
sixty = chapter.study(headline | baselines, on="sixty", pool=True, n_seeds=3, turn="baselines")
if run_studies:  # the control is about PhysioNet's cue
    sixty.ranking()
else:
    frontal = {"on": "sixty-frontal", "pool": True, "n_seeds": 3}
    chapter.study(controls, **frontal, turn="headline")
    control = chapter.study(controls | baselines, **frontal, turn="baselines")
    sixty.ranking(control)

# %% tags=["remove-cell", "nbval-check-output"]
chapter.expect("every control is near chance", lambda: control.means() <= 58, stored=True)
chapter.expect(
    "the centre is above", lambda: (sixty.means() - control.means()).dropna() > 4, stored=True
)
sixty.expect("ShallowConvNet keeps up", lambda m: abs(m["shallowconvnet"] - m[five].max()) < 0.5)

# %% [markdown]
# Read each score beside its control. From the forehead every decoder is near chance, and from the central electrodes
# it is well above that, so what these scores measure is not the eyes. The intervals are wide because people differ,
# and a gap of a point or two between decoders is no ranking. Newer is not always better, either: ShallowConvNet, from
# 2017, comes within half a point of the best of the five.
#
# The schedules were chosen on runs 4 and 8, which two of the three folds then test. Run 12 had no part in that choice,
# so here it is alone.

# %% tags=["study", "nbval-check-output"]
chapter.study(headline, on="sixty", pool=True, folds=[3], turn="headline").summary()

# %% [markdown]
# ## Nine people, on another day
#
# [The 2b subset](../book/datasets.md#the-real-eeg-behind-the-book) asks a different question. Each person has a decoder
# of their own, with three electrodes and 360 training trials, and it is tested on later sessions.

# %% tags=["study", "nbval-check-output"]
everyone = [*five, *(name for name in MODELS if name in NAMES and name not in five)]
chapter.study(list(headline), profile="cpu", turn="headline")
nine = chapter.study(everyone, profile="cpu", turn="baselines")
nine.spelled().plot(viz.paired_points, "Each grey line is one person.")
nine.summary()

# %% tags=["remove-cell", "nbval-check-output"]
others = nine.means().drop("cscnn", errors="ignore")
chapter.expect("ST-GF has the best mean", lambda: others.idxmax() == "stgf", stored=True)
chapter.expect("they lie within five points", lambda: are(others) < 5, stored=True)

# %% [markdown]
# The grey lines run almost straight down. The people range from chance to nearly perfect, while the decoders'
# means, CS-CNN's aside, lie within five points of each other. Who wears the cap matters far more than which network reads it.
#
# That spread between people is what makes the table's intervals so wide. We can remove it by comparing each person
# with themselves.

# %% tags=["study", "nbval-check-output"]
paired = chapter.study([*five[:4], "eegnet"], profile="cpu")
paired.spelled().plot(
    lambda table: viz.differences(table, "EEGNet"),
    "Each paper's model against EEGNet. To the right of the line, the paper's model is ahead.",
)
paired.expect("four are ahead", lambda mean: (mean > mean["eegnet"]).sum() == 4)
paired.expect("ST-GF clears zero", lambda _: "eegnet" in paired.behind("stgf"))

# %% [markdown]
# All four are one to three points ahead of EEGNet, but only ST-GF's interval stays clear of zero. We leave CS-CNN out,
# since three electrodes give its head model nothing to work with.
#
# ## How much is the seed?
#
# A gap between two decoders means little unless it is larger than the gap between two runs of one.

# %% tags=["study", "nbval-check-output"]
repeated = chapter.study(["eegnet"], profile="cpu", seeds=[0, 1, 2])
if repeated.has():
    by_seed = repeated.table.assign(variant="seed " + repeated.table["seed"].astype(str))
    scores = 100 * per_subject(by_seed)
    show_figure(
        viz.paired_points(by_seed),
        f"EEGNet three times, with nothing changed but the seed. The best and the worst mean are {are(scores.mean()):.1f} "
        f"points apart, and a subject's best and worst run {scores.apply(are, axis=1).mean():.1f} on average. {repeated.origin}",
    )

# %% [markdown]
# One person's score moves by about as much as the decoders differ, and only the mean over people holds still. So
# one fit on your own recordings will not tell you which of two good decoders is the better.
#
# ## Why the published scores differ more
#
# On BCI IV 2a the five papers span twelve points. Some of that may be real, since 22 electrodes and four classes
# leave more room for a good idea. But the papers also differ in how far their test trials shaped the result,
# and [the next chapter](inflation.ipynb) measures what such choices add.

# %% tags=["nbval-check-output"]
rows = {title: [headline_score(name), TEST_DATA_USE[name]] for name, title in TITLES.items()}
columns = ["Published on BCI IV 2a (%)", "The test trials…"]
show_table(
    pd.DataFrame.from_dict(rows, orient="index", columns=columns),
    "Published cross-session means of nine subjects. Each paper's evidence page gives the details.",
)

# %% [markdown]
# ## Which to use when
#
# - **First, always: `tangent-space`.** It fits in seconds. If it finds nothing, check the recording
#   and the markers before you try a network.
# - **For the best score from one person's trials: `stgf` or `ifnet`.** They lead the five on the 2b subset, half a
#   point apart, though nine people are too few to settle the order. IFNet needs no electrode positions.
# - **For a cue that moves the eyes: any of them, with `skip=0.5`.** Run the frontal control before you believe the score.
# - **Little or no calibration, and other people's data at hand: `best`.**
#   [Beyond the papers](beyond.ipynb) shows when it pays, and when it does not.
# - **The smallest file: `mfanet` or `eegnet`.** Each has about four thousand weights.
# - **A picture of the cortex: `cscnn`,** and only with many channels.
#
# Where two decoders cannot be told apart, choose by cost and convenience. [Making it fast](speed.ipynb) has
# their training times.

# %% tags=["hide-input"]
chapter.finish()
