"""Receiving EEG and markers from Lab Streaming Layer, from streams that come and go."""

import contextlib
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from mieeg._helpers.checks import import_extra, listing
from mieeg.data.channels import find_channels
from mieeg.data.units import UNITS
from mieeg_lab.online.sources import Chunk, Source
from mieeg_lab.readers import Options
from mieeg_lab.readers.markers import marker_name
from mieeg_lab.readers.recording import parse_unit
from mieeg_lab.readers.roles import Chosen, choose_channels, roles_of

STALL = 2.0  # seconds without a sample
STALE = 1.0  # seconds that samples may wait to be decoded
_SEARCH = 0.6  # seconds for every stream on a network to answer
_MOST = 4096  # samples in one pull
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # how MNE-LSL states a unit
_OTHER_SENSORS = ("stim", "misc", "aux", "ecg", "emg", "trigger", "marker", "markers")


class Inlet:
    """The stream of a name, whichever program sends it now.

    Attributes
    ----------
    info : mne_lsl.lsl.StreamInfo
        Its description, as of the latest connection.
    """

    def __init__(self, name: str, timeout: float) -> None:
        self.lsl = import_extra("mne_lsl.lsl", "live")
        self.name = name
        deadline = time.monotonic() + timeout
        found, others = self._search()
        while not found and time.monotonic() < deadline:
            found, others = self._search()
        if len(found) > 1:
            raise ConnectionError(
                f"Found {len(found)} LSL streams named {name!r}. Close one, or rename it."
            )
        if not found:
            seen = f" These are there: {listing(map(repr, others))}." if others else ""
            raise ConnectionError(f"Found no LSL streams named {name!r} in {timeout:g} s.{seen}")
        self._inlet, self.info = self._open(found[0], max(timeout, STALL))
        self._searcher = ThreadPoolExecutor(1)
        self._successor: Future | None = None
        self._searched = time.monotonic()
        self._has_twin = False

    @property
    def is_lost(self) -> bool:
        """Whether the program that sent it has gone."""
        return self._inlet is None

    def pull(self) -> tuple[Any, np.ndarray]:
        """Return all the samples that are waiting, and their stamps on this machine's clock."""
        samples, stamps = [], []
        try:
            while self._inlet is not None:
                chunk, times = self._inlet.pull_chunk(0.0, _MOST)
                samples += list(chunk.copy())  # MNE-LSL uses its buffer again
                stamps += times.tolist()
                if len(times) < _MOST:
                    break
        except (RuntimeError, TimeoutError):  # MNE-LSL's LostError is a RuntimeError
            self._inlet = None
            warnings.warn(f"The stream {self.name} was lost. Waiting for it.", stacklevel=2)
        return samples, np.array(stamps)

    def reconnect(self) -> bool:
        """Look, in the background, for a stream that has taken this one's place.

        Call it often. It returns True once such a stream is connected.
        """
        if self._successor is None and time.monotonic() - self._searched > _SEARCH:
            self._successor = self._searcher.submit(self._find_successor)
        if self._successor is None or not self._successor.done():
            return False
        count, opened = self._successor.result()
        self._successor, self._searched = None, time.monotonic()
        if count > 1 and not self._has_twin:
            warnings.warn(f"The stream {self.name} has a namesake. Close one.", stacklevel=2)
        self._has_twin = count > 1
        if opened:
            self._inlet, self.info = opened
        return bool(opened)

    def _find_successor(self) -> tuple[int, Any]:
        # LSL does not always notice that a stream has closed, so its identity has to tell.
        found, _ = self._search()
        if len(found) == 1 and (self.is_lost or found[0].uid != self.info.uid):
            with contextlib.suppress(RuntimeError, TimeoutError):  # it has gone again
                return 1, self._open(found[0], STALL)
        return len(found), None

    def _search(self) -> tuple[list[Any], list[str]]:
        # LSL's own search by name stops at the first, and reads the name as part of a query.
        streams = self.lsl.resolve_streams(_SEARCH)
        return [s for s in streams if s.name == self.name], sorted(s.name for s in streams)

    def _open(self, stream: Any, timeout: float) -> tuple[Any, Any]:
        # LSL's own recovery would keep the old channels' names.
        inlet = self.lsl.StreamInlet(stream, recover=False, processing_flags=["clocksync"])
        with contextlib.suppress(TimeoutError):
            inlet.time_correction(timeout)  # the first estimate is slow; better now than later
        inlet.open_stream(timeout)
        return inlet, inlet.get_sinfo(timeout)


