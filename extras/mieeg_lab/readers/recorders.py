"""What known recorders write, as data. Beside these columns, nothing of theirs is EEG."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Headed(NamedTuple):
    """A recorder whose columns have names. The patterns match a whole name, in any case.

    Attributes
    ----------
    name : str
    sign : str
        A column that only this recorder writes.
    eeg, markers : str
    sfreq : float or None
        Its only rate, in hertz.
    """

    name: str
    sign: str
    eeg: str
    markers: str
    sfreq: float | None = None


class Bare(NamedTuple):
    """A recorder that writes no header. Columns count from 0.

    Attributes
    ----------
    name : str
    width : int
    eeg : range
    sfreq : float
        Its usual rate, in hertz.
    counter, clock, markers : int or None
        The columns of its packet counter, its Unix time and its markers.
    """

    name: str
    width: int
    eeg: range
    sfreq: float
    counter: int = 0
    clock: int | None = None
    markers: int | None = None


_SITE = r"[a-z]{1,3}(\d\d?h?|z)"
# All of these write microvolts.
HEADED = (
    # OpenBCI_GUI, DataWriterODF.pde. Version 5 heads its marker column "Other".
    Headed("OpenBCI GUI", r"exg channel \d+", r"exg channel \d+", r"marker( channel)?"),
    Headed("Mind Monitor", r"raw_tp9", r"raw_(tp9|tp10|af7|af8|fp1|fp2)", r"elements"),
    # The EmotivPRO manual, "CSV files" and "EDF files".
    Headed("EmotivPRO", r"eeg\.counter", rf"eeg\.{_SITE}", r"markervalueint"),
    Headed("Emotiv", r"cq_(af3|t7|overall)", _SITE, r"marker(valueint)?"),
    # The Unicorn Recorder manual, "Acquisition settings".
    Headed(
        "Unicorn Recorder", r"validation indicator|valid", r"eeg ?\d+", r"trig(ger)?|status", 250
    ),
)


def _brainflow(name: str, width: int, n_chans: int, sfreq: float) -> Bare:
    return Bare(f"BrainFlow {name}", width, range(1, n_chans + 1), sfreq, 0, width - 2, width - 1)


# BrainFlow's rows are those of BoardShim.get_board_descr in its release 5.23.
BARE = (
    _brainflow("Cyton", 24, 8, 250),
    _brainflow("Cyton with Daisy", 32, 16, 125),
    _brainflow("synthetic board", 32, 16, 250),
    _brainflow("Ganglion", 15, 4, 200),
    _brainflow("Ganglion with WiFi", 25, 4, 1600),
    _brainflow("NTL", 25, 8, 250),
    _brainflow("Muse", 8, 4, 256),
    _brainflow("Muse 2016", 7, 4, 256),
    _brainflow("Muse Athena", 11, 4, 256),
    _brainflow("PiEEG", 11, 8, 250),
    _brainflow("Neurosity Crown", 12, 8, 256),
    _brainflow("Neurosity Notion or Explore", 12, 8, 250),
    _brainflow("BrainBit", 12, 4, 250),
    _brainflow("Knight", 13, 8, 125),
    _brainflow("Knight with IMU", 22, 8, 125),
    _brainflow("FreeEEG32", 35, 32, 512),
    _brainflow("Explore+", 36, 32, 250),
    Bare("BrainFlow Galea", 29, range(9, 25), 250, 0, 27, 28),
    Bare("BrainFlow Unicorn", 19, range(8), 250, 15, 17, 18),
    # Unicorn's programs put the counter after the battery level, or lately before it.
    Bare("Unicorn Recorder", 17, range(8), 250, 15),
    Bare("Unicorn Recorder", 17, range(8), 250, 14),
    Bare("Unicorn Recorder", 18, range(8), 250, 15, markers=17),
    Bare("Unicorn Recorder", 19, range(8), 250, 14, markers=18),
)


def headed_recorder(names: Sequence[str]) -> Headed | None:
    """Return the recorder that gives its columns these names."""

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, name, re.IGNORECASE) for name in names)

    return next((each for each in HEADED if has(each.sign) and has(each.eeg)), None)


def bare_recorders(columns: Sequence[np.ndarray], preamble: str) -> list[Bare]:
    """Return the recorders that could have written these columns without a header."""
    if re.search(r"(?i)OpenBCI Raw E[EX]G", preamble):  # its GUI up to version 4
        said = re.search(r"(?i)number of channels\W+(\d+)", preamble)
        ganglion = re.search(r"(?i)rate\W+200\b", preamble)
        n_chans = int(said[1]) if said else 4 if ganglion else 16 if len(columns) > 16 else 8
        eeg = range(1, min(n_chans + 1, len(columns)))
        return [Bare("OpenBCI GUI", len(columns), eeg, 200 if ganglion else 250)]
    return [each for each in BARE if each.width == len(columns) and _fits(each, columns)]


def _fits(recorder: Bare, columns: Sequence[np.ndarray]) -> bool:
    counter = columns[recorder.counter]
    steps = np.diff(counter[np.isfinite(counter)])
    if not len(steps) or (steps != steps.round()).any():
        return False
    if recorder.clock is None:
        return bool(np.mean(steps == 1) > 0.9)
    # Some boards count packets of several samples, and some count in twos.
    counts = np.mean((steps >= 0) & (steps <= 2)) > 0.8
    return bool(counts and np.mean(np.abs(columns[recorder.clock] - 2e9) < 1e9) > 0.9)
