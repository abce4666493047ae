# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Making it fast
#
# How much you try depends on how long each try takes. These networks are tiny, yet torch trains them
# slowly on a laptop: nearly all their time goes into a few linear layers with long kernels and few
# maps, a shape for which it was not tuned. A little algebra and a few compiled loops remove most of
# that time.
#
# A `Decoder` does this by itself on a CPU, for the book's networks and for any of your own, and the
# function and the weights stay the same. In a loop of your own, call `mieeg.accelerate(network)`. This page shows how it works, how
# to see which of your layers gain, and how much.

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

# %% tags=["hide-input"]
import copy

import pandas as pd
import torch
from torch import nn

from mieeg import accelerate, explain, viz
from mieeg.book import Page, say, show_figure, show_table
from mieeg.book.records import NAMES, RESULTS
from mieeg.models import IFNet, blocks

chapter = Page(dataset, data_dir, subjects, protocol, profile, seed, device, run_studies)
say(
    "This page uses no EEG. Its timings were recorded by the benchmark, and each says on what.",
    "origin",
)

# %% [markdown]
# ## One rewrite, derived
#
# The first block of EEGNet and M-FANet runs a temporal filter $h$ over each of $C$ channels,
# normalises the result with a scale $a$ and a shift $b$, and then adds the channels with weights $w$.
# Both filters are linear, and they act on different axes, so they commute:
#
# $$
# \begin{aligned}
# & \sum_c w_c \big(a \, (h * x_c) + b\big) \\
# & \quad = a \, h * \Big(\sum_c w_c x_c\Big) + b \sum_c w_c
# \end{aligned}
# $$
#
# On the left, 8 filters run over 22 channels: 176 rows. On the right there is one row for each of the
# 16 spatial filters, which is eleven times less work.
#
# There is a catch. In training, $a$ and $b$ depend on the mean and the variance of $h * x$, the very
# signal that we no longer compute. But a filter's output energy follows from its input's
# autocorrelation $r$:
#
# $$\sum_t (h * x)_t^2 = \sum_j \sum_k h_j h_k \, r_{j-k}$$
#
# One Fourier transform gives $r$ for all eight filters. This sum runs over every position at which
# the kernel touches the signal, while the layer keeps only the middle $T$ of them. The surplus
# involves only the first and the last few samples, so it is cheap to subtract exactly.
#
# The two forms agree to rounding error, in their outputs and in their gradients:

# %%
torch.manual_seed(seed)
plain = blocks.temporal_spatial(n_chans=22, filters=8, depth=2, length=125, pool=4).double()
fast = accelerate(copy.deepcopy(plain))
x = torch.randn(4, 1, 22, 1000, dtype=torch.float64)

outputs = [block(x) for block in (plain, fast)]
for output in outputs:
    output.square().mean().backward()
gaps = [(outputs[0] - outputs[1]).abs().max().item()]
gaps += [
    (a.grad - b.grad).abs().max().item()
    for a, b in zip(plain.parameters(), fast.parameters(), strict=True)
]
assert max(gaps) < 1e-9
say(f"The largest difference is {max(gaps):.0e}.")

# %% [markdown]
# ## What you write is what runs
#
# A network is an ordinary torch module, and `accelerate` leaves it so: it returns a second one that
# shares all its layers. While that one's `forward` runs, mieeg notes each convolution,
# batch norm and activation that it asks for, and puts it off. When a pooling or anything else needs a
# result, mieeg looks at what is waiting and picks the cheapest way to compute exactly that.
#
# | What is waiting | What happens | Who gains |
# |---|---|---|
# | A temporal filter, then a spatial one | They swap places, as above, or merge into one. | M-FANet, EEGNet and its relatives |
# | A spatial filter, a batch norm, a temporal filter | The norm's statistics come from the channels' covariance, and each row is mixed and filtered while it is in the cache. | IFNet, ST-GF |
# | A long kernel over many maps | Short blocks go through a Fourier transform, where convolving is multiplying. | TSFCNet, CS-CNN, the dense ST-GF |
# | A batch norm, a sum, an activation, a pooling | One pass over the signal does all four. | All |
# | A batch norm and a ReLU before a max pooling | The maxima are picked first, and only they are normalised. | CS-CNN |
#
# Since the plan follows what was really asked for, an edit always takes effect. Let us give IFNet an
# activation that has no fast form, and ask what happens:

