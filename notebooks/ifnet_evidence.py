# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # IFNet: the evidence
#
# [The chapter](ifnet.ipynb) builds IFNet and tests its central claims. The paper holds many more
# experiments, on its rivals, its windows, its augmentation and its size. Here we repeat most of
# them on the nine people of [the 2b subset](../book/datasets.md#the-real-eeg-behind-the-book), and
# then list where the paper, its code and this book differ.
#
# The gain figures on this page are all read the same way. A grey dot is one person, the diamond is the
# mean gain, and the bar is its 95 % interval. These studies explore: each has one seed, and
# [only the central claims get a verdict](../book/method.md#the-four-verdicts). The text describes the
# book's own results; with `run_studies=True` the figures show your data instead.
#
# ## The verdicts
#
# These are [the chapter's central claims](ifnet.ipynb#does-it-hold), measured on real EEG. Each gain is in points of accuracy,
# with its 95 % interval.
#
# <!-- verdicts -->
#
# | Claim | Verdict | Gain | Data |
# |---|---|---|---|
# | It beats FBCNet | cannot be told | +1.3 (-0.1 to +2.7) | PhysioNet, pooled, 5 seeds |
# | It also leads on windows of 1 s | holds | +4.0 (+1.2 to +6.7) | 2b subset, 3 seeds |
# | It also leads on windows of 1 s | cannot be told | +1.2 (-0.3 to +2.7) | PhysioNet, pooled, 5 seeds |
# | Two bands beat one | holds | +1.4 (+0.6 to +2.2) | PhysioNet, pooled, 5 seeds |
# | Letting the bands interact helps | under 2 points | -0.7 (-1.5 to +0.1) | PhysioNet, pooled, 5 seeds |
# | Repeated trial augmentation helps | cannot be told | +0.9 (-0.6 to +2.5) | 2b subset, 3 seeds |
# | Repeated trial augmentation helps | under 2 points | -0.3 (-1.3 to +0.7) | PhysioNet, pooled, 5 seeds |
#
# <!-- /verdicts -->
#
# ## The paper's figures and tables
#
# | In the paper | What it shows | In this book |
# |---|---|---|
# | Fig. 1 | The network | [The chapter](ifnet.ipynb#assemble-it) |
# | Fig. 2 | Repeated trial augmentation | [The chapter](ifnet.ipynb#repeated-trial-augmentation) |
# | Fig. 3 | Accuracy and transfer rate by window | [Below](#longer-windows-more-accurate-but-slower) |
# | Fig. 4 | Correlation of the two bands, by class | [The chapter](ifnet.ipynb#can-it-really-detect-coupling), as its highest value |
# | Fig. 5 | Attributions on the scalp | [The chapter](ifnet.ipynb#which-electrodes-decide) |
# | Fig. 6 | EEGNet by depth and width | [Below](#does-a-shallow-wide-eegnet-beat-a-deep-one) |
# | Fig. 7 | Learning rates on 2a | [Below](#width-and-learning-rate) |
# | Fig. 8 | The same on OpenBMI | [The same study](#width-and-learning-rate), with `dataset="openbmi"` and `run_studies=True` |
# | Fig. 9 | IFNet's width | [Below](#width-and-learning-rate) |
# | Table I | Rivals on 2a | [Below](#ifnet-against-its-rivals) |
# | Table II | Rivals on OpenBMI | [Below](#ifnet-against-its-rivals) |
# | Table III | Augmentation, for three networks | [Below](#cropping-erasing-and-repeating-one-by-one) |
# | Table IV | One to four bands | [Below](#how-many-bands) |
# | Table V | Ways to merge the bands | [Below](#five-ways-to-merge-the-bands) |
# | Table VI | Size and training time | [Below](#what-do-they-cost) |
# | Table VII | The layers | [The chapter](ifnet.ipynb#assemble-it) |
# | Table VIII | Mean scores, with V2 | [The chapter](ifnet.ipynb#what-the-authors-argue), and [below](#does-v2-beat-the-first-version) |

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

from mieeg import Decoder, Recipe
from mieeg.book import Page, published, say, show_published, show_table
from mieeg.book.records import NAMES
from mieeg.evaluation.statistics import transfer_rate
from mieeg.explain import count_parameters
from mieeg.models import get_recipe, ifnet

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
    return Decoder("ifnet", overrides=changes)


