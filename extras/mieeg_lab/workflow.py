"""From your own files to a decoder and its predictions: ``inspect``, ``train`` and ``predict``."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from mieeg.data import labels_of
from mieeg.data.copies import find_copies
from mieeg.data.trials import GROUPS, describe_trials, make_epochs
from mieeg.decoder import Decoder, health
from mieeg.evaluation import evaluate
from mieeg.evaluation.protocols import default_protocol
from mieeg.evaluation.statistics import chance_threshold, confusion
from mieeg_lab.confounds import classes_alone, design_cautions
from mieeg_lab.inspection import inspect
from mieeg_lab.readers import Options, read_file
from mieeg_lab.readers.labels import GRAZ, UNKNOWN_CUE, wanted_markers

__all__ = ["Trained", "inspect", "predict", "train", "trial_markers"]


@dataclass(frozen=True)
class Trained:
    """A decoder fitted on all the trials, and how well one like it did on trials it had not seen.

    Attributes
    ----------
    decoder : Decoder
    table : DataFrame
        The cross-validation, as :func:`mieeg.evaluate` returns it.
    accuracy : float
    threshold : float
        The accuracy that guessing exceeds one time in twenty.
    n_separate : int
        How many of the trials are independent of each other.
    cautions : tuple of str
        Why the score may flatter the decoder.
    confounded : bool
        Whether a class cannot be told from its recording, so that the score means nothing.
    balanced : (float, float) or None
        If the classes are unequal: the mean of their accuracies, and what guessing exceeds in that
        one time in twenty. The decoder is then judged by these.
    """

    decoder: Decoder
    table: pd.DataFrame
    accuracy: float
    threshold: float
    n_separate: int = 0
    cautions: tuple[str, ...] = ()
    confounded: bool = False
    balanced: tuple[float, float] | None = None

    @property
    def score(self) -> float:
        """The accuracy to judge by: the balanced one if the classes are unequal."""
        return self.balanced[0] if self.balanced else self.accuracy

    @property
    def beats_chance(self) -> bool:
        """Whether guessing would seldom reach :attr:`score`."""
        return self.score > (self.balanced[1] if self.balanced else self.threshold)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval for the accuracy."""
        count = self.n_separate or int(self.table["n_test"].sum())
        test = stats.binomtest(round(self.accuracy * count), count)
        low, high = test.proportion_ci(method="wilson")
        return min(float(low), self.accuracy), max(float(high), self.accuracy)

    @property
    def verdict(self) -> str:
        """Whether the decoder beats guessing, in a sentence."""
        if not self.beats_chance:
            return "The decoder is no better than chance on these trials. Do not rely on it."
        if self.confounded:
            return "The score cannot be trusted: a class has a recording to itself."
        return "The decoder is better than chance."

    def __str__(self) -> str:
        first, folds = self.table.iloc[0], self.table["fold"].nunique()
        return (
            f"Cross-validated accuracy: {self.accuracy:.1%} ({self.table['n_test'].sum()} trials, "
            f"{first['protocol']}, {folds} folds, {first['profile']} profile)\n"
            f"Chance threshold: {self.threshold:.1%} (guessing exceeds it one time in twenty)\n"
            f"{self.balance}{self.verdict}"
        )

    @property
    def balance(self) -> str:
        """A line on the balanced accuracy, or nothing if the classes are equal."""
        if self.balanced is None:
            return ""
        return (
            "The classes are unequal, so their balanced accuracy counts: {:.1%}, where guessing "
            "reaches {:.1%}.\n"
        ).format(*self.balanced)


