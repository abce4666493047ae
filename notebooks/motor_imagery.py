# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Motor imagery in EEG
#
# Keep your right hand perfectly still, and imagine squeezing a ball with it. Nothing moves, and yet
# a rhythm over the left side of your head has just grown weaker. Electrodes on the scalp can pick
# that up, and a program that notices can steer a cursor for someone who cannot move at all. Such a
# system is a **brain–computer interface** (BCI), and the program is its **decoder**.
#
# Every decoder in this book lives on that one effect, so before we build any, let us see it with
# our own eyes. We start from a raw recording, in which it is quite invisible, and uncover it in
# three steps of NumPy and SciPy.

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
dataset = "physionet_lr"  # a name, or a folder; "simulated" needs no download
data_dir = None
subjects = "1-60"  # with another dataset, try None
protocol = None  # by default, the dataset's own
profile = "quick"
seed = 0
device = "auto"
run_studies = False
high_pass = None  # in hertz; this page shows the recordings unfiltered
subject_folds = None  # for cross-subject: test blocks of people, not one at a time

# %% tags=["hide-input"]
from collections.abc import Callable

import mne
import numpy as np
from scipy import ndimage, signal

from mieeg import viz
from mieeg.book import Page, exercise
from mieeg.data import labels_of, open_dataset
from mieeg.data.channels import CHANNELS_2A, locate, nearest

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
subjects = chapter.settled(fewest=3)[0]

# %%
people = open_dataset(dataset, subjects, data_dir, channels="all", high_pass=high_pass)

# %% tags=["hide-input"]
chapter.describe(people)
draw_opening = chapter.opening()

# %% [markdown]
# This is where we are going. You are looking down on a head, with its nose at the top. Blue marks
# where the rhythms weaken, and the deepest blue lies on the side opposite the imagined hand.
#
# ## Electrodes
#
# **Electroencephalography** (EEG) records the voltage at electrodes on the scalp. When many
# thousands of neurons in the cortex are active in step, their currents add up to a few tens of
# microvolts there.
#
# Our recordings are PhysioNet's [EEG Motor Movement/Imagery
# Dataset](https://physionet.org/content/eegmmidb/1.0.0/), by Schalk and colleagues. A target
# appears at the left or the right of a screen, and the person imagines opening and closing that
# fist until it disappears, four seconds later. One such *cue* and the EEG around it make a
# **trial**. Fifteen trials make a **run**, and each person gave three runs in one **session**.
#
# `mieeg` hands you trials as `Epochs`, the container of the [MNE](https://mne.tools) library.
# Inside is an array with three axes.

# %%
first = 7 if 7 in people.subjects else people.subjects[0]
epochs = people.load([first]).pick("eeg")
X, labels = epochs.get_data(units="uV"), labels_of(epochs)
names, times, sfreq = epochs.ch_names, epochs.times, epochs.info["sfreq"]

print("(trials, channels, times) =", X.shape)
print(f"{sfreq:.0f} samples a second, from {times[0]:.0f} to {times[-1]:.0f} s around the cue")
print("Classes:", *np.unique(labels))

# %% tags=["hide-input"]
chapter.show(
    viz.electrodes(names, CHANNELS_2A),
    "The electrodes, seen from above with the nose up. The orange ones are those that the book's decoders are given.",
)

# %% [markdown]
# Each electrode gives one **channel**, and its name is its address. The letters say how far back it
# lies: **F**rontal, **C**entral, **P**arietal and **O**ccipital, with **T**emporal at the sides and
# pairs such as FC in between. Odd numbers are on the left, even numbers on the right, and z is the
# midline. A whole layout of this kind is called a **montage**.
#
# Three names are worth learning. The strip of cortex that moves and feels the body runs under the C
# row, and each half of the brain serves the *opposite* half of the body. So **C3** lies over the
# area of the right hand, **C4** over that of the left hand, and **Cz** over that of the feet.
#
# ## Eyes and mains
#
# Here is a trial exactly as it was recorded, at the forehead, the two hand areas and the back of
# the head. Beside it is the *spectrum*, which says how much power the signal has at each frequency.

# %%
rows = nearest(names, "Fp1", "C3", "C4", "Oz")
c3, c4 = rows[1:3]
hertz, spectra = signal.welch(X[:, rows], sfreq, nperseg=round(sfreq))