def like_ifnet(name: str) -> Recipe:
    return get_recipe(name).trained_like(get_recipe("ifnet")).preset("like-ifnet", lr=2**-11)


# %% [markdown]
# ## IFNet against its rivals
#
# The authors give EEGNet and FBCNet the same window, augmentation and schedule as IFNet, and we do
# too. They also choose a learning rate for each network, which on BCI IV 2a is twice IFNet's for
# both rivals. The code below sets that rate, but only the `paper` profile uses it. Under `quick`,
# all three networks share one higher rate. It was chosen for IFNet, which may put the rivals at a
# disadvantage.

# %% tags=["study", "nbval-check-output"]
rivals = {
    "fbcsp-svm": "fbcsp-svm",
    "eegnet": like_ifnet("eegnet:ifnet"),
    "fbcnet": like_ifnet("fbcnet"),
}
study = chapter.study({"ifnet": "ifnet", **rivals})
study.gains("ifnet")
study.expect("IFNet has the best mean", lambda mean: mean.idxmax() == "ifnet")
study.expect("every interval includes zero", lambda _: not study.behind("ifnet"))

# %% [markdown]
# IFNet has the best mean, as it does in the paper. Its lead over the two networks is about a point, though,
# and every interval includes zero. The paper's own tables follow. They are on other data, so read them for
# their order and not against our figure. The second is on OpenBMI's 54 people, where the lead is two to
# three points over the better network.

# %% tags=["study", "nbval-check-output"]
study.beside_paper("ifnet", "I")
show_published("ifnet", "II")

# %% [markdown]
# ## Does V2 beat the first version?
#
# The paper gives only the scores of the authors' later version. In their code it pools log power in
# place of the mean, limits the size of the classifier's weights, and splices trials of one class
# while it trains. They report a gain of 1.6 points on BCI IV 2a.

# %% tags=["study", "nbval-check-output"]
study = chapter.study(["ifnet", "ifnet-v2"])
study.gains("ifnet-v2")
study.expect(
    "they are within half a point", lambda mean: abs(mean["ifnet"] - mean["ifnet-v2"]) < 0.5
)

# %% [markdown]
# Here they are within half a point. Some people gain up to three points, and others lose as many.
#
# ## Longer windows: more accurate, but slower?
#
# A decoder that listens for longer is right more often, but its user waits longer for each answer. The
# *information transfer rate* weighs the one against the other, in bits per minute. The paper finds that
# IFNet leads at every length, and that the rate is highest for the shortest. It crops every length from the
# first 4 s; our training crops stay within half a second of the tested window.

# %% tags=["study", "nbval-check-output"]
windows = {f"{s} s": (0.5, 0.5 + s) for s in (1, 2, 3)}
study = chapter.study({name: variant(window=window) for name, window in windows.items()})
study.gains("3 s")
study.sweep(
    "Window",
    y="Transfer rate (bits/min)",
    measure=lambda accuracy, name: transfer_rate(accuracy, study.n_classes, int(name[0])),
)
study.expect("1 s clearly costs accuracy", lambda _: study.behind("3 s") == {"1 s"})
study.expect("it costs four to five points", lambda mean: 4 < mean["3 s"] - mean["1 s"] < 5)

# %% [markdown]
# Both halves of the trade are there. One second costs between four and five points against three seconds, yet it
# carries more than twice as many bits in a minute. That rate ignores the pause between trials, which would
# favour longer windows. Next, the rivals get the same three windows. In the paper, IFNet's
# line lies above theirs at every length. FBCSP scores a little differently here than in the first
# study, where it had its own window, of 0 to 4 s.

# %% tags=["study", "nbval-check-output"]
decoders = {
    "IFNet": get_recipe("ifnet"),
    "EEGNet": like_ifnet("eegnet:ifnet"),
    "FBCNet": like_ifnet("fbcnet"),
    "FBCSP": get_recipe("fbcsp-svm"),
}
timed = {
    (name, length): recipe.replace(window=window)
    for name, recipe in decoders.items()
    for length, window in windows.items()
}
study = chapter.study(timed)
study.sweep("Window", hue="Decoder")
study.expect(
    "IFNet leads at every length",
    lambda mean: [mean.filter(like=length).idxmax().startswith("IFNet") for length in windows],
)
study.expect(
    "its lead is widest on 1 s",
    lambda mean: (
        [round(-mean.filter(like=length).nlargest(2).diff().iloc[1]) for length in windows]
        == [3, 0, 1]
    ),
)

