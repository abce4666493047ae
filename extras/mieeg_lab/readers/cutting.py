"""From one recording and its labels to trials."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg.data.trials import cut_trials, filter_run, make_epochs, stretches
from mieeg_lab.readers import labels as labelling
from mieeg_lab.readers.label_files import Labels, on_the_recording
from mieeg_lab.readers.markers import event_table, events_from_column, split_repeats
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording


def find_trials(
    recording: Recording, options: Options, given: Labels | None, notes: list[str]
) -> pd.DataFrame:
    """Return a row for each trial, and add to ``notes`` what was guessed or left out."""
    events, labelled = recording.events, recording.is_cut or recording.labelled
    spans = recording.events
    if given is not None:
        events, labelled = _given_events(recording, options, given, notes)
        spans = pd.concat([spans, events])
        if "cue" in events:  # the option named the cues, so the labels are the classes
            options = replace(options, events=None)
    if spelled := labelling.respellings(events["name"].dropna(), labelling.wanted_markers(options)):
        events = events.assign(name=events["name"].replace(spelled))
        notes.append(f"Read {listing(f'{old!r} as {new!r}' for old, new in spelled.items())}.")
    if "span" in events and len(repeated := split_repeats(events)) > len(events):
        events = repeated
        notes.append(
            f"Labels that last a multiple of {events['duration'].min():g} s were read as that "
            "many trials."
        )
    events = events.assign(row=np.arange(len(events)))
    trials = labelling.choose_trials(events, labelling.class_map(events, options, labelled))
    if trials.empty:
        raise ValueError(
            f"no marker is known to start a trial. It has: {labelling.describe_markers(events)}. "
            + "Choose with --events MARKER=CLASS,..., or give a label file with --labels."
            if len(events)
            else "it has no markers. Name their column or channel with --markers, give a label "
            "file with --labels, or keep a folder for each class with a trial in each file. "
            "To decode it without cues, use mieeg stream --replay."
        )
    if options.events is None:
        _note_unused(events[~events["name"].isin(trials["marker"])], trials, notes)
    elif not trials["marker"].eq(labelling.UNKNOWN_CUE).any():
        left = int(events["name"].eq(labelling.UNKNOWN_CUE).sum())
        notes += [f"Left out {left} cue(s) of unknown class (783)."] * bool(left)
    if not recording.is_cut:
        _check_times(trials["onset"], recording.seconds, options.tmax, notes)
        trials = _one_for_each_sample(trials, recording, notes)
        trials["artefact"] |= labelling.under_bad_spans(trials["onset"], options.tmax, spans)
        _note_lengths(trials["duration"], options.tmax, notes)
    return trials.assign(duration=trials["duration"] if "span" in trials else np.nan)


def cut(
    recording: Recording, trials: pd.DataFrame, tmax: float, high_pass: float | None
) -> mne.BaseEpochs:
    """Cut the trials of :func:`find_trials`, which must have their ``run``."""
    rows, trials = trials["row"], trials.drop(columns=["row", "duration", "span"], errors="ignore")
    if recording.is_cut:
        if high_pass:
            raise ValueError("high_pass filters continuous runs, but its trials are cut.")
        return whole_trials(recording.signal[rows], recording.info(), recording.tmin, trials, tmax)
    raw = mne.io.RawArray(recording.signal, recording.info(), verbose="error")
    raw = filter_run(raw.copy(), high_pass) if high_pass else raw
    trials = trials.assign(group=separate_groups(trials, tmax))
    return cut_trials(raw, trials, tmax, recording.index(trials["onset"]))


def _given_events(
    recording: Recording, options: Options, given: Labels, notes: list[str]
) -> tuple[pd.DataFrame, bool]:
    """The events that a label file makes, and whether all of them are trials."""
    names = given.events["name"].tolist()
    if recording.is_cut:
        if given.heading:
            names = given.events.sort_values("onset", kind="stable")["name"].tolist()
        return _relabel(recording.events, names, options, True, notes), True
    if given.heading:
        events = on_the_recording(given, recording, notes)
        # Among other events, classes are chosen as from a recording's own markers.
        parts = sum(map(labelling.names_a_movement, set(names)))
        return events, not (parts >= 2 and _crowded(events, options.tmax))
    if len(names) == np.isfinite(recording.signal[0]).sum() == recording.signal.shape[1]:
        return events_from_column(np.array(names, object), recording.sfreq), False
    return _relabel(recording.events, names, options, False, notes), True


def _crowded(events: pd.DataFrame, tmax: float) -> bool:
    """Whether a label file holds a whole session's events, and not just its trials."""
    others = ~events["name"].map(labelling.names_a_movement)
    phases = events["onset"].diff().lt(min(tmax, 3)).mean() > 0.3
    return bool(phases or (others.any() and not events["name"][others].duplicated().any()))


def _relabel(
    events: pd.DataFrame, names: list[str], options: Options, cut: bool, notes: list[str]
) -> pd.DataFrame:
    """Give a label file's names to the cues, in order."""
    cues = labelling.class_map(events, options, cut)
    are_cues = isinstance(options.events, list | tuple) and not set(names) & set(cues)
    graz = not cut and not are_cues and labelling.UNKNOWN_CUE in set(events["name"])
    trials = labelling.choose_trials(events, {labelling.UNKNOWN_CUE: None} if graz else cues)
    if cut or trials.empty:
        trials = events
    if len(names) == len(trials) + 1 > 2 and names[0] not in names[1:]:
        notes.append(f"The label file's first line, {names[0]!r}, was taken for a heading.")
        names = names[1:]
    if len(names) != len(trials):
        counts = events["name"].value_counts()
        fitting = listing(map(repr, counts.index[counts == len(names)]))
        raise ValueError(
            f"it has {len(trials)} cues, but its label file has {len(names)} labels. "
            + f"Name the marker that starts imagery with --events: {fitting} would fit. "
            * bool(fitting)
            + "A label file can also give the times, in columns headed 'onset' and 'label'."
        )
    if graz and set(names) <= set("1234") and options.events is None:
        names = [str(768 + int(name)) for name in names]
    elif are_cues and "marker" in trials:
        trials = trials.assign(cue=trials["marker"])
    elif options.events is not None and not set(names) & set(cues):
        raise ValueError(
            "with a label file, --events must name its labels, or list only the cues' markers."
        )
    return trials.drop(columns=["marker", "label"], errors="ignore").assign(name=names)


