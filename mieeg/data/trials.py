"""Cutting recordings into ``mne.Epochs`` of one shape, and joining them."""

import warnings
from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from mieeg._compat.names import forwarding
from mieeg._helpers.checks import listing
from mieeg.data.channels import TEMPLATE_MONTAGE, find_channels
from mieeg.data.units import LAPLACIAN

SPAN = (-1.0, 4.0)  # seconds around the start of imagery
GROUPS = ("subject", "session", "run")

__getattr__ = forwarding(__name__)


def make_epochs(
    data: np.ndarray, info: mne.Info, tmin: float, metadata: pd.DataFrame
) -> mne.EpochsArray:
    """Wrap trials as Epochs whose event names are the ``label`` column.

    Parameters
    ----------
    data : ndarray of shape (trials, channels, times)
        In volts.
    info : mne.Info
        Channel names, types and the sampling rate. Known names get template positions.
    tmin : float
        Time of the first sample, in seconds from the start of imagery.
    metadata : DataFrame
        One row per trial.
    """
    names, codes = np.unique(
        metadata["label"].astype(object).fillna("unlabelled").to_numpy(str), return_inverse=True
    )
    starts = np.arange(len(data)) * data.shape[-1]
    epochs = mne.EpochsArray(
        data,
        info,
        events=np.column_stack([starts, np.zeros_like(starts), codes + 1]),
        tmin=tmin,
        event_id={str(name): code + 1 for code, name in enumerate(names)},
        metadata=metadata.reset_index(drop=True),
        proj=False,
        verbose="error",
    )
    if epochs.get_montage() is None:
        epochs.set_montage(TEMPLATE_MONTAGE, on_missing="ignore", verbose="error")
    return epochs


