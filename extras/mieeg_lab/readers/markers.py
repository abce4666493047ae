"""Markers as a table, from a list of them or from a column with a cell for each sample."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import printable

_IDLE = ("0", "-1")  # what recorders and scripts write while nothing happens
_SHORTEST_LABEL = 0.9  # seconds; anything briefer is a pulse
_BUSIEST = 8  # changes a second; anything busier is a sensor


def event_table(
    onsets: Sequence[float] | np.ndarray,
    names: Sequence[object],
    spans: Sequence[float] | np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """Return markers in the form of :attr:`Recording.events`; times are in seconds."""
    columns = {"onset": np.asarray(onsets, float), "name": [marker_name(n) for n in names]}
    return pd.DataFrame({**columns, "duration": np.nan, "span": spans}).astype({"name": str})


def marker_name(value: object) -> str:
    """Return a marker as text, spelling whole numbers one way: ``1.0`` is ``1``."""
    text = str(value).replace("\u00a0", " ").strip()
    if re.fullmatch(r"[+-]?\d[.,]\d+[eE][+-]\d\d", text):  # as np.savetxt writes
        text = repr(float(text.replace(",", ".")))
    return re.sub(r"^([+-]?\d+)[.,]0+$", r"\1", text)


def marker_key(name: object) -> str:
    """Return what two ways of typing one marker have in common: ``Left hand``, ``left_hand``."""
    text = unicodedata.normalize("NFKC", printable(marker_name(name))).casefold().rstrip(".")
    return re.sub(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])", " ", text)


def can_hold_cues(name: str, values: Any, sfreq: float, notes: list[str]) -> bool:
    """Whether a column changes seldom enough. If not, ``notes`` says that it was left out."""
    changes = np.count_nonzero(np.diff(pd.factorize(values)[0]))
    if is_too_busy := changes > _BUSIEST * max(len(values) / sfreq, 5):
        notes.append(f"{name} changes too often to hold the cues. --markers insists on it.")
    return not is_too_busy


def events_from_column(
    values: np.ndarray, sfreq: float, cuts: Sequence[int] | np.ndarray = ()
) -> pd.DataFrame:
    """Find markers where a column changes: brief pulses, or labels that last.

    A label that lasts gets a ``duration``, and starts anew at each of the samples ``cuts``.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    names = np.array(["" if pd.isna(v) else marker_name(v) for v in distinct], dtype=object)
    merged, spelled = pd.factorize(names)
    codes = merged[codes]
    # One cell typed in another case does not cut a label in two.
    keys = pd.factorize(np.array([marker_key(name) for name in spelled], dtype=object))[0]
    starts = np.flatnonzero(np.diff(keys[codes], prepend=-1))
    names, seconds = spelled[codes[starts]], np.diff(starts, append=len(codes)) / sfreq
    counts = np.bincount(codes)
    usual = spelled[counts.argmax()] if len(spelled) > 1 else ""
    marked = ~np.isin(names, ["", "0", usual])
    if marked.any() and np.median(seconds[marked]) < _SHORTEST_LABEL:
        # On another background a 0 was written on purpose, unless it only resets each code.
        if usual != "0" and pause_code(names[~np.isin(names, ["", usual])]) != "0":
            marked |= names == "0"
        if usual not in ("", *_IDLE) and counts.max() < 0.8 * len(codes):
            marked |= names == usual
        return event_table(starts[marked] / sfreq, names[marked].tolist())
    if not (marked := ~np.isin(names, ["", "0"])).any():
        return event_table([], [])
    if np.median(seconds[marked]) < _SHORTEST_LABEL:
        return event_table(starts[marked] / sfreq, names[marked].tolist())
    starts = np.union1d(starts, cuts).astype(int)
    names, seconds = spelled[codes[starts]], np.diff(starts, append=len(codes)) / sfreq
    kept = names != ""
    return event_table(starts[kept] / sfreq, names[kept].tolist()).assign(duration=seconds[kept])


def pause_code(names: Sequence[str] | np.ndarray) -> str | None:
    """Return the code, 0 or −1, that stands between trials in this sequence and is no class."""
    series = pd.Series(names, dtype=object)
    if series.nunique() < 3:
        return None
    for code in _IDLE:
        idle = series.eq(code).to_numpy()
        inside = idle[1:-1].any()
        direct = np.sum(~idle[1:] & ~idle[:-1])  # one trial straight after another
        if idle.any() and (not inside or direct < 0.2 * np.sum(~idle)):
            return code
    return None


def split_codes(events: pd.DataFrame, keep: Sequence[str] = ()) -> pd.DataFrame:
    """Give each of several codes on one sample, such as ``769:33282``, a row of its own."""
    several = events["name"].str.fullmatch(r"\d+(\s*[:;| ]\s*\d+)+") & ~events["name"].isin(keep)
    if not several.any():
        return events
    names = events["name"].astype(object).mask(several, events["name"].str.findall(r"\d+"))
    return events.assign(name=names).explode("name", ignore_index=True).astype({"name": str})


def split_repeats(events: pd.DataFrame) -> pd.DataFrame:
    """Where labels leave no pause and last whole multiples of one length, cut them to that."""
    lengths = events["duration"].to_numpy(float)
    if len(events) < 3 or np.isnan(lengths).any() or pause_code(events["name"].tolist()):
        return events
    repeats = lengths / lengths.min()
    seamless = np.allclose(np.diff(events["onset"]), lengths[:-1])
    # With two names in strict turns, the longer one may simply be the longer task.
    varied = (events.groupby("name")["duration"].min() < 1.001 * lengths.min()).all()
    if not (seamless and varied and np.allclose(repeats, repeats.round(), atol=1e-3)):
        return events
    rows = events.loc[events.index.repeat(repeats.round().astype(int))]
    onsets = rows["onset"] + rows.groupby(level=0).cumcount() * lengths.min()
    return rows.assign(onset=onsets, duration=lengths.min()).reset_index(drop=True)
