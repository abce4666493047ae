"""Describing a recording in words. This is every user's first command, so it imports little."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from mieeg._helpers.checks import listing, printable
from mieeg_lab.quality import assess
from mieeg_lab.readers import Options, Recording
from mieeg_lab.readers.cutting import find_trials
from mieeg_lab.readers.reading import Paths, Run, open_runs
from mieeg_lab.suggestion import suggest

_FAULTS = {
    "noisy": "Much noisier than the other channels",
    "faint": "Much fainter than the other channels",
    "humming": "Dominated by mains hum",
    "spiky": "Spikes in most seconds, like a heartbeat",
    "bridged": "Nearly identical, as when gel bridges electrodes",
}


def inspect(file: str | Path, *, labels: Paths | None = None, **options: Any) -> str:
    """Describe a recording, or a folder's first, and suggest the command that trains on it.

    Parameters
    ----------
    file : str or Path
    labels : str or Path, optional
        A label file.
    **options
        Those of :func:`mieeg.read`.

    Returns
    -------
    str
        What ``mieeg inspect`` prints.
    """
    settings = Options(**options)
    runs = list(open_runs(file, settings, labels))
    suggestion, run = suggest(runs, settings), runs[0]
    if suggestion.events is None:
        with contextlib.suppress(ValueError):  # the suggestion says that there are no trials
            find_trials(run.recording, suggestion.applied_to(settings), run.labels, run.notes)
    facts = describe(run)
    facts["File"] += f", the first of {len(runs)}" * (len(runs) > 1)
    events = run.recording.events if run.labels is None else run.labels.events
    counts = events["name"].astype(str).replace("", "no label").value_counts().sort_index()
    given = options | ({} if labels is None else {"labels": labels})
    lines = [
        *(f"{name:10}{fact}" for name, fact in facts.items()),
        f"Events    {len(counts) or 'none'}{' kinds' * bool(len(counts))}",
        *(f"  {count:6d} × {str(name)[:70]}" for name, count in counts.head(40).items()),
        *(f"Suspect   {note}" for note in (*run.notes, *_suspicions(run.recording))),
        "",
        suggestion.advice,
        "  " + suggestion.command([file], given),
    ]
    return "\n".join(map(printable, lines))


def describe(run: Run) -> dict[str, str]:
    """Return what was read from a file, under short headings."""
    recording = run.recording
    names, n_eeg = recording.channels.names, recording.eeg.shape[-2]
    trials = f"{len(recording.events)} trials of " * recording.is_cut
    return {
        "File": run.path.name + f" ({recording.layout})" * bool(recording.layout),
        "EEG": f"{n_eeg} channels: {listing(names[:n_eeg])}",
        "EOG": listing(names[n_eeg:]) or "none",
        "Not read": listing(recording.ignored) or "none",
        "Rate": f"{recording.sfreq:g} Hz",
        "Unit": str(recording.units[0]),
        "Duration": f"{trials}{recording.seconds:.1f} s",
    }


def _suspicions(recording: Recording) -> list[str]:
    faults = assess(recording).faults
    notes = [
        f"{text}: {listing('–'.join(names) for names in faults[fault])}."
        for fault, text in _FAULTS.items()
        if fault in faults
    ]
    if clipped := [name for (name,) in faults.get("railing", ()) if name not in recording.stuck]:
        notes.append(f"Often at the amplifier's limit: {listing(clipped)}.")
    others = (0, 2) if recording.is_cut else 1
    if (offset := np.abs(np.nanmean(recording.eeg, axis=others)).max()) > 1e-3:
        notes.append(f"Offsets reach {offset * 1e3:.0f} mV. Decoders remove them.")
    if recording.seconds < (1 if recording.is_cut or recording.labelled else 30):
        notes.append("The recording is too short to train on.")
    if recording.sfreq < 80:
        notes.append("The rate is too low to hold the beta rhythm.")
    return notes
