"""Gathering what a report shows of some files, without keeping their signals."""

import warnings
from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg.data.copies import find_copies
from mieeg.data.trials import without_artefacts
from mieeg_lab.inspection import describe
from mieeg_lab.quality import Quality, assess
from mieeg_lab.readers import Options, Recording
from mieeg_lab.readers.markers import event_table
from mieeg_lab.readers.reading import Paths, Run, join_runs, open_runs
from mieeg_lab.readers.roles import Chosen
from mieeg_lab.suggestion import Suggestion, suggest

_SHOWN_FILES, _SHOWN_SECONDS = 6, 24


@dataclass
class Excerpt:
    """A stretch of one file's EEG in µV (channels, times), and the cues of the whole file."""

    file: str
    names: list[str]
    times: np.ndarray
    signal: np.ndarray
    sfreq: float
    cues: pd.DataFrame
    seconds: float
    is_cut: bool


@dataclass
class Session:
    """What was read from some files. ``epochs`` is None if no trials could be cut."""

    suggestion: Suggestion
    facts: list[dict[str, str]] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)  # each with its files
    excerpts: list[Excerpt] = field(default_factory=list)
    qualities: dict[str, Quality] = field(default_factory=dict)
    epochs: mne.BaseEpochs | None = None


def gather(
    files: Paths, options: Options, labels: Paths | None, drop_artefacts: bool, guess: bool
) -> Session:
    """Read the files. With ``guess``, use the markers and window that ``inspect`` suggests."""
    runs = list(open_runs(files, options, labels))
    session, parts = Session(suggest(runs, options) if guess else Suggestion()), []
    options = session.suggestion.applied_to(options)
    names = [run.path.name for run in runs]
    while runs:
        run = runs.pop(0)
        name = run.path.name if names.count(run.path.name) == 1 else "/".join(run.path.parts[-2:])
        try:
            parts.append(run.trials(options))
            cues = parts[-1].metadata
        except ValueError as error:
            run.notes.append(f"No trials were cut: {str(error).split(': ', 1)[-1]}")
            cues = run.recording.events.assign(label=run.recording.events["name"])
        _add(session, name, run, cues)
    if parts:
        _join(session, parts, options, drop_artefacts)
    return session


def _add(session: Session, name: str, run: Run, cues: pd.DataFrame) -> None:
    recording = run.recording
    markers = recording.events["name"].astype(str).value_counts().head(20).sort_index()
    counted = listing(f"{marker or 'no label'} × {count}" for marker, count in markers.items())
    session.facts.append(describe(run) | {"Markers": counted or "none"})
    for note in run.notes:
        session.notes.setdefault(note, []).append(name)
    if len(session.excerpts) < _SHOWN_FILES:
        session.excerpts.append(_excerpt(name, recording, cues))
    if recording.is_cut or recording.seconds >= 10 or not session.qualities or recording.dropped:
        session.qualities[name] = assess(recording)


def _excerpt(name: str, recording: Recording, cues: pd.DataFrame) -> Excerpt:
    sfreq, eeg = recording.sfreq, recording.eeg
    length, seconds = round(_SHOWN_SECONDS * sfreq), recording.seconds
    if recording.is_cut:  # the first trials end to end, each followed by a gap
        shown = eeg[: max(length // eeg.shape[-1], 1)]
        signal = np.hstack([np.pad(x, [(0, 0), (0, 1)], constant_values=np.nan) for x in shown])
        times, period = np.arange(signal.shape[1]) / sfreq, seconds + 1 / sfreq
        labels = recording.events["name"] if len(cues) != len(eeg) else cues["label"]
        cues = pd.DataFrame({"onset": np.arange(len(eeg)) * period - recording.tmin})
        cues, seconds = cues.assign(label=labels.to_numpy()), len(eeg) * period
    else:
        first = int(recording.index(cues["onset"].min() - 2)) if len(cues) else 0
        first = max(min(first, eeg.shape[1] - length), 0)
        signal = eeg[:, first : first + length]
        times = recording.timeline.count(first + np.arange(signal.shape[1])) / sfreq
    names, cues = recording.channels.names[: len(signal)], cues[["onset", "label"]]
    return Excerpt(name, names, times, signal * 1e6, sfreq, cues, seconds, recording.is_cut)


def _join(session: Session, parts: list, options: Options, drop_artefacts: bool) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        try:
            epochs = join_runs(parts, options)
        except ValueError as error:
            session.notes[str(error)] = []
            return
    session.notes |= {str(each.message): [] for each in caught}
    if flagged := epochs.metadata["artefact"].eq(True).sum():
        fate = "were left out" if drop_artefacts else "were kept; --drop-artefacts leaves them out"
        session.notes[f"{flagged} trial(s) are flagged as artefacts. They {fate}."] = []
    epochs = without_artefacts(epochs) if drop_artefacts else epochs
    kept = epochs.metadata["label"].notna().to_numpy().copy()
    kept[list(find_copies(epochs))] = False
    session.epochs = epochs[kept] if kept.any() else None
    if len(session.qualities) < len(parts):  # files of one trial are too short to judge singly
        session.qualities = {"all trials": assess(_as_recording(epochs))} | session.qualities


def _as_recording(epochs: mne.BaseEpochs) -> Recording:
    count, kinds = len(epochs.ch_names), epochs.get_channel_types()
    channels, data = Chosen(list(range(count)), epochs.ch_names, kinds), epochs.get_data(copy=False)
    return Recording(data, channels, epochs.info["sfreq"], event_table([], []), ["V"] * count, [])
