# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Test your own idea
#
# After five papers, you probably have an idea of your own. Writing it takes ten lines of torch. The
# harder part is to find out whether it helps, in a way that will convince a reviewer, and yourself.
# This chapter takes one small idea all the way to a results section. You will tune it, repeat it,
# take it apart, try to catch it cheating, and compare it with rivals that you need not train.
#
# The fits on this page take about half an hour on one core. They are stored as they finish, so you
# can stop and go on later, and a second run of the page takes two minutes.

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
dataset = "physionet_lr"  # a name, or a folder
data_dir = None
subjects = "1-60"
protocol = None  # by default, the dataset's own
profile = "pooled"
seed = 0
device = "auto"
run_studies = False

# %% tags=["hide-input"]
from mieeg.book import Page, say, show_table
from mieeg.book.display import show_figure
from mieeg.book.origins import of_study
from mieeg.data import open_dataset
from mieeg.training import choose_device

chapter = Page(dataset, data_dir, subjects, protocol, profile, seed, device, run_studies)
as_recorded = (dataset, subjects, protocol, profile) == ("physionet_lr", "1-60", None, "pooled")
subjects, protocol, high_pass, skip = chapter.settled(fewest=3)
if as_recorded:
    say("Measured on real EEG: PhysioNet's first sixty people, left against right hand.", "origin")
else:
    say(
        f"The text describes the published run. This one is on {dataset}, and it is only a "
        "rehearsal: it has three people at most, two seeds, and a few steps for each fit.",
        "noted",
    )

# %% [markdown]
# ## The idea
#
# [IFNet](ifnet.ipynb) sums up each half second of each map by its mean. But imagery changes how
# *widely* a rhythm swings, and a mean sees that only because GELU has cut off the troughs. Why not
# measure the swing directly? We give the classifier the logarithm of each half second's variance, beside
# its mean. The rest of the network is inherited.

# %% tags=["network"]
import torch
from torch import nn

from mieeg.models import IFNet


class MeanAndSpread(nn.Module):
    def __init__(self, size: int, keep_mean: bool) -> None:
        super().__init__()
        self.size, self.keep_mean = size, keep_mean

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        n_pieces = x.shape[-1] // self.size
        x = x[..., : n_pieces * self.size]
        # (batch, maps, half seconds, times)
        x = x.unflatten(-1, (n_pieces, self.size))
        mean = x.mean(dim=-1)
        variance = (x * x).mean(dim=-1) - mean**2
        spread = variance.clamp(min=1e-4).log()
        return torch.cat([mean, spread], 1) if self.keep_mean else spread


class SpreadNet(IFNet):
    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        sfreq: float,
        drop_prob: float = 0.5,
        keep_mean: bool = True,
    ) -> None:
        super().__init__(n_chans, n_outputs, n_times, sfreq, drop_prob=drop_prob)
        self.pool = MeanAndSpread(round(0.5 * sfreq), keep_mean)
        n_features = self.final_layer.in_features * (1 + keep_mean)
        self.final_layer = nn.Linear(n_features, n_outputs)
        nn.init.normal_(self.final_layer.weight, std=0.01)  # as IFNet's


# %% [markdown]
# ## Write the plan down first
#
# Decide what you will run, and what would count as a success, before you see any score. Otherwise
# it is all too easy to try things until one of them gets lucky. Our question is whether the tuned
# SpreadNet beats IFNet, over five seeds.
#
# We take [the protocol of the front page](../book/method.md), so that the book's rows are fair
# rivals. One decoder learns from all sixty people. To save time we test only the third fold, each
# person's last run. It is also the run that had no part in choosing the book's schedules.

# %%
import pandas as pd
from sklearn.model_selection import GridSearchCV

import mieeg
from mieeg import evaluation, viz
from mieeg.evaluation.verdicts import paired_gain

design = dict(dataset="physionet_lr", subjects="1-60", protocol="cross-run")
design |= dict(folds=[3], pool=True, high_pass=4, skip=0.5)
design |= dict(profile="pooled", n_seeds=5, out="my_idea.csv")

# %% tags=["hide-input"]
design |= dict(data_dir=data_dir, device=device)
if not as_recorded:
    design |= dict(dataset=dataset, subjects=subjects[:3], protocol=protocol, folds=[1])
    design |= dict(high_pass=high_pass, skip=skip, profile="smoke", n_seeds=2, out=None)
    design |= dict(max_train=48)

# %% [markdown]
# ## Tune it, and take it apart
#
# A variant is IFNet's recipe with the network replaced, so the window, the filters, the augmentation
# and the schedule all stay as they were. Any difference is then due to the idea.
#
# IFNet's learning rate was chosen for IFNet, and ours deserves a choice too. `evaluate` takes a
# scikit-learn search, and runs it inside each fit, on the training trials alone. Here it learns from
# one training run and validates on the other.
#
# An *ablation* asks which part does the work. Our pool has two parts. The mean alone is IFNet, so
# only the spread alone is left to train. It is not tuned, so we also keep an untuned SpreadNet to
# compare it with.

# %%
mine = mieeg.Decoder("ifnet", overrides={"network": SpreadNet})
spread_only = mieeg.Decoder("ifnet", overrides={"network": SpreadNet, "keep_mean": False})
search = GridSearchCV(mine, {"overrides__lr": [0.003, 0.01]}, cv=2)
models = {"tuned": search, "untuned": mine, "spread only": spread_only}
ours = mieeg.evaluate(models, **design)
ours.query("variant == 'tuned'").groupby("seed")["chosen"].first()

