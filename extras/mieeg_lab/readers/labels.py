"""Which markers start a trial, and the class of each."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg_lab.readers.markers import marker_key, marker_name, pause_code
from mieeg_lab.readers.options import Options

GRAZ = {"769": "left_hand", "770": "right_hand", "771": "feet", "772": "tongue"}
UNKNOWN_CUE, REJECTED = "783", "1023"
# The codes with which Graz's and OpenViBE's programs mark the course of a session.
HOUSEKEEPING = r"0|27[67]|768|78[156]|800|89[789]|10(10|23|7\d|8\d)|3[23]\d\d\d"
BAD, SEAM = r"(?i)bad(?![a-z])", r"(?i)(bad |edge )?boundary$|new segment"
_BODY_PARTS = {"left", "right", "hand", "hands", "fist", "fists", "feet", "foot", "tongue"}
_ENDS = {"end", "ends", "ended", "stop", "off", "offset", "finish", "finished", "done", "over"}
_STARTS = {"start", "begin"}
REST = {"rest", "idle", "relax", "neutral"}


def words(name: str) -> set[str]:
    """Return the words of a name such as ``leftHand_2``, in lower case."""
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def names_a_movement(name: str) -> bool:
    """Whether a name holds a word for a part of the body, or for rest."""
    return bool(words(name) & (_BODY_PARTS | REST))


def wanted_markers(options: Options) -> dict[str, Any]:
    """Return the ``events`` option as the class of each marker."""
    events = options.events or {}
    given = events if isinstance(events, Mapping) else {name: name for name in events}
    return {marker_name(name): label for name, label in given.items()}


def respellings(names: Iterable[Any], preferred: Iterable[str] = ()) -> dict[str, str]:
    """Map each name that differs from a preferred or commoner one only as typing does."""
    counts = Counter(name for name in names if isinstance(name, str))
    usual: dict[str, str] = {}
    preferred = list(preferred)
    for name in [*preferred, *sorted(counts, key=lambda n: (-counts[n], n.swapcase()))]:
        usual.setdefault(marker_key(name), name)
    changed = {name: usual[marker_key(name)] for name in counts if name not in preferred}
    # Keys on a keyboard, such as a and A, are chosen to differ.
    return {old: new for old, new in changed.items() if old != new and len(old) > 1}


def class_map(events: pd.DataFrame, options: Options, already_cut: bool) -> dict[str, Any]:
    """Return the class of each marker that starts a trial. An unknown cue's is None."""
    names = list(events["name"].dropna().unique())
    unknown = {UNKNOWN_CUE: None} if UNKNOWN_CUE in names and not already_cut else {}
    if options.events is not None:
        wanted = wanted_markers(options)
        return wanted if wanted.keys() & set(names) else wanted | unknown
    if unknown or set(names) & set(GRAZ):
        return GRAZ | unknown
    if already_cut and ("span" not in events or events["onset"].isna().all()):
        return {marker_name(name): None if name == "" else name for name in names}
    names = [name for name in names if not (re.match(BAD, name) or re.match(SEAM, name))]
    names = [name for name in names if not _is_an_end(name, names)]
    if already_cut:
        return {name: name or None for name in names}
    if events["duration"].notna().any():  # a label on every sample
        pause = pause_code(events["name"].tolist())
        return {name: name for name in names if name != pause}
    parts = [name for name in names if words(name) & _BODY_PARTS]
    if len(parts) == 1:  # one movement can only be told from rest
        parts += [name for name in names if words(name) & REST and name not in parts][:1]
    # Beside one other marker, the start of every trial is no class.
    if not parts and len(names) == 2 and sum(bool(words(name) & _STARTS) for name in names) != 1:
        return {name: name for name in names}
    return {} if _are_phases(events, parts) else {name: name for name in parts}


def _is_an_end(name: str, names: list[str]) -> bool:
    """Whether a marker closes something. By itself, ``stop`` may well be a command."""
    own = words(name)
    opened = any(words(other) & _STARTS for other in names)
    return bool(own & _ENDS) and (len(own) > 1 or opened or "stop" not in own)


def _are_phases(events: pd.DataFrame, names: list[str]) -> bool:
    """Whether two names, such as ``cue_left`` and ``go_left``, mark moments of the same trials."""
    order = events.loc[events["name"].isin(names), "name"]
    for first, second in itertools.permutations(names[:20], 2):
        before = order.shift()[order == second]
        same = words(first) & _BODY_PARTS == words(second) & _BODY_PARTS
        if same and len(names) > 2 and len(before) > 1 and before.eq(first).all():
            return True
    return False


def choose_trials(events: pd.DataFrame, classes: dict[str, Any]) -> pd.DataFrame:
    """Return the events that start trials, with their ``marker``, ``label`` and ``artefact``."""
    names = events["name"].map(marker_name, na_action="ignore")
    chosen = names.isin(list(classes))
    trials = events[chosen].drop(columns="name").reset_index(drop=True)
    trials["marker"] = names[chosen].to_numpy()
    trials["label"] = pd.Series([classes[name] for name in names[chosen]], dtype=object)
    if "artefact" not in trials:
        # The flag stands at the start of the trial, 2 or 3 s before its cue.
        flags = np.sort(np.r_[-np.inf, events.loc[names == REJECTED, "onset"].dropna()])
        onsets = trials["onset"].to_numpy(float)
        trials["artefact"] = onsets - flags[np.searchsorted(flags, onsets, "right") - 1] < 3.5
    return trials


def under_bad_spans(onsets: pd.Series, seconds: float, events: pd.DataFrame) -> np.ndarray:
    """Return whether an annotation such as ``BAD_movement`` overlaps each trial."""
    names = events["name"].astype(str)
    bad = events[names.str.match(BAD) & ~names.str.match(SEAM)].sort_values("onset")
    ends = np.maximum.accumulate(np.r_[-np.inf, bad["onset"] + bad["span"].fillna(0) + 1e-9])
    return ends[np.searchsorted(bad["onset"], onsets + seconds)] > onsets.to_numpy() + 2e-9


def describe_markers(events: pd.DataFrame) -> str:
    """List the commonest markers with their counts, for a message."""
    counts = events["name"].value_counts().head(20)
    return listing(f"{name!r} × {count}" for name, count in counts.items()) or "none"
