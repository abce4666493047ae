"""What Epochs, or a bare array, say about their channels, sessions and labels."""

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mieeg._helpers.checks import listing
from mieeg.data.signals import Layout
from mieeg.data.trials import labels_of


def good_channels(
    trials: mne.BaseEpochs | np.ndarray, layout: Layout
) -> tuple[list[str], list[str]]:
    """The names of the good EEG channels, and of the EOG channels."""
    if not isinstance(trials, mne.BaseEpochs):
        return list(layout.ch_names), []
    eeg, eog = (mne.pick_types(trials.info, **{kind: True}) for kind in ("eeg", "eog"))
    if not len(eeg):
        raise ValueError(f"None of these is a good EEG channel: {listing(trials.ch_names)}.")
    return [trials.ch_names[i] for i in eeg], [trials.ch_names[i] for i in eog]


def session_numbers(trials: mne.BaseEpochs | np.ndarray) -> np.ndarray:
    """A number for each trial's person and session. An array is one session."""
    if not isinstance(trials, mne.BaseEpochs):
        return np.zeros(len(trials), dtype=int)
    table = pd.DataFrame(index=range(len(trials))) if trials.metadata is None else trials.metadata
    table = table.reindex(columns=["subject", "session"])
    return table.groupby(list(table), sort=False, dropna=False).ngroup().to_numpy()


def given_labels(trials: mne.BaseEpochs | np.ndarray, y: ArrayLike | None) -> np.ndarray:
    """``y``, or else the Epochs' own labels."""
    if y is None:
        if not isinstance(trials, mne.BaseEpochs):
            raise ValueError("An array has no labels: give y.")
        return labels_of(trials)
    if np.shape(y) != (len(trials),):
        raise ValueError(f"{len(trials)} trials need as many labels, not y of shape {np.shape(y)}.")
    if missing := pd.isna(np.asarray(y)).sum():
        raise ValueError(f"{missing} of {len(trials)} trials have no label.")
    labels = np.array(np.asarray(y).tolist())
    return np.char.decode(labels, "utf-8") if labels.dtype.kind == "S" else labels  # as from HDF5
