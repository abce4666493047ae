"""Electrode names and positions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache

import mne
import numpy as np

from mieeg._helpers.checks import listing

CHANNELS_2A = (
    "Fz",
    *("FC3", "FC1", "FCz", "FC2", "FC4"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4"),
    *("P1", "Pz", "P2"),
    "POz",
)
CHANNELS_OPENBMI = (
    *("FC5", "FC3", "FC1", "FC2", "FC4", "FC6"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6"),
)
TEMPLATE_MONTAGE = "fsaverage_1005"
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}  # those of the 10-20 system

_DECORATION = re.compile(
    r"^(eeg|raw)[\s:_.-]*|[\s_-]+(ref|le|avg|car|a1|a2|m1|m2)$|\.+$", re.IGNORECASE
)


@cache
def _template() -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage(TEMPLATE_MONTAGE)
    to_head = mne.channels.compute_native_head_t(montage)
    places = montage.get_positions()["ch_pos"]
    places |= {old: places[new] for old, new in _OLD_NAMES.items()}
    return {name: mne.transforms.apply_trans(to_head, place) for name, place in places.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in _template()}


@lru_cache(maxsize=4096)
def standard_name(name: str) -> str:
    """Spell an electrode as the 10-05 system does: ``EEG C3-Ref`` becomes ``C3``.

    A name that is not in that system is returned unchanged.
    """
    return _spellings().get(_DECORATION.sub("", name.strip()).casefold(), name)


def channel_key(name: str) -> str:
    """Return what two spellings of one channel have in common."""
    name = standard_name(name)
    return _OLD_NAMES.get(name, name).casefold()


def is_electrode(name: str) -> bool:
    """Whether the name, without its decoration, is one of the 10-05 system."""
    return standard_name(name) in _template()


def find_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """Return the index in ``available`` of each wanted name, whatever its case or decoration."""
    by_name, by_key = defaultdict(list), defaultdict(list)
    for index, name in enumerate(available):
        by_name[name].append(index)
        by_key[channel_key(name)].append(index)
    found, missing = [], []
    for name in wanted:
        matches = by_name[name] or by_key[channel_key(name)]
        if len(matches) > 1:
            clash = listing(available[i] for i in matches)
            raise ValueError(f"Channel {name} could be any of {clash}. Drop or rename all but one.")
        found += matches
        missing += [] if matches else [name]
    if missing and len(wanted) == len(available) and _unnamed(wanted) and _unnamed(available):
        return list(range(len(wanted)))
    if missing:
        raise ValueError(
            f"Missing channel(s): {listing(missing)}. The data have: {listing(available)}."
        )
    return found


def _unnamed(names: Sequence[str]) -> bool:
    """Whether the channels are only numbered, in order, as an array's or a bare table's are."""
    numbers = [name.casefold().removeprefix("ch") for name in names]
    return any(numbers == [str(n + first) for n in range(len(names))] for first in (0, 1))


def locate(ch_names: Sequence[str], info: mne.Info | None = None) -> np.ndarray:
    """Return positions (channels, 3) in metres, in MNE's head frame, with NaN where unknown.

    The template places 10-05 names. If some name is not one, the positions in ``info`` are used
    for the channels that have them.
    """
    unknown = np.full(3, np.nan)
    positions = np.array([_template().get(standard_name(name), unknown) for name in ch_names])
    if info is not None and np.isnan(positions).any():
        own = np.array([info["chs"][i]["loc"][:3] for i in find_channels(ch_names, info.ch_names)])
        placed = np.linalg.norm(own, axis=1) > 0
        positions[placed] = own[placed]
    return positions


def channel_info(ch_names: Sequence[str], positions: np.ndarray | None) -> list[dict]:
    """Return MNE's description of each EEG channel, as braindecode's ``chs_info`` takes it."""
    channels = mne.create_info(list(ch_names), 250.0, "eeg")["chs"]
    for channel, place in zip(channels, [] if positions is None else positions, strict=False):
        channel["loc"][:3] = place
    return channels


def scalp_info(ch_names: Sequence[str], positions: np.ndarray | None = None) -> mne.Info:
    """Return an ``mne.Info`` with electrodes at ``positions``, or where their names put them."""
    positions = locate(ch_names) if positions is None else positions
    if unknown := [n for n, p in zip(ch_names, positions, strict=True) if np.isnan(p).any()]:
        raise ValueError(
            f"No known position for channel(s): {listing(unknown)}. "
            "Give them 10-05 names such as C3, set a montage, or leave them out."
        )
    info = mne.create_info(list(ch_names), 250.0, "eeg")
    places = dict(zip(ch_names, positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return info


def nearest(ch_names: list[str], *wanted: str) -> list[int]:
    """Return the row of each wanted electrode, or of the closest one that the cap has.

    If no channel has a known place, the first rows stand in.
    """
    distance = np.linalg.norm(locate(wanted)[:, None] - locate(ch_names), axis=-1)
    if np.isnan(distance).all():
        return [row % len(ch_names) for row in range(len(wanted))]
    return np.nanargmin(distance, axis=1).tolist()
