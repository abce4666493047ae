"""Which trials train and which test. Every split keeps trials whole."""

from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from mieeg._helpers.checks import listing, require_choice
from mieeg.data.copies import overlap_groups
from mieeg.data.trials import describe_trials
from mieeg.training.loop import hold_out
from mieeg.training.settings import TwoStage

PROTOCOLS = (
    *("cross-session", "cross-run", "cross-phase"),
    *("within-session", "k-fold", "cross-subject"),
)


class Split(NamedTuple):
    """One fold: its name, and the indices of its training and test trials."""

    fold: str
    train: np.ndarray
    test: np.ndarray


def train_test_split(
    epochs: mne.BaseEpochs, protocol: str | None = None, subject_folds: int | None = None
) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    """Split trials once, for a single fit. :func:`mieeg.evaluate` runs every fold instead.

    Parameters
    ----------
    epochs : mne.Epochs
        Of one person or several, as :func:`mieeg.load` returns them.
    protocol : str, optional
        Each person's last fold of it is tested: under ``"cross-run"``, their last run. By default,
        the strictest that their sessions and runs allow. ``"cross-subject"`` tests the first of
        the people.
    subject_folds : int, optional
        For ``"cross-subject"``: test the first of this many blocks of people.

    Returns
    -------
    train, test : mne.Epochs
    """
    require_choice("protocol", protocol, (None, *PROTOCOLS))
    trials = with_groups(epochs)
    owners = trials["subject"].to_numpy()
    subjects = pd.unique(owners)
    if protocol == "cross-subject":
        n_folds = subject_folds or len(subjects)
        if not 2 <= n_folds <= len(subjects):
            raise ValueError(f"cross-subject needs at least {max(n_folds, 2)} subjects.")
        fold = subject_blocks(trials, n_folds, None)[0]
        return epochs[fold.train], epochs[fold.test]
    train, test = [], []
    for subject in subjects:
        own = np.flatnonzero(owners == subject)
        fold = split(trials.iloc[own], protocol or default_protocol(trials.iloc[own]))[-1]
        train += own[fold.train].tolist()
        test += own[fold.test].tolist()
    return epochs[train], epochs[test]


def validation_split(epochs: mne.BaseEpochs) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    """Split training trials as a recipe that is :meth:`~mieeg.Recipe.validated` does.

    Parameters
    ----------
    epochs : mne.Epochs

    Returns
    -------
    learning, validation : mne.Epochs
        The second holds the last fifth of each person's trials of each class.
    """
    trials = describe_trials(epochs)
    classes = np.unique(trials["label"], return_inverse=True)[1]
    held = hold_out(classes, TwoStage.validation, people=pd.factorize(trials["subject"])[0])
    return epochs[~held], epochs[held]


