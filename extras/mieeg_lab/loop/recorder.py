"""A session's FIF file, which is whole after every trial."""

import itertools
import os
import tempfile
import warnings
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np

from mieeg._helpers.files import require_writable
from mieeg.data.units import UNITS
from mieeg_lab.online.live import GAP
from mieeg_lab.online.sources import Simulator, Source
from mieeg_lab.readers.standard import OWN_SESSION

_REMEMBERED = 40  # seconds of time stamps
_LARGEST = 480_000_000  # values, since a FIF file holds 2 GB


def check_target(path: Path) -> None:
    """Raise now if a session could not be saved there."""
    if path.suffix != ".fif":
        raise ValueError(f"A session is a FIF file, so name it like me_raw.fif, not {path.name}.")
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists, and a recording is never replaced. Name another.")
    require_writable(path, overwrite=False)


class Recorder:
    """Keeps a source's samples on disk, and writes them out with each finished trial.

    Attributes
    ----------
    path : Path
    n_trials : int
        How many the file holds.
    saving : concurrent.futures.Future
        The writing of the trial that was last kept.
    """

    def __init__(self, path: Path, source: Source) -> None:
        check_target(path)
        self.path, self.n_trials = path, 0
        self._source = source
        self._info = mne.create_info(source.ch_names, source.sfreq, source.kinds)
        self._info["description"] = OWN_SESSION + ", simulated" * isinstance(source, Simulator)
        self._spool = tempfile.TemporaryFile("a+b", dir=path.parent)  # noqa: SIM115
        self._writer = ThreadPoolExecutor(1)  # so that a cursor need not wait for the disk
        self.saving: Future[None] = Future()
        self._count = 0
        self._stamps: deque[float] = deque(maxlen=round(_REMEMBERED * source.sfreq))
        self._markers = mne.Annotations([], [], [])
        self._breaks = source.breaks

    def add(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """Take samples (times, channels) in the source's unit, and their stamps."""
        if not len(stamps):
            return
        if (self._count + len(stamps)) * samples.shape[1] > _LARGEST:
            raise OSError(f"{self.path} is as large as a FIF file can be. Begin another session.")
        if self._breaks != self._source.breaks and self._count:
            self._markers.append(self._count / self._source.sfreq, 0, "BAD boundary")
            self._stamps.clear()
        self._breaks = self._source.breaks
        self._spool.write(np.asarray(samples * UNITS[self._source.unit], float).tobytes())
        self._stamps.extend(stamps.tolist())
        self._count += len(stamps)

    def has_passed(self, moment: float) -> bool:
        """Whether the signal has gone on for long enough after ``moment`` to judge a trial."""
        if not self._stamps or self._stamps[-1] < moment + GAP:
            return False
        return self._stamps[-1] >= next(s for s in self._stamps if s >= moment) + GAP

    def keep(self, label: str, onset: float, end: float) -> bool:
        """Begin to save a trial, given on the source's clock, if its signal was unbroken."""
        sfreq, stamps = self._source.sfreq, np.array(self._stamps)
        # When the first sample was taken, going by each stamp. A stamp may be late, never early.
        origins = stamps - np.arange(self._count - len(stamps), self._count) / sfreq
        around_cue, after = np.abs(stamps - onset) < 0.6, stamps >= end
        if not (around_cue.any() and after.any()):
            return False
        origin = origins[around_cue].min()
        first = self._count - len(stamps)
        is_inside = onset - origin >= first / sfreq
        if not is_inside or abs(origins[after].min() - origin) > GAP + 0.01 * (end - onset):
            return False
        self._markers.append(onset - origin, end - onset, label)
        self._spool.flush()
        self.saving = self._writer.submit(self._write, self._count, self._markers.copy())
        return True

    def close(self) -> None:
        """Finish saving, and drop the samples that came after the last trial."""
        self._writer.shutdown()
        self._spool.close()

    def _write(self, count: int, markers: mne.Annotations) -> None:
        shape = count, len(self._source.ch_names)
        signal = np.memmap(self._spool, float, "r", shape=shape)  # so an hour needs no memory
        draft = self.path.with_name(f".{os.getpid()}-{self.path.name}")
        try:
            with mne.use_log_level("error"):
                raw = mne.io.RawArray(signal.T, self._info).set_annotations(markers)
                raw.save(draft, buffer_size_sec=10, overwrite=True)
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if not self.n_trials:
                self._claim_a_name()
            draft.replace(self.path)
            self.n_trials += 1
        finally:
            draft.unlink(missing_ok=True)

    def _claim_a_name(self) -> None:
        """Something else may have taken the name since the session began."""
        wanted = self.path
        for number in itertools.count(2):
            try:
                self.path.touch(exist_ok=False)
                break
            except FileExistsError:
                self.path = wanted.with_name(f"{number}-{wanted.name}")
        if self.path != wanted:
            warnings.warn(f"{wanted} exists by now, so this is {self.path}.", stacklevel=2)
