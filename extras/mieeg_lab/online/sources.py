"""Where live samples come from when there is no amplifier: a file, or a simulated person."""

import time
from pathlib import Path

import numpy as np
from scipy import signal

from mieeg.data import simulated
from mieeg.data.channels import CHANNELS_2A
from mieeg_lab.readers import Options, open_recording
from mieeg_lab.readers.labels import words

Chunk = tuple[np.ndarray, np.ndarray]  # samples (times, channels), and their stamps in seconds


class Source:
    """EEG that arrives as time passes.

    Attributes
    ----------
    ch_names, kinds : list of str
    sfreq : float
        In hertz.
    unit : str
    speed : float
        How many of its seconds pass in one of ours.
    breaks : int
        How often it has stalled or been lost.
    is_behind : bool
        Whether the last chunk had been kept waiting for long.
    is_silent, has_ended : bool
        Whether it is being waited for, and whether it has no more to give.
    """

    ch_names: list[str]
    kinds: list[str]
    sfreq: float
    unit: str
    breaks = 0
    is_behind = False
    is_silent = False
    has_ended = False

    def __init__(self, speed: float = 1.0) -> None:
        if not 0 < speed < np.inf:
            raise ValueError(f"speed must be positive, not {speed}.")
        self.speed = speed
        self._started: float | None = None
        self._delivered = 0

    def start(self) -> None:
        """Set the clock going, unless it is."""
        if self._started is None:
            self._started = time.perf_counter()

    def clock(self) -> float:
        """Return the time now, on the clock of the stamps."""
        return 0.0 if self._started is None else self.speed * (time.perf_counter() - self._started)

    def pull(self) -> Chunk:
        """Return the samples that have come since the last call, which may be none."""
        first = self._delivered
        due = min(int(self.clock() * self.sfreq) - first, round(self.sfreq))
        samples = self._samples(first, due)
        self._delivered += len(samples)
        return samples, np.arange(first, self._delivered) / self.sfreq

    def markers(self) -> list[tuple[str, float]]:
        """Return the names and stamps of the markers that have come since the last call."""
        return []

    def _samples(self, first: int, count: int) -> np.ndarray:
        raise NotImplementedError


class Replay(Source):
    """A recording, read straight from its file, ``speed`` times as fast as life."""

    def __init__(self, file: str | Path, options: Options, speed: float = 1.0) -> None:
        super().__init__(speed)
        self.recording = recording = open_recording(file, options)
        if recording.is_cut:
            raise ValueError(f"{file} holds trials that are already cut, so it cannot be replayed.")
        self.ch_names, self.kinds = recording.channels.names, recording.channels.kinds
        self.sfreq, self.unit = recording.sfreq, "V"
        stamps = recording.index(recording.events["onset"]) / self.sfreq
        self.cues = [(n, float(s)) for n, s in zip(recording.events["name"], stamps, strict=True)]
        self._announced = 0.0

    def markers(self) -> list[tuple[str, float]]:
        since, self._announced = self._announced, self._delivered / self.sfreq
        return [cue for cue in self.cues if since <= cue[1] < self._announced]

    def _samples(self, first: int, count: int) -> np.ndarray:
        self.has_ended = first + count >= self.recording.signal.shape[1]
        return self.recording.signal[:, first : first + count].T


class Simulator(Source):
    """A gifted person under eight electrodes, in the head of :mod:`mieeg.data.simulated`.

    Attributes
    ----------
    imagining : str
        A class's name. One with ``left``, ``right``, ``feet`` or ``tongue`` in it weakens the
        rhythms of that patch of cortex, and any other is rest.
    """

    _DEPTH = 0.75  # of the rhythm's size that imagery takes away
    _SPREAD = 0.15  # the same in the other patches
    _ONSET = 0.25  # seconds that the cortex takes to follow

    def __init__(self, speed: float = 1.0, seed: int | None = None) -> None:
        super().__init__(speed)
        self.ch_names = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
        self.kinds = ["eeg"] * len(self.ch_names)
        self.sfreq, self.unit = simulated.SFREQ, "uV"
        self.imagining = "rest"
        self._rng = np.random.default_rng(seed)
        rows = [CHANNELS_2A.index(name) for name in self.ch_names]
        patches, background = simulated.lead_fields()
        self._patches, self._background = patches[rows, :, 0], background[rows]
        self._moved_by = [
            name.removesuffix("_hand") for name, own in simulated.SOURCES.items() for _ in own
        ]
        n_patches = len(self._moved_by)
        follow = 1 / (self._ONSET * self.sfreq)
        self._mu = _Filter(signal.butter(2, (8, 14), "band", fs=self.sfreq), n_patches)
        self._beta = _Filter(signal.butter(2, (16, 28), "band", fs=self.sfreq), n_patches)
        self._slow = _Filter(signal.butter(1, 3, fs=self.sfreq), background.shape[1])
        self._weakening = _Filter(([follow], [1, follow - 1]), n_patches)
        self.start()

    def _samples(self, first: int, count: int) -> np.ndarray:
        if not count:
            return np.empty((0, len(self.ch_names)))
        imagined = words(self.imagining)
        engaged = np.array([part in imagined for part in self._moved_by])
        depth = np.where(engaged, self._DEPTH, self._SPREAD * engaged.any())
        envelope = 1 - self._weakening(np.tile(depth, (count, 1)))
        noise = self._rng.standard_normal((2, count, len(depth)))
        rhythms = envelope * (80 * self._mu(noise[0]) + 35 * self._beta(noise[1]))
        background = 25 * self._slow(self._rng.standard_normal((count, self._background.shape[1])))
        sensors = self._rng.standard_normal((count, len(self.ch_names)))
        return rhythms @ self._patches.T + background @ self._background.T + sensors


class _Filter:
    """Filters (times, signals), and goes on from where the last chunk ended."""

    def __init__(self, coefficients: tuple, n_signals: int) -> None:
        self._coefficients = coefficients
        self._state = np.zeros((len(coefficients[1]) - 1, n_signals))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y, self._state = signal.lfilter(*self._coefficients, x, axis=0, zi=self._state)
        return y