def with_groups(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """Return the trials' metadata, with a ``group`` column if any of them share samples."""
    trials = describe_trials(epochs)
    if "group" not in trials:
        groups = overlap_groups(epochs)
        if len(set(groups)) < len(groups):
            return trials.assign(group=groups)
    return trials


def default_protocol(trials: pd.DataFrame) -> str:
    """Return the strictest protocol that one subject's sessions and runs allow."""
    if trials["session"].nunique() > 1:
        return "cross-session"
    return "cross-run" if len(run_blocks(trials)) > 1 else "k-fold"


def split(trials: pd.DataFrame, protocol: str, n_folds: int = 5) -> list[Split]:
    """Divide one subject's trials, given their metadata."""
    if protocol == "k-fold":
        return list(_folds(trials, np.arange(len(trials)), n_folds, ""))
    if protocol == "within-session":
        sessions = trials["session"].astype(str)
        folds: list[Split] = []
        for name in sessions.unique():
            folds += _folds(trials, np.flatnonzero(sessions == name), n_folds, f"{name}/")
        return folds
    rule = {"cross-session": _sessions, "cross-run": _runs, "cross-phase": _phases}[protocol]
    return [Split(name, np.flatnonzero(a), np.flatnonzero(b)) for name, a, b in rule(trials)]


Masks = list[tuple[str, np.ndarray, np.ndarray]]


def _sessions(trials: pd.DataFrame) -> Masks:
    sessions = trials["session"].astype(str)
    test = sessions.str.endswith("test").to_numpy()
    if not test.any():
        test = sessions.eq(sessions.iloc[-1]).to_numpy()
    if test.all():
        raise ValueError(
            f"cross-session needs a session to train on and one to test, but there is only "
            f"{listing(sessions.unique())}. Choose from: cross-run, within-session, k-fold."
        )
    return [("1", ~test, test)]


def run_blocks(trials: pd.DataFrame) -> list[np.ndarray]:
    """Consecutive runs, joined until they hold every class: PhysioNet's hold half each."""
    runs = trials.groupby(["session", "run"], sort=False, dropna=False).ngroup().to_numpy()
    labels = trials["label"].to_numpy()
    blocks = []
    block = np.zeros(len(trials), dtype=bool)
    for run in np.unique(runs):
        block = block | (runs == run)
        if set(labels[block]) == set(labels):
            blocks.append(block)
            block = np.zeros_like(block)
    blocks[-1] |= block
    return blocks


def _runs(trials: pd.DataFrame) -> Masks:
    blocks = run_blocks(trials)
    if len(blocks) < 2:
        raise ValueError("cross-run needs every class in at least two runs. Try k-fold.")
    return [(str(number), ~block, block) for number, block in enumerate(blocks, 1)]


def _phases(trials: pd.DataFrame) -> Masks:
    first = trials["session"].eq(trials["session"].iloc[0])
    offline, online = ((first & trials["run"].eq(run)).to_numpy() for run in ("offline", "online"))
    if not (offline.any() and online.any()):
        raise ValueError(
            "cross-phase needs runs named offline and online, as OpenBMI has, but the runs are "
            f"{listing(trials['run'].unique())}."
        )
    return [("1", offline, online)]


def _folds(trials: pd.DataFrame, members: np.ndarray, n_folds: int, prefix: str) -> Iterator[Split]:
    """Unshuffled folds with the classes' proportions. Trials of one ``group`` stay together."""
    own = trials.iloc[members]
    groups = own["group"].to_numpy() if "group" in own else np.arange(len(own))
    counts = pd.Series(groups).groupby(own["label"].to_numpy()).nunique()
    if not 2 <= n_folds <= counts.min():
        raise ValueError(
            f"Cannot make {n_folds} folds: it takes at least 2, and no more than the "
            f"{counts.min()} separate trials of class {counts.idxmin()}."
        )
    if len(set(groups)) == len(own):
        folds = StratifiedKFold(n_folds).split(members, own["label"])
    else:
        folds = StratifiedGroupKFold(n_folds).split(members, own["label"], pd.factorize(groups)[0])
    for number, (train, test) in enumerate(folds, 1):
        yield Split(f"{prefix}{number}", members[train], members[test])


def subject_blocks(trials: pd.DataFrame, n_folds: int, max_train: int | None) -> list[Split]:
    """Test each block of consecutive subjects on one fit to the others.

    ``max_train`` limits the trials that each of those others gives.
    """
    people = pd.factorize(trials["subject"])[0]
    numbers = np.arange(people.max() + 1)
    given = [first_trials(trials, np.flatnonzero(people == n), max_train) for n in numbers]
    return [
        Split(
            str(fold),
            np.concatenate([given[n] for n in numbers if n not in block]),
            np.flatnonzero(np.isin(people, block)),
        )
        for fold, block in enumerate(np.array_split(numbers, n_folds), 1)
    ]


def first_trials(trials: pd.DataFrame, train: np.ndarray, count: int | None) -> np.ndarray:
    """Keep the earliest ``count`` training trials, taking the classes in turn."""
    turn = trials.iloc[train].groupby("label").cumcount().to_numpy()
    return np.sort(train[np.argsort(turn, kind="stable")[:count]])
