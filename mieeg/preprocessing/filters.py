"""Band-pass filters and filter banks. Each trial is filtered by itself."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import signal

from mieeg.preprocessing.step import Context, State, Step

Band = tuple[float, float]
NINE_BANDS: tuple[Band, ...] = tuple((low, low + 4) for low in range(4, 40, 4))


def _check_band(low: float, high: float, sfreq: float) -> None:
    if not 0 < low < high < sfreq / 2:
        raise ValueError(
            f"The band {low:g}–{high:g} Hz must rise from above 0 to below {sfreq / 2:g} Hz, "
            "which is half the sampling rate."
        )


@cache
def _butterworth(low: float, high: float, order: int, sfreq: float) -> np.ndarray:
    _check_band(low, high, sfreq)
    return signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")


@cache
def _chebyshev(low: float, high: float, sfreq: float) -> np.ndarray:
    _check_band(low - 2, high + 2, sfreq)
    return signal.cheby2(4, 30, (low - 2, high + 2), "bandpass", fs=sfreq, output="sos")


@cache
def _notch(mains: float, sfreq: float) -> np.ndarray:
    return signal.tf2sos(*signal.iirnotch(mains, 10, sfreq))


def _both_ways(sos: np.ndarray, x: np.ndarray) -> np.ndarray:
    # Mirroring the trial keeps a low cut-off from ringing on the jump at its edges.
    rows = x.reshape(-1, x.shape[-1])
    out = np.empty(rows.shape)
    for first in range(0, len(rows), 1024):  # it makes nine copies
        some = slice(first, first + 1024)
        out[some] = signal.sosfiltfilt(sos, rows[some], padtype="even", padlen=x.shape[-1] - 1)
    return out.reshape(x.shape)


@dataclass(frozen=True)
class BandPass(Step):
    """Butterworth band-pass from ``low`` to ``high`` hertz: causal, or forwards and backwards."""

    low: float
    high: float
    order: int = 4
    causal: bool = False
    axis = "times"

    def apply(self, x: np.ndarray, state: State, context: Context) -> np.ndarray:
        sos = _butterworth(self.low, self.high, self.order, context.sfreq)
        return signal.sosfilt(sos, x) if self.causal else _both_ways(sos, x)


@dataclass(frozen=True)
class Notch(Step):
    """Zero-phase notch at ``mains`` hertz, skipped if the sampling rate cannot hold it."""

    mains: float = 50.0
    axis = "times"

    def apply(self, x: np.ndarray, state: State, context: Context) -> np.ndarray:
        if self.mains >= context.sfreq / 2:
            return x
        return _both_ways(_notch(self.mains, context.sfreq), x)


@dataclass(frozen=True)
class FilterBank(Step):
    """Causal filters: (trials, channels, times) to (trials, bands, channels, times)."""

    bands: tuple[Band, ...] = NINE_BANDS
    axis = "times"

    def design(self, band: Band, sfreq: float) -> np.ndarray:
        """Return one band's filter as second-order sections."""
        raise NotImplementedError

    def apply(self, x: np.ndarray, state: State, context: Context) -> np.ndarray:
        if not self.bands:
            raise ValueError("A filter bank needs at least one band.")
        out = np.empty((len(x), len(self.bands), *x.shape[1:]), dtype=np.float32)
        for index, band in enumerate(self.bands):
            sos = self.design(band, context.sfreq)
            for first in range(0, len(x), 64):  # so that the float64 copies stay small
                out[first : first + 64, index] = signal.sosfilt(sos, x[first : first + 64])
        return out

    def network_args(self, state: State) -> dict[str, Any]:
        return {"n_bands": len(self.bands)}


@dataclass(frozen=True)
class ButterworthBank(FilterBank):
    """Butterworth filters of order 5."""

    def design(self, band: Band, sfreq: float) -> np.ndarray:
        return _butterworth(*band, 5, sfreq)


@dataclass(frozen=True)
class ChebyshevBank(FilterBank):
    """Chebyshev type II filters of order 4 that are 30 dB down 2 Hz outside each band."""

    def design(self, band: Band, sfreq: float) -> np.ndarray:
        return _chebyshev(*band, sfreq)
