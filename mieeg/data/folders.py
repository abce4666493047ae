"""A folder of recordings. Without ``mieeg_lab`` and its readers, it holds MNE's own Epochs."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import mne

from mieeg._helpers.checks import listing
from mieeg.data.names import entity, natural_order, subject_id
from mieeg.data.trials import describe_trials, join, pick_channels

_EPOCHS = ("epo.fif", "epo.fif.gz")


def recordings_by_subject(folder: Path) -> dict[int | str, list[Path]]:
    """Return the files in each ``sub-*`` folder. Without such folders, all are subject 1's."""
    readers = _readers()
    homes = [home for home in sorted(folder.glob("sub-*"), key=natural_order) if home.is_dir()]
    files: dict[int | str, list[Path]] = {}
    for home in homes or [folder]:
        if readers:
            found = readers.find_recordings(home)
        else:
            found = sorted(home.rglob("[!.]*epo.fif*"), key=natural_order)
        if found:
            files.setdefault(subject_id(home.name) if homes else 1, []).extend(found)
    if not files:
        suffixes = readers.SUFFIXES if readers else _EPOCHS
        raise ValueError(f"{folder} holds no recording: none of {listing(suffixes)}.")
    return files


def read(files: list[Path], channels: Any = None, **options: Any) -> mne.BaseEpochs:
    """Return the trials in one subject's files. The options are those of :func:`mieeg.read`."""
    if readers := _readers():
        return readers.read(files, channels=channels, **options)
    if given := [name for name, value in options.items() if value is not None]:
        raise ImportError(f"{listing(given)} needs mieeg_lab, which cannot be imported.")
    parts = []
    for run, file in enumerate(files, 1):
        with mne.use_log_level("error"):
            epochs = mne.read_epochs(file)
            session = entity("ses", file) or "0"
            epochs.metadata = describe_trials(epochs, session=session, run=str(run))
        parts.append(pick_channels(epochs, channels) if channels else epochs)
    return join(parts)


def _readers() -> ModuleType | None:
    try:
        return import_module("mieeg.data.readers")  # which the table of moved names forwards
    except ImportError:
        return None
