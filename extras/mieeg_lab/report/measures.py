"""What a session's trials show: the rhythms, the decoder's patterns, and shortcuts to the class."""

import re
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd
from scipy import signal, stats
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mieeg.data.trials import labels_of
from mieeg.decoder import Decoder
from mieeg.evaluation.protocols import split
from mieeg.evaluation.statistics import chance_threshold

BANDS = {"mu": (8, 13), "beta": (14, 30)}  # hertz
_MOTOR = r"(?i)(fc|c|cp|fcc|ccp)(z|[1-6]h?)"
_MUSCLE = 35  # hertz, above which the scalp's muscles are louder than the rhythms
_FRONTAL = r"(?i)fp.*|af.*|f(7|8|9|10)"


@dataclass(frozen=True)
class Rhythms:
    """Band power around the cue, in decibels from the baseline, or else from the mean trial.

    Attributes
    ----------
    names : list of str
    labels : ndarray of shape (trials,)
    times : ndarray of shape (windows,)
        The middles of half-second windows, in seconds from the cue.
    course : ndarray of shape (trials, bands, channels, windows)
    during : ndarray of bool, of shape (windows,)
        The windows that count as imagery.
    has_baseline : bool
    """

    names: list[str]
    labels: np.ndarray
    times: np.ndarray
    course: np.ndarray
    during: np.ndarray
    has_baseline: bool

    @property
    def change(self) -> np.ndarray:
        """The mean during imagery, as (trials, bands, channels)."""
        return self.course[..., self.during].mean(axis=-1)

    def over_the_motor_cortex(self) -> "Rhythms | None":
        """Return only the electrodes that lie there, or None if none is known to."""
        rows = [row for row, name in enumerate(self.names) if re.fullmatch(_MOTOR, name)]
        names = [self.names[row] for row in rows]
        return replace(self, names=names, course=self.course[:, :, rows]) if rows else None

    def weakening(self) -> pd.DataFrame:
        """Return each class's clearest fall in power, and whether it is ``clear`` of chance.

        That is a one-sided t-test at 5 %, corrected for the channels, bands and classes tried.
        """
        rows, classes = [], np.unique(self.labels)
        for label in classes:
            own, others = self.change[self.labels == label], self.change[self.labels != label]
            if self.has_baseline:
                test = stats.ttest_1samp(own, 0, alternative="less")
            else:
                test = stats.ttest_ind(own, others, alternative="less")
            p = np.nan_to_num(test.pvalue, nan=1.0)
            band, channel = np.unravel_index(p.argmin(), p.shape)
            percent = 100 * (10 ** (own[:, band, channel].mean() / 10) - 1)
            clear = p.min() * p.size * len(classes) < 0.05
            rows.append([label, self.names[channel], list(BANDS)[band], percent, clear])
        return pd.DataFrame(rows, columns=["label", "channel", "band", "percent", "clear"])


def measure_rhythms(epochs: mne.BaseEpochs) -> Rhythms | None:
    """Return the trials' rhythms, or None if they are too short or too slowly sampled."""
    sfreq, picks = epochs.info["sfreq"], mne.pick_types(epochs.info, eeg=True)
    length = round(sfreq / 2)
    if sfreq < 60 or len(epochs.times) < length:
        return None
    powers = []
    for trial in epochs.get_data(copy=False):
        frequencies, times, power = signal.spectrogram(
            trial[picks] * 1e6, sfreq, "hann", length, length - length // 2, detrend="linear"
        )
        inside = [
            (frequencies > low - 0.5) & (frequencies < high + 0.5) for low, high in BANDS.values()
        ]
        powers.append([power[:, band].mean(axis=1) for band in inside])
    course, times = 10 * np.log10(np.array(powers) + 1e-12), times + epochs.tmin
    before, during = times < -0.24, times > 0.74
    during = during if during.any() else times >= min(0.24, times[-1])
    if has_baseline := bool((before & ~during).any()):
        course -= course[..., before].mean(axis=-1, keepdims=True)
    else:
        course -= course.mean(axis=(0, -1), keepdims=True)
    names = [epochs.ch_names[index] for index in picks]
    return Rhythms(names, labels_of(epochs).astype(str), times, course, during, has_baseline)


