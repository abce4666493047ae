# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Your own recordings
#
# A decoder becomes interesting when it reads *your* brain. This chapter takes you there: how to
# record a session, how to see whether it worked, and how to turn it into a decoder that runs live.
# If you have files already, start at [Inspect](#inspect).
#
# ## Record
#
# More is decided in the hour of recording than by any choice of network, so it is worth planning.
#
# **Put electrodes over the motor cortex.** Imagining your right hand weakens the rhythm near C3, on
# the left of the head, and your left hand does the same near C4. Those two and Cz are the least
# that works. With eight, add FC3, FC4, CP3, CP4 and Pz, because neighbours let a decoder cancel the
# noise that they share. Put the reference and the ground on the earlobes or the bones behind them.
# A headband with sensors only at the forehead and ears will mostly decode your eyes and jaw. Record
# at 125 Hz or more, unfiltered, and give the channels
# [their standard names](motor_imagery.ipynb#electrodes), those of the 10-05 system.
#
# **Check the signal before you begin.** Watch the traces, and do three things. Blink: the channels
# nearest the forehead should jump. Clench your jaw: every channel should turn into a thick band.
# Close your eyes for ten seconds: waves of about 10 Hz should grow at the back of the head. A
# channel that ignores all three has no contact. Then record one minute, and let
# `mieeg inspect FILE --report check.html` name any electrode that is flat, stuck at the amplifier's
# limit, or bridged to a neighbour by gel.
#
# **Let `mieeg record` give the cues.** It opens a page in your browser with a light for each
# electrode, shows the cues when you are ready, and saves a file that needs no explaining:
#
# ```bash
# mieeg record --lsl MyAmplifier --out me_raw.fif
# ```
#
# It takes the signal from Lab Streaming Layer (LSL), the field's usual way to pass EEG between
# programs, and so needs the [`live` extra](../book/install.md). All of this is tested against LSL
# streams, but untried with a real amplifier. To rehearse without one, put `--simulated` in the place
# of `--lsl MyAmplifier`. If you do not know your stream's name, give any, and the error lists those
# that are there.
#
# | Amplifier | How it gets to LSL |
# |---|---|
# | OpenBCI | The Networking widget of its GUI, with the raw time series. Name the electrodes in order, as in `--channels FC3,FC4,C3,Cz,C4,CP3,CP4,Pz`. |
# | Emotiv | The LSL outlet in EmotivPRO |
# | Muse | `muselsl stream`, though its sensors are far from the motor cortex |
# | Brain Products, BioSemi, g.tec and others | The connector in [LSL's list of devices](https://labstreaminglayer.readthedocs.io/info/supported_devices.html) |
#
# Every trial goes in the same way:
#
# | Seconds from the cue | The screen shows | You |
# |---|---|---|
# | −2 to 0 | A cross at the centre | Look at it, and keep still |
# | 0 to 4 | L, R or a ring, in its place | Imagine squeezing a ball with that hand, again and again. For the ring, rest with your eyes on it. |
# | 4 to between 6 and 8, at random | Nothing | Blink and relax |
#
# Imagine how the movement *feels*, not how it looks, and keep your muscles slack. The cue belongs at
# the centre because a cue at the side draws your eyes, and an eye movement is far larger than the
# rhythm that you are after. Rest is a class of its own, because a decoder that is to steer anything
# must [know when you want nothing](../book/steer.md#nobody-says-when). Each trial is saved as it ends, so a
# crash, a closed tab or a lost stream costs you one at most.
#
# If you give the cues with a program of your own, send a marker called `left` or `right` at the
# moment of each, into the same recording as the EEG. The next two rules are then yours to keep.
#
# **Shuffle the classes within each run.** If all the left trials are in one file and all the right
# ones in another, a decoder can score perfectly by noticing that an electrode has dried a little.
#
# **Record at least 40 trials of each class,** with a break every few minutes. For three classes,
# that is about twenty minutes. With 80 trials, a score of 75% is uncertain by
# about ten points either way; with 20, even guessing reaches 70% now and then. Networks go on
# improving with several times as many. If the first session fails, try a run of real squeezes. They
# weaken the same rhythms more strongly, and so tell a fault in the set-up from a lack of practice.
#
# To have files to work on here, the next cells write one person's trials from a public dataset as
# two recordings, "Monday" and "Tuesday", with markers that say as little as most do. Both really
# come from one session, so a true second day will be harder.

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
subjects = 7  # the first is used
protocol = None  # by default, the dataset's own
profile = "quick"
seed = 0
device = "auto"
run_studies = False

# %%
import contextlib
import os
import shlex
import sys
import tempfile

