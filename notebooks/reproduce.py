# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Reproduce the papers
#
# Does a paper's number come out when someone else runs its protocol? You can find out. This notebook
# takes one paper, downloads the data that it used, trains with its full schedule, and puts each
# subject's score beside the published one.
#
# It is made for a free GPU. [Open it in Colab](../book/install.md#colab),
# choose a GPU under **Runtime > Change runtime type**, and then **Runtime > Run all**. It also runs
# in JupyterLab on your own machine.
#
# We have no GPU and no copy of these datasets, so the long run below has no output here, and yours
# may be the first. The notebook is tested on a CPU, with small stand-ins for BCI IV 2a's files; the
# real downloads, Colab and its Drive are untried.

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

# %% [markdown]
# ## Choose a paper
#
# Each row is an experiment that you can repeat. BCI IV 2a is the usual choice: all five papers use
# it, and it is a download of 780 MB, where OpenBMI takes 1.2 GB for each of its 54 subjects.

# %% tags=["hide-input", "nbval-check-output"]
import pandas as pd

from mieeg.book import say, show_table
from mieeg.book.experiments import experiments, show_readers
from mieeg.book.reproduction import Reproduction

menu = [[each.model, each.dataset, each.protocol, each.scores()["mean"]] for each in experiments()]
show_table(
    pd.DataFrame(menu, columns=["paper", "dataset", "protocol", "Published (%)"]),
    "The mean accuracy that each paper reports for its own model on public data.",
)

# %% [markdown]
# Copy a row's first three entries into the cell below. To see one score soon, start with
# one person, such as `subjects = 3`; the others can join later. To rehearse the whole page in about a
# minute with no download, set `dataset = "simulated"` and `profile = "smoke"`.

# %% tags=["parameters"]
paper = "ifnet"
dataset = "bci_iv_2a"
protocol = "cross-session"
subjects = None  # all of them; or 3, or "1-4"
folder = "mieeg-results"  # keeps your table
use_drive = True  # on Colab, put that folder in your Google Drive
data_dir = None  # keeps the recordings; by default, ~/mne_data
profile = "paper"
device = "auto"
with_rivals = True  # at the end, also train the rivals of the paper's table

# %% [markdown]
# ## Get the data
#
# A hosted kernel can be cut off at any moment, and its disk goes with it. So on Colab this cell asks
# for access to your Google Drive, and keeps the table there. Every fit is saved as it ends. After a
# cut, choose **Run all** again: you lose only the fit that was under way.

# %% tags=["long-run"]
from pathlib import Path

if use_drive and "google.colab" in sys.modules:
    from google.colab import drive

    drive.mount("/content/drive")
    folder = Path("/content/drive/MyDrive", folder)

reproduction = Reproduction(
    paper,
    dataset,
    protocol,
    folder=folder,
    subjects=subjects,
    data_dir=data_dir,
    profile=profile,
    device=device,
)
reproduction.download()

# %% [markdown]
# ## How long will it take?
#
# This cell times a dozen steps of training on your device, and scales them up to the paper's
# schedule. The answer is a range if the paper stops when validation no longer improves.

# %% tags=["long-run"]
seconds = reproduction.estimate()

# %% [markdown]
# For comparison, here is the work on BCI IV 2a, with the timings that the papers give.
#
# | Model | Fits | Epochs in a fit | The paper's own timing |
# |---|---|---|---|
# | IFNet | 90: nine subjects, ten repeats | 1,000, then up to 500 | About 5 minutes a fit on a GTX 1080 Ti |
# | M-FANet | 9 | Up to 1,500, then up to 600 | None given |
# | ST-GF | 9 | 2,000 | About 19 minutes a fit on an RTX 3090 |
# | TSFCNet | 9, or 90 for ten folds | Up to 1,500, then up to 600 | 0.43 s an epoch on an RTX 3090 |
# | CS-CNN | 9, or 45 for five folds | 128 | None given |
#
# ## Run it
#
# The table grows as the fits end. Its last row averages the same people in every column.

# %% tags=["long-run"]
table = reproduction.run()

# %% [markdown]
# Look at the mean first, since one subject's score moves with the seed. Then see whether the same
# people are easy and hard in both columns: if they are, the data was probably read as the authors
# read it.
#
# Here the test trials only score. Where a paper also let them choose an epoch or a setting, expect a
# little less than it printed; each chapter says what its paper did. Our CS-CNN is an interpretation,
# and its published score is apparently for each window and not each trial, so it gets a column of
# that kind too. TSFCNet's settings for OpenBMI are inferred from its paper. Our folds are
# consecutive trials, and are not shuffled, which is harder than a shuffled split.
#
# ## Send in your table
#
# A score that falls short is as welcome as one that matches. Put your name below, as you would like
# it printed, and the cell writes a copy of your table that carries it. The file holds scores,
# settings and versions, and no EEG.

