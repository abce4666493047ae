"""Tuning inside a fit: a scikit-learn search around a decoder, on the training trials alone."""

from numbers import Integral
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.base import clone

from mieeg._helpers.values import fingerprint
from mieeg.data.signals import TrialOf
from mieeg.data.trials import labels_of
from mieeg.decoder import Decoder
from mieeg.evaluation.protocols import run_blocks

Folds = list[tuple[np.ndarray, np.ndarray]]


def is_search(model: Any) -> bool:
    """Whether this is a search, such as ``GridSearchCV``, around a :class:`mieeg.Decoder`."""
    return isinstance(getattr(model, "estimator", None), Decoder) and hasattr(model, "cv")


def decoder_in(model: Any) -> Decoder:
    """Return a decoder itself, or the one that a search tunes."""
    return model.estimator if is_search(model) else model


def search_code(search: Any) -> str:
    """Return a fingerprint of what a search tries, and of how it judges."""
    settings = search.get_params(deep=False)
    for name in ("estimator", "n_jobs", "verbose", "pre_dispatch"):
        settings.pop(name, None)
    return fingerprint(type(search).__name__, _comparable({**settings, "cv": _n_folds(search)}))


def choose(search: Any, train: mne.BaseEpochs, by_person: bool) -> dict[str, Any]:
    """Return the parameters that validate best on folds of the training trials."""
    folds = inner_folds(train.metadata, _n_folds(search), by_person)
    search = clone(search).set_params(cv=folds, n_jobs=None, error_score="raise")
    if search.refit is True:  # the caller does, with other subjects' trials if there are any
        search.set_params(refit=False)
    if getattr(search, "random_state", 0) is None:
        search.set_params(random_state=search.estimator.random_state)
    search.fit([TrialOf(train, index) for index in range(len(train))], labels_of(train))
    if not hasattr(search, "best_params_"):
        raise ValueError("This search has several scores: name the one to choose by with refit=.")
    return search.best_params_


def inner_folds(trials: pd.DataFrame, n_folds: int, by_person: bool = False) -> Folds:
    """Divide training trials, given their metadata, into folds that keep neighbours together.

    Each person's runs stay whole if there are enough of them. Otherwise the folds are contiguous
    blocks, in which trials that overlap stay together. ``by_person`` keeps people whole instead.
    """
    people = pd.factorize(trials["subject"])[0]
    fold = np.zeros(len(trials), dtype=int)
    if by_person and people.max() + 1 >= n_folds:
        fold = people * n_folds // (people.max() + 1)
    else:
        for person in np.unique(people):
            units = _units(trials[people == person], n_folds)
            fold[people == person] = units * n_folds // (units.max() + 1)
    labels = trials["label"].to_numpy()
    for number in range(n_folds):
        if number not in fold or set(labels[fold != number]) != set(labels):
            raise ValueError(
                f"The training trials cannot make {n_folds} inner folds that each leave every "
                "class to learn from. Lower the search's cv, or record the classes mixed."
            )
    return [(np.flatnonzero(fold != n), np.flatnonzero(fold == n)) for n in range(n_folds)]


def _units(trials: pd.DataFrame, n_folds: int) -> np.ndarray:
    """Number one person's runs, or else their groups of overlapping trials, in order."""
    runs = run_blocks(trials)
    if len(runs) >= n_folds:
        return np.argmax(runs, axis=0)
    if "group" not in trials:
        return np.arange(len(trials))
    keys = ["session", "run", "group"]
    return trials.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()


def _n_folds(search: Any) -> int:
    """Only the number of folds is the caller's, since a splitter of theirs could leak."""
    if search.cv is None:
        return 5
    if isinstance(search.cv, Integral):
        return int(search.cv)
    if not hasattr(search.cv, "n_splits"):
        raise ValueError("evaluate makes a search's folds itself, so give cv their number.")
    return search.cv.n_splits


def _comparable(value: Any) -> Any:
    """SciPy's distributions print their address in memory, which changes from run to run."""
    if isinstance(value, dict):
        return {name: _comparable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_comparable(each) for each in value]
    return [value.dist.name, value.args, value.kwds] if hasattr(value, "dist") else value