# %% tags=["hide-input"]
figure, (left, right) = viz.panels(2, height=3.1, width_ratios=(1.7, 1))
trial = X[1, rows] - np.median(X[1, rows], axis=-1, keepdims=True)
gap = float(f"{0.6 * np.ptp(trial):.1g}")
for ax in (left, right):
    ax.set_prop_cycle(color=[*viz.style.PALETTE[:3], "black"])
left.plot(times, trial.T - gap * np.arange(4), lw=0.6)
left.set_yticks(-gap * np.arange(4), [viz.plain(names[row]) for row in rows])
left.set(xlabel="Time from the cue (s)", ylabel=f"{gap:g} µV between rows")
right.semilogy(hertz[1:-1], spectra.mean(axis=0).T[1:-1], label=[viz.plain(names[r]) for r in rows])
right.legend(ncols=2, columnspacing=1, handlelength=1)
right.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
chapter.show(figure, f"Subject {first}: one raw trial, and the mean spectrum of all their trials.")

# %% tags=["remove-cell"]
chapter.expect("the blink is near 2.6 s", lambda: abs(times[trial[0].argmax()] - 2.6) < 0.1)
chapter.expect("it is about 300 µV", lambda: 250 < trial[0].max() < 380)
chapter.expect("mains is at 60 Hz", lambda: hertz[20:][spectra.mean(0)[:, 20:].argmax(1)] == 60)
chapter.expect("Oz has alpha", lambda: 8 <= hertz[5:40][spectra.mean(0)[3, 5:40].argmax()] <= 13)

# %% [markdown]
# The two most striking things here do not come from the brain. The mountain at 2.6 s is a
# **blink**. The eye is a small battery, positive at the front, so any movement of it or its lid
# shifts the voltage nearby. This one is some 300 µV at the forehead, and still shows at C3 and C4.
# And the lines look furry because of the **mains**: the wiring of the room hums at 60 Hz (50 Hz in
# much of the world), which is the sharp spike in the spectrum. Signals like these are called
# **artefacts**.
#
# The brain's rhythms are the broader bumps on the spectrum's slope. The tall one near 10 Hz at Oz
# is *alpha*, the idling of the visual cortex. The hand areas idle too, at 8–13 Hz, where the rhythm
# is called **mu**, and at 13–30 Hz, where it is called **beta**. Those two are what we are after.
#
# ## Filters
#
# Luckily, blinks are slower than our rhythms and the mains is faster. So the first step is a
# **band-pass filter**, which keeps 8–30 Hz and removes the rest. SciPy designs one in a line, and
# offers two ways to run it.


# %%
def band_pass(x: np.ndarray, low: float = 8, high: float = 30, causal: bool = False) -> np.ndarray:
    sos = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    return signal.sosfilt(sos, x) if causal else signal.sosfiltfilt(sos, x)


click = signal.unit_impulse(len(times), "mid")  # silence, with one sample of 1 in the middle
responses = {"causal": band_pass(click, causal=True), "zero-phase": band_pass(click)}

# %% tags=["hide-input"]
figure, (left, right) = viz.panels(2, height=2.5, width_ratios=(1.7, 1))
left.plot(times, trial[0], color="silver", lw=0.6, label="raw")
left.plot(times, band_pass(trial[0]), color="black", lw=0.6, label="8–30 Hz")
left.set(xlabel="Time from the cue (s)", ylabel=f"{viz.plain(names[rows[0]])} (µV)")
lag = 1000 * (times - times[click.argmax()])
for name, response in responses.items():
    right.plot(lag, response, label=name)
right.axvline(0, color="grey", ls=":")
right.set(xlim=(-200, 200), xlabel="Time from the click (ms)", ylabel="Response (no unit)")
left.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
right.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2, handlelength=1)
chapter.show(figure, "Left: the same trial, filtered. Right: what the filter makes of a click.")

# %% tags=["remove-cell"]
chapter.expect("the blink is gone", lambda: np.abs(band_pass(trial[0])).max() < trial[0].max() / 4)
assert not responses["causal"][lag < 0].any() and responses["zero-phase"][lag < 0].any()

# %% [markdown]
# The fur has gone, and only a flicker is left of the blink. On the right you can see the price. A
# filter has to watch a few cycles to know a frequency, so it smears a click over a tenth of a
# second or more. A **causal** filter uses only the past, and its answer comes a little late. A
# **zero-phase** filter runs forwards and then backwards, which cancels the delay, but it starts to
# answer *before* the click. That is fine for a finished trial, as here, and impossible for the
# newest sample of a live signal. You will meet both kinds in the papers.
#
# ## Sharpen the picture
#
# The second obstacle is the skull, which blurs. Every electrode hears a wide stretch of cortex, and
# so mostly the same as its neighbours. To hear what lies directly under one, subtract the mean of
# the eight around it. This is a simple form of the **surface Laplacian**. It is also our first
# **spatial filter**, which means any weighted sum of channels, and so it can be written as a
# matrix.

