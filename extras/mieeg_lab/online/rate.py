"""Whether a stream's samples come as fast as it says."""

import warnings
from collections import deque

import numpy as np

_SPAN = 2.0  # seconds over which samples are counted
_TOLERANCE = 0.05


class RateCheck:
    """Warns once if time stamps disagree with the rate ``sfreq``, in hertz."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._count, self._last = 0, np.nan
        self._anchor: tuple[int, float] | None = None
        self._rates: deque[float] = deque(maxlen=3)  # a gap spoils only one
        self._has_warned = False

    def push(self, stamps: np.ndarray) -> None:
        """Take the next samples' stamps, in seconds."""
        if self._has_warned or not len(stamps):
            return
        stamps = np.r_[self._last, stamps]
        # Of samples that were stamped together, only the last is on time.
        on_time = np.flatnonzero(np.diff(stamps) >= 0.25 / self._sfreq)
        first = self._count
        self._count, self._last = first + len(stamps) - 1, stamps[-1]
        if not len(on_time):
            return
        count, stamp = first + int(on_time[-1]), float(stamps[on_time[-1]])
        if self._anchor is not None and 0 <= stamp - self._anchor[1] < _SPAN:
            return
        if self._anchor is not None:
            self._rates.append((count - self._anchor[0]) / (stamp - self._anchor[1]))
        self._anchor = count, stamp
        errors = np.array(self._rates) / self._sfreq - 1
        if len(errors) == 3 and (min(errors) > _TOLERANCE or max(errors) < -_TOLERANCE):
            self._has_warned = True
            warnings.warn(
                f"The stream's rate is {self._sfreq:g} Hz, but about {np.median(self._rates):.0f} "
                "samples arrive in a second. Unless it is losing some, give the true rate with "
                "--sfreq.",
                stacklevel=3,
            )