def patterns(decoder: Decoder, epochs: mne.BaseEpochs) -> dict[str, np.ndarray]:
    """Return how each channel's power, as (bands, channels), correlates with each class's output.

    Unlike a network's weights, such a pattern shows where the signal that it uses comes from.
    """
    epochs = epochs[:: len(epochs) // 300 + 1]
    rhythms = measure_rhythms(epochs.copy().crop(tmin=max(epochs.tmin, 0)))
    if rhythms is None:
        return {}
    output = np.log(decoder.predict_proba(epochs).clip(1e-9))
    output, power = (
        np.nan_to_num(stats.zscore(each))
        for each in (output - output.mean(axis=1, keepdims=True), rhythms.change)
    )
    maps = np.einsum("tk,tbc->kbc", output, power) / len(epochs)
    return dict(zip(map(str, decoder.classes_), maps, strict=True))


def shortcuts(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """Score a linear model on each signal that is no imagery: slow, near the eyes, or of muscle.

    Returns
    -------
    DataFrame
        For ``slow`` and, where the recording has them, ``frontal`` and ``muscle``: the held-out
        ``accuracy``, and the ``threshold`` that guessing exceeds one time in forty. Empty if there
        are too few trials.
    """
    trials, labels = epochs.metadata.reset_index(drop=True), labels_of(epochs).astype(str)
    groups = trials.get("group", pd.Series(trials.index))
    separate, rows = groups.groupby(labels).nunique(), {}
    if len(separate) > 1 and separate.min() > 2:
        folds = split(trials.assign(label=labels), "k-fold", min(5, separate.min()))
        commonest = pd.Series(labels).value_counts(normalize=True).max()
        threshold = chance_threshold(groups.nunique(), commonest, alpha=0.025)
        model = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(0, 5, 6)))
        for name, features in _shortcut_features(epochs).items():
            guesses = cross_val_predict(model, features, labels, cv=[fold[1:] for fold in folds])
            rows[name] = [np.mean(guesses == labels), threshold]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["accuracy", "threshold"])


def _shortcut_features(epochs: mne.BaseEpochs) -> dict[str, np.ndarray]:
    data, sfreq = epochs.get_data(copy=False), epochs.info["sfreq"]
    cue, length = int(np.searchsorted(epochs.times, 0)), max(round(sfreq / 2), 2)
    starts = range(cue, data.shape[-1] - length + 1, max(length // 2, 1))
    if not starts:
        return {}
    # A mean under a half-second Hann window keeps what is below 4 Hz, and none of the rhythms.
    window = np.hanning(length) / np.hanning(length).sum()
    slow = np.stack([data[..., start : start + length] @ window for start in starts], axis=-1)
    slow -= (data[..., :cue] if cue >= length else slow).mean(axis=-1, keepdims=True)
    kinds = np.array(epochs.get_channel_types())
    frontal = (kinds == "eog") | [bool(re.fullmatch(_FRONTAL, name)) for name in epochs.ch_names]
    features = {"slow": slow[:, kinds == "eeg"].reshape(len(data), -1)}
    if frontal.any():
        power = np.log(np.diff(data[:, frontal, cue:]).var(axis=-1) + 1e-30)
        features["frontal"] = np.hstack([slow[:, frontal].reshape(len(data), -1), power])
    if sfreq > 2.4 * _MUSCLE:
        hertz, spectra = signal.welch(data[:, kinds == "eeg", cue:], sfreq, nperseg=length)
        is_hum = (np.abs(hertz - 50) < 3) | (np.abs(hertz - 60) < 3)
        features["muscle"] = np.log(spectra[..., (hertz > _MUSCLE) & ~is_hum].mean(axis=-1) + 1e-30)
    return features