def train(epochs: mne.BaseEpochs, decoder: Decoder | str = "ifnet", n_folds: int = 5) -> Trained:
    """Cross-validate a decoder, then fit it on all the trials.

    Folds are whole runs if there are several. Otherwise they are consecutive trials, and trials
    that overlap stay together. Copies of a trial are left out.

    Parameters
    ----------
    epochs : mne.Epochs
        Labelled trials, in volts.
    decoder : Decoder or str
    n_folds : int
        For trials that come from a single run.

    Returns
    -------
    Trained
    """
    decoder = clone(decoder) if isinstance(decoder, Decoder) else Decoder(decoder)
    cautions = []
    if copies := find_copies(epochs):
        epochs = epochs[np.setdiff1d(np.arange(len(epochs)), list(copies))]
        cautions.append(f"Left out {len(copies)} trial(s) that are copies of others.")
    labels, trials = pd.Series(labels_of(epochs)), describe_trials(epochs)
    if labels.nunique() < 2:
        raise ValueError(f"Training needs two classes, but all trials are {labels[0]}.")
    runs = trials.groupby(list(GROUPS), sort=False).ngroup()
    cautions += design_cautions(trials, runs)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    confounded = bool(classes_alone(labels, runs))
    trials = trials.assign(subject=1, session="0", run=runs)
    if labels.groupby(runs).nunique().max() == 1 and not confounded:
        trials = trials.assign(run=0, group=runs)  # a run of one class is held out whole
    protocol, groups = default_protocol(trials), trials.get("group", pd.Series(trials.index))
    if protocol == "cross-run":  # at most n_folds blocks of runs, to bound the time
        trials["run"] = runs * min(n_folds, runs.nunique()) // runs.nunique()
        trials["run"] = trials["run"] if default_protocol(trials) == protocol else runs
    elif (separate := groups.groupby(labels).nunique().min()) < 2:
        raise ValueError(
            "Each class needs two trials that overlap no others, or nothing can be held out. "
            "If the markers come close together, choose a shorter --window."
        )
    else:
        n_folds = min(n_folds, separate)
    one_person = make_epochs(epochs.get_data(copy=False), epochs.info, epochs.tmin, trials)
    seed = decoder.random_state or 0
    table = evaluate(
        decoder, one_person, protocol, n_folds=n_folds, seeds=seed, progress=decoder.progress
    )
    if table.attrs["failures"]:
        raise ValueError(f"Cross-validation failed. {table.attrs['failures'][0]}")
    accuracy = float(np.average(table["accuracy"], weights=table["n_test"]))
    threshold = chance_threshold(groups.nunique(), labels.value_counts(normalize=True).max())
    doubts = groups.nunique(), tuple(cautions), confounded, _balanced(table, groups, labels)
    return Trained(decoder.fit(epochs), table, accuracy, threshold, *doubts)


def _balanced(
    table: pd.DataFrame, groups: pd.Series, labels: pd.Series
) -> tuple[float, float] | None:
    counts = confusion(table).to_numpy()
    trials = counts.sum(axis=1)
    if trials.max() <= 1.25 * trials.min():
        return None
    # A mean over classes is as noisy as an accuracy on this many trials of equal classes.
    as_many = len(trials) * stats.hmean(groups.groupby(labels).nunique())
    return float(np.mean(counts.diagonal() / trials)), chance_threshold(
        round(as_many), 1 / len(trials)
    )


def predict(
    decoder: Decoder,
    file: str | Path,
    *,
    labels: str | Path | None = None,
    adapt: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Decode each trial of a recording; the keywords are those of :func:`mieeg.read`.

    With ``adapt``, each trial is aligned by itself and those before it; no label is read.

    Parameters
    ----------
    decoder : Decoder
        Fitted.
    file : str or Path
    labels : str or Path, optional
        A label file.
    adapt : bool
    **options

    Returns
    -------
    DataFrame
        ``onset`` in seconds, the ``label`` if the file has one, the ``predicted`` class unless the
        decoder abstains, and each class's probability as ``p_CLASS``.
    """
    settings = Options(**{"tmax": decoder.span_[1], "needed": decoder.needed_, **options})
    if settings.events is None and labels is None:
        settings = replace(settings, events={**GRAZ, "": None, **trial_markers(decoder)})
    if settings.events is not None and labels is None:
        settings = replace(settings, events={UNKNOWN_CUE: None} | wanted_markers(settings))
    epochs = read_file(Path(file), settings, Path(labels) if labels else None)
    probabilities = decoder.predict_proba(epochs, adapt=adapt)
    predicted = decoder.decide(probabilities)
    reader = decoder.for_channels(epochs.ch_names)
    predicted[np.array(health.faults(reader, *decoder.unpack(epochs), adapt)) != ""] = None
    table = epochs.metadata[["onset", "label"]].assign(predicted=predicted)
    return table.join(pd.DataFrame(probabilities, columns=[f"p_{c}" for c in decoder.classes_]))


def trial_markers(decoder: Decoder) -> dict[str, Any]:
    """Return the markers that a decoder takes for the start of a trial, and their classes."""
    names = {str(label): label for label in decoder.classes_.tolist()}
    short = {name.removesuffix("_hand"): label for name, label in names.items()}
    return short | names | decoder.markers_
