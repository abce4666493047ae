"""How well each electrode recorded: its spectrum, and the faults that a user can mend."""

from dataclasses import dataclass

import numpy as np

from mieeg_lab.readers.recording import Recording

_FEWEST_SECONDS = 8
_ODD = 5  # times the usual channel's size, or a fifth of it
# A bridge of gel or sweat leaves two electrodes far closer than neighbours on a dense cap are.
_BRIDGE = 0.01  # of the usual squared difference between two channels


@dataclass(frozen=True)
class Quality:
    """The EEG channels of one recording.

    Attributes
    ----------
    names : list of str
    frequencies : ndarray of shape (frequencies,)
        In hertz.
    power : ndarray of shape (channels, frequencies)
        In µV²/Hz, the median over seconds.
    size : ndarray of shape (channels,)
        The root mean square from 4 to 40 Hz, in µV.
    mains : ndarray of shape (channels,)
        The same at 50 or 60 Hz, whichever is stronger.
    faults : dict
        For ``"flat"``, ``"railing"``, ``"bridged"``, ``"noisy"``, ``"faint"``, ``"humming"``,
        ``"spiky"`` and the other reasons for dropping one: the channels, or groups of them.
    """

    names: list[str]
    frequencies: np.ndarray
    power: np.ndarray
    size: np.ndarray
    mains: np.ndarray
    faults: dict[str, list[tuple[str, ...]]]


def assess(recording: Recording) -> Quality:
    """Measure each EEG channel on up to 200 seconds, spread over the recording."""
    names, pieces = recording.channels.names[: recording.eeg.shape[-2]], recording.pieces() * 1e6
    if not len(pieces):
        pieces = np.zeros((1, *pieces.shape[1:]))
    length, ramp = pieces.shape[-1], np.linspace(-1, 1, pieces.shape[-1])
    pieces = pieces - (pieces @ ramp / (ramp @ ramp))[..., None] * ramp
    window = np.hanning(length + 2)[1:-1]
    spectra = np.fft.rfft(pieces * window) * np.sqrt(2 / (recording.sfreq * window @ window))
    frequencies, step = np.fft.rfftfreq(length, 1 / recording.sfreq), recording.sfreq / length
    power = np.median(np.abs(spectra) ** 2, axis=0) / np.log(2)  # a median is below the mean

    def size_in(low: float, high: float) -> np.ndarray:
        return np.sqrt(step * power[:, (frequencies >= low) & (frequencies <= high)].sum(axis=1))

    size, mains = size_in(4, 40), max(size_in(48, 52), size_in(58, 62), key=np.sum)
    faults: dict[str, list[tuple[str, ...]]] = {}
    for name, reason in recording.dropped.items():
        faults.setdefault(reason, []).append((name,))
    found = {"railing": np.isin(names, list(recording.stuck)) | _clipped(recording.eeg)}
    if recording.eeg[..., 0, :].size >= _FEWEST_SECONDS * recording.sfreq and size.any():
        usual = np.median(size[size > 0])
        found |= {"noisy": size > _ODD * usual, "humming": mains > 3 * np.maximum(size, usual)}
        steps = np.diff(pieces) ** 2
        peakiness = (steps**2).mean(axis=-1) / (steps.mean(axis=-1) ** 2 + 1e-30)  # noise gives 3
        found["spiky"] = (np.median(peakiness, axis=0) > 9) & ~found["railing"]
        found["faint"] = (size < usual / _ODD) & ~found["railing"]
        rhythms = spectra[..., (frequencies >= 4) & (frequencies <= 30)]
        healthy = np.flatnonzero(~(found["railing"] | found["faint"]))
        groups = _bridges(rhythms[:, healthy]) if len(healthy) > 1 else []
        faults["bridged"] = [tuple(names[healthy[i]] for i in group) for group in groups]
    faults |= {what: [(names[i],) for i in np.flatnonzero(mask)] for what, mask in found.items()}
    return Quality(names, frequencies, power, size, mains, {k: v for k, v in faults.items() if v})


def _clipped(eeg: np.ndarray) -> np.ndarray:
    """Whether each channel spends over 1 % of the time at its very highest or lowest value."""
    others = (0, 2) if eeg.ndim == 3 else 1
    ends = (reduce(eeg, others, keepdims=True) for reduce in (np.fmax.reduce, np.fmin.reduce))
    counts = np.max([(eeg == end).sum(axis=others) for end in ends], axis=0)
    return counts > max(0.01 * eeg[..., 0, :].size, 10)


def _bridges(spectra: np.ndarray) -> list[list[int]]:
    """The groups of channels that are all but equal, given (seconds, channels, frequencies)."""
    flat = np.concatenate([spectra.real, spectra.imag], axis=-1)
    products = flat @ flat.swapaxes(1, 2)
    own = np.einsum("scc->sc", products)
    apart = np.median(own[:, :, None] + own[:, None] - 2 * products, axis=0)
    first, second = np.triu_indices(len(apart), 1)
    usual = np.median(apart[first, second]) if len(first) > 1 else 0.1 * np.median(own)
    close = apart[first, second] <= _BRIDGE * usual
    group = np.arange(len(apart))
    for one, other in zip(first[close], second[close], strict=True):
        group[group == group[other]] = group[one]
    return [np.flatnonzero(group == g).tolist() for g in np.flatnonzero(np.bincount(group) > 1)]
