"""From files to trials."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg.data.copies import find_copies
from mieeg.data.names import entity, subject_id
from mieeg.data.trials import join, without_artefacts
from mieeg_lab.readers import cutting, variables
from mieeg_lab.readers.arrays import read_arrays
from mieeg_lab.readers.columns import read_text
from mieeg_lab.readers.folders import STANDARD, SUFFIXES, TEXT, classes_by_place, find_recordings
from mieeg_lab.readers.label_files import Labels, read_labels
from mieeg_lab.readers.labels import respellings, wanted_markers
from mieeg_lab.readers.limits import check_size
from mieeg_lab.readers.markers import marker_name, split_codes
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording
from mieeg_lab.readers.standard import read_standard
from mieeg_lab.readers.xdf import read_xdf

Paths = str | Path | Sequence[str | Path]


@dataclass
class Run:
    """One file, its label file's rows, and what was guessed or left out in reading them."""

    path: Path
    recording: Recording
    labels: Labels | None = None
    number: int = 1
    notes: list[str] = field(default_factory=list)

    def trials(self, options: Options, high_pass: float | None = None) -> mne.BaseEpochs:
        """Cut the trials, and add to ``notes``."""
        place = {
            "subject": subject_id(entity("sub", self.path) or 1),
            "session": entity("ses", self.path) or "0",
            "run": str(self.number),
        }
        with _naming_the_file(self.path), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            trials = cutting.find_trials(self.recording, options, self.labels, self.notes)
            trials = trials.assign(**{k: v for k, v in place.items() if k not in trials})
            epochs = cutting.cut(self.recording, trials, options.tmax, high_pass)
        self.notes += [str(each.message) for each in caught]
        return epochs


def read(
    files: Paths,
    events: Mapping[Any, Any] | Sequence[Any] | None = None,
    *,
    labels: Paths | None = None,
    drop_artefacts: bool = False,
    high_pass: float | None = None,
    **options: Any,
) -> mne.BaseEpochs:
    """Read your own recordings as trials, by default unfiltered.

    Parameters
    ----------
    files : path or list of paths
        EDF, BDF, GDF, FIF, BrainVision, EEGLAB, XDF, text, arrays in ``.mat``, ``.npz`` or
        ``.npy``, or folders of these. Each file is one run, or one trial if it has no markers and
        its folder is named after a class.
    events : dict or list, optional
        The markers that start imagery, and the class of each: ``{"T1": "left_hand"}``.
    labels : path or list of paths, optional
        For each recording, a file with its trials' labels in order, or with their onsets too.
    drop_artefacts : bool
        Leave out the trials that the file flags as rejected, or covers with a ``BAD_`` span.
    high_pass : float, optional
        In hertz. Filter each continuous recording before its trials are cut.
    **options
        What the files do not state; see :class:`mieeg_lab.readers.Options`.

    Returns
    -------
    mne.Epochs
        In volts, from −1 to 4 s where the files allow. The metadata hold each trial's
        ``subject``, ``session``, ``run``, ``label``, ``marker``, ``onset`` in seconds and
        ``artefact`` flag, and a ``group`` that overlapping trials share.
    """
    settings, parts = Options(events=events, **options), []
    said: dict[str, list[str]] = {}
    try:
        for run in open_runs(files, settings, labels):
            try:
                parts.append(run.trials(settings, high_pass))
            finally:
                for note in run.notes:
                    said.setdefault(note, []).append(run.path.name)
    finally:
        for note, names in said.items():
            others = f" and {len(names) - 1} more" * (len(names) > 1)
            warnings.warn(f"{names[0]}{others}: {note}", stacklevel=2)
    epochs = join_runs(parts, settings)
    if high_pass:
        with mne.use_log_level("error"):
            epochs.metadata = epochs.metadata.assign(high_pass=float(high_pass))
    return without_artefacts(epochs) if drop_artefacts else epochs


def open_runs(files: Paths, options: Options, labels: Paths | None = None) -> Iterator[Run]:
    """Open each recording among some files and folders, with its label file."""
    label_files = [] if labels is None else _as_paths(labels)
    paths, taken = [], {file.resolve() for file in label_files}
    for path in _as_paths(files):
        found = [f for f in find_recordings(path) if f == path or f.resolve() not in taken]
        if not found:
            raise ValueError(f"{path} holds no recording: none of {listing(SUFFIXES)}.")
        paths += found
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Give at least one recording, and each only once.")
    if labels is not None and len(label_files) != len(paths):
        raise ValueError(
            f"{len(paths)} recording(s) need as many label files, not {len(label_files)}."
        )
    classes = classes_by_place(paths)
    for index, path in enumerate(paths):
        run = open_run(path, options, label_files[index] if label_files else None, index + 1)
        if (label := classes[index]) and run.labels is None and is_unmarked(run.recording):
            cutting.as_one_trial(run.recording, label, options, run.notes)
            run.notes.append(
                "With no markers, the class is taken from the folder's or the file's name."
                + " Each file is one trial from its cue on; --tmin says otherwise."
                * (not run.recording.is_cut)
            )
        yield run


