"""From a table with a row for each sample to a recording: one run, joined runs or trials."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg_lab.readers import clocks
from mieeg_lab.readers.headings import Headings, describe_columns
from mieeg_lab.readers.markers import can_hold_cues, event_table, events_from_column, marker_name
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.rates import choose_rate, stated_rate
from mieeg_lab.readers.recording import Recording, stack_trials
from mieeg_lab.readers.roles import choose_channels, role_of
from mieeg_lab.readers.tables import MISSING, Table, find_decimal, read_content, to_numbers

_TRIAL = r"(?i)(trial|epoch)s?[\W_]?(id|no|nr|num|number|index|idx)?"
_LONGEST_TRIAL = 30  # seconds


def read_text(path: Path, options: Options) -> Recording:
    """Read a text export's EEG, clock and markers, and no other columns."""
    table = Table.parse(read_content(path, options.encoding), options)
    signals = [i for i, name in enumerate(table.names) if role_of(name) == "eeg"]
    cells = table.text(signals or range(len(table.names)), 200).to_numpy().ravel().tolist()
    return read_columns(table, options.decimal or find_decimal(cells), options)


def read_columns(table: Any, decimal: str, options: Options) -> Recording:
    """Read a :class:`~mieeg_lab.readers.tables.Table`, or a matrix that behaves as one."""
    columns = describe_columns(table, decimal, options)
    names, notes = columns.names, [*table.notes, *columns.notes]
    chosen = choose_channels(names, columns.roles, options, notes)
    trial = [i for i, name in enumerate(names) if re.fullmatch(_TRIAL, name)][:1]
    trial = [] if re.fullmatch(r"(?i)time:\d+hz", names[0]) else trial  # OpenViBE's are buffers
    markers = columns.having("marker")
    cells = table.read(chosen.picks, columns.having("clock"), markers + trial, decimal)
    signal = np.array([cells[index] for index in chosen.picks], dtype=float)
    marks = {names[index]: _blanked(cells[index]) for index in markers}

    is_sample = ~_only_events(signal, marks)
    if not is_sample.all():
        signal, cells = signal[:, is_sample], cells[is_sample]
    clock = _clock(cells, columns, decimal)
    stated = stated_rate(table.preamble, names) or _rate_column(table, names, decimal)
    sfreq = choose_rate(stated, columns.sfreq, clock, options.sfreq, notes)
    measured = clocks.clock_rate(clock) if options.sfreq and clock is not None else sfreq
    if abs(measured / sfreq - 1) > 0.05:
        notes.append(f"The time stamps run at {measured:.4g} Hz, not at {sfreq:g}.")
        clock = None

    cuts = np.flatnonzero(np.diff(pd.factorize(cells[trial[0]])[0]) if trial else []) + 1
    cuts = cuts if len(cuts) and np.median(np.diff(cuts, prepend=0)) >= sfreq / 2 else cuts[:0]
    following = np.cumsum(is_sample) - is_sample  # for each row, the next sample
    restarts = following[[row for row in table.breaks if row < len(following)]]
    restarts = restarts if clock is None else clocks.restarts(clock)
    events = _events(marks, is_sample, sfreq, np.union1d(cuts, restarts), options, notes)

    units = [columns.units[i] for i in chosen.picks]
    ignored = chosen.left_out(names)
    recording = Recording(signal, chosen, sfreq, events, units, ignored, notes)
    recording.layout = columns.recorder
    seams = np.union1d(cuts, restarts) if clock is None else restarts
    if not _unstack(recording, seams.astype(int), clock, options):
        _lay_out(recording, clock, restarts)
    return recording


def _blanked(cells: pd.Series) -> Any:
    """A column's markers, as categories, with "" for every way of writing none."""
    codes, names = pd.factorize(cells.to_numpy())
    names = pd.Series(names, dtype=object).str.strip()
    merged, names = pd.factorize(names.mask(names.str.lower().isin(set(MISSING) - {"none"}), ""))
    return pd.Categorical.from_codes(merged[codes], names)


def _only_events(signal: np.ndarray, marks: dict[str, np.ndarray]) -> np.ndarray:
    """The rows that hold a marker and no sample. In a gap, a label just goes on as before."""
    blank, found = np.isnan(signal).all(axis=0), np.zeros(signal.shape[1], bool)
    rows = np.flatnonzero(blank)
    earlier = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))[rows]
    for cells in marks.values():
        new = (cells[rows] != cells[earlier]) | blank[earlier]
        found[rows] |= new & np.array([marker_name(c) not in ("", "0") for c in cells[rows]], bool)
    return found