import mne
import numpy as np
from IPython.display import HTML
from mieeg.online import LiveDecoder

import mieeg
from mieeg import cli, viz
from mieeg.book import Page, show_table
from mieeg.data import labels_of
from mieeg.evaluation import train_test_split

chapter = Page(dataset, data_dir, subjects, protocol, profile, seed, device, run_studies)
subjects, protocol, _, _ = chapter.settled()
train, test = train_test_split(mieeg.load(dataset, subjects[0], data_dir), protocol)
chapter.describe(train, test, has_text=False)

# %% tags=["hide-input"]
folder, home = tempfile.TemporaryDirectory(), os.getcwd()
os.chdir(folder.name)
codes = {label: f"T{number}" for number, label in enumerate(np.unique(labels_of(train)), 1)}
events = ",".join(f"{code}={label}" for label, code in codes.items())

for name, epochs in (("monday_raw.fif", train[:96]), ("tuesday_raw.fif", test[:24])):
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    onsets = np.arange(len(epochs)) * len(epochs.times) / raw.info["sfreq"] - epochs.tmin
    raw.set_annotations(
        mne.Annotations(onsets, 0, [codes[label] for label in labels_of(epochs)])
    ).save(name)


def shell(*arguments: str) -> None:
    """Run a command as a terminal would."""
    print("$", shlex.join(["mieeg", *arguments]))
    with contextlib.redirect_stderr(sys.stdout):
        assert cli.main(arguments) == 0


# %% [markdown]
# ## Inspect
#
# Always start here. `inspect` shows what was taken for EEG, in which unit and at what rate, and every
# marker with its count. It ends with a command to adapt.

# %%
shell("inspect", "monday_raw.fif")

# %% [markdown]
# It reads EDF, BDF, GDF, FIF, BrainVision, EEGLAB, XDF, BIDS, text exports and arrays of trials.
# Whatever it has to assume, it lists as suspect. Whatever it cannot settle is an error that names the
# option to give; [File formats and limits](../book/formats.md) has the rules.
#
# ## Train
#
# Say which markers start imagery, and what to call their classes. Give several files if you have
# several runs: each is then held out in turn, which is the more honest test.

# %%
settings = ["--model", "ifnet", "--profile", profile, "--device", device]
shell("train", "monday_raw.fif", "--events", events, *settings, "--out", "me.mieeg")

# %% [markdown]
# If your file's channels have no names, as with OpenBCI, add them in order:
# `--channels Fp1,Fp2,C3,C4,P7,P8,O1,O2`. If the cues are in a file of their own, add
# `--labels cues.csv`, with columns headed `onset` and `label`.
#
# Read the score against the threshold, which luck alone can reach. If the decoder is no better than
# chance, another model will rarely rescue it, and the report will help you find out why.
# `me.mieeg` holds everything from raw signal to class name, and no code.
#
# ## See your session
#
# A wrong marker or a loose electrode hides in a score, but is obvious in a picture. Add
# `--report me.html` to `train` or `inspect`, and you get one page to open in a browser or send to a
# friend. (To train again under the same name, add `--overwrite` too.) Here is the same path in
# Python, this time with the tangent-space decoder, which trains in a second
# and is hard to beat on so few trials.

# %%
classes = {code: label for label, code in codes.items()}  # such as {"T1": "left_hand"}
epochs = mieeg.read("monday_raw.fif", events=classes)
trained = mieeg.train(epochs, "tangent-space")
mieeg.report.write("me.html", "monday_raw.fif", trained, events=classes)

# %% [markdown]
# Here are the main parts of `me.html`. The file also lists what was read, and shows each electrode's
# spectrum.

# %% tags=["hide-input"]
parts = mieeg.report.sections("monday_raw.fif", trained, events=classes)
del parts["What was read"], parts["Electrodes"]
page = "".join(f"<p><b>{title}</b></p>{content}" for title, content in parts.items())
HTML(f'<div class="session" style="border: 1px solid grey; padding: 1rem">{page}</div>')

# %% [markdown]
# Ask three questions of your own report.
#
# 1. **Was the file understood?** The cues should be where you gave them, and the traces should look
#    like EEG.
# 2. **Does the rhythm weaken on the opposite side?** That is the sign of imagery. The decoder's
#    patterns should show it too, in blue over the hemisphere opposite each hand. Here the beta
#    patterns do, although the left hand's weakening is too faint to stand out by itself. A decoder
#    needs only a difference between the classes.
# 3. **Could something else explain the score?** PhysioNet's cue was a target at the side of the
#    screen. The 22 central channels used here hide that, but give the report this person's original
#    files, with their forehead electrodes, and it warns that the eyes alone give the class away. The
#    control for muscle beats guessing here too, but falls far short of the decoder.
#
# The published page shows PhysioNet's subject 7, who decodes unusually well. Expect less at first.
#
# ## Predict
#
# The decoder remembers its markers and picks its channels by name. `mieeg predict me.mieeg FILE`
# prints this table as CSV:

