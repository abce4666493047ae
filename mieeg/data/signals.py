"""From whatever a decoder is given to the samples that it works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import mne
import numpy as np
from scipy import signal

from mieeg._helpers.checks import listing, require_choice
from mieeg._helpers.values import Registered
from mieeg.data.channels import find_channels
from mieeg.data.trials import join, laplacian_as_eeg
from mieeg.data.units import UNITS
from mieeg.data.units import FlatSignalError as FlatSignalError
from mieeg.data.units import check_amplitude as check_amplitude

#: Epochs in volts, a list of them, or an array of shape (trials, channels, times).
Trials: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs] | np.ndarray


@dataclass(frozen=True)
class Layout(Registered):
    """What the axes of an array (trials, channels, times) mean.

    Attributes
    ----------
    ch_names : tuple of str
    sfreq : float
        In hertz.
    tmin : float
        Time of the first sample, in seconds from the start of imagery.
    n_times : int
    unit : str
    """

    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int
    unit: str = "V"

    def __post_init__(self) -> None:
        require_choice("unit", self.unit, UNITS)
        if not self.sfreq > 0:
            raise ValueError(f"sfreq must be positive, not {self.sfreq}.")

    @property
    def tmax(self) -> float:
        """The time at which the last sample ends."""
        return self.tmin + self.n_times / self.sfreq


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What a fit is given, unpacked from Epochs or arrays.

    Attributes
    ----------
    data : ndarray of shape (trials, channels, times)
    layout : Layout
    classes : list
    y, people : ndarray of shape (trials,)
        Each trial's class and subject, numbered from 0.
    ch_names, eog_names : tuple of str
        The channels to decode, and those that record the eyes.
    positions : ndarray of shape (len(ch_names), 3)
    markers : dict
        The class of each marker that started a trial.
    sessions : ndarray of shape (trials,) or None
        Each trial's session, as a number from 0.
    """

    data: np.ndarray
    layout: Layout
    classes: list[Any]
    y: np.ndarray
    people: np.ndarray
    ch_names: tuple[str, ...]
    eog_names: tuple[str, ...]
    positions: np.ndarray
    markers: dict[str, Any]
    sessions: np.ndarray | None = None

    def select(self, trials: np.ndarray) -> "TrainingSet":
        """Return some of the trials."""
        kept = {name: getattr(self, name)[trials] for name in ("data", "y", "people")}
        return replace(self, **kept, sessions=self.session_numbers()[trials])

    def session_numbers(self) -> np.ndarray:
        """Number each trial by its person and session together."""
        sessions = 0 * self.people if self.sessions is None else self.sessions
        return np.unique(self.people * (sessions.max() + 1) + sessions, return_inverse=True)[1]

    sittings = session_numbers  # its released name


@dataclass(frozen=True, eq=False)
class TrialOf:
    """One trial of some Epochs. scikit-learn can split a list of these without copying any."""

    epochs: mne.BaseEpochs
    index: int


def as_trials(X: Trials) -> mne.BaseEpochs | np.ndarray:
    """Return Epochs for Epochs or a list of them, and a 3-D array for anything else."""
    if isinstance(X, list) and X and isinstance(X[0], TrialOf):
        X = X[0].epochs[[trial.index for trial in X]]
    if isinstance(X, list | tuple) and X and all(isinstance(x, mne.BaseEpochs) for x in X):
        X = join(X)
    if isinstance(X, mne.BaseEpochs):
        X = laplacian_as_eeg(X if X.preload else X.copy().load_data())
    else:
        expected = "Trials must be mne.Epochs or an array of shape (trials, channels, times)"
        try:
            X = np.asarray(X, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{expected} with trials of equal length: {error}") from error
        if X.ndim != 3:
            raise ValueError(f"{expected}, not of shape {X.shape}.")
    if not len(X):
        raise ValueError("There are no trials.")
    return X


def resample(x: np.ndarray, old: float, new: float, n_times: int) -> np.ndarray:
    """Resample the last axis from ``old`` to ``new`` hertz, and return ``n_times`` samples."""
    ratio = Fraction(new / old).limit_denominator(1000)
    if ratio != 1:
        x = signal.resample_poly(x, ratio.numerator, ratio.denominator, axis=-1, padtype="edge")
    if x.shape[-1] < n_times:  # rounding at two rates can leave it a sample short
        x = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, n_times - x.shape[-1])], mode="edge")
    return x[..., :n_times]


def cut(
    data: np.ndarray,
    layout: Layout,
    ch_names: Sequence[str],
    span: tuple[float, float],
    skip: float | None = None,
) -> np.ndarray:
    """Return the named channels over ``span`` seconds, in microvolts, at their own rate.

    The span's ends go to the nearest samples, but never to one before ``skip`` seconds.
    """
    first, last = (round(seconds * layout.sfreq) for seconds in span)
    if skip is not None:
        first = max(first, math.ceil(skip * layout.sfreq - 1e-6))
    start, length = first - round(layout.tmin * layout.sfreq), last - first
    if start < 0 or start + length > layout.n_times:
        raise ValueError(
            f"This decoder reads {span[0]:g} to {span[1]:g} s of each trial ({length} samples at "
            f"{layout.sfreq:g} Hz), but the trials cover {layout.tmin:g} to {layout.tmax:g} s "
            f"({layout.n_times} samples). Give it longer trials, fit it with --window START,END "
            '(overrides={"window": (start, end)}), or state with tmin= (--tmin) when they begin.'
        )
    x = data[:, find_channels(ch_names, layout.ch_names), start : start + length]
    broken = ~np.isfinite(x).all(axis=-1)
    if broken.any():
        raise ValueError(
            f"NaN or infinite samples in {broken.any(axis=1).sum()} trial(s), first in trial "
            f"{broken.any(axis=1).argmax()}, on {listing(np.array(ch_names)[broken.any(axis=0)])}."
            " Drop those trials or channels."
        )
    x *= UNITS[layout.unit] * 1e6
    return x
