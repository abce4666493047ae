"""Telling EEG from the other things that recorders store beside it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mieeg._helpers.checks import listing
from mieeg.data.channels import CHANNELS_2A, channel_key, find_channels, is_electrode, standard_name
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recorders import headed_recorder

_PATTERNS = (
    ("other", r"(marker|event|stim\w*?|label|trigger)[\W_]?(index|date|duration|time|onset|count)"),
    (
        "marker",
        r"marker|trigger|trig\b|stim|^sti\b|status|event|label|class|^cue|target|condition"
        r"|annotation|task|^y$|^trial[\W_]?type",
    ),
    ("clock", r"time|stamp|clock|^t$|^date|^sec|^m?s$|^ts$|^zeit"),
    ("eog", r"eog|^[hv]eo[lru]?$|eye"),
    (
        "other",
        # bookkeeping, other sensors, contact quality, and what was computed from the EEG
        r"index|count|^cnt$|^sampl|packet|package|^seq|^id$|^n$|^trial|^epoch|^run$|^session"
        r"|^subject|not used|other|valid|interpol|^unnamed|^dt$|batter|^bat$"
        r"|acc|gyr|^mag|^aux|aux\b|analog|digital|e[ck]g|emg|ppg|gsr|eda\b|resp|^temp(?!oral)|heart|optic"
        r"|^[xz]$|^[agm][\W_]?[xyz]$|^mot\.|^(roll|pitch|yaw)$|quatern"
        r"|quality|imped|resist|^cq|cq$|^eq[\W_]|^hsi|headband|contact|rssi"
        r"|delta|theta|alpha|beta|gamma|^pow|power|^(pm|mc|fe)\.|attention|meditation|mellow"
        r"|concentration",
    ),
)


def role_of(name: str) -> str:
    """Return ``"eeg"``, ``"eog"``, ``"marker"``, ``"clock"`` or ``"other"`` for a name."""
    if is_electrode(name):
        return "eeg"
    found = (role for role, pattern in _PATTERNS if re.search(pattern, name, re.IGNORECASE))
    return next(found, "eeg")


def roles_of(names: Sequence[str]) -> list[str]:
    """Return :func:`role_of` for each of one file's names, by its recorder's layout if known."""
    roles = [role_of(name) for name in names]
    if any(name.casefold() == "x" for name in names):  # then Y is an axis, and not the labels
        roles = ["other" if n.casefold() == "y" else r for n, r in zip(names, roles, strict=True)]
    if recorder := headed_recorder(names):
        for index, name in enumerate(names):
            if re.fullmatch(recorder.eeg, name, re.IGNORECASE) or is_electrode(name):
                roles[index] = "eeg"
            elif re.fullmatch(recorder.markers, name, re.IGNORECASE):
                roles[index] = "marker"
            elif roles[index] == "eeg" or re.search(r"(?i)marker_?(type|hardware)", name):
                roles[index] = "other"
    return roles


def role_by_content(values: np.ndarray) -> str:
    """Recognise a clock, a counter or markers in a column whose name says nothing."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(values) < 20 or not steps.any():
        return "eeg"
    whole = (values == values.round()).all()
    if whole and len(np.unique(values)) <= 32 and np.mean(steps == 0) > 0.9:
        return "marker"
    if whole and np.mean(steps == 1) > 0.9:
        return "other"
    lag = len(values) // 20
    rising = np.mean(steps < 0) < 0.05 and (values[lag:] >= values[:-lag]).all()
    steady = np.median(steps) > 0 and np.mean(np.isclose(steps, np.median(steps), 0.3, 0)) > 0.98
    return "clock" if rising or steady else "eeg"


