"""Time stamps: reading them, the rate that they give, and the gaps that they show."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its parts load on first use

_PER_SECOND = (1, 1e3, 1e6, 1e9, 1 / 86_400)  # the last: a spreadsheet counts in days
_TIME_OF_DAY = r"(\d+):(\d\d):(\d\d?)(?:[.,:](\d+))?\s*([AaPp])?"
ENOUGH = 100_000  # stamps that show a clock's rate and its jitter
_RESTART = -0.4  # seconds; stamps that merely jitter never step back so far


@dataclass(frozen=True)
class Timeline:
    """When each sample was taken. A long gap takes up one second of the signal, not its length.

    Attributes
    ----------
    starts, counts : ndarray of int
        For each unbroken piece, its first sample's index in the signal, and how many sampling
        periods after the recording's first sample that was.
    """

    starts: np.ndarray = field(default_factory=lambda: np.zeros(1, int))
    counts: np.ndarray = field(default_factory=lambda: np.zeros(1, int))

    def index(self, counts: Any) -> np.ndarray:
        """Return the signal's index for each time, in sampling periods; a gap's lie in it."""
        counts = np.round(np.asarray(counts, float)).astype(int)
        piece = (np.searchsorted(self.counts, counts, "right") - 1).clip(0)
        last = np.r_[self.starts[1:] - 1, np.iinfo(int).max]
        return np.minimum(self.starts[piece] + counts - self.counts[piece], last[piece])

    def count(self, index: Any) -> np.ndarray:
        """Undo :meth:`index`."""
        piece = (np.searchsorted(self.starts, index, "right") - 1).clip(0)
        return self.counts[piece] + index - self.starts[piece]


def open_gaps(
    signal: np.ndarray, places: np.ndarray, breaks: Any, sfreq: float
) -> tuple[np.ndarray, Timeline]:
    """Put NaN into (channels, times) where ``places`` skip, and before the samples ``breaks``."""
    lost = np.diff(places, prepend=places[:1] - 1) - 1
    breaks = np.asarray(breaks, int)
    at = np.union1d(np.flatnonzero(lost), breaks[(breaks > 0) & (breaks < len(places))])
    if not len(at):
        return signal, Timeline()
    # However often a clock jumps, the gaps may not outgrow the signal.
    widths = lost[at].clip(1, max(min(round(sfreq), len(places) // len(at)), 1))
    spread = np.insert(signal.astype(float, copy=False), at.repeat(widths), np.nan, axis=1)
    return spread, Timeline(np.r_[0, at + widths.cumsum()], np.r_[0, places[at]])


def sample_places(clock: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each sample's place on a regular grid that leaves room where the clock jumps."""
    places = np.arange(len(clock))
    if len(clock) < 3:
        return places
    steps = np.diff(clock)
    tolerance = max(0.75 / sfreq, 3 * float(np.quantile(np.abs(steps[:ENOUGH] - 1 / sfreq), 0.98)))
    missing = np.zeros(len(clock))
    # Stamps come late or in bursts. Samples were lost only if the clock never catches up again.
    lag, reach = clock - places / sfreq, max(round(sfreq), 1)
    for index in np.flatnonzero(steps - 1 / sfreq > tolerance) + 1:
        jump = lag[index : index + reach].min() - lag[max(index - reach, 0) : index].max()
        missing[index] = max(round(jump * sfreq), 1) if jump > 0.5 / sfreq else 0
    return places + missing.cumsum().astype(int)


