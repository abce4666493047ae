"""Whether a signal is like the one that a decoder was trained on. Files and streams share this."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from mieeg.data.channels import channel_key
from mieeg.data.signals import Layout, cut

_LAG = 0.02  # seconds; a difference over this time passes the rhythms, and little of any drift
_LOOSE = 5  # times the size that the other channels lead us to expect
_GAIN = 8  # people differ by less


def usual_sizes(decoder: Any, data: np.ndarray, layout: Layout) -> dict[str, float]:
    """Return each channel's typical size in microvolts, from (trials, channels, times)."""
    sizes, _ = _measure(decoder, data[:: len(data) // 32 + 1], layout)
    return dict(zip(decoder.ch_names_, np.median(sizes, axis=0).tolist(), strict=True))


def faults(decoder: Any, data: np.ndarray, layout: Layout, any_gain: bool = False) -> list[str]:
    """Say what is wrong with each of (trials, channels, times), or give "" if nothing is.

    ``any_gain`` is for a decoder that adapts, and so does not mind the size of the whole signal.
    """
    names = np.array(decoder.ch_names_)
    sizes, is_flat = _measure(decoder, data, layout)
    usual = _trained_on(decoder.sizes_, names)
    ratios = sizes if usual is None else sizes / usual
    gains = np.median(ratios, axis=1)
    found = []
    for gain, flat, loose in zip(gains, is_flat, stand_out(ratios), strict=True):
        if flat.any():
            found.append(f"flat, or at the amplifier's limit: {', '.join(names[flat])}")
        elif loose.any():
            found.append(f"far noisier than the other channels: {', '.join(names[loose])}")
        elif usual is not None and not any_gain and not 1 / _GAIN < gain < _GAIN:
            way = "larger" if gain > 1 else "smaller"
            found.append(f"far {way} than in training, as with another gain or unit")
        else:
            found.append("")
    return found


def warn_of_faults(decoder: Any, trials: Any, found: Sequence[str]) -> None:
    """Warn of a flat channel, and of any fault that is more than a passing artefact."""
    faulty = Counter(filter(None, found))
    flat = [fault for fault in faulty if fault.startswith("flat")]
    if flat or 4 * faulty.total() > len(found):
        worst = flat[0] if flat else faulty.most_common(1)[0][0]
        table = getattr(trials, "metadata", None)
        people = [] if table is None else list(dict.fromkeys(table.get("subject", [])))
        whose = f" of subject {people[0]}" if len(people) == 1 else ""
        warnings.warn(
            f"In {faulty.total()} of {len(found)} trials{whose} the signal is not fit to decode, "
            f"so their classes mean little. It is {worst}.",
            stacklevel=4,
        )
    if isinstance(trials, mne.BaseEpochs):
        bad = set(map(channel_key, trials.info["bads"]))
        if read := [name for name in decoder.ch_names_ if channel_key(name) in bad]:
            warnings.warn(f"The decoder reads {', '.join(read)}, marked as bad.", stacklevel=4)


def measure(x: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of each signal (..., times), and whether it mostly holds one value."""
    lag = max(round(_LAG * sfreq), 1)
    steps = x[..., lag:] - x[..., :-lag]
    sizes = np.sqrt(np.einsum("...t,...t", steps, steps) / steps.shape[-1])
    return sizes, 2 * np.count_nonzero(steps, axis=-1) < steps.shape[-1]


def stand_out(sizes: np.ndarray) -> np.ndarray:
    """Mark the sizes (..., channels) that are far above the other channels'."""
    # Of two channels, the median would follow the loose one.
    middle = np.sort(sizes)[..., [(sizes.shape[-1] - 1) // 2]]
    return sizes > _LOOSE * middle


def _measure(decoder: Any, data: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    parts = []
    for first in range(0, len(data), 64):  # in batches, to bound the memory
        x = cut(data[first : first + 64], layout, decoder.ch_names_, decoder.span_)
        parts.append(measure(x, layout.sfreq))
    sizes, is_flat = zip(*parts, strict=True)
    return np.concatenate(sizes), np.concatenate(is_flat)


def _trained_on(sizes: Mapping[str, float], names: np.ndarray) -> np.ndarray | None:
    """A decoder from an earlier release, or one for anybody's cap, knows no sizes."""
    usual = np.array([sizes.get(name, 0.0) for name in names])
    return usual if usual.all() else None