def _clock(cells: pd.DataFrame, columns: Headings, decimal: str) -> np.ndarray | None:
    """The first column that tells the time at a rate that EEG has, in seconds."""
    slow = None
    for index in columns.having("clock"):
        column = cells[index]
        if column.head(200).astype(str).str.contains(":").any():
            clock = clocks.mend(clocks.parse_times(column), wraps=True)
            if clock is not None and 20 < (rate := clocks.clock_rate(clock)) < 20_000:
                return clock
            if clock is not None and np.mean(np.diff(clock) > 0) > 0.9:
                slow = rate
            continue
        clock = clocks.mend(to_numbers(column, decimal))
        in_ms = re.search(r"(?i)(?<![a-z])ms|milli", columns.names[index])
        if clock is None or (
            np.mean(np.diff(clock) == 1) > 0.99 and not (in_ms or clock[0] > 1e12)
        ):
            continue  # milliseconds at 1 kHz, or just a count
        if (clock := clocks.in_seconds(clock)) is not None:
            return clock
    if slow is not None and slow <= 20:
        raise ValueError(
            f"its clock shows {slow:.3g} rows a second, too few for raw EEG. Record every sample "
            "(in Mind Monitor, set the recording interval to Constant)."
        )
    return None


def _rate_column(table: Any, names: list[str], decimal: str) -> float | None:
    """OpenViBE 1 gives the rate in the first cell of a column of its own."""
    for index, name in enumerate(names):
        if re.fullmatch(r"(?i)sampl\w*[ _]?(rate|freq\w*)|sfreq|srate", name):
            rate = to_numbers(table.text([index], 1)[index], decimal)[0]
            return float(rate) if rate > 0 else None
    return None


def _events(
    marks: dict[str, np.ndarray],
    is_sample: np.ndarray,
    sfreq: float,
    cuts: np.ndarray,
    options: Options,
    notes: list[str],
) -> pd.DataFrame:
    """The markers, with onsets that count the rows of samples."""
    found, following = {}, np.cumsum(is_sample)[~is_sample]
    for name, cells in marks.items():
        if not (options.markers or can_hold_cues(name, cells[is_sample], sfreq, notes)):
            continue
        alone = event_table(following / sfreq, cells[~is_sample].tolist())
        events = pd.concat([events_from_column(cells[is_sample], sfreq, cuts), alone])
        if len(events := events[events["name"] != ""]):
            found[name] = events.sort_values("onset", kind="stable", ignore_index=True)
    if len(found) > 1:
        raise ValueError(f"{listing(found)} could each hold the markers. Name one with --markers.")
    return next(iter(found.values()), event_table([], []))


def _unstack(
    recording: Recording, seams: np.ndarray, clock: np.ndarray | None, options: Options
) -> bool:
    """Turn rows that are trials one below another, each with one label or none, into trials."""
    sfreq, events, starts = recording.sfreq, recording.events, np.r_[0, seams]
    lengths = np.diff(starts, append=recording.signal.shape[1])
    at = (events["onset"].to_numpy() * sfreq).round().astype(int)
    owners = np.searchsorted(starts, at, "right") - 1
    if not len(seams) or np.median(lengths) > _LONGEST_TRIAL * sfreq:
        return False
    if len(events) and not np.array_equal(owners, np.arange(len(starts))):
        return False
    leads = at - starts if len(events) else np.zeros(1, int)
    if np.ptp(leads):
        return False
    tmin = -leads[0] / sfreq  # the marker is the cue; a label on every sample leaves it open
    if not tmin and clock is not None and np.ptp(clock[starts]) < 1 / sfreq and clock[0] < 2:
        tmin = round(clock[0] * sfreq) / sfreq
    recording.tmin = tmin if options.tmin is None else options.tmin
    pieces = [recording.signal[:, a:b] for a, b in itertools.pairwise([*starts, None])]
    recording.signal = stack_trials(pieces, (options.tmax - recording.tmin) * sfreq)
    labels = events["name"].tolist() or [""] * len(starts)
    recording.events = event_table(np.full(len(starts), np.nan), labels)
    recording.notes.append(
        f"It was read as {len(starts)} trials one below another, which begin at "
        f"{recording.tmin + 0:g} s from the cue; --tmin says otherwise."
    )
    return True


def _lay_out(recording: Recording, clock: np.ndarray | None, restarts: np.ndarray) -> None:
    """Leave a gap wherever samples were lost or a new run begins."""
    sfreq, places = recording.sfreq, np.arange(recording.signal.shape[1])
    if clock is not None:
        onward = np.diff(clock, prepend=clock[0])
        onward[restarts] = 1 / sfreq
        places = clocks.sample_places(onward.cumsum(), sfreq)
        recording.stamps = None if len(restarts) else np.array([clock, places / sfreq])
    rows = (recording.events["onset"] * sfreq).round().astype(int).clip(upper=len(places) - 1)
    recording.events["onset"] = places[rows] / sfreq
    recording.signal, recording.timeline = clocks.open_gaps(
        recording.signal, places, restarts, sfreq
    )
