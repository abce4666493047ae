"""The command that trains on some recordings, tried out as far as it can be without a decoder."""

import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import printable
from mieeg.data.trials import SPAN, room_around
from mieeg_lab.readers import Options
from mieeg_lab.readers.cutting import find_trials, separate_groups
from mieeg_lab.readers.labels import BAD, HOUSEKEEPING, SEAM, names_a_movement
from mieeg_lab.readers.reading import Run

_NO_CLASS = rf"(?i)\b(start|end|stop|rest|fix|blink|jaw|connect)|_(start|end)$|^T0$|^$|{BAD[4:]}"


@dataclass
class Suggestion:
    """What to say before the command, and the ``events`` and ``window`` that it adds."""

    advice: str = "To train:"
    events: dict[str, str] | None = None
    window: tuple[float, float] | None = None
    more: list[str] = field(default_factory=list)
    ready: bool = True

    def applied_to(self, options: Options) -> Options:
        """Return the options that the command would read with."""
        tmax = self.window[1] if self.window else options.tmax
        return replace(options, events=self.events or options.events, tmax=tmax)

    def command(self, files: Sequence[str | Path], given: dict[str, Any]) -> str:
        """Return the command for a shell, repeating the options that were ``given``."""
        flags = [*self.more]
        if self.window:
            flags += ["--window", "{:g},{:g}".format(*self.window)]
        for name, value in (given | ({"events": self.events} if self.events else {})).items():
            if name == "labels":
                flags += [
                    "--labels",
                    *map(_path, value if isinstance(value, list | tuple) else [value]),
                ]
            elif name not in ("tmax", "needed"):
                flags.append(f"--{name}={_text(value, name in ('events', 'channels'))}")
        words = ["mieeg", "train", *map(_path, files), *flags, "--out", "me.mieeg"]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def suggest(runs: Sequence[Run], options: Options) -> Suggestion:
    """Choose markers and a window with which these recordings can be trained on."""
    suggestion, trials = Suggestion(), _trials(runs, options)
    if trials["label"].nunique() < 2 and options.events is None:
        suggestion.events = _likely_classes(runs)
        suggestion.advice = (
            "To train, check that these markers start imagery, and name their classes:"
        )
        trials = _trials(runs, suggestion.applied_to(options)) if suggestion.events else trials
    if trials["label"].nunique() < 2 or trials["label"].isna().any():
        advice = (
            "There are no markers of two classes. To train, add other recordings, or write a label "
            "file: a label for each trial, or columns headed onset (in seconds) and label. Then:"
        )
        return Suggestion(advice, more=["--labels", "LABELS.csv"], ready=False)
    start = max(0.0, *(run.recording.tmin for run in runs))
    apart = trials.groupby("run")["onset"].diff().median()
    end = np.nanmin(
        [SPAN[1], trials["room"].quantile(0.3), trials["lasts"].median(), max(apart, 1)]
    )
    end = np.floor(10 * end + (0.5 if end < trials["room"].quantile(0.3) - 0.05 else 1e-6)) / 10
    if (end < SPAN[1] or start > 0) and end - start >= 0.5:
        suggestion.window = np.ceil(100 * start) / 100, end
    whole = trials[trials["room"] >= end - 1e-6]
    separate = separate_groups(whole, end).groupby(whole["label"]).nunique()
    if end - start < 0.5 or len(separate) < 2 or separate.min() < 2:
        suggestion.ready = False
        suggestion.advice = (
            "This is too little to train on: each class needs two trials that overlap no others. "
            "With more recordings added:"
        )
    return suggestion


def _trials(runs: Sequence[Run], options: Options) -> pd.DataFrame:
    """The trials of the runs that have any, with the seconds of ``room`` after each cue."""
    tables = [pd.DataFrame(columns=["label"])]
    for run in runs:
        recording = run.recording
        try:
            trials = find_trials(recording, options, run.labels, [])
        except ValueError:
            if run.labels is not None and options.events is None:
                raise  # other markers would not mend a label file
            return tables[0]
        if recording.is_cut:
            room = (
                recording.tmin
                + np.isfinite(recording.signal[trials["row"], 0]).sum(axis=-1) / recording.sfreq
            )
        else:
            room = (
                room_around(recording.signal, recording.index(trials["onset"]))[1] / recording.sfreq
            )
        if recording.is_cut:
            trials["onset"] = np.nan
        tables.append(trials.assign(run=str(run.number), room=room, lasts=trials["duration"]))
    return pd.concat(tables[1:], ignore_index=True)


def _likely_classes(runs: Sequence[Run]) -> dict[str, str] | None:
    tables = [run.recording.events if run.labels is None else run.labels.events for run in runs]
    counts = pd.concat(tables)["name"].astype(str).value_counts()
    names = [n for n, count in counts.items() if count >= 2 and not re.match(SEAM, str(n))]
    usual = [n for n in map(str, names) if not re.search(_NO_CLASS, n)]
    usual = [n for n in usual if not re.fullmatch(HOUSEKEEPING, n) or len(usual) <= 2]
    # Whatever happens in every trial is as common as all the classes together.
    rarer = [n for n in usual if counts[usual[0]] / 10 < counts[n] < 0.75 * counts[usual[0]]]
    if len(rarer) > 1 and counts[rarer].sum() > 0.9 * counts[usual[0]]:
        usual = rarer
    while len(usual) > 2 and counts[usual[0]] > 1.6 * counts[usual[1]]:
        usual.pop(0)
    if len(parts := [name for name in usual if names_a_movement(name)]) >= 2:
        usual = parts
    chosen = sorted((usual if len(usual) >= 2 else list(map(str, names)))[:4])
    return {printable(n): f"class{i}" for i, n in enumerate(chosen, 1)} if len(chosen) > 1 else None


def _path(file: object) -> str:
    return f"./{file}" if str(file).startswith("-") else str(file)


def _text(value: Any, escaped: bool) -> str:
    def name(item: object) -> str:
        return re.sub(r"([\\,=])", r"\\\1", str(item)) if escaped else str(item)

    if isinstance(value, dict):
        return ",".join(f"{name(old)}={name(new)}" for old, new in value.items())
    return ",".join(map(name, value)) if isinstance(value, list | tuple) else str(value)