# %% [markdown]
# So it does here. With two or three seconds the nearest rival is less than a point behind, but
# with one second all fall three to four points below IFNet.
#
# ## Cropping, erasing and repeating, one by one
#
# IFNet's augmentation has three parts. It crops each trial at a random time, erases a random stretch of it,
# and puts five such copies into each batch. In the paper all three together add 2.2 points to none.
# The authors also try them on the rivals, and note that the copies do not help the much smaller
# EEGNet.

# %% tags=["study", "nbval-check-output"]
settings = [
    "none",
    "crop",
    "erase",
    "crop, erase",
    "crop, repeat",
    "erase, repeat",
    "crop, erase, repeat",
]
augmented = {
    name: variant(
        crop="crop" in name, erase=0.5 * ("erase" in name), copies=5 if "repeat" in name else 1
    )
    for name in settings
}
study = chapter.study(augmented)
study.gains("crop, erase, repeat")
study.expect("all lie within 2 points", lambda mean: mean.max() - mean.min() < 2)
study.expect(
    "the best two only crop", lambda m: set(m.nlargest(2).index) == {"crop", "crop, repeat"}
)

# %% [markdown]
# All seven lie within two points of each other. The best two crop without erasing, which hints that cropping
# does the work here. Augmentation guards against memorising, and 16 epochs leave less time for that than the
# paper's 1,000. In the paper the whole augmentation adds about two points to the rivals as well.

# %% tags=["study", "nbval-check-output"]
plain = {"crop": False, "erase": 0.0, "copies": 1}
both_ways = {}
for name in ("IFNet", "EEGNet", "FBCNet"):
    both_ways[name, "0 parts"] = decoders[name].replace(**plain)
    both_ways[name, "3 parts"] = decoders[name]
study = chapter.study(both_ways)
study.sweep("Augmentation", hue="Decoder")
study.expect("each gains a little", lambda m: abs(m.values[1::2] - m.values[::2] - 0.8) < 0.6)

# %% [markdown]
# All three gain here too, by about a point or less.
#
# ## Five ways to merge the bands
#
# The authors try a sum, a concatenation, a product, a learned projection and attention. The plain
# sum wins, by one to three points, and they find its lead over the runner-up, concatenation,
# significant.

# %% tags=["study", "nbval-check-output"]
study = chapter.study({name: variant(interaction=name) for name in ifnet.OPERATORS})
study.gains("sum")
study.expect("all lie within a point of the sum", lambda mean: abs(mean - mean["sum"]) < 1)

# %% [markdown]
# We find all four others within a point of the sum. These recordings were band-passed to about 7–25 Hz before
# we got them, which leaves the two bands little to say to each other. That is why the chapter decides this
# claim on PhysioNet.
#
# ## How many bands?
#
# In the paper, two bands beat one, three and four by between one and two points.

# %% tags=["study", "nbval-check-output"]
splits = {
    "one": ((4, 40),),
    "two": ((4, 16), (16, 40)),
    "three": ((4, 8), (8, 16), (16, 40)),
    "four": ((4, 8), (8, 16), (16, 30), (30, 40)),
}
study = chapter.study({name: variant(bands=bands) for name, bands in splits.items()})
study.gains("two")
study.expect("one ties with two", lambda mean: abs(mean["one"] - mean["two"]) < 0.5)
study.expect("every interval includes zero", lambda _: not study.behind("two"))

# %% [markdown]
# Three and four bands lose a point or two here as well, though the intervals include zero. One band
# is as good as two, which is no surprise on recordings that hold only 7–25 Hz.
#
# ## Width and learning rate
#
# The paper finds that accuracy keeps rising with width. It chose its learning rate from the second grid
# below, without augmentation and by test accuracy. Our grids use three people, and choose nothing.

# %% tags=["study", "nbval-check-output"]
widths = chapter.study(
    {width: variant(width=width) for width in (16, 32, 64, 128, 256)}, subjects=(1, 5, 7)
)
widths.sweep("Maps per band")
rates = chapter.study(
    {power: variant(lr=2.0**power, **plain) for power in range(-15, -7)}, subjects=(1, 5, 7)
)
rates.sweep("Learning rate, as a power of 2")
widths.expect("width hardly matters", lambda mean: mean.max() - mean.min() < 2)
rates.expect("the curve is flat from -12", lambda mean: abs(mean.iloc[3:] - mean["-12"]) < 1.5)