# %% tags=["nbval-check-output"]
network = IFNet()
network.activation = nn.Tanh()
parts = explain.fast_parts(network).set_index("layer")
show_table(parts.tail(8), "The last layers of the edited IFNet, in the order in which they run.")

# %% [markdown]
# The new activation and the pooling after it now run as torch's own layers. The filters before them,
# which do nearly all the work, stay fast. A layer with a hook is treated in the same way.
#
# As a backstop, every fit first compares both forms' gradients of its real loss, and warns and trains
# the plain one if they differ. `accelerate(network, batch)` does the same for your own loop. What the
# fast forms cannot give, a second derivative or the gradient of a tensor that they never computed,
# is an error, and a fit that needs it runs plain. `Decoder(fused=False)` asks for that yourself.
#
# The loops are compiled by Numba for your processor. That takes about a minute on first use, and
# after that they come from a cache. Putting operations off rests on parts of torch that are not
# public, so with any version but 2.13 the networks stay plain. They do [on a GPU](../book/gpu.md) too.
#
# Why not trace the network with `torch.fx`, which is public? A graph that is traced once would miss
# whatever your `forward` decides anew at each step, and tracing it every time would cost M-FANet and
# EEGNet a fifth of a step or more.
#
# ## How much it gains
#
# Most laptops have AVX2 and not the wider AVX-512, so the main measurement keeps torch, its libraries
# and our loops to AVX2 alone.

# %% tags=["hide-input", "nbval-check-output"]
recorded = {path.stem[6:]: pd.read_csv(path) for path in RESULTS.glob("speed-*.csv")}
steps = recorded["steps"].set_index("model").rename(NAMES)
machine = f"Measured on {steps['machine'].iloc[0]}."
laptop = steps.query("instructions == 'AVX2'")
one = laptop.query("threads == 1 and n_chans == 22")

figure, (ax,) = viz.panels(height=4.2)
ax.hlines(one.index, one["fused_ms"], one["plain_ms"], color="silver")
ax.semilogx(one["plain_ms"], one.index, "s", label="plain layers")
ax.semilogx(one["fused_ms"], one.index, "o", label="fast forms")
ax.semilogx(one["braindecode_ms"], one.index, "x", label="braindecode")
ax.set(xlabel="Forward and backward, per example (ms)", ylim=(len(one) - 0.5, -0.5))
ax.xaxis.set_major_formatter("{x:g}")
figure.legend(loc="outside upper center", ncols=3)
show_figure(
    figure,
    "One thread with AVX2 alone, on random signals of BCI IV 2a's shape. A batch is 160 examples for "
    f"IFNet and the depthwise ST-GF, and 16 for the others. {machine}",
)

table = pd.DataFrame(
    {
        "Fast (ms)": one["fused_ms"],
        "Against plain layers": one["speedup"],
        "Against braindecode": one["braindecode_ms"] / one["fused_ms"],
        "Two threads": laptop.query("threads == 2")["speedup"],
        "Three channels": laptop.query("n_chans == 3")["speedup"],
        "AVX-512": steps.query("instructions == 'AVX512'")["speedup"],
    },
    index=one.index,
)
assert (steps["speedup"] > 0.9).all()  # never slower, within the noise of a timing

# %% [markdown]
# Each grey line is one network's gain, on a logarithmic axis. It is longest where algebra removes
# work, as in IFNet, M-FANet and ST-GF. TSFCNet and CS-CNN have wide convolutions that torch already
# runs well, and the transformers spend their time in many small layers, which have no fast form.

# %% tags=["hide-input", "nbval-check-output"]
show_table(
    table,
    "How many times faster the fast forms are. The last three columns are against plain layers, with "
    "one condition changed. Ratios vary by about a tenth between runs. The peer is braindecode 1.8.1 "
    f"with its default sizes, under the same memory settings. {machine}",
)

# %% [markdown]
# ## A whole fit
#
# A fit also filters its trials, augments them and updates the weights. Here is what to expect for one
# person.