def _note_unused(others: pd.DataFrame, trials: pd.DataFrame, notes: list[str]) -> None:
    names = others["name"].astype(str)
    quiet = names.str.match(labelling.SEAM) | names.str.match(labelling.BAD)
    if trials["marker"].isin([*labelling.GRAZ, labelling.UNKNOWN_CUE]).all():
        quiet |= names.str.fullmatch(labelling.HOUSEKEEPING)
    if not quiet.all():
        described = labelling.describe_markers(others[~quiet])
        notes.append(f"Not taken as classes: {described}. --events chooses.")


def _check_times(onsets: pd.Series, seconds: float, tmax: float, notes: list[str]) -> None:
    if not onsets.between(-tmax, seconds).any():
        raise ValueError(
            f"its markers, at {onsets.min():.1f} to {onsets.max():.1f} s, lie outside its "
            f"{seconds:.1f} s of signal, so they are on another clock. Give the cues' times with "
            "--labels."
        )
    early = onsets.diff().between(0.02, tmax - 0.75)  # a trial's first moments are seldom read
    if early.mean() > 0.3:
        notes.append(
            f"{early.sum()} of {len(onsets)} trials overlap the one before, as when a code is sent "
            "twice, at the preview and at the go. They stay together in any split. If only some "
            "markers start imagery, give those cues' times with --labels."
        )


def _one_for_each_sample(
    trials: pd.DataFrame, recording: Recording, notes: list[str]
) -> pd.DataFrame:
    """A cue that was sent twice is one trial, and two classes at once are none."""
    keys = pd.DataFrame({"at": (trials["onset"] * recording.sfreq).round(), "y": trials["label"]})
    once = ~keys.duplicated()
    clash = keys[once].duplicated("at", keep=False).reindex(keys.index, fill_value=False)
    if (clash | ~once).all():
        raise ValueError("each cue has two classes at once. Choose its markers with --events.")
    if clash.any():
        times = listing(f"{onset:.1f}" for onset in trials["onset"][clash].unique())
        notes.append(f"Dropped the cues that have two classes at once, at {times} s.")
    return trials[once & ~clash].reset_index(drop=True)


def _note_lengths(seconds: pd.Series, tmax: float, notes: list[str]) -> None:
    if (short := seconds < tmax - 0.1).any():
        notes.append(
            f"{short.sum()} label(s) end before the {tmax:g} s that a trial lasts. "
            "Consider a shorter --window."
        )
    if (long := seconds > 1.9 * max(tmax, seconds.min())).any():
        notes.append(
            f"{long.sum()} label(s) last much longer than the others, and each still gives one "
            "trial. A column headed 'trial' shows where one ends and the next begins."
        )


def separate_groups(trials: pd.DataFrame, tmax: float) -> pd.Series:
    """Name each trial's group: those that overlap, or follow on with one label, share theirs."""
    reach = tmax + trials["label"].eq(trials["label"].shift())
    return trials["run"] + "/" + (~(trials["onset"].diff() < reach - 0.01)).cumsum().astype(str)


def as_one_trial(recording: Recording, label: str, options: Options, notes: list[str]) -> None:
    """Give a recording with no markers the class that its place says."""
    if recording.is_cut:
        recording.events = recording.events.assign(name=label)
        return
    tmin = options.tmin or 0.0
    recording.events, recording.labelled = event_table([-tmin], [label]), True
    if recording.seconds + tmin > 2 * options.tmax:
        notes.append(
            f"Only the {options.tmax:g} s after the cue are used. For more trials from each file, "
            "give their onsets with --labels."
        )


def whole_trials(
    data: np.ndarray, info: mne.Info, tmin: float, trials: pd.DataFrame, shortest: float
) -> mne.EpochsArray:
    """Do as ``cut_trials`` for an array (trials, channels, times) that begins at ``tmin``."""
    sfreq, gaps = info["sfreq"], np.isnan(data).any(axis=1)
    if not gaps.any():
        return make_epochs(data, info, tmin, trials)
    cue = int(np.clip(round(-tmin * sfreq), 0, data.shape[-1] - 1))
    whole = ~gaps[:, cue : max(round((shortest - tmin) * sfreq), cue + 1)].any(axis=1)
    if not whole.any():
        raise ValueError(
            f"Every trial has a gap in the {shortest:g} s after its cue. "
            "If trials are shorter, say so with --window START,END (tmax=END)."
        )
    if not whole.all():
        warnings.warn(
            f"Dropped {np.sum(~whole)} of {len(data)} trials that have a gap or end early: "
            f"number {listing(np.flatnonzero(~whole) + 1)}.",
            stacklevel=2,
        )
    clear = stretches(~gaps[whole].any(axis=0))
    start, stop = clear[np.searchsorted(clear[:, 0], cue, "right") - 1]
    return make_epochs(data[whole, :, start:stop], info, tmin + start / sfreq, trials[whole])