# %% [markdown]
# Each row records what its search chose. Four searches of five preferred a lower rate than IFNet's.
# With only two runs to go by, the choice is itself a little noisy, and the seeds count that noise too.
#
# ## Try to catch it cheating
#
# Before you believe a score, run the same experiment with the labels shuffled. Nothing can be learned
# from those, so a score above chance would mean that the test trials leak into training somewhere.

# %%
control = mieeg.evaluate(mine, **design | dict(n_seeds=1, shuffle_labels=True))
evaluation.statistics.summarise(control)[["accuracy", "low", "high"]].round(1)

# %% [markdown]
# The interval holds 50 %, as it should.
#
# ## Compare it with the book's rivals
#
# `recorded` returns the rows behind the front page, in the same form as ours. We keep the same
# fold of two rivals: IFNet, and the best classical decoder. If their protocol, people or electrodes
# differed from ours, the next cells would warn us.

# %%
theirs = evaluation.recorded("physionet_lr")
theirs = theirs.query("fold == '3' and model in ['ifnet', 'tangent-space']")

# %% tags=["hide-input"]
if not as_recorded:  # the book's rows are of other people, so the rivals are trained here
    theirs = mieeg.evaluate(["ifnet", "tangent-space"], **design)

# %% [markdown]
# All sixty people share each fit, so a lucky seed helps them all at once. `paired_gain` therefore
# [counts the luck of the seeds](../book/method.md#the-interval) as well as that of the people. This
# is the answer to our question:

# %%
table = pd.concat([ours.assign(model="SpreadNet"), theirs])
ifnet = theirs.query("model == 'ifnet'")
tuned = ours.query("variant == 'tuned'")
print("Gain over IFNet, in points:", paired_gain(tuned, ifnet))
gains = viz.differences(table, "ifnet")
people = viz.violins(table)

# %% tags=["hide-input"]
origin = of_study(table)
show_figure(
    gains,
    "Each decoder's gain over IFNet. A dot is a person, and the diamond is the mean. These bars "
    f"count only the luck of the people, and not that of the seeds. {origin}",
)
show_figure(people, f"Everyone's accuracy, averaged over the seeds. {origin}")

# %% tags=["remove-cell"]
chapter.published = as_recorded and choose_device(device).type == "cpu"
gain, means = paired_gain(tuned, ifnet), evaluation.statistics.summarise(table)["accuracy"]
chapter.expect("it is under a point ahead", lambda: 0 < gain.mean < 1)
chapter.expect("any gain is under three", lambda: gain.interval()[0] < 0 < gain.interval()[1] < 3)
chapter.expect("the untuned three are close", lambda: means.iloc[1:4].std() < 0.7)
chapter.expect("four chose lower", lambda: tuned["chosen"].str.contains("0.003").mean() == 0.8)
chapter.expect("the control is at chance", lambda: abs(control["accuracy"].mean() - 0.5) < 0.03)

# %% [markdown]
# The idea did not win. The tuned SpreadNet is less than a point ahead of IFNet, and the interval holds
# zero. The ablation agrees: at IFNet's own rate, the mean alone, the spread alone and both together lie
# within about a point of each other. The mean after GELU had already measured the swing, it seems. What
# little gain there is came with the tuning, which IFNet did not get on this page.
#
# That is a result too, and a common one. The interval says that any gain is under three points. And
# look at how far single people scatter on both sides: with three or four of them, you could have
# "shown" a gain of ten points, or a loss.
#
# ## Write it up
#
# A paper's main table has a row for each person, the mean and standard deviation, kappa, and a star
# wherever a method differs significantly from the reference, after Holm's correction. `results_table`
# makes one, and its LaTeX needs no package. With sixty people it is long, so we print only its head
# and its foot.

# %%
latex = evaluation.results_table(table, reference="ifnet").to_latex()
lines = latex.splitlines()
print(*lines[:4], "...", *lines[-3:], sep="\n")

# %% [markdown]
# Reviewers also ask what an idea costs. `costs` fits each decoder once, here to one person's trials,
# and times it on your machine.

# %% tags=["hide-input"]
one_person = open_dataset(dataset, subjects[:1], data_dir).load(subjects[:1])[:48]

# %%
pair = {"IFNet": "ifnet", "SpreadNet": mine}
spent = evaluation.costs(pair, one_person, profile=design["profile"])

# %% tags=["hide-input"]
headings = ["Weights", "Multiply-adds", "Fit (s)", "Prediction (ms)"]
show_table(
    spent.set_axis(headings, axis=1), "Measured on one thread of the machine that ran this page."
)

# %% [markdown]
# Last comes the methods paragraph. It is made from the rows, so it tells what really ran, and not
# what you remember running. It is a draft with all the facts in it, for you to turn into prose.

# %%
paragraph = evaluation.methods(tuned.assign(variant="SpreadNet"))

# %% tags=["hide-input"]
say(paragraph, "origin")

# %% [markdown]
# ## Your turn
#
# Put your own network in the place of `SpreadNet`, and run the page again. Editing the class makes
# its stored rows out of date, so start a new file for `out`. A recipe can also take any torch
# optimiser, any loss module and any function as its augmentation; see
# [Comparing decoders](../book/evaluating.md#variants-and-your-own-models).
#
# One rule matters more than all the tools. Each time that you look at the test score and then change
# your idea, that score becomes a little less honest. So do your exploring on training runs, with
# `validation_split`, and come back here once.

# %% tags=["hide-input"]
chapter.finish()
