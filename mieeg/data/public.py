"""Public datasets, read by MOABB and cut into trials."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TextIO

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg.data import wbcic
from mieeg.data.channels import CHANNELS_2A, CHANNELS_OPENBMI
from mieeg.data.downloads import DownloadError, flaw, in_words, progress_stream
from mieeg.data.moabb_files import Files, quiet
from mieeg.data.trials import SPAN, cut_trials, filter_run, join


@dataclass(frozen=True)
class Public:
    """How to ask MOABB for one dataset, and what to keep of it."""

    moabb_class: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    protocol: str | None = None
    channels: tuple[str, ...] | None = None
    not_classes: tuple[str, ...] = ()
    run_names: Mapping[str, str] = field(default_factory=dict)  # in recording order
    folder: str = ""  # below data_dir
    attributes: Mapping[str, Any] = field(default_factory=dict)  # set on MOABB's object
    seconds: float | None = None  # of imagery, where MOABB states less than there is
    sfreq: float | None = None  # in hertz, where a few people were recorded at another rate
    files: tuple[str, ...] = ()  # of subject {0}, in the folder
    megabytes: float = 0  # roughly, for one subject
    citation: str = ""


def _physionet_files(*runs: int) -> tuple[str, ...]:
    return tuple(f"S{{0:03d}}/S{{0:03d}}R{run:02d}.edf" for run in runs)


_BCI_IV = "BCI Competition IV: Tangermann et al., Frontiers in Neuroscience 6, 2012"
_PHYSIONET = (
    "PhysioNet: Schalk et al., IEEE TBME 51, 2004, and Goldberger et al., Circulation 101, 2000"
)
PUBLIC = {
    "bci_iv_2a": Public(
        "BNCI2014_001",
        {"artifact_handling": "annotate"},
        folder="MNE-bnci-data/~bci/database/001-2014",
        files=("A{0:02d}T.mat", "A{0:02d}E.mat"),
        megabytes=87,
        citation=_BCI_IV,
    ),
    "bci_iv_2b": Public(
        "BNCI2014_004",
        folder="MNE-bnci-data/~bci/database/004-2014",
        files=("B{0:02d}T.mat", "B{0:02d}E.mat"),
        megabytes=50,
        citation=_BCI_IV,
    ),
    "openbmi": Public(
        "Lee2019_MI",
        {"test_run": True},
        channels=CHANNELS_OPENBMI,
        run_names={"1train": "offline", "4test": "online"},
        folder="MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542",
        files=tuple(f"session{n}/s{{0}}/sess0{n}_subj{{0:02d}}_EEG_MI.mat" for n in (1, 2)),
        megabytes=1200,
        citation="OpenBMI: Lee et al., GigaScience 8, 2019",
    ),
    "wbcic_mi": Public(
        "Yang2025",
        {"paradigm_type": "3C"},
        protocol="within-session",
        folder="MNE-yang2025-data",
        citation="WBCIC-MI: Yang et al., Scientific Data 12, 2025",
    ),
    "physionet": Public(
        "PhysionetMI",
        protocol="cross-run",
        channels=CHANNELS_2A,
        not_classes=("rest",),
        run_names={"0": "4", "3": "6", "1": "8", "4": "10", "2": "12", "5": "14"},
        folder="MNE-eegbci-data/files/eegmmidb/1.0.0",
        seconds=4.0,
        files=_physionet_files(4, 6, 8, 10, 12, 14),
        megabytes=15.4,
        citation=_PHYSIONET,
    ),
}
PUBLIC["physionet_lr"] = replace(
    PUBLIC["physionet"],
    run_names={"0": "4", "1": "8", "2": "12"},
    attributes={"feet_runs": []},
    sfreq=160.0,
    files=_physionet_files(4, 8, 12),
    megabytes=7.7,
)


def find_public(name: str) -> tuple[Public, Any] | None:
    """Return the description and MOABB object of an imagery dataset, or None if there is none."""
    from moabb.datasets import utils  # takes seconds

    classes = {cls.__name__: cls for cls in utils.dataset_list}
    public = PUBLIC.get(name, Public(name))
    if public.moabb_class not in classes:
        return None
    with quiet():
        dataset = classes[public.moabb_class](**public.arguments)
    vars(dataset).update(public.attributes)
    describe_moabb(dataset)
    return public, dataset


def describe_moabb(dataset: Any) -> Public:
    """Return the description of a MOABB object that is read as it is, if it holds imagery."""
    name = type(dataset).__name__
    if dataset.paradigm != "imagery":
        raise ValueError(f"MOABB's {name} holds {dataset.paradigm} data, not motor imagery.")
    return Public(name)


def read_subject(
    name: str,
    public: Public,
    dataset: Any,
    data_dir: Path | None,
    subject: int,
    high_pass: float | None = None,
) -> mne.EpochsArray:
    """Return all of one subject's trials, downloading the files if they are not in ``data_dir``."""
    notice = _notice(name, public, dataset, data_dir, [subject])
    sessions = _sessions(name, public, dataset, data_dir, subject, notice, progress_stream())
    classes = [label for label in dataset.event_id if label not in public.not_classes]
    shortest = public.seconds or min(SPAN[1], dataset.interval[1] - dataset.interval[0])
    parts = []
    for session, runs in sessions.items():
        for run in public.run_names or runs:
            raw = runs[run].pick(["eeg", "eog"])
            trials = _trials(raw, classes).assign(
                subject=subject, session=session, run=public.run_names.get(run, run)
            )
            if not len(trials):
                continue
            if high_pass:
                filter_run(raw, high_pass)
            if public.sfreq not in (None, raw.info["sfreq"]):
                raw.resample(public.sfreq, verbose="error")
            parts.append(cut_trials(raw, trials, shortest))
    return join(parts)