# %%
places = locate(names)  # (channels, 3), in metres
distance = np.linalg.norm(places[:, None] - places, axis=-1)
np.fill_diagonal(distance, 0)

laplacian = np.eye(len(names))
for row, neighbours in enumerate(distance.argsort(axis=1)[:, 1:9]):
    laplacian[row, neighbours] = -1 / len(neighbours)

for name, x in {"Before": band_pass(X), "After": laplacian @ band_pass(X)}.items():
    r = np.corrcoef(x[:, c3].ravel(), x[:, c4].ravel())[0, 1]
    print(f"{name}: the correlation of {names[c3]} and {names[c4]} is {r:.2f}")

# %% tags=["remove-cell"]
chapter.expect("the two sides are now nearly independent", lambda: abs(r) < 0.35)

# %% [markdown]
# Two electrodes on opposite sides of the head used to tell much the same story, and now each tells
# its own.
#
# Neighbours can also be *too* alike. If the gel under two electrodes runs together, they are
# *bridged* and record the same thing, so that subtracting one from the other leaves only noise.
# Subject 7 has several pairs that correlate above 0.999, which is the usual sign. From here on we
# follow subject 33, whom we chose for an unusually clear picture.

# %%
chosen = 33 if 33 in people.subjects else people.subjects[0]
epochs = people.load([chosen]).pick(names)
raw, labels = epochs.get_data(units="uV"), labels_of(epochs)
classes = np.unique(labels)
rhythms = laplacian @ band_pass(raw)

# %% tags=["hide-input"]
figure, axes = viz.panels(2, height=3.2, sharey=True)
gap = float(f"{7 * rhythms[:, [c3, c4]].std():.1g}")
for ax, row in zip(axes, (c3, c4), strict=True):
    some = rhythms[labels == classes[-1], row][:6]
    ax.plot(times, some.T - gap * np.arange(len(some)), color="black", lw=0.5)
    ax.axvspan(0, times[-1], color="#f6c56f", alpha=0.25, lw=0)
    ax.set(title=viz.plain(names[row]), xlabel="Time from the cue (s)")
axes[0].set_yticks(-gap * np.arange(len(some)), range(1, len(some) + 1))
axes[0].set_ylabel(f"Trial ({gap:g} µV between rows)")
chapter.show(
    figure,
    f"Subject {chosen}'s first trials of the class {classes[-1]}, after both filters. Imagery is shaded.",
)

# %% tags=["remove-cell"]
correlations = np.corrcoef(band_pass(X).swapaxes(0, 1).reshape(len(names), -1))
chapter.expect("subject 7 has bridged pairs", lambda: (np.triu(correlations, 1) > 0.999).sum() > 3)
some = rhythms[labels == classes[-1]][:6, [c3, c4]]
kept = some[..., (times > 0.5) & (times < 3.5)].std(axis=(0, 2))
chapter.expect("both quieten", lambda: kept < some[..., times < 0].std(axis=(0, 2)))

# %% [markdown]
# Now the effect shows in single trials. Before the cue there are large waves, and soon after it
# they die down, apart from an occasional burst. But which side has lost more? That is hard to say
# by eye.
#
# ## The rhythm weakens
#
# The third step puts a number on the size of the waves. Square the signal, and you have its
# **power**. Then compare the power $P$ with that of the second before the cue, when the person was
# at rest:
#
# $$\text{change} = 100\,\% \times \frac{P - P_\text{rest}}{P_\text{rest}}$$
#
# A fall is called **event-related desynchronisation** (ERD), because neurons that get to work stop
# swinging in step, and their currents no longer add up. The classic account is [Pfurtscheller and
# Lopes da Silva (1999)](../book/references.md).