# %%
decoder = mieeg.Decoder.load("me.mieeg", device=device)
table = mieeg.predict(decoder, "tuesday_raw.fif")
wrong = table["predicted"] != table["label"]
show_table(
    table[(np.arange(len(table)) < 5) | (wrong & (wrong.cumsum() <= 3))].reset_index(drop=True),
    f"The second file's first five trials, and its first mistakes if there are any. Onsets are in seconds. In all, {(~wrong).sum()} of {len(table)} predictions are right. {chapter.origin}",
    digits=2,
)

# %% [markdown]
# With your own files, expect rows in which `predicted` differs from `label`: attention wanders,
# and the decoder has seen few trials. A mistake tends to come with probabilities close to each other. With
# `--threshold 0.7`, `predicted` stays empty wherever no class reaches that probability, so the
# decoder acts less often and errs less when it does.
#
# ## Stream
#
# `mieeg stream` decodes a live stream. It prints each decision, and publishes its probabilities as an
# LSL stream named `mieeg`. With no amplifier at hand, replay a file:
#
# ```bash
# mieeg stream me.mieeg --replay tuesday_raw.fif --speed 20
# mieeg stream me.mieeg --replay tuesday_raw.fif --speed 20 --per-marker
# ```
#
# With one, name its stream, and its marker stream if you want one decision for each cue:
#
# ```bash
# mieeg stream me.mieeg --lsl MyAmplifier --markers MyCues
# ```
#
# Behind both is `LiveDecoder`, which takes chunks of any size. Here it gets the second file in
# chunks of a tenth of a second.

# %%
raw = mne.io.read_raw("tuesday_raw.fif").crop(0, 30)
live = LiveDecoder(decoder, raw.ch_names, raw.info["sfreq"], unit="V", step=0.25)
chunks = zip(np.array_split(raw.get_data().T, 300), np.array_split(raw.times, 300), strict=True)
decisions = [decision for chunk in chunks for decision in live.push(*chunk)]

figure, (ax,) = viz.panels()
ax.plot(
    [d.time for d in decisions],
    [d.probabilities for d in decisions],
    label=list(map(viz.plain, decoder.classes_)),
)
for trial in table[table["onset"] <= 26].itertuples():
    colour = f"C{decoder.classes_.tolist().index(trial.label)}"
    ax.axvspan(trial.onset, trial.onset + 4, color=colour, alpha=0.12, lw=0)
ax.set(xlabel="Time in the recording (s)", ylabel="Probability")
figure.legend(loc="outside right upper")
chapter.show(
    figure,
    "Four decisions a second, each from the 3.5 s before it. Shading shows the cued class, so a line should peak near the end of its own colour.",
)

# %% [markdown]
# By the end of every cue the correct line is on top, but between cues the lines mean little. A
# decoder only knows its training classes, so at rest it still picks one. A threshold does not
# tell rest from imagery, so record rest as a class. If the stream stalls or loses samples, that is
# reported, and decoding waits for a full window of new signal. A loose electrode is named, and no
# class is given until it is mended.
#
# ## Play
#
# Now close the loop. `mieeg play` shows a cursor, and targets to bring it to:
#
# ```bash
# mieeg play me.mieeg --lsl MyAmplifier
# ```
#
# Leave out `me.mieeg`, and it starts from [the pre-trained decoder](../book/pretrained.md), which
# aligns itself to you as you go. `mieeg play --simulated` needs nothing at all: your arrow keys decide
# what a simulated person imagines, and the real decoder reads their EEG.
#
# Each game is saved, with a marker at each target, so you can train on it beside your first
# recording. That is worth doing, since a brain that gets feedback behaves a little differently. Keep
# your eyes at the centre while you play, or the next decoder may learn to read them.
#
# To steer a game of your own, listen for [commands](../book/command_line.md#commands). Both `stream`
# and `play` send them by LSL, and with `--udp 5005` as plain text to that port.
#
# ## Export
#
# To run a decoder without Python, write it as an ONNX graph, which needs the `onnx` extra:
#
# ```bash
# mieeg export me.mieeg --onnx me.onnx
# ```
#
# The graph takes a raw window in volts, and includes the filters. The command prints the channels,
# rate and length that it expects. Networks and [`best`](beyond.ipynb) can be exported; classical
# models and CS-CNN cannot.

# %% tags=["hide-input"]
os.chdir(home)
folder.cleanup()
chapter.finish()