def download_subjects(
    name: str,
    public: Public,
    dataset: Any,
    data_dir: Path | None,
    subjects: Sequence[int],
    large: bool = False,
) -> None:
    """Fetch those of the subjects whose files are not on disk whole."""
    stream, folder = progress_stream(), _folder(public, dataset, data_dir)
    if dataset.code == "Yang2025":
        if large:
            wbcic.fetch_archive(folder, stream)
        return wbcic.require_on_disk(folder)
    wanted = [s for s in subjects if not public.files or _lacking(public, folder, s)]
    if wanted and public.files:
        print(_notice(name, public, dataset, data_dir, wanted), file=stream, flush=True)
    for subject in wanted:
        # Of another dataset, only MOABB's loader knows which files are missing.
        notice = "" if public.files else _notice(name, public, dataset, data_dir, [subject])
        _sessions(name, public, dataset, data_dir, subject, notice, stream)


def within_reach(name: str, public: Public, dataset: Any, data_dir: Path | None) -> tuple[int, ...]:
    """Return all the subjects or, if PhysioNet cannot be reached, those who are on disk."""
    everyone, folder = tuple(dataset.subject_list), _folder(public, dataset, data_dir)
    absent = [s for s in everyone if not any((folder / f.format(s)).exists() for f in public.files)]
    if 0 < len(absent) < len(everyone):
        try:
            read_subject(name, public, dataset, data_dir, absent[0])
        except OSError:
            warnings.warn(
                f"Using the {len(everyone) - len(absent)} subjects of {name} who are on disk. "
                f"The other {len(absent)} are not, and the download failed.",
                stacklevel=4,
            )
            return tuple(subject for subject in everyone if subject not in absent)
    return everyone


def _sessions(
    name: str,
    public: Public,
    dataset: Any,
    data_dir: Path | None,
    subject: int,
    notice: str,
    stream: TextIO,
) -> dict[str, dict[str, mne.io.BaseRaw]]:
    """A subject's recordings, or an error that names the cause and the folder in use."""
    folder = _folder(public, dataset, data_dir)
    files = Files(_root(public, dataset, data_dir), data_dir is not None, notice, stream)
    if public.megabytes:  # of all of a subject's files, so no one of them comes near twice that
        files.limit = 2e6 * public.megabytes
    if dataset.code == "Yang2025":
        wbcic.require_on_disk(folder)
    try:
        if dataset.code == "Yang2025":
            wbcic.unpack_subject(folder, dataset.paradigm_type, subject, stream)
        return files.sessions(dataset, subject)
    except Exception as error:  # MOABB's readers and downloaders raise every kind
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        if isinstance(error, DownloadError):
            cause = str(error)
        elif files.used:
            cause = f"{files.used[-1].name}: {cause}"
        for path, wrong in files.damaged.items():
            cause = f"{path.name} on disk is {wrong}; {cause}" if flaw(path) else cause
        what = "read or download"
        if public.moabb_class == "PhysionetMI" and (lacking := _lacking(public, folder, subject)):
            what = f"download run(s) {listing(int(path.stem[-2:]) for path in lacking)} of"
        if files.used and not public.folder:
            folder = files.used[-1].parent
        raise OSError(
            f"Could not {what} subject {subject} of {name} ({cause}). "
            f"Its files go in {folder}; data_dir chooses another folder. "
            "Those that arrived whole are kept for the next try."
        ) from error


def _root(public: Public, dataset: Any, data_dir: Path | None) -> Path:
    """The folder of all datasets, unless MNE's settings give this one its own."""
    top = public.folder.partition("/")[0].removeprefix("MNE-").removesuffix("-data")
    own = mne.get_config(f"MNE_DATASETS_{(top or dataset.code).upper()}_PATH")
    return data_dir or Path(own or mne.get_config("MNE_DATA", "~/mne_data")).expanduser()


def _folder(public: Public, dataset: Any, data_dir: Path | None) -> Path:
    below = PUBLIC["wbcic_mi"].folder if dataset.code == "Yang2025" else public.folder
    return _root(public, dataset, data_dir) / below


def _lacking(public: Public, folder: Path, subject: int) -> list[Path]:
    """The subject's files that are missing or damaged."""
    paths = (folder / file.format(subject) for file in public.files)
    return [path for path in paths if not path.is_file() or flaw(path)]


def _notice(
    name: str, public: Public, dataset: Any, data_dir: Path | None, subjects: Sequence[int]
) -> str:
    who = f"subject {subjects[0]}" if len(subjects) == 1 else f"{len(subjects)} subjects"
    size, everyone = "", len(dataset.subject_list)
    if public.megabytes:
        size = f", about {in_words(1e6 * public.megabytes * len(subjects))}"
        whole = in_words(1e6 * public.megabytes * everyone)
        size += f" ({whole} for all {everyone})," if len(subjects) < everyone else ","
    return f"Downloading {who} of {name}{size} to {_root(public, dataset, data_dir)}"


def _trials(raw: mne.io.BaseRaw, classes: list[str]) -> pd.DataFrame:
    # MOABB has already moved each annotation from the marker to the start of imagery.
    onsets = raw.annotations.onset - raw.first_time
    labels = np.array(raw.annotations.description.tolist(), dtype=str)
    cues, flags = np.isin(labels, classes), onsets[labels == "bnci_artifact"]
    flagged = (np.abs(onsets[cues, None] - flags) < 0.5).any(axis=1)
    return pd.DataFrame({"label": labels[cues], "onset": onsets[cues], "artefact": flagged})