# %% tags=["long-run"]
your_name = ""
file = reproduction.share(table, your_name)

# %% [markdown]
# Add that file to `book/results/readers/` in a pull request to the book's repository, or attach it to
# an issue there. Please say which GPU you used, and whether you changed any code. Your scores then
# appear under your name, here and beside the paper's table in its chapter.
#
# ## The rest of the paper's table
#
# A paper's main table also has rivals, often kappa, and a test of significance. This cell trains those
# of its rivals that we have, which takes several times as long again, and is resumed in the same way.
# IFNet's rivals are trained as IFNet is, as in its paper. For ST-GF we add the dense network of the
# authors' code, since their paper describes a depthwise one and we cannot tell which made its table.

# %% tags=["long-run"]
import mieeg
from mieeg.evaluation.statistics import compare, per_subject
from mieeg.models import get_recipe

experiment, own = reproduction.experiment, reproduction.decoder.model
theirs = experiment.rivals()
rivals = {name: get_recipe(name) for name in theirs.index}
if experiment.paper == "ifnet":
    for name in {"eegnet", "fbcnet"} & set(rivals):
        network = get_recipe("eegnet:ifnet" if name == "eegnet" else name)
        rivals[name] = network.trained_like(get_recipe(own))
        if dataset != "openbmi":
            rivals[name] = rivals[name].preset("like-ifnet", lr=2**-11)
if experiment.paper == "stgf":
    rivals["stgf:dense"] = get_recipe("stgf:dense")

if with_rivals and rivals:
    settings = {"profile": profile, "device": device, "n_jobs": 1 if profile == "smoke" else -1}
    out = reproduction.path.with_stem(f"{reproduction.path.stem}-rivals")
    others = mieeg.evaluate(rivals, reproduction.source, **experiment.design, **settings, out=out)
    both = pd.concat([table.assign(variant=paper), others]).assign(model=paper)
    uses_t = experiment.paper == "stgf" or (experiment.paper, dataset) == ("ifnet", "openbmi")
    test = "t" if uses_t else "wilcoxon"
    accuracy, kappa = 100 * per_subject(both), per_subject(both, "kappa")
    shown = pd.DataFrame({"Measured (%)": accuracy.mean(), "Kappa": kappa.mean()})
    shown[f"p ({test})"] = compare(accuracy, paper, test)["p"]
    if dataset != "simulated":
        shown.insert(0, "Published (%)", pd.Series({paper: experiment.scores()["mean"], **theirs}))
    caption = f"Measured on {dataset}, {experiment.protocol}, {profile} profile."
    show_table(shown, f"{caption} Each p is two-sided, against {paper}, and uncorrected.", digits=3)

# %% [markdown]
# ## What readers have measured

# %% tags=["hide-input", "nbval-check-output"]
if not show_readers():
    say("Nobody has sent in a table yet.", "not-measured")

# %% [markdown]
# ## From a terminal
#
# The same experiments run as commands, which are also untried on the real data. `--out` makes a run
# resumable, and `--jobs -1` uses every GPU.
#
# ```bash
# mieeg evaluate bci_iv_2a --model ifnet,ifnet-v2 --profile paper --out 2a.csv
# mieeg evaluate bci_iv_2a --model stgf,stgf:dense --profile paper --out 2a.csv
# mieeg evaluate bci_iv_2a --model tsfcnet:10-fold --protocol k-fold --n-folds 10 --profile paper
# mieeg evaluate bci_iv_2b --model tsfcnet:2b --profile paper
# mieeg evaluate openbmi --model ifnet:openbmi --protocol cross-phase --profile paper
# mieeg evaluate wbcic_mi --model mfanet:wbcic_mi --n-folds 10 --profile paper
# ```
#
# The last is missing from the menu above because `wbcic_mi` is a public relative of M-FANet's second
# dataset, and not the same recordings. CS-CNN's own datasets are private.
#
# To repeat a paper's ablations as well as its main score, run its studies on its data. Their rows go
# to `results/`, and are not computed twice.
#
# ```bash
# make book DATASET=bci_iv_2a PROFILE=paper STUDIES=1 CHAPTERS=ifnet
# ```
