"""Decoding samples as they arrive, in chunks of any size."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mieeg.data.channels import find_channels
from mieeg.data.signals import FlatSignalError, Layout
from mieeg.decoder import Decoder, health
from mieeg.decoder.adaptation import Running, require_alignment
from mieeg_lab.online.rate import RateCheck
from mieeg_lab.readers.clocks import unbunched

GAP = 0.1  # seconds by which two time stamps may lie further apart than the rate says
HISTORY = 30.0  # seconds by which a marker may be late


class Decision(NamedTuple):
    """What was decoded from one window.

    Attributes
    ----------
    time : float
        The time stamp of the window's last sample.
    sample : int
        How many samples the stream had delivered up to there.
    marker : str or None
        The marker that asked for this window.
    predicted : object
        The class, or None if the decoder is unsure, or the signal is not fit to decode.
    probabilities : ndarray of shape (classes,)
    """

    time: float
    sample: int
    marker: str | None
    predicted: Any
    probabilities: np.ndarray


class LiveDecoder:
    """Gives what ``predict_proba`` would for each window of a stream, in constant memory.

    Parameters
    ----------
    decoder : Decoder
    ch_names : list of str
        The stream's channels, which must include the decoder's.
    sfreq : float
        The stream's rate in hertz.
    unit : str
    step : float or None
        Seconds from one decision to the next. None decides once for each :meth:`mark`.
    adapt : bool
        Align each window by itself and earlier ones: the marked trials, or else windows that do
        not overlap. The last 128 count, so the alignment follows a slow drift.
    """

    def __init__(
        self,
        decoder: Decoder,
        ch_names: Sequence[str],
        sfreq: float,
        unit: str = "uV",
        step: float | None = 0.25,
        *,
        adapt: bool = False,
    ) -> None:
        if step is not None and not step > 0:
            raise ValueError(f"step must be a positive number of seconds, not {step}.")
        if adapt:
            require_alignment(decoder.recipe_)
        decoder = decoder.for_channels(ch_names)
        self._running = [Running(each) for each in decoder.pipelines_] if adapt else []
        self._remembered = 0  # the end of the last window that the alignment has kept
        self.decoder, self._n_chans = decoder, len(ch_names)
        self._picks = find_channels(decoder.ch_names_, ch_names)
        self._lead, end = (round(seconds * sfreq) for seconds in decoder.span_)
        self._layout = Layout(decoder.ch_names_, sfreq, self._lead / sfreq, end - self._lead, unit)
        self._hop = None if step is None else max(round(step * sfreq), 1)
        size = self._layout.n_times + round(HISTORY * sfreq)
        self._signal, self._stamps = np.zeros((len(self._picks), size)), np.full(size, -np.inf)
        self._unbroken = np.zeros(size, dtype=int)  # samples since the last gap, at each sample
        self._count, self._run, self._decided = 0, 0, False
        self._markers: list[tuple[float, str]] = []
        self._burst = 0.0  # the most seconds by which a stamp has been dated back
        self._last_burst = np.empty(0)  # its stamps as they arrived
        self._fault = ""  # what was last said to be wrong with the signal
        self._rate = RateCheck(sfreq)

    def push(
        self, samples: np.ndarray, stamps: np.ndarray, *, newest_only: bool = False
    ) -> list[Decision]:
        """Take the next samples, and return the decisions that are due.

        Parameters
        ----------
        samples : ndarray of shape (times, channels)
            In the stream's unit.
        stamps : ndarray of shape (times,)
            In seconds.
        newest_only : bool
            Skip all but the last of the continuous decisions, to catch up.
        """
        if len(stamps) and np.shape(samples) != (len(stamps), self._n_chans):
            raise ValueError(
                f"{len(stamps)} stamps need samples of shape ({len(stamps)}, {self._n_chans}), "
                f"not {np.shape(samples)}."
            )
        if not len(stamps):
            return []
        decisions, second = [], max(round(self._layout.sfreq), 1)
        arrived = np.asarray(stamps, dtype=float)
        stamps = self._dated(arrived)
        superseded = self._count + len(stamps) - (self._hop or 0) if newest_only else 0
        for start in range(0, len(stamps), second):  # in pieces that cannot overrun the history
            piece = slice(start, start + second)
            self._rate.push(arrived[piece])
            for end in self._store(np.asarray(samples[piece])[:, self._picks], stamps[piece]):
                if end > superseded:
                    decisions += self._decide(end, None)
            decisions += self._answer_markers()
        return decisions

    def mark(self, name: str, stamp: float) -> list[Decision]:
        """Ask for the trial that starts at ``stamp``. It is decided once its window is full."""
        self._markers = sorted([*self._markers, (stamp, name)])
        return self._answer_markers()

    def interrupt(self) -> None:
        """Declare a gap: no window will hold samples from both before and after now."""
        self._run = 0

    def _dated(self, arrived: np.ndarray) -> np.ndarray:
        """Date back the samples of bursts, and those stored of a burst that a pull has split."""
        sfreq, n_stored = self._layout.sfreq, len(self._last_burst)
        arrived = np.r_[self._last_burst, arrived]
        stamps = unbunched(arrived, sfreq)
        self._stamps[np.arange(self._count - n_stored, self._count) % len(self._stamps)] = stamps[
            :n_stored
        ]
        self._burst = min(float(np.max(arrived - stamps, initial=self._burst)), 1.0)
        apart = np.flatnonzero(np.abs(np.diff(arrived, prepend=-np.inf)) >= 0.25 / sfreq)
        self._last_burst = arrived[apart[-1] :][-round(sfreq) :]
        return stamps[n_stored:]

    def _store(self, samples: np.ndarray, stamps: np.ndarray) -> list[int]:
        """Keep samples, and return the counts at which a continuous window ends."""
        size, length = len(self._stamps), self._layout.n_times
        steps = np.diff(stamps, prepend=self._stamps[(self._count - 1) % size])
        # The first part of a split burst is dated too late, until the rest comes.
        jumps = np.abs(steps - 1 / self._layout.sfreq) > GAP + 1.5 * self._burst
        broken = ~np.isfinite(samples).all(axis=1)
        lost = np.array(self._layout.ch_names)[~np.isfinite(samples).any(axis=0)]
        if 0 < len(lost) < samples.shape[1]:
            self._report(f"not a number: {', '.join(lost)}")
        index = np.arange(len(stamps))
        fresh = np.where(broken, index + 1, np.where(jumps, index, -self._run))
        unbroken = index + 1 - np.maximum.accumulate(fresh)
        if (unbroken <= np.r_[self._run, unbroken[:-1]])[np.r_[self._run, unbroken[:-1]] > 0].any():
            warnings.warn(
                "The signal has a gap. Decoding resumes after a full window.", stacklevel=3
            )
        places = (self._count + index) % size
        self._signal[:, places], self._stamps[places] = samples.T, stamps
        self._unbroken[places], self._run = unbroken, int(unbroken[-1])
        ends = self._count + index + 1
        self._count += len(stamps)
        if self._hop is None:
            return []
        due = (unbroken >= length) & ((unbroken - length) % self._hop == 0)
        return ends[due].tolist()

    def _answer_markers(self) -> list[Decision]:
        size, length, decisions = len(self._stamps), self._layout.n_times, []
        while self._markers and self._markers[0][0] <= self._stamps[(self._count - 1) % size]:
            stamp, name = self._markers[0]
            nearest = int(np.abs(self._stamps - stamp).argmin())
            end = self._count - 1 - (self._count - 1 - nearest) % size + self._lead + length
            if end > self._count:
                break
            self._markers.pop(0)
            held = end - length >= self._count - size and abs(self._stamps[nearest] - stamp) <= GAP
            if held and self._unbroken[(end - 1) % size] >= length + max(self._lead, 0):
                decisions += self._decide(end, name)
            else:
                warnings.warn(f"Marker {name!r} is skipped: its window has a gap.", stacklevel=3)
        return decisions

    def _probabilities(self, window: np.ndarray, end: int, is_sound: bool) -> np.ndarray:
        if not self._running:
            return self.decoder.probabilities(window, self._layout)
        new = is_sound and (self._hop is None or end - self._remembered >= self._layout.n_times)
        found = [each.window_probabilities(window, self._layout, new) for each in self._running]
        self._remembered = end if new else self._remembered
        return self.decoder.combine(found)

    def _decide(self, end: int, marker: str | None) -> list[Decision]:
        places = np.arange(end - self._layout.n_times, end) % len(self._stamps)
        window = self._signal[None, :, places]
        (fault,) = health.faults(self.decoder, window, self._layout, bool(self._running))
        try:
            probabilities = self._probabilities(window, end, is_sound=not fault)
        except ValueError as error:
            # At the start, a strange amplitude means a wrong unit. Later it is a loose electrode.
            if not (self._decided or isinstance(error, FlatSignalError)):
                raise
            warnings.warn("A window is skipped: it is flat, or too large for EEG.", stacklevel=4)
            return []
        self._decided, stamp = True, float(self._stamps[places[-1]])
        self._report(fault)
        predicted = None if fault else self.decoder.decide(probabilities)[0]
        return [Decision(stamp, end, marker, predicted, probabilities[0])]

    def _report(self, fault: str) -> None:
        if fault and fault != self._fault:
            warnings.warn(
                f"The signal is {fault}. No class is given while that lasts.", stacklevel=4
            )
        self._fault = fault
