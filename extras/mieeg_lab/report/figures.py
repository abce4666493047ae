"""The report's figures. They work with any number of channels, placed or not."""

from collections.abc import Mapping

import mne
import numpy as np
from matplotlib.figure import Figure

from mieeg import viz
from mieeg.data.channels import CHANNELS_2A
from mieeg.data.trials import stretches
from mieeg.viz.style import PALETTE, panels, plain
from mieeg_lab.quality import Quality
from mieeg_lab.report.measures import BANDS, Rhythms
from mieeg_lab.report.session import Excerpt
from mieeg_lab.workflow import Trained

_MOST_TRACES = 16
_TELLING = ("C3", "Cz", "C4", "Fp1", "Fp2", "Oz", "T7", "T8", "Fz", "Pz", *CHANNELS_2A)
BAND_NAMES = [f"{name}, {low}–{high} Hz" for name, (low, high) in BANDS.items()]


def label(text: object) -> str:
    """Return a user's name short enough for a figure."""
    return plain(text if len(str(text)) <= 30 else f"{str(text)[:29]}…")


def traces(excerpt: Excerpt, classes: list[str]) -> Figure:
    """Draw a file's cues from start to end, and below them a stretch of its signal.

    Parameters
    ----------
    signals : mapping of str to array of shape (rows, times)
        Each panel's title and its signals.
    sfreq : float
        In hertz.
    names : sequence of str
    unit : str
        Of the signals, for the axis.
    start : float
    """
    rank = {name: place for place, name in reversed(list(enumerate(_TELLING)))}
    order = np.argsort([rank.get(name, len(_TELLING)) for name in excerpt.names], kind="stable")
    rows = np.sort(order[:_MOST_TRACES])
    signal = excerpt.signal[rows].copy()
    for start, stop in stretches(np.isfinite(signal).all(axis=0)):
        piece = signal[:, start:stop] - signal[:, start:stop].mean(axis=1, keepdims=True)
        if excerpt.sfreq > 90 and stop - start > 1:
            piece = mne.filter.filter_data(piece, excerpt.sfreq, 1, 40, verbose="error")
        signal[:, start:stop] = piece
    step = float(f"{7 * np.nanmedian(np.nanstd(signal, axis=1)):.1g}") or 1.0
    figure, (overview, ax) = panels(
        1, 2, height=1.3 + 0.11 * len(rows), height_ratios=[1, 2.5 + 0.4 * len(rows)]
    )
    ax.plot(excerpt.times, signal.T - step * np.arange(len(rows)), color="0.15", lw=0.45)
    ax.set_yticks(-step * np.arange(len(rows)), [label(excerpt.names[row]) for row in rows])
    cues, span = excerpt.cues["label"].astype(str), excerpt.times[[0, -1]]
    for index, name in enumerate(classes or cues.value_counts().index[:6]):
        onsets, colour = excerpt.cues["onset"][cues == name], PALETTE[index % 10]
        overview.vlines(onsets, 0, 1, color=colour, label=label(name))
        for onset in onsets[onsets.between(*span)]:
            ax.axvline(onset, color=colour, lw=1.5)
    overview.axvspan(*span, color="0.88", zorder=0, lw=0)
    overview.set(xlim=(0, excerpt.seconds), yticks=[], ylabel="Cues", title=plain(excerpt.file))
    across = "Time, with the trials end to end (s)" if excerpt.is_cut else "Time (s)"
    ax.set(xlim=span, ylim=(-step * len(rows), step), xlabel=across)
    ax.set_ylabel(f"Channels, {step:g} µV apart")
    if len(cues):
        figure.legend(*overview.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def spectra(quality: Quality) -> Figure:
    """Draw each channel's spectrum. Of many, only those with a fault, C3 and C4 are named."""
    figure, (ax,) = panels(height=3.2)
    faults = (
        group for what, groups in quality.faults.items() if what != "bridged" for group in groups
    )
    faulty = [name for group in faults for name in group if name in quality.names]
    named = list(dict.fromkeys([n for n in ("C3", "C4") if n in quality.names] + faulty))[:10]
    named = quality.names if len(quality.names) <= 10 else named
    shown = (quality.frequencies > 0) & (quality.frequencies <= 70)
    for name, power in zip(quality.names, quality.power[:, shown].clip(1e-6), strict=True):
        style = {"color": "0.75", "lw": 0.6, "zorder": 1}
        if name in named:
            style = {"color": PALETTE[named.index(name)], "label": label(name)}
        ax.semilogy(quality.frequencies[shown], power, **style)
    ax.axvspan(*BANDS["mu"], color="0.94", zorder=0, lw=0)
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    if named:
        figure.legend(loc="outside right upper")
    return figure


def courses(rhythms: Rhythms, channels: list[str]) -> Figure:
    """Draw each class's band power over time at some channels, with its standard error."""
    figure, axes = panels(len(channels), len(BANDS), height=2.0, sharex=True, sharey="row")
    for ax, (band, column) in zip(axes, np.ndindex(len(BANDS), len(channels)), strict=True):
        course = rhythms.course[:, band, rhythms.names.index(channels[column])]
        for index, name in enumerate(np.unique(rhythms.labels)):
            own, colour = course[rhythms.labels == name], PALETTE[index % 10]
            mean, error = own.mean(axis=0), own.std(axis=0) / np.sqrt(max(len(own) - 1, 1))
            ax.plot(rhythms.times, mean, color=colour, label=label(name))
            ax.fill_between(
                rhythms.times, mean - error, mean + error, color=colour, alpha=0.2, lw=0
            )
        ax.axhline(0, color="0.6", lw=0.7)
        ax.axvline(0, color="0.6", lw=0.7)
        ax.set_title(label(channels[column]) if band == 0 else "")
        ax.set_xlabel("Time from the cue (s)" if band else "")
        ax.set_ylabel("" if column else BAND_NAMES[band])
    figure.supylabel("Change in power (dB)", size="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def maps(values: Mapping[str, np.ndarray], names: list[str], meaning: str) -> Figure:
    """Draw (bands, channels) for each class: on the head, or as bars if places are unknown."""
    figure = viz.scalp_maps(dict(list(values.items())[:6]), names, meaning, BAND_NAMES)
    for ax in figure.axes:
        if len(ax.containers):
            figure.set_figheight(4.2)
            ax.tick_params("x", labelbottom=figure.axes.index(ax) >= min(len(values), 6))
            ax.axhline(0, color="0.3", lw=0.7)
            ax.set_xticks(ax.get_xticks()[:: len(names) * len(values) // 50 + 1])
            ax.tick_params("x", labelrotation=90 * (len("".join(names)) * len(values) > 70))
    return figure


def score(trained: Trained, chance: float) -> Figure:
    """Draw the accuracy with its interval, each fold's, and what guessing reaches."""
    figure, (ax,) = panels(height=1.9)
    low, high = 100 * np.array(trained.interval)
    ax.axvspan(0, 100 * trained.threshold, color="0.9", lw=0, label="within reach of guessing")
    ax.axvline(100 * chance, color="0.4", ls=":", label="chance")
    folds = 100 * trained.table["accuracy"]
    ax.scatter(
        folds, np.linspace(0.85, 1.15, len(folds)), color=PALETTE[0], alpha=0.6, clip_on=False
    )
    ax.plot([low, high], [0, 0], color="black", label="95% interval")
    ax.scatter(100 * trained.accuracy, 0, 60, color="black", zorder=3, clip_on=False)
    ax.set(xlim=(0, 100), ylim=(-0.6, 1.6), xlabel="Held-out accuracy (%)")
    ax.set_yticks([0, 1], ["All trials", "Each fold"])
    figure.legend(loc="outside lower center", ncols=3)
    return figure