def slow_sensors(columns: Mapping[int, np.ndarray]) -> list[int]:
    """Return the columns that, beside EEG, mostly hold their value or barely leave zero."""
    steps = {i: np.abs(np.diff(v[np.isfinite(v)])) for i, v in columns.items()}
    moving = {i: np.mean(step > 0) for i, step in steps.items() if len(step) >= 20 and step.any()}
    live = [i for i, share in moving.items() if share > 0.8]
    if not live:
        return []
    usual = np.median([np.median(steps[i]) for i in live[:3]])  # recorders put the EEG first

    def is_slow(i: int) -> bool:
        changes = np.flatnonzero(steps[i])
        # An electrode at its rail holds its value too, but changes on every sample otherwise.
        held = moving[i] < 0.4 and (len(changes) < 3 or np.mean(np.diff(changes) == 1) < 0.7)
        faint = 100 * np.median(steps[i]) < usual and np.nanmax(np.abs(columns[i])) < 2 * usual
        return bool(held or faint)

    return [i for i in moving if is_slow(i)]


class Chosen(NamedTuple):
    """The channels to read: their places in the file, their names and their types."""

    picks: list[int]
    names: list[str]
    kinds: list[str]

    def left_out(self, names: Sequence[str]) -> list[str]:
        """Return those of the file's ``names`` that were not picked."""
        return [name for index, name in enumerate(names) if index not in self.picks]


def choose_channels(
    names: Sequence[str], roles: Sequence[str], options: Options, notes: list[str] | None = None
) -> Chosen:
    """Apply the ``channels`` and ``needed`` options to a file's channels."""
    names = list(names)
    eeg = [i for i, role in enumerate(roles) if role == "eeg"]
    if len(eeg) == 22 and [names[i] for i in eeg[:2]] == ["EEG-Fz", "EEG-0"]:
        for index, name in zip(eeg, CHANNELS_2A, strict=True):  # 2a's files name only five
            names[index] = name
    placed = [i for i in eeg if is_electrode(names[i])]
    if 2 * len(placed) > len(eeg):  # beside real electrode names, a strange one is another sensor
        strange = [i for i in eeg if i not in placed and not re.match("(?i)e[ex]g", names[i])]
        eeg = [i for i in eeg if i not in strange]
        if strange and notes is not None and options.channels is options.needed is None:
            notes.append(
                f"Left out {listing(names[i] for i in strange)}: unlike most channels, no 10-05 "
                "name. --channels chooses."
            )
    by_name = [n for n, role in zip(names, roles, strict=True) if role == role_of(n) == "other"]
    is_sure = headed_recorder(names) or options.channels is not None or options.needed is not None
    if by_name and notes is not None and not is_sure:
        notes.append(f"Left out {listing(by_name)}: by name, no EEG. --channels chooses.")
    wanted = options.channels
    if wanted is not None and not isinstance(wanted, Mapping):
        known = {channel_key(name) for name in names}
        new = not any(channel_key(name) in known for name in wanted)
        if new and not placed:
            if len(wanted) != len(eeg):
                raise ValueError(
                    f"--channels gives {len(wanted)} names for its {len(eeg)} EEG channels "
                    f"({listing(names[i] for i in eeg)}). Name all, or use OLD=NEW pairs."
                )
            wanted = dict(zip((names[i] for i in eeg), wanted, strict=True))
    if wanted is not None:
        eeg = find_channels(list(wanted), names)
        for index, old in zip(eeg, wanted, strict=True):
            names[index] = wanted[old] if isinstance(wanted, Mapping) else names[index]
    if options.needed is not None:
        bad = {channel_key(names[i]) for i, r in enumerate(roles) if r == "bad" and i not in eeg}
        if lost := [name for name in options.needed if channel_key(name) in bad]:
            raise ValueError(
                f"the decoder needs {listing(lost)}, which the file marks as bad. Train without, "
                f"or read it anyway with --channels {','.join(options.needed)}."
            )
        eeg = [eeg[i] for i in find_channels(options.needed, [names[i] for i in eeg])]
    if not eeg:
        raise ValueError(f"it has no EEG channel among {listing(names)}. Pick with --channels.")
    eog = [i for i, role in enumerate(roles) if role == "eog" and i not in eeg]
    eog = eog if options.needed is None else []
    kept = [standard_name(names[i]) for i in eeg + eog]
    if twice := sorted({name for name in kept if kept.count(name) > 1}):
        raise ValueError(
            f"several channels are called {listing(twice)}. Settle it with --channels."
        )
    return Chosen(eeg + eog, kept, ["eeg"] * len(eeg) + ["eog"] * len(eog))
