"""One way to name any source of trials, and to load it a subject at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import mne

from mieeg._helpers.checks import listing, require_choice
from mieeg._helpers.memory import give_back_memory
from mieeg.data import folders, public, simulated
from mieeg.data.names import subject_id
from mieeg.data.trials import describe_trials, high_pass_of, join, pick_channels, without_artefacts

DATASETS = ("simulated", *public.PUBLIC)

Subjects = int | str | Iterable[int | str] | None


@dataclass(frozen=True)
class Dataset:
    """A named source of trials that has not been read yet.

    Attributes
    ----------
    name : str
        What results call it. A folder goes by its own name, without its path.
    subjects : tuple
        The chosen subjects.
    read : callable
        Takes a subject, and ``high_pass`` if that is set, and returns their ``mne.Epochs``.
    protocol : str or None
        The default protocol, unless the sessions and runs decide it.
    channels : tuple of str or None
        The EEG channels to keep. None keeps all.
    drop_artefacts : bool
        Whether to leave out trials that the dataset's authors flagged.
    high_pass : float or None
        In hertz: the filter of each continuous run.
    """

    name: str
    subjects: tuple[Any, ...]
    read: Callable[..., mne.BaseEpochs]
    protocol: str | None = None
    channels: tuple[str, ...] | None = None
    drop_artefacts: bool = False
    high_pass: float | None = None

    def load(self, subjects: Sequence[Any]) -> mne.BaseEpochs:
        """Return the trials of some of the subjects."""
        epochs = join([self._one(subject) for subject in subjects])
        give_back_memory()
        epochs.info["description"] = self.name
        if self.high_pass:
            with mne.use_log_level("error"):
                epochs.metadata = epochs.metadata.assign(high_pass=self.high_pass)
        return without_artefacts(epochs) if self.drop_artefacts else epochs

    def _one(self, subject: Any) -> mne.BaseEpochs:
        if self.high_pass:
            epochs = self.read(subject, high_pass=self.high_pass)
        else:
            epochs = self.read(subject)
        return pick_channels(epochs, self.channels) if self.channels else epochs


def open_dataset(
    dataset: str | Path | mne.BaseEpochs | Dataset,
    subjects: Subjects = None,
    data_dir: str | Path | None = None,
    *,
    channels: Sequence[str] | str | None = None,
    drop_artefacts: bool = False,
    high_pass: float | None = None,
    **reading: Any,
) -> Dataset:
    """Check a dataset's name and subjects without reading any trials.

    Parameters
    ----------
    dataset : str, path, mne.Epochs, Dataset or MOABB dataset
        A name or a folder, as for :func:`mieeg.load`, or trials in volts that are in memory.
    subjects, data_dir, channels, drop_artefacts, high_pass, **reading
        See :func:`mieeg.load`.

    Returns
    -------
    Dataset
        What :func:`mieeg.evaluate` reads a subject at a time.
    """
    is_path = isinstance(dataset, str | Path) and dataset not in DATASETS
    if is_path and Path(dataset).expanduser().is_dir():  # type: ignore[arg-type]
        reading["channels"] = None if channels == "all" else channels
        opened = _folder(Path(dataset).expanduser(), reading)  # type: ignore[arg-type]
        channels = None  # the readers have picked them
    elif reading:
        raise ValueError(f"{listing(reading)}: only a folder of recordings takes this option.")
    else:
        folder = Path(data_dir).expanduser().resolve() if data_dir else None
        opened = _find(dataset, folder, everyone=subjects is None)
    if subjects is not None:
        # The simulator has nine subjects by default, and as many as OpenBMI on request.
        valid = range(1, 55) if opened.read is _simulate else opened.subjects
        opened = replace(opened, subjects=_choose_subjects(subjects, valid, opened.name))
    if channels == "all":
        opened = replace(opened, channels=None)
    elif channels is not None:
        names = channels.split(",") if isinstance(channels, str) else channels
        opened = replace(opened, channels=tuple(names))
    if high_pass is not None:
        if isinstance(high_pass, bool) or not (isinstance(high_pass, Real) and high_pass > 0):
            raise ValueError(f"high_pass must be a positive number of hertz, not {high_pass!r}.")
        opened = replace(opened, high_pass=float(high_pass))
    return replace(opened, drop_artefacts=drop_artefacts or opened.drop_artefacts)


def load(
    dataset: str | Path,
    subjects: Subjects = None,
    data_dir: str | Path | None = None,
    *,
    channels: Sequence[str] | str | None = None,
    drop_artefacts: bool = False,
    high_pass: float | None = None,
    **reading: Any,
) -> mne.BaseEpochs:
    """Load motor-imagery trials, by default unfiltered.

    Parameters
    ----------
    dataset : str or path
        ``"simulated"``, ``"bci_iv_2a"``, ``"bci_iv_2b"``, ``"openbmi"``, ``"wbcic_mi"``,
        ``"physionet"``, ``"physionet_lr"``, the name of any other MOABB imagery dataset, or a
        folder of recordings: BIDS, ``sub-*/ses-*/`` or, for one subject, loose files.
    subjects : int, str or list, optional
        Such as ``7``, ``[1, 2]`` or ``"1,2,5-7"``. By default, all.
    data_dir : path, optional
        Where public datasets are kept, or downloaded to. By default MNE's ``MNE_DATA``.
    channels : list of str or "all", optional
        EEG channels to keep. By default OpenBMI keeps the papers' 20, PhysioNet the 22 of
        BCI IV 2a, and the others all.
    drop_artefacts : bool
        Leave out the trials whose ``artefact`` metadata is true. The papers keep them.
    high_pass : float, optional
        In hertz. Filter each continuous run as MNE's ``raw.filter(high_pass, None)`` does, before
        its trials are cut, and note it in the metadata. 4 keeps most eye movement out.
    **reading
        For a folder, the keywords of :func:`mieeg.read`, such as ``events``.

    Returns
    -------
    mne.Epochs
        In volts, from −1 to 4 s around the start of imagery where the data allow, with
        ``subject``, ``session``, ``run`` and ``label`` in the metadata and the dataset's name
        in ``info["description"]``.
    """
    options: dict[str, Any] = {"channels": channels, "drop_artefacts": drop_artefacts}
    opened = open_dataset(dataset, subjects, data_dir, high_pass=high_pass, **options, **reading)
    return opened.load(opened.subjects)


def download(
    dataset: str | Path,
    subjects: Subjects = None,
    data_dir: str | Path | None = None,
    *,
    large: bool = False,
) -> None:
    """Fetch a public dataset's missing files now, after saying how large they are.

    :func:`load` does so a subject at a time, so this is only needed to get it over with. Simulated
    EEG and folders need nothing.

    Parameters
    ----------
    dataset, subjects, data_dir
        See :func:`load`.
    large : bool
        Allow the single download of 65.6 GB that ``"wbcic_mi"`` needs.
    """
    opened = open_dataset(dataset, subjects, data_dir)
    read = opened.read
    if isinstance(read, partial) and read.func is public.read_subject:
        name, known, moabb_dataset, folder = read.args
        public.download_subjects(name, known, moabb_dataset, folder, opened.subjects, large)


def _find(dataset: Any, data_dir: Path | None, everyone: bool) -> Dataset:
    if isinstance(dataset, Dataset):
        return dataset
    if isinstance(dataset, mne.BaseEpochs):
        return _in_memory(dataset)
    if hasattr(dataset, "subject_list") and not isinstance(dataset, type):
        known = public.describe_moabb(dataset)
        read = partial(public.read_subject, dataset.code, known, dataset, data_dir)
        return Dataset(dataset.code, tuple(dataset.subject_list), read)
    if not isinstance(dataset, str | Path):
        raise TypeError(
            f"A dataset is a name, a folder, Epochs or MOABB's, not {type(dataset).__name__}."
        )
    if dataset == "simulated":
        return Dataset("simulated", tuple(range(1, 10)), _simulate)
    found = public.find_public(dataset) if str(dataset).isidentifier() else None  # type: ignore[arg-type]
    if found is None:
        raise ValueError(
            f"Unknown dataset {str(dataset)!r}, and no such folder. Choose from: "
            f"{listing(DATASETS)}, a MOABB imagery dataset such as Zhou2016, or a folder's path."
        )
    known, moabb_dataset = found
    source = str(dataset), known, moabb_dataset, data_dir
    subjects = tuple(moabb_dataset.subject_list)
    if everyone and dataset == "physionet_lr":
        subjects = public.within_reach(*source)
    read = partial(public.read_subject, *source)
    return Dataset(str(dataset), subjects, read, known.protocol, known.channels)


def _in_memory(epochs: mne.BaseEpochs) -> Dataset:
    trials = describe_trials(epochs)

    def read(subject: Any, high_pass: float | None = None) -> mne.BaseEpochs:
        if high_pass and high_pass != high_pass_of(trials):
            raise ValueError("high_pass filters continuous runs, so give it to load or read.")
        return epochs[trials["subject"].eq(subject).to_numpy()]

    subjects = tuple(trials["subject"].unique().tolist())
    return Dataset(epochs.info["description"] or "epochs", subjects, read)


def _simulate(subject: int, high_pass: float | None = None) -> mne.BaseEpochs:
    # The simulator makes each trial by itself, so a trial is its continuous run.
    epochs = simulated.simulate(subject)
    return epochs.filter(high_pass, None, verbose="error") if high_pass else epochs


def _folder(folder: Path, reading: dict[str, Any]) -> Dataset:
    files = folders.recordings_by_subject(folder)

    def read(subject: int | str, high_pass: float | None = None) -> mne.BaseEpochs:
        epochs = folders.read(files[subject], high_pass=high_pass, **reading)
        with mne.use_log_level("error"):
            epochs.metadata = epochs.metadata.assign(subject=subject)
        return epochs

    return Dataset(folder.resolve().name, tuple(files), read)


def _choose_subjects(subjects: Subjects, valid: Sequence[Any], name: str) -> tuple[Any, ...]:
    by_id = {subject_id(subject): subject for subject in valid}
    chosen: list[int | str] = []
    if isinstance(subjects, str):
        subjects = subjects.split(",")
    for item in subjects if isinstance(subjects, Iterable) else [subjects]:
        first, _, last = str(item).strip().partition("-")
        if first.isdecimal() and last.isdecimal() and subject_id(item) not in by_id:
            require_choice(f"{name} subject", int(last), by_id)
            chosen += range(int(first), int(last) + 1)
        else:
            chosen.append(subject_id(item))
    if not chosen:
        raise ValueError(f"No subject was chosen. Choose from: {listing(by_id)}.")
    for subject in chosen:
        require_choice(f"{name} subject", subject, by_id)
    return tuple(by_id[subject] for subject in dict.fromkeys(chosen))