# %% tags=["hide-input", "nbval-check-output"]
names = {
    "parameters": "Parameters",
    "file_kb": "File (kB)",
    "million_multiply_adds": "Million multiply-adds",
    "latency_ms": "Prediction (ms)",
    "fit_seconds": "Fit (s)",
    "peak_mb": "Peak memory (MB)",
}
table = recorded["decoding"].set_index("model").rename(NAMES).join(one["million_multiply_adds"])
show_table(
    table[list(names)].rename(columns=names),
    "A quick fit on 288 simulated trials of BCI IV 2a's shape, on one thread. A prediction includes its filtering. Multiply-adds are "
    f"the plain network's, for CS-CNN per window at the paper's size. Measured on {table['machine'].iloc[0]}.",
)

# %% [markdown]
# CS-CNN has fewer weights here than the three million of [its chapter](cscnn.ipynb), because the `quick`
# profile gives its source branch fewer dipoles and samples, and so a smaller dense layer.
#
# Pooling sixty people takes more memory, because the filtered trials are held for the whole fit. A
# network with nine bands holds nine copies of each.

# %% tags=["hide-input", "nbval-check-output"]
table = recorded["pooled"].set_index("model").rename(NAMES)[["peak_mb"]] / 1024
show_table(
    table.rename(columns={"peak_mb": "Peak memory (GB)"}),
    f"Reading sixty of PhysioNet's people, fitting on two runs of them all and scoring the third. {machine}",
    digits=2,
)

# %% [markdown]
# ## How it scales

# %% tags=["hide-input", "nbval-check-output"]
scaling = [recorded[name] for name in ("trials", "jobs", "subjects", "stream", "start")]
table = pd.concat(scaling).set_index("measure")[["first", "second", "ratio"]]
show_table(
    table.rename(columns=str.capitalize).rename_axis(None),
    f"Each row compares two figures, on simulated EEG but for the last. {machine}",
    digits=2,
)

# %% [markdown]
# Time grows in step with the trials, and memory does not grow with the number of subjects or the
# length of a stream.
#
# ## Reading and playing
#
# Reading a text export is mostly pandas's work. What we add is a look at every line, the clock and the
# markers, and then cutting the trials.

# %% tags=["hide-input", "nbval-check-output"]
names = {
    "megabytes": "File (MB)",
    "pandas_s": "pandas alone (s)",
    "recording_s": "The recording (s)",
}
names["trials_s"] = "Cut into trials (s)"
show_table(
    recorded["reading"][list(names)].rename(columns=names),
    f"Fifty minutes of eight simulated channels at 250 Hz, as CSV with 3 and with 15 decimals, on one thread. Measured on {recorded['reading']['machine'][0]}.",
    digits=2,
)

# %% [markdown]
# In `mieeg play`, a sample has to cross LSL, the decoder, the server and the browser before you see
# its effect, and a long session must not fill the memory.

# %% tags=["hide-input", "nbval-check-output"]
screen = recorded["screen"].iloc[0]
say(
    f"From a window's last sample to the screen takes {screen.median_ms:.0f} ms at the median, and "
    f"{screen.worst_ms:.0f} ms at worst, over {screen.decisions} decisions. That is for the pre-trained "
    f"decoder as it adapts, on simulated EEG that comes in chunks of 20 ms. Measured on {screen.machine}."
)
names = {
    "minutes": "Minutes",
    "targets": "Targets",
    "mieeg_mb": "mieeg (MB)",
    "page_mb": "The page (MB)",
}
show_table(
    recorded["play"][list(names)].rename(columns=names), "Memory through a simulated hour of play."
)

# %% [markdown]
# The signal itself stays on disk. What little growth there is matches the time axis, of eight bytes a
# sample, that MNE makes whenever the session is saved.
#
# ## On your own machine
#
# On an idle Linux machine, `make bench RECORDINGS=FOLDER` replaces these tables with your own, and
# `make tables` redraws this page. The folder holds PhysioNet's files in `mne_data`; without it, the
# two parts that need them are skipped. The last two parts need Chromium on your PATH.
#
# braindecode is timed if it is installed. It imports torchaudio, which fails beside the CPU build of
# torch, so install it with pip's `--no-deps`, beside skorch, einops, docstring_inheritance,
# rotary_embedding_torch, torchinfo and tabulate. The benchmark stands in for what is then missing.

# %% tags=["hide-input"]
chapter.finish()