def unbunched(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """Date back the samples of each burst, which were all stamped when its last one arrived."""
    steps, index = np.diff(stamps, append=np.inf), np.arange(len(stamps))
    ends = index[(steps < 0) | (steps >= 0.25 / sfreq)]
    last = ends[np.searchsorted(ends, index)]
    return stamps[last] - (last - index) / sfreq


def by_clock(seconds: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Turn times on a recorder's clock into seconds from the first sample.

    An amplifier drifts from its nominal rate, so this goes by ``stamps`` (2, samples): each
    sample's own time on that clock, and in seconds. One that is far from its neighbours is ignored.
    """
    lag = stamps[0] - stamps[1]
    clock, times = stamps[:, np.abs(lag - scipy.ndimage.median_filter(lag, 9, mode="mirror")) < 2]
    clock = np.maximum.accumulate(clock)
    ticks = np.flatnonzero(np.diff(clock, prepend=-np.inf))  # a coarse clock repeats itself
    clock, times = clock[ticks], times[ticks]
    return np.interp(seconds, clock, times) + seconds - seconds.clip(clock[0], clock[-1])


def restarts(clock: np.ndarray) -> np.ndarray:
    """Return the samples at which a clock in seconds is set back, as for a new run or trial."""
    back = np.flatnonzero(np.diff(clock) < _RESTART) + 1
    # A stamp that is merely wrong has neighbours that agree with each other.
    before, after = clock[(back - 2).clip(0)], clock[(back + 1).clip(max=len(clock) - 1)]
    return back[(clock[back] - before < _RESTART) & (after - clock[back - 1] < _RESTART / 2)]


def parse_times(cells: pd.Series) -> np.ndarray:
    """Convert dates or times of day to seconds, with NaN for a cell that is neither."""
    first = next((cell for cell in cells if ":" in cell), "")
    if first[:4].isdecimal() and first[4] == "-":
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        if dates.notna().mean() > 0.5:
            return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)
    if first.count(":") == 1:  # a spreadsheet shows a time with decimals as mm:ss.0
        cells = cells.str.replace(r"^(?=\d\d?:\d\d[.,]\d+$)", "0:", regex=True)
    parts = cells.str.extract(_TIME_OF_DAY)
    hours, minutes, seconds = (parts[i].astype(float).to_numpy() for i in range(3))
    half = parts[4].str.lower()
    hours = np.where(half.notna(), hours % 12 + 12 * half.eq("p").to_numpy(bool), hours)
    fraction = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    return 3600 * hours + 60 * minutes + seconds + fraction


def mend(stamps: np.ndarray, wraps: bool = False) -> np.ndarray | None:
    """Fill in blank stamps and zeros among Unix time. A time of day ``wraps`` at midnight."""
    known = np.isfinite(stamps)
    if known.any() and np.median(stamps[known]) > 1e8:
        known &= stamps != 0
    rows, stamps = np.flatnonzero(known), stamps[known]
    if len(rows) < max(3, len(known) / 300):
        return None
    if wraps:
        steps = np.diff(stamps, prepend=stamps[0])
        turns = (period * (np.abs(steps + period) < 2) for period in (3600, 43_200))
        stamps = stamps + np.cumsum(sum(turns) + 86_400 * (steps < -43_202))
    if known.all():
        return stamps
    every, step = np.arange(len(known)), np.median(np.diff(stamps) / np.diff(rows))
    return np.interp(every, rows, stamps) + step * (every - every.clip(rows[0], rows[-1]))


def in_seconds(clock: np.ndarray) -> np.ndarray | None:
    """Return a clock of unknown unit in seconds, or None if it ticks at no rate that EEG has."""
    scaled = (clock / per_second for per_second in _PER_SECOND[: 4 + (2e4 < clock[0] < 1e6)])
    return next((each for each in scaled if 20 < clock_rate(each[:ENOUGH]) < 20_000), None)


def clock_rate(clock: np.ndarray) -> float:
    """Return the samples a second, whatever the stamps' rounding, jitter, gaps and restarts."""
    ticks = np.flatnonzero(np.diff(clock)) + 1
    if len(ticks) < 2:
        return np.inf
    steps, rows = np.diff(clock[ticks]), np.diff(ticks)
    usual = np.median(steps)
    early = (steps > _RESTART) & (steps < 0.49 * usual)
    steady = np.mean(np.abs(steps - usual) <= 0.51 * usual) > 0.9 and early.mean() < 0.001
    # A stall in a jittery clock is made up for later, so only a steady clock's jumps are gaps.
    kept = (steps > _RESTART) & (steps < (2.6 * usual if steady else max(2, 3 * usual)))
    seconds, samples = np.cumsum(np.r_[0, steps[kept]]), np.cumsum(np.r_[0, rows[kept]])
    lag = max(len(seconds) // 2 if steady else min(len(seconds) // 10, 2000), 1)
    if len(seconds) <= lag:
        return np.inf
    period = np.median((seconds[lag:] - seconds[:-lag]) / (samples[lag:] - samples[:-lag]))
    return 1 / float(period) if period > 0 else np.inf
