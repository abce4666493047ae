"""A light for each electrode, from its last two seconds."""

import numpy as np

from mieeg.data.units import UNITS
from mieeg.decoder import health
from mieeg_lab.online.sources import Source

_SECONDS = 2
_FAINTEST, _LOUDEST = 0.2, 150  # microvolts, of the size that the health check measures


class Lights:
    """Judges electrodes as a decoder's health check does, but needs no decoder."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._recent = np.empty((0, len(source.ch_names)))

    def add(self, samples: np.ndarray) -> None:
        """Take samples (times, channels) in the source's unit."""
        length = round(_SECONDS * self._source.sfreq)
        self._recent = np.concatenate([self._recent, samples])[-length:]

    def states(self) -> dict[str, str]:
        """Return ``good``, ``noisy``, ``flat`` or ``no signal`` for each EEG channel's name."""
        source = self._source
        is_eeg = np.array(source.kinds) == "eeg"
        states = np.full(is_eeg.sum(), "no signal", dtype=object)
        microvolts = 1e6 * UNITS[source.unit] * self._recent.T[is_eeg]
        live = np.isfinite(microvolts).all(axis=1)
        if len(self._recent) >= source.sfreq and live.any() and not source.is_silent:
            sizes, is_flat = health.measure(microvolts[live], source.sfreq)
            is_flat |= sizes < _FAINTEST
            is_noisy = sizes > _LOUDEST
            if not is_flat.all():
                is_noisy[~is_flat] |= health.stand_out(sizes[~is_flat])
            states[live] = np.select([is_flat, is_noisy], ["flat", "noisy"], "good")
        names = np.array(source.ch_names)[is_eeg]
        return dict(zip(names.tolist(), map(str, states), strict=True))