class Amplifier(Source):
    """An LSL stream of EEG, and perhaps one of markers. Its channels keep their first order.

    Parameters
    ----------
    name : str
    options : Options
        Its ``channels``, ``needed``, ``sfreq``, ``unit`` and ``markers`` count.
    timeout : float
        Seconds to wait for each stream to appear.
    """

    def __init__(self, name: str, options: Options, timeout: float = 10.0) -> None:
        super().__init__()
        self._options = options
        self._eeg = Inlet(name, timeout)
        notes: list[str] = []
        chosen, self.sfreq, self.unit = self._describe(notes)
        for note in notes:
            warnings.warn(f"The stream {name}: {note}", stacklevel=2)
        self.ch_names, self.kinds = chosen.names, chosen.kinds
        self._picks, self._scale = chosen.picks, 1.0
        self._cues = Inlet(options.markers, timeout) if options.markers else None
        self._pulled = self._heard = time.monotonic()

    def clock(self) -> float:
        return self._eeg.lsl.local_clock()

    def pull(self) -> Chunk:
        samples, stamps = self._eeg.pull()
        now = time.monotonic()
        was_away, self._pulled = now - self._pulled > STALE, now
        self.is_behind = was_away and len(stamps) > 0 and self.clock() - stamps[0] > STALE
        if len(stamps):
            if self.is_silent:
                warnings.warn(f"The stream {self._eeg.name} has resumed.", stacklevel=2)
            self.is_silent, self._heard = False, now
            return self._scale * np.array(samples, dtype=float)[:, self._picks], stamps
        if self.is_silent:
            if self._eeg.reconnect():
                self._read_labels_again()
        elif self._eeg.is_lost or now - self._heard > STALL:
            self.is_silent = True
            self.breaks += 1
            if not self._eeg.is_lost:
                stalled = f"The stream {self._eeg.name} has stalled. Waiting for it."
                warnings.warn(stalled, stacklevel=2)
        return np.empty((0, len(self.ch_names))), stamps

    def markers(self) -> list[tuple[str, float]]:
        if self._cues is None:
            return []
        if self._cues.reconnect():
            warnings.warn(f"The stream {self._cues.name} has resumed.", stacklevel=2)
        found = []
        for sample, stamp in zip(*self._cues.pull(), strict=True):
            names = [sample[0]]
            if not isinstance(sample[0], str):
                labels = self._cues.info.get_channel_names() or []
                if len(sample) > 1 and len(labels) == len(sample) and all(labels):
                    # MNE-LSL gives each marker a channel, which is 0 while another one is sent.
                    names = [labels[index] for index in np.flatnonzero(sample)]
            found += [(marker_name(name), float(stamp)) for name in names]
        return found

    def _describe(self, notes: list[str]) -> tuple[Chosen, float, str]:
        """The channels to read, the rate and the unit."""
        info, options = self._eeg.info, self._options
        if info.dtype == "string" or not (options.sfreq or info.sfreq):
            raise ValueError(
                f"The stream {info.name} has no regular rate, so it is not EEG. If it is, give "
                "its rate with --sfreq."
            )
        labels, types, units = (
            _one_for_each(info.n_channels, stated)
            for stated in (
                info.get_channel_names(),
                info.get_channel_types(),
                info.get_channel_units(),
            )
        )
        names = [label or f"Ch{number}" for number, label in enumerate(labels, 1)]
        roles = ["eeg"] * len(names)
        if options.needed is None:
            typed = zip(roles_of(names), types, strict=True)
            roles = ["other" if kind.lower() in _OTHER_SENSORS else role for role, kind in typed]
        try:
            chosen = choose_channels(names, roles, options, notes)
        except ValueError as error:
            raise ValueError(f"Cannot read the stream {info.name}: {error}") from error
        stated = units[chosen.picks[0]]
        unit = options.unit or parse_unit(stated) or _POWERS.get(stated, "uV")
        return chosen, options.sfreq or info.sfreq, unit

    def _read_labels_again(self) -> None:
        chosen, sfreq, unit = self._describe([])
        if sfreq != self.sfreq:
            raise ValueError(
                f"The stream {self._eeg.name} came back at {sfreq:g} Hz, and not {self.sfreq:g}."
            )
        self._picks = [chosen.picks[i] for i in find_channels(self.ch_names, chosen.names)]
        self._scale = UNITS[unit] / UNITS[self.unit]


def _one_for_each(n_channels: int, stated: list[str | None] | None) -> list[str]:
    """What a stream states of each channel, with "" where it states nothing."""
    return [each or "" for each in [*(stated or ()), *[""] * n_channels][:n_channels]]
