"""CS-CNN's two views of each sliding window: CSP features, and signals in a region of cortex."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mieeg._helpers.checks import require_choice
from mieeg.data.channels import locate
from mieeg.data.signals import resample
from mieeg.preprocessing import sources, wavelets
from mieeg.preprocessing.csp import csp_features, fit_csp, scatter
from mieeg.preprocessing.filters import BandPass
from mieeg.preprocessing.head import lead_field
from mieeg.preprocessing.step import Context, State, Step, Windows

FEWEST_FOR_SOURCES = 16
# The paper's smallest region, and a typical one, in dipoles.
_SMALLEST_REGION, _USUAL_REGION = 106, 221


def scaled_pool(n_dipoles: int) -> tuple[int, int]:
    """Return the length and stride of a pool over dipoles that sees as much as the paper's does.

    The paper's takes 75 dipoles, about a third of a region, and moves on by 13. On a few dozen
    it would take one maximum over all of them, and forget where the activity was.
    """
    if n_dipoles >= _SMALLEST_REGION:
        return 75, 13
    scale = n_dipoles / _USUAL_REGION
    return 2 * int(75 * scale / 2) + 1, max(round(13 * scale), 1)


@dataclass(frozen=True)
class CrossSpace(Step):
    """Cut 1 s windows, and describe each in sensor space and for source space.

    The source view stays on the channels: the network projects it, one batch at a time.

    Attributes
    ----------
    step : float
        Seconds from one window to the next.
    band : tuple of float or None
        In hertz. None chooses the subject's own.
    region : {"own", "motor"}
        By duplex mean shift, or the 125 dipoles nearest to C3, Cz and C4.
    source_rate : float or None
        In hertz. None keeps the recipe's rate.
    max_dipoles : int or None
        Thin the region evenly to this many.
    forward : mne.Forward or None
        The subject's own head model, instead of the template.
    scale_pool : bool
        Give the network a pool over dipoles that suits their number; see :func:`scaled_pool`.
    """

    step: float = 0.2
    band: tuple[float, float] | None = None
    region: str = "own"
    source_rate: float | None = None
    max_dipoles: int | None = None
    forward: Any = field(default=None, repr=False)
    scale_pool: bool = False

    def __post_init__(self) -> None:
        require_choice("region", self.region, ("own", "motor"))
        if not self.step > 0:
            raise ValueError(f"step must be a positive number of seconds, not {self.step}.")

    def fit(self, x: np.ndarray, y: np.ndarray, context: Context) -> State:
        slow = _segment(x, context, wavelets.SFREQ)
        if slow.shape[-1] < wavelets.SFREQ or x.shape[1] < 2:
            raise ValueError("CS-CNN needs a window of at least 1 s, and two channels.")
        shares = wavelets.band_shares(slow)
        state = {"shares": shares, "band": np.array(self.band or wavelets.grow_band(shares), float)}
        covariances = self._covariances(x, state, context)
        state["filters"] = fit_csp(covariances, np.repeat(y, len(covariances) // len(y)), pairs=5)
        features = csp_features(covariances, state["filters"]).reshape(len(covariances), -1)
        state["centre"], state["spread"] = features.mean(axis=0), features.std(axis=0) + 1e-9
        return state | self._fit_sources(self._in_band(x, state, context), y, context)

    def apply(self, x: np.ndarray, state: State, context: Context) -> Windows:
        windows = self._slide(self._in_band(x, state, context), self._rate(context), context)
        features = csp_features(self._covariances(x, state, context), state["filters"])
        features = features.reshape(*windows.shape[:2], -1)
        return Windows(((features - state["centre"]) / state["spread"], windows))

    def network_args(self, state: State) -> dict[str, Any]:
        arguments = {
            "n_times": int(state["n_times"][0]),
            "n_features": len(state["centre"]),
            "n_dipoles": len(state["projection"]),
            "projection": state["projection"],
        }
        if self.scale_pool:
            arguments["dipole_pool"] = scaled_pool(len(state["projection"]))
        return arguments

    def _fit_sources(self, x: np.ndarray, y: np.ndarray, context: Context) -> State:
        head = lead_field(context.ch_names, context.positions, self.forward)
        if x.shape[1] < FEWEST_FOR_SOURCES:
            warnings.warn(
                f"{x.shape[1]} channels are too few for source imaging: CS-CNN runs, but its "
                "dipoles say nothing about anatomy.",
                stacklevel=2,
            )
        inverse, covariances = sources.minimum_norm(head.gain), scatter(x)
        classes = [covariances[y == label].mean(axis=0) for label in np.unique(y)]
        amplitude = np.array([sources.source_amplitude(inverse, each) for each in classes])
        if self.region == "own":
            found = [sources.duplex_mean_shift(each, head.places) for each in amplitude]
            region = np.flatnonzero(np.any(found, axis=0))
        else:
            region = sources.nearest_dipoles(head.places, locate(("C3", "Cz", "C4")), 125)
        count = min(self.max_dipoles or len(region), len(region))
        projection = inverse[region[np.linspace(0, len(region) - 1, count).round().astype(int)]]
        power = np.mean(sources.source_amplitude(projection, covariances.mean(axis=0)) ** 2)
        return {
            "amplitude": amplitude.astype(np.float32),
            "region": region,
            "projection": projection / np.sqrt(power),
            "n_times": np.array([round(self._rate(context))]),
        }

    def _rate(self, context: Context) -> float:
        return self.source_rate or context.sfreq

    def _in_band(self, x: np.ndarray, state: State, context: Context) -> np.ndarray:
        return _segment(
            BandPass(*state["band"]).apply(x, {}, context), context, self._rate(context)
        )

    def _covariances(self, x: np.ndarray, state: State, context: Context) -> np.ndarray:
        """(trials × windows, channels, channels), inside the band's wavelet packets."""
        rebuilt = wavelets.keep_band(_segment(x, context, wavelets.SFREQ), tuple(state["band"]))
        return np.concatenate(scatter(self._slide(rebuilt, wavelets.SFREQ, context)))

    def _slide(self, x: np.ndarray, rate: float, context: Context) -> np.ndarray:
        """(trials, channels, times) to (trials, windows, channels, 1 s)."""
        spare = max((context.window.stop - context.window.start) / context.sfreq - 1, 0)
        length = round(rate)
        starts = np.round(np.arange(0, spare + 1e-6, self.step) * rate).astype(int)
        return np.stack([x[..., s : s + length] for s in starts.clip(0, x.shape[-1] - length)], 1)


def _segment(x: np.ndarray, context: Context, rate: float) -> np.ndarray:
    """The decoded stretch at another rate, with each channel's mean as its baseline."""
    segment = x[..., context.window]
    segment = segment - segment.mean(axis=-1, keepdims=True)
    return resample(segment, context.sfreq, rate, round(segment.shape[-1] * rate / context.sfreq))
