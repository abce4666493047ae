"""What every format's reader returns, and the checks that they all share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg.data.trials import stretches
from mieeg.data.units import UNITS, check_amplitude
from mieeg_lab.readers.clocks import Timeline
from mieeg_lab.readers.limits import check_values
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.roles import Chosen

_SPELLINGS = {
    "V": "v|volts?",
    "mV": "mv|millivolts?",
    "uV": "[uµμ]v|microvolts?",
    "nV": "nv|nanovolts?",
}


@dataclass
class Recording:
    """One file's signal and markers.

    Attributes
    ----------
    signal : ndarray of shape ([trials,] channels, times)
        In volts once :meth:`finish` has run, with NaN in gaps.
    channels : Chosen
    sfreq : float
    events : DataFrame
        Each marker's ``name``, its ``onset`` in seconds and, if it labels a stretch of samples,
        its ``duration``. ``span`` is the length of an annotation. For trials that are already
        cut, one row each.
    units : list of str or None
        Each channel's unit as the file states it.
    ignored : list of str
        The channels that were not read.
    notes : list of str
        What was assumed or looks suspect.
    tmin : float
        When trials that are already cut begin.
    positions : mne.channels.DigMontage or None
    timeline : Timeline
        Long gaps are shortened in ``signal``; :meth:`index` finds a time's sample.
    stamps : ndarray of shape (2, stamps) or None
        Times on the recorder's own clock, and the same in seconds from the first sample.
    layout : str
        The recorder or the arrangement that was recognised, if any.
    labelled : bool
        Whether every event is a trial.
    dropped : dict
        The electrodes that were left out, and why.
    stuck : dict
        The electrodes that hold one value for half a second or more, and for what share in all.
    """

    signal: np.ndarray
    channels: Chosen
    sfreq: float
    events: pd.DataFrame
    units: list[str | None]
    ignored: list[str]
    notes: list[str] = field(default_factory=list)
    tmin: float = 0.0
    positions: mne.channels.DigMontage | None = None
    timeline: Timeline = field(default_factory=Timeline)
    stamps: np.ndarray | None = None
    layout: str = ""
    labelled: bool = False
    dropped: dict[str, str] = field(default_factory=dict)
    stuck: dict[str, float] = field(default_factory=dict)

    def info(self) -> mne.Info:
        """Return the channels and rate as MNE describes them."""
        info = mne.create_info(self.channels.names, self.sfreq, self.channels.kinds)
        if self.positions is not None:
            info.set_montage(self.positions, on_missing="ignore", verbose="error")
        return info

    @property
    def is_cut(self) -> bool:
        """Whether the file holds trials, and not a continuous run."""
        return self.signal.ndim == 3

    @property
    def eeg(self) -> np.ndarray:
        """The signal without its EOG."""
        return self.signal[..., : self.channels.kinds.count("eeg"), :]

    @property
    def seconds(self) -> float:
        """From the first sample to the end of the last, gaps included; or one trial's length."""
        return float(self.timeline.count(self.signal.shape[-1])) / self.sfreq

    def index(self, onsets: Any) -> np.ndarray:
        """Return the place in :attr:`signal` of each time, in seconds from the first sample."""
        return self.timeline.index(np.asarray(onsets, float) * self.sfreq)

    def finish(self, options: Options, check_size: bool = True) -> "Recording":
        """Drop dead channels, mark gaps and convert to volts: the same in every format."""
        self.signal = np.array(self.signal, dtype=float, copy=None)
        self.signal[np.isinf(self.signal)] = np.nan
        if options.sfreq and abs(options.sfreq / self.sfreq - 1) > 0.01:
            raise ValueError(f"it states {self.sfreq:g} Hz, but --sfreq says {options.sfreq:g}.")
        self._drop_dead(options)
        self._mark_gaps()
        self._to_volts(options.unit)
        if check_size and (pieces := self.pieces()).size:
            check_amplitude(pieces * 1e6, str(self.units[0]))
        return self

    def _drop_dead(self, options: Options) -> None:
        others = (0, 2) if self.is_cut else 1
        flat = ~(np.fmax.reduce(self.signal, others) > np.fmin.reduce(self.signal, others))
        n_eeg, filled = self.channels.kinds.count("eeg"), np.isfinite(self.signal).sum(others)
        blank = ~flat & (2 * filled < filled.max())  # it would cost most of the trials
        if (flat | blank)[:n_eeg].all():
            raise ValueError("every EEG channel is flat.")
        names = np.array(self.channels.names)
        for what, mask in (("flat", flat), ("mostly blank", blank)):
            if mask.any() and options.needed is not None:
                raise ValueError(f"the decoder needs {listing(names[mask])}, which is {what} here.")
            if mask.any():
                self.notes.append(f"Dropped {what} channel(s): {listing(names[mask])}.")
                self.dropped |= dict.fromkeys(names[mask].tolist(), what)
        if len(kept := np.flatnonzero(~(flat | blank))) < len(names):
            self.signal, self.units = self.signal[..., kept, :], [self.units[i] for i in kept]
            self.channels = Chosen(*([column[i] for i in kept] for column in self.channels))  # type: ignore[index, arg-type]

    def _mark_gaps(self) -> None:
        """Recorders fill a gap with NaN, or hold every channel at one value."""
        eeg, shortest = self.eeg, max(round(0.1 * self.sfreq), 10)
        same = eeg[..., 1:] == eeg[..., :-1]
        gaps = np.isnan(eeg).any(axis=-2) | lasting(same.all(axis=-2), shortest)
        np.moveaxis(self.signal, -2, 0)[:, gaps] = np.nan
        if self.is_cut and gaps.any():
            self.notes.append(f"The signal has gaps in {gaps.any(axis=1).sum()} trial(s).")
        elif gaps.any():
            first = self.timeline.count(gaps.argmax()) / self.sfreq
            self.notes.append(
                f"The signal has {len(stretches(gaps))} gap(s), the first at {first:.1f} s."
            )
        for index, name in enumerate(self.channels.names[: eeg.shape[-2]]):
            stuck = lasting(same[..., index, :] & ~gaps[..., 1:], 5 * shortest)
            if stuck.any():
                self.stuck[name] = stuck.sum() / np.sum(~gaps)
        if stuck_for := [f"{name} ({share:.1%})" for name, share in self.stuck.items()]:
            self.notes.append(
                f"Stuck at one value, as at the amplifier's limit, for some of the time: "
                f"{listing(stuck_for)}. --channels can leave a channel out."
            )

    def _to_volts(self, unit: str | None) -> None:
        stated = self.units[: self.channels.kinds.count("eeg")]
        unit_of = [unit or own for own in self.units]
        if None in unit_of:
            usual = next(filter(None, stated), None) or self._guess_unit()
            unit_of = [own or usual for own in unit_of]
        self.units = unit_of
        self.signal *= np.array([UNITS[str(own)] for own in unit_of])[:, None]

    def pieces(self) -> np.ndarray:
        """Return up to 200 unbroken seconds of EEG (seconds, channels, times), without offsets."""
        eeg, length = self.eeg, min(round(self.sfreq) + 1, self.signal.shape[-1])
        if eeg.ndim == 2:
            starts = np.linspace(0, eeg.shape[1] - length, min(eeg.shape[1] // length + 8, 200))
            eeg = np.stack([eeg[:, at : at + length] for at in np.unique(starts.astype(int))])
        pieces = eeg[:: len(eeg) // 200 + 1 if self.is_cut else 1, :, :length]
        pieces = pieces[np.isfinite(pieces).all(axis=(1, 2))]
        return pieces - pieces.mean(axis=-1, keepdims=True)

    def _guess_unit(self) -> str:
        """Units lie a thousand apart, so at most one gives a signal of EEG's size."""
        pieces = self.pieces()
        spread = float(np.median(pieces.std(axis=-1))) if pieces.size else np.nan
        for unit in ("V", "mV", "uV"):
            if 0.5e-6 < spread * UNITS[unit] < 400e-6:
                self.notes.append(
                    f"The file states no unit. It was read as {unit}, in which it has the size "
                    "of EEG; --unit says otherwise."
                )
                return unit
        raise ValueError(
            f"it states no unit, and numbers that vary by {spread:.3g} do not look like EEG in "
            "V, mV or uV. State the unit with --unit."
        )


def parse_unit(text: object) -> str | None:
    """Return ``"uV"`` for ``"microvolts"`` and the like; None if the text names no voltage."""
    matches = (unit for unit, p in _SPELLINGS.items() if re.fullmatch(p, str(text).strip(), re.I))
    return next(matches, None)


def stack_trials(pieces: Sequence[np.ndarray], enough: float) -> np.ndarray:
    """Stack trials (channels, times) at one length, which need not pass ``enough`` samples.

    A trial much shorter than the others ends in a gap, and so does not shorten them all.
    """
    lengths = np.array([piece.shape[-1] for piece in pieces])
    length = lengths[lengths >= min(0.9 * np.median(lengths), enough)].min()
    check_values(len(pieces) * len(pieces[0]) * length)
    signal = np.full((len(pieces), len(pieces[0]), length), np.nan)
    for trial, piece in zip(signal, pieces, strict=True):
        trial[:, : piece.shape[-1]] = piece[:, :length]
    return signal


def lasting(same: np.ndarray, shortest: int) -> np.ndarray:
    """Return the samples (..., times) that are held for at least ``shortest`` steps.

    ``same`` (..., times − 1) says whether each sample equals the next.
    """
    steps = np.zeros((*same.shape[:-1], same.shape[-1] + 1), bool)
    steps[..., :-1] = same
    runs, held = stretches(steps.ravel()), np.zeros(steps.size, bool)
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= shortest]:
        held[start : stop + 1] = True
    return held.reshape(steps.shape)
