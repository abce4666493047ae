"""Finding trials that repeat or overlap, which would be tested on after being trained on."""

import mne
import numpy as np
from scipy import sparse

_PATTERN = 64  # samples: a shorter overlap goes unnoticed
_ALIKE = 0.7  # unrelated trials come to about 0.1, and a filtered or rounded copy to nearly 1


def find_copies(epochs: mne.BaseEpochs) -> dict[int, int]:
    """Return, for each trial that repeats an earlier one, the index of that one.

    Trials are compared by the phases of their rhythms, so a copy in another unit or format,
    or one that was filtered, is found too.
    """
    picks = mne.pick_types(epochs.info, eeg=True)
    if not len(picks):
        return {}
    picks = picks[np.unique(np.linspace(0, len(picks) - 1, 4).astype(int))]
    data = np.nan_to_num(epochs.get_data(picks, verbose="error"))
    data -= data.mean(axis=-1, keepdims=True)
    frequencies = np.fft.rfftfreq(data.shape[-1], 1 / epochs.info["sfreq"])
    spectra = np.fft.rfft(data * np.hanning(data.shape[-1]))[..., abs(frequencies - 19) <= 11]
    phases = np.where(spectra, np.sign(spectra), 1).reshape(len(data), -1).astype(np.complex64)
    if phases.shape[1] < 60:  # too few to tell a copy from a coincidence
        _, first, own = np.unique(data.reshape(len(data), -1), True, True, axis=0)
        return {i: int(first[j]) for i, j in enumerate(own.ravel()) if first[j] != i}
    points, copies = phases.view(np.float32) / np.sqrt(phases.shape[1]), dict[int, int]()
    for start in range(0, len(points), 256):
        alike = points[start : start + 256] @ points[: start + 256].T > _ALIKE
        firsts = alike.argmax(axis=1).tolist()
        copies |= {i: first for i, first in enumerate(firsts, start) if first < i}
    return copies


def overlap_groups(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return a number for each trial, which trials that share samples after their cues share.

    A trial's first rises and falls are looked for in the others, so windows are found in any
    order, even if each has since been shifted or scaled.
    """
    picks = mne.pick_types(epochs.info, eeg=True)
    n_times = int(np.sum(epochs.times >= 0))
    if not len(picks) or n_times <= _PATTERN:
        return np.arange(len(epochs))
    data = epochs.get_data(copy=False, verbose="error")[..., -n_times:]
    liveliest = picks[np.nan_to_num(data[:8, picks].std(axis=-1)).min(axis=0).argmax()]
    slopes = np.diff(data[:, liveliest])
    patterns = (slopes > 0).astype(np.uint64)
    for width in 2 ** np.arange(6, dtype=np.uint64):  # doubled six times, to 64 bits
        patterns = patterns[:, : -int(width)] << width | patterns[:, int(width) :]
    starters = dict(zip(patterns[:, 0].tolist(), range(len(data)), strict=True))
    links = sparse.lil_array((len(data), len(data)), dtype=bool)
    for trial, time in zip(*np.nonzero(np.isin(patterns, patterns[:, 0])), strict=True):
        other = starters[int(patterns[trial, time])]
        late, early = slopes[trial, time:], slopes[other, : slopes.shape[1] - time]
        if other != trial and late @ early > 0.9999 * np.linalg.norm(late) * np.linalg.norm(early):
            links[trial, other] = True
    return sparse.csgraph.connected_components(links, directed=False)[1]