def without_artefacts(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Drop the trials whose ``artefact`` metadata is true."""
    flagged = epochs.metadata.get("artefact", pd.Series(False)).eq(True)
    return epochs.drop(np.flatnonzero(flagged), verbose="error")


def labels_of(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return each trial's class: the ``label`` metadata, or else its event's name."""
    if epochs.metadata is not None and "label" in epochs.metadata:
        column = epochs.metadata["label"]
        if column.isna().any():
            raise ValueError(
                f"{column.isna().sum()} of {len(column)} trials have no label. "
                "Give their label file with labels= (--labels)."
            )
        return np.array(column.tolist())
    names = {code: name for name, code in epochs.event_id.items()}
    return np.array([names[code] for code in epochs.events[:, 2]])


def describe_trials(epochs: mne.BaseEpochs, **defaults: object) -> pd.DataFrame:
    """Return the metadata with ``subject``, ``session``, ``run`` and ``label`` filled in."""
    table = pd.DataFrame(index=range(len(epochs)))
    if epochs.metadata is not None:
        table = epochs.metadata.reset_index(drop=True)
    fallback = {"subject": 1, "session": "0", "run": "0", **defaults}
    absent = {name: value for name, value in fallback.items() if name not in table}
    return table.assign(**absent, label=table["label"] if "label" in table else labels_of(epochs))


def high_pass_of(trials: pd.DataFrame) -> float | None:
    """Return the ``high_pass`` that all these trials were loaded with, if there is one."""
    values = set(trials.get("high_pass", ()))
    value = values.pop() if len(values) == 1 else None
    return float(value) if isinstance(value, float | int) and value > 0 else None


def stretches(mask: np.ndarray) -> np.ndarray:
    """Return where each unbroken run of true values starts and stops, as (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def laplacian_as_eeg(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return loaded Epochs of current source density as EEG in V/cm², and others as they are."""
    fiff, channels = mne.io.constants.FIFF, epochs.info["chs"]
    names = [each["ch_name"] for each in channels if each["coil_type"] == fiff.FIFFV_COIL_EEG_CSD]
    if not names or "eeg" in epochs:
        return epochs
    epochs = epochs.copy().apply_function(lambda x: x * LAPLACIAN, names, verbose="error")
    for channel in epochs.info["chs"]:  # set_channel_types knows no way back from V/m²
        if channel["ch_name"] in names:
            channel.update(coil_type=fiff.FIFFV_COIL_EEG, unit=fiff.FIFF_UNIT_V)
    return epochs


def filter_run(raw: mne.io.BaseRaw, high_pass: float) -> mne.io.BaseRaw:
    """High-pass a recording in place, as ``raw.filter(high_pass, None)`` does.

    Each stretch between gaps of NaN is filtered by itself, so that a gap does not spread.
    """
    sfreq = raw.info["sfreq"]
    if not high_pass < sfreq / 2:
        raise ValueError(f"high_pass must be below {sfreq / 2:g} Hz, half the sampling rate.")
    whole = np.isfinite(raw.get_data()).all(axis=0)
    if whole.all():
        return raw.filter(high_pass, None, verbose="error")
    picks = mne.pick_types(raw.info, eeg=True, exclude=())
    for start, stop in stretches(whole):
        stretch = raw.get_data(picks, int(start), int(stop))
        raw[picks, start:stop] = mne.filter.filter_data(
            stretch, sfreq, high_pass, None, verbose="error"
        )
    return raw


def room_around(signal: np.ndarray, cues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how many unbroken samples of (channels, times) lie before each cue, and from it on."""
    walls = np.r_[-1, np.flatnonzero(np.isnan(signal).any(axis=0)), signal.shape[1]]
    following = np.searchsorted(walls, cues).clip(1, len(walls) - 1)
    return cues - walls[following - 1] - 1, walls[following] - cues


def cut_trials(
    raw: mne.io.BaseRaw, trials: pd.DataFrame, shortest: float, cues: np.ndarray | None = None
) -> mne.EpochsArray:
    """Cut a recording into trials of −1 to 4 s, or as much of that as they all have.

    Parameters
    ----------
    raw : mne.io.Raw
        In volts. Samples that are NaN mark a gap, which no trial may cross.
    trials : DataFrame
        One row per trial, with ``label`` and ``onset`` (seconds from the first sample).
    shortest : float
        A trial with fewer seconds of signal than this is dropped with a warning,
        instead of shortening the others.
    cues : ndarray of int, optional
        Each trial's first sample, if its onset does not say.
    """
    sfreq, signal = raw.info["sfreq"], raw.get_data()
    onsets = trials["onset"].to_numpy(float)
    cues = np.round(onsets * sfreq).astype(int) if cues is None else cues
    before, after = room_around(signal, cues)
    whole = (before >= 0) & (after >= round(shortest * sfreq))
    if not whole.any():
        raise ValueError(
            f"No trial has {shortest:g} s of unbroken signal after its cue. "
            "If trials are shorter, say so with --window START,END (tmax=END)."
        )
    if not whole.all():
        warnings.warn(
            f"Dropped {np.sum(~whole)} of {len(cues)} trials that touch a gap or an end of the "
            f"recording, at {listing(f'{onset:.1f}' for onset in onsets[~whole])} s.",
            stacklevel=2,
        )
    before = min(before[whole].min(), round(-SPAN[0] * sfreq))
    after = min(after[whole].min(), round(max(SPAN[1], shortest) * sfreq))
    data = np.stack([signal[:, cue - before : cue + after] for cue in cues[whole]])
    return make_epochs(data, raw.info, -before / sfreq, trials[whole])


def pick_channels(epochs: mne.BaseEpochs, channels: Sequence[str]) -> mne.BaseEpochs:
    """Keep the named channels, in that order, and any EOG."""
    picks = find_channels(channels, epochs.ch_names)
    eog = [i for i in mne.pick_types(epochs.info, eog=True) if i not in picks]
    return epochs.pick([*picks, *eog], verbose="error")


def join(parts: Sequence[mne.BaseEpochs]) -> mne.EpochsArray:
    """Stack Epochs, matching channels by name, at the first one's rate, over their common times."""
    first = parts[0]
    sfreq = first.info["sfreq"]
    parts = [
        part if part.info["sfreq"] == sfreq else part.copy().resample(sfreq, verbose="error")
        for part in parts
    ]
    starts = [round(part.tmin * sfreq) for part in parts]
    start = max(starts)
    stop = min(own + len(part.times) for own, part in zip(starts, parts, strict=True))
    if stop <= start:
        raise ValueError("These trials have no stretch of time in common.")
    data = np.empty((sum(map(len, parts)), len(first.ch_names), stop - start))
    filled = 0
    for own, part in zip(starts, parts, strict=True):
        picks = find_channels(first.ch_names, part.ch_names)
        signal = part.get_data(copy=False, verbose="error")
        data[filled : filled + len(part)] = signal[:, picks, start - own : stop - own]
        filled += len(part)
    info = first.info.copy()
    info["bads"] = [n for n in first.ch_names if any(n in part.info["bads"] for part in parts)]
    metadata = pd.concat([describe_trials(part) for part in parts])
    return make_epochs(data, info, start / sfreq, metadata)