# %%
def change_of_power(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(trials, channels, times) to per cent of rest, as (classes, channels, times)."""
    power = x**2
    rest = power[..., times < times[0] + 1].mean(axis=(0, 2))[:, None]  # the first second
    return np.stack([100 * (power[labels == each].mean(axis=0) / rest - 1) for each in classes])


change = change_of_power(rhythms, labels)


# %% tags=["hide-input"]
def over_time(change: np.ndarray, caption: str) -> None:
    figure, axes = viz.panels(2, height=2.7, sharey=True)
    smooth = ndimage.uniform_filter1d(change, round(sfreq / 2))
    for ax, row in zip(axes, (c3, c4), strict=True):
        ax.plot(times, smooth[:, row].T, label=list(map(viz.plain, classes)))
        ax.axhline(0, color="grey", lw=0.6)
        ax.axvline(0, color="grey", ls=":")
        ax.set(title=viz.plain(names[row]), xlabel="Time from the cue (s)")
    axes[0].set_ylabel("Change of power (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    chapter.show(figure, caption)


over_time(change, f"Subject {chosen}'s power at 8–30 Hz, smoothed over half a second.")

# %% [markdown]
# There it is. Within a second of the cue the power has dropped on both sides, and the two
# panels mirror each other: at C3 the right hand's line is the lower, and at C4 the left hand's. (They are well apart
# before the cue too. PhysioNet's cues usually alternate, so that is probably a trace of the
# previous trial, when the other hand was at work.)
#
# The drop takes about half a second to arrive, which is why many decoders skip that much of a
# trial. Let us do the same, average from 0.5 to 3.5 s, and draw every electrode's change on the
# head.

# %%
during = (times > 0.5) & (times < 3.5)
one_person = change[..., during].mean(axis=-1)  # (classes, channels)


# %% tags=["hide-input"]
def heads(values: np.ndarray, limit: float) -> object:
    maps = {str(name).replace("_", " "): each for name, each in zip(classes, values, strict=True)}
    return viz.scalp_maps(maps, names, "Change of power (%)", limit=limit)


chapter.show(heads(one_person, 90), f"Subject {chosen}'s change of power at 8–30 Hz.")

# %% tags=["remove-cell"]
chapter.expect("the cues usually alternate", lambda: np.mean(labels[1:] != labels[:-1]) > 0.65)
chapter.expect("both sides drop", lambda: one_person[:, [c3, c4]] < 0)
chapter.expect("the spots are at C4 and C3", lambda: one_person.argmin(axis=1) == [c4, c3])
chapter.expect("two thirds are lost", lambda: abs(one_person.min(axis=1) + 69) < 9)
chapter.expect("the back is red", lambda: places[one_person.argmax(axis=1), 1] < -0.03)

# %% [markdown]
# Each hand has its own blue spot, over the opposite hemisphere, where about two thirds of the power
# has gone. The red at the back is over the visual cortex. It is much the same for both hands, so it
# would be of little use to a decoder.
#
# ## Sixty people
#
# One well-chosen person proves little, so we now put everybody through the same three steps. While
# we have their recordings open, we also keep the raw voltage between the two temples, for the next
# section.

# %%
f7, f8 = nearest(names, "F7", "F8")
everyone, temples = [], []
for subject in people.subjects:
    epochs = people.load([subject]).pick(names)
    x, y = epochs.get_data(units="uV"), labels_of(epochs)
    everyone.append(change_of_power(laplacian @ band_pass(x), y)[..., during].mean(axis=-1))
    temples.append([(x[y == each, f7] - x[y == each, f8]).mean(axis=0) for each in classes])

everyone = np.array(everyone)  # (people, classes, channels)
typical = np.median(everyone, axis=0)

# %% tags=["hide-input"]
caption = f"How power at 8–30 Hz changes during imagery: the median of {len(everyone)} people."
draw_opening(heads(typical, 35), caption)

sides = everyone[:, :, c4] - everyone[:, :, c3]
contrast = sides[:, -1] - sides[:, 0]
figure, (left, right) = viz.panels(2, height=2.7, width_ratios=(1, 1.7))
for offset, row in ((-0.2, c3), (0.2, c4)):
    colour = "#333333" if row == c3 else "#aaaaaa"
    at = np.arange(len(classes)) + offset
    left.bar(at, typical[:, row], 0.4, color=colour, label=viz.plain(names[row]))
left.set_xticks(range(len(classes)), map(viz.plain, classes), rotation=20 * (len(classes) > 2))
left.set(ylabel="Median change (%)")
left.legend(loc="lower left")
order = contrast.argsort()
colours = ["#d55e00" if people.subjects[each] == chosen else "#7d93a8" for each in order]
right.bar(range(1, len(order) + 1), contrast[order], color=colours, lw=0)
right.set(xlabel="People, sorted", ylabel="Contrast (points)")
right.xaxis.get_major_locator().set_params(integer=True)
chapter.show(
    figure,
    f"Left: the median person. Right: each person's {names[c4]} minus {names[c3]} for {classes[-1]}, less the same for {classes[0]}. Subject {chosen} is orange.",
)

# %% tags=["remove-cell"]
chapter.expect(
    "the opposite side falls more", lambda: typical[[0, 1], [c4, c3]] < typical[[0, 1], [c3, c4]]
)
chapter.expect(
    "the deepest blue is opposite", lambda: places[typical.argmin(axis=1), 0] * [1, -1] > 0.03
)
chapter.expect("by a quarter to a third", lambda: abs(typical[[0, 1], [c4, c3]] - [-24, -32]) < 3)
chapter.expect("51 of 60 go the expected way", lambda: (contrast > 0).sum() == 51)

# %% [markdown]
# `typical` is the picture at the top of this page. The typical person loses a quarter to a third of
# the power opposite the imagined hand, and less on the same side. On the right, a bar above zero
# means that a person's two sides differ in the expected way, as they do for 51 of the 60. But look
# at the range! Some people have a huge effect and many have next to none. This is why a decoder can
# score 95 % on one person and 50 % on the next. Leaf through the first dozen, whom nobody chose:

# %% tags=["hide-input"]
chapter.slider(
    "Subject",
    people.subjects[:12],
    lambda subject: heads(everyone[people.subjects.index(subject)], 90),
    "One person's change of power at 8–30 Hz.",
)

# %% [markdown]
# Few are as tidy as subject 33. The spots shift, spread over both sides or drown in noise, and each
# of these maps is already the average of some twenty trials. A decoder gets just one.
#
# ## A shortcut that we must close
#
# There is a much easier way to tell left from right in these recordings. The cue appears at one
# side of the screen, and people look at it. Turning the eyes to the left makes the left temple, F7,
# more positive than the right one, F8.

# %%
gaze = np.array(temples)  # (people, classes, times)
gaze -= gaze[..., times < times[0] + 1].mean(axis=-1, keepdims=True)
high_passed = mne.filter.filter_data(gaze, sfreq, l_freq=4, h_freq=None)

# %% tags=["hide-input"]
figure, axes = viz.panels(2, height=2.6, sharey=True)
for ax, title, x in zip(axes, ("As recorded", "Above 4 Hz"), (gaze, high_passed), strict=True):
    ax.plot(times, x.mean(axis=0).T, label=list(map(viz.plain, classes)))
    ax.set(title=title, xlabel="Time from the cue (s)")
axes[0].set_ylabel(viz.plain(f"{names[f7]} minus {names[f8]} (µV)"))
axes[1].legend()
chapter.show(figure, f"The voltage across the eyes, averaged over {len(gaze)} people.")

# %% tags=["remove-cell"]
apart = [np.abs(x.mean(axis=0)[0] - x.mean(axis=0)[-1]).max() for x in (gaze, high_passed)]
chapter.expect("the classes part by 100 µV", lambda: 90 < apart[0] < 110)
chapter.expect("the high-pass removes most", lambda: apart[0] / 100 < apart[1] < apart[0] / 5)

# %% [markdown]
# Half a second after the cue the classes are 100 µV apart, far more than the rhythms that we worked
# so hard to see. A network that is given this signal will [learn to read the
# eyes](inflation.ipynb#decoding-the-eyes), and score very well without decoding any imagery. A
# *high-pass* filter, which keeps only what is faster than 4 Hz, removes all but a small wiggle.
# From the next chapter on, PhysioNet's recordings pass through it first.
#
# ## Try it
#
# Each exercise has a gap to fill, and the page runs on if you leave it open.
#
# ### Exercise 1: another spatial filter
#
# The Laplacian needs to know where the electrodes are. The **common average reference** does not:
# it subtracts the mean of *all* channels from each. Write it as a matrix, and compare its map with
# the one above.


# %%
def common_average(n_chans: int) -> np.ndarray:
    """A matrix (channels, channels) that subtracts the mean of all channels from each."""
    raise NotImplementedError  # your code here


def check_reference(make: Callable) -> None:
    assert make(3).shape == (3, 3), "Give a row and a column for each channel."
    assert np.allclose(make(3) @ [1, 2, 6], [-2, -1, 3]), "The mean of 1, 2 and 6 is 3."
    change = change_of_power(make(len(names)) @ band_pass(raw), labels)
    figure = heads(change[..., during].mean(axis=-1), 90)
    chapter.show(figure, f"Subject {chosen} with a common average reference.")


with exercise():
    check_reference(common_average)


# %% tags=["solution", "hide-cell"]
def solved_common_average(n_chans: int) -> np.ndarray:
    return np.eye(n_chans) - 1 / n_chans


check_reference(solved_common_average)

# %% tags=["remove-cell"]
wide = change_of_power(solved_common_average(len(names)) @ band_pass(raw), labels)
wide = wide[..., during].mean(axis=-1)
chapter.expect("the spots are wider", lambda: (wide < -30).sum(1) > (one_person < -30).sum(1))

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# The same two spots appear, but they are wider. The common average removes what the whole head
# shares, and the Laplacian also removes what a neighbourhood shares.
#
# </details>
#
# ### Exercise 2: predict, then run
#
# We squared each trial and then averaged. Averaging is a fine way to remove noise, so why not
# average the trials first, and square the result? Guess how much of the power will be left, then
# find out.


# %%
def power_of_the_mean(x: np.ndarray) -> float:
    """Average (trials, times) over trials, and return the power of the result."""
    raise NotImplementedError  # your code here


def check_averaging(power: Callable) -> None:
    assert np.isclose(power(np.array([[1.0, 3], [3, -3]])), 2), "The mean trial is [2, 0]."
    share = power(rhythms[:, c3]) / np.mean(rhythms[:, c3] ** 2)
    print(f"The mean of {len(rhythms)} trials keeps {share:.1%} of their power.")


with exercise():
    check_averaging(power_of_the_mean)


# %% tags=["solution", "hide-cell"]
def solved_power_of_the_mean(x: np.ndarray) -> float:
    return np.mean(x.mean(axis=0) ** 2)


check_averaging(solved_power_of_the_mean)

# %% [markdown]
# <details><summary>What happens, and why</summary>
#
# Almost nothing is left: about one part in 45, for 45 trials. The rhythm keeps its own time, so at
# any moment after the cue it is at a crest in some trials and in a trough in others, and they
# cancel just as noise does. No weighted sum of samples can measure such a rhythm. That is why every
# decoder in this book squares the signal, or bends it in some other way, before it averages.
#
# </details>
#
# ### Exercise 3: a band of your own
#
# We lumped mu and beta together. Which of them carries this person's effect? Choose a band and
# look. It must end below 80 Hz, since 160 samples a second can hold nothing faster. The solution
# tries beta alone.


# %%
def my_band() -> tuple[float, float]:
    raise NotImplementedError  # return (low, high), in hertz


with exercise():
    mine = change_of_power(laplacian @ band_pass(raw, *my_band()), labels)
    over_time(mine, f"Subject {chosen}'s power in your band.")

# %% tags=["solution", "hide-cell"]
beta = change_of_power(laplacian @ band_pass(raw, 13, 30), labels)
over_time(beta, f"Subject {chosen}'s power at 13–30 Hz.")

# %% tags=["remove-cell"]
mu = change_of_power(laplacian @ band_pass(raw, 8, 13), labels)
gaps = [np.diff(each[..., during].mean(axis=-1), axis=0)[0, [c3, c4]] for each in (beta, mu)]
chapter.expect("beta's lines swap", lambda: gaps[0] * [-1, 1] > 0)
chapter.expect("mu's lie further apart", lambda: abs(gaps[1]) > abs(gaps[0]))

# %% [markdown]
# <details><summary>What the solution finds</summary>
#
# Beta falls too, and the same hand is the lower in each panel, but the lines lie closer together. For this
# person mu tells the hands apart better. People differ in this too, so most decoders keep both.
#
# </details>
#
# ## What to remember
#
# - **Imagery is a change of power**, at 8–30 Hz, strongest over the opposite hemisphere. When each
#   crest arrives tells you nothing.
# - **Three steps uncover it:** a filter in time, a filter in space, and a mean of squares.
# - **People differ enormously**, and the eyes are louder than the brain.
#
# We chose the band and the spatial filter by hand, and averaged many trials. The [next
# chapter](classical.ipynb) lets the data choose, and decides from a single trial.

# %% tags=["remove-cell"]
left_over = solved_power_of_the_mean(rhythms[:, c3]) / np.mean(rhythms[:, c3] ** 2)
chapter.expect("about one part in 45 is left", lambda: 0.6 < 45 * left_over < 1.6)

# %% tags=["hide-input"]
chapter.finish()