# %% [markdown]
# Width hardly matters here: three electrodes allow few different spatial filters, however many we ask for.
# The learning rate matters only when it is too small to finish in time. From $2^{-12}$, which is the paper's
# choice, the curve is flat. The paper draws the same curve for the two rivals, and so do we, more
# coarsely.

# %% tags=["study", "nbval-check-output"]
rated = {
    (name, power): Decoder(decoders[name], overrides={"lr": 2.0**power, **plain})
    for name in ("IFNet", "EEGNet", "FBCNet")
    for power in (-14, -12, -10, -8)
}
study = chapter.study(rated, subjects=(1, 5, 7))
study.sweep("Learning rate, as a power of 2", hue="Decoder")
study.expect("EEGNet still rises", lambda m: m.filter(like="EEGNet").is_monotonic_increasing)

# %% [markdown]
# IFNet is the least fussy of the three. EEGNet is still improving at the highest rate, which is about
# the one that our short schedule gives them all. So our first study may sell it short.
#
# ## Does a shallow, wide EEGNet beat a deep one?
#
# This experiment led the authors to IFNet's single block. On BCI IV 2a, they found that shallow
# EEGNets clearly beat deep ones, and that every depth gains from width.

# %% tags=["study", "nbval-check-output"]
shapes = {"1 block": (0, 16, 1), "2 blocks": (1, 8, 2), "3 blocks": (2, 4, 4)}
scaled = {
    (name, width): like_ifnet("eegnet:ifnet").replace(
        blocks=blocks, filters=width * filters, depth=depth
    )
    for name, (blocks, filters, depth) in shapes.items()
    for width in (1, 2, 4)
}
study = chapter.study(scaled, subjects=(1, 5, 7))
study.sweep("Width multiplier", hue="Depth")
study.expect("the narrow single block is lowest", lambda mean: mean.idxmin() == "1 block at 1")
study.expect("the widest three meet", lambda mean: mean.filter(like="at 4").std() < 0.5)

# %% [markdown]
# We see only part of that. The single block gains most from width, by over four points. But it
# starts lowest, and at four times the width it only catches up with the deeper two.
#
# ## What do they cost?
#
# The paper counts each network's weights, which lets us check that ours are theirs.

# %% tags=["hide-input", "nbval-check-output"]
networks = {
    name: get_recipe(model).network(22, 4, 750, **get_recipe(model).network_args)
    for name, model in {"ifnet": "ifnet", "eegnet": "eegnet:ifnet", "fbcnet": "fbcnet"}.items()
}
counted = published("ifnet", "VI", metric="parameters").set_index("model")["value"]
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
# IFNet and FBCNet match to the last weight. Our EEGNet has 64 fewer, which is as many as one more time
# step would add to its last layer. For the time that a fit takes, see [Making it fast](speed.ipynb).
#
# ## Paper, code and this book
#
# | Point | Paper | Authors' code | Here |
# |---|---|---|---|
# | GELU | After the sum in the text, before it in Table VII | After | After |
# | Default model | IFNet | V2 | IFNet; V2 by name |
# | Kernels for three and four bands | Only parameter counts | Halved for each band, which misses the counts | The lengths that give the counts |
# | Projection and attention operators | A formula, a citation and parameter counts | Absent | Layers that give the counts |
# | Start of a crop | For each trial | One for each copy of the batch | For each trial |
# | Filters, scaling, chance of erasing | Not given | Order 5, 5 µV, one half | As the code |
# | Best epoch | Lowest validation loss | Must be 1 % lower | As the code |
# | Fifth validation fold | Not given | Wraps round to the first trials | The last trials |
# | Learning rate | Chosen by test accuracy | The paper's value | The paper's value, under `paper` only |
#
# Within one run, the paper keeps the test session out of training. But the bands, the operator and
# the augmentation were compared on it, mostly with gaps under three points, and the learning rates
# were chosen on it, the rivals' as well as IFNet's. The headline score is probably a little
# optimistic.

# %% tags=["hide-input"]
chapter.finish()