def open_run(path: Path, options: Options, label_file: Path | None = None, number: int = 1) -> Run:
    """Open one recording and its label file."""
    labels = None
    if label_file is not None:
        with _naming_the_file(label_file):
            labels = read_labels(label_file, options)
    recording = open_recording(path, options, None if labels is None else len(labels.events))
    return Run(path, recording, labels, number, list(recording.notes))


def is_unmarked(recording: Recording) -> bool:
    """Whether a recording has no markers, or its trials no labels."""
    return bool(recording.events["name"].eq("").all())


def open_recording(path: str | Path, options: Options, n_labels: int | None = None) -> Recording:
    """Read one file's signal and markers, without cutting trials."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with _naming_the_file(path):
        check_size(path)
        name = path.name.lower()
        if name.endswith(variables.SUFFIXES):
            recording = read_arrays(path, options, n_labels)
        elif name.endswith(SUFFIXES):
            reader = read_text if name.endswith(TEXT) else read_xdf
            recording = (read_standard if name.endswith(STANDARD) else reader)(path, options)
        else:
            raise ValueError(f"its format is unknown. Choose from: {listing(SUFFIXES)}.")
        if not recording.is_cut:
            recording.events = split_codes(recording.events, list(wanted_markers(options)))
        # MNE's own Epochs may have been scaled on purpose; a decoder checks their size.
        own = recording.is_cut and name.endswith((".fif", ".fif.gz")) and not options.unit
        return recording.finish(options, check_size=not own)


def read_file(
    path: Path,
    options: Options,
    label_file: Path | None = None,
    run: int = 1,
    high_pass: float | None = None,
) -> mne.BaseEpochs:
    """Read and cut one file. What had to be assumed becomes a warning.

    A file with no markers that is about as long as a trial is one, with no label.
    """
    opened = open_run(path, options, label_file, run)
    recording = opened.recording
    if recording.events.empty and label_file is None and recording.seconds < 3 * options.tmax:
        cutting.as_one_trial(recording, "", options, opened.notes)
        opened.notes.append("With no markers, it was read as one trial from its cue on.")
    try:
        return opened.trials(options, high_pass)
    finally:
        for note in opened.notes:
            warnings.warn(f"{path.name}: {note}", stacklevel=3)


def join_runs(parts: list[mne.BaseEpochs], options: Options) -> mne.BaseEpochs:
    """Join files' trials, and warn of what only shows when they stand together."""
    parts = _common_channels(parts)
    labels = pd.concat([part.metadata["label"] for part in parts])
    if spelled := respellings(labels) if options.events is None else {}:
        pairs = listing(f"{old!r} as {new!r}" for old, new in spelled.items())
        warnings.warn(f"The files spell their classes differently. Read {pairs}.", stacklevel=3)
        for part in parts:
            part.metadata["label"] = part.metadata["label"].replace(spelled)
    epochs = join(parts) if len(parts) > 1 else parts[0]
    epochs.info["description"] = "recordings"
    table = epochs.metadata
    seen = {*table["marker"], *table.get("cue", ()), *table["label"].map(str)}
    if absent := [name for name in options.events or () if marker_name(name) not in seen]:
        raise ValueError(
            f"No trial has the marker(s) {listing(map(repr, absent))}; see mieeg inspect."
        )
    if copies := find_copies(epochs):
        warnings.warn(
            f"{len(copies)} of {len(epochs)} trials are copies of others, as when a run is given "
            "together with the trials cut from it. A score on both means nothing: give each once.",
            stacklevel=3,
        )
    return epochs


def _common_channels(parts: list[mne.BaseEpochs]) -> list[mne.BaseEpochs]:
    shared = set.intersection(*({name.casefold() for name in part.ch_names} for part in parts))
    lost = sorted({n for part in parts for n in part.ch_names if n.casefold() not in shared})
    if not shared:
        raise ValueError(f"The recordings have no channel in common: {listing(lost)}.")
    if lost:
        warnings.warn(
            f"Dropped channel(s) that some recordings lack: {listing(lost)}.", stacklevel=3
        )
    return [part.drop_channels(lost, on_missing="ignore") for part in parts]


def _as_paths(paths: Paths) -> list[Any]:
    return [Path(p).expanduser() for p in ([paths] if isinstance(paths, str | Path) else paths)]


@contextlib.contextmanager
def _naming_the_file(path: Path) -> Iterator[None]:
    """Name the file in any error. Other libraries' parsers fail on damage in every possible way."""
    try:
        yield
    except Exception as error:
        cause = str(error)
        if isinstance(error, MemoryError):
            cause = "there is not enough memory. Keep fewer --channels, or split the recording."
        elif not isinstance(error, ValueError | OSError):
            cause = f"it is damaged, or not what its name says ({type(error).__name__}: {error})."
        raise ValueError(f"Cannot read {path}: {cause}") from error
