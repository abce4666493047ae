"""Two checks on an evaluation: labels that mean nothing, and trials that were given twice."""

import warnings
from typing import Any

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg._helpers.values import fingerprint
from mieeg.data.copies import find_copies


def with_shuffled_labels(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Shuffle each subject's labels, in place. Trials that overlap go on sharing theirs.

    A leak between such trials then shows as a score above chance.
    """
    trials = epochs.metadata
    labels = trials["label"].to_numpy(copy=True)
    for subject in trials["subject"].unique():
        own = np.flatnonzero(trials["subject"] == subject)
        units = trials.iloc[own].assign(
            group=trials.get("group", pd.Series(trials.index)).iloc[own]
        )
        keys = ["session", "run", "group", "label"]
        unit = units.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        first = np.unique(unit, return_index=True)[1]
        rng = np.random.default_rng(int(fingerprint(str(subject)), 16))
        labels[own] = rng.permutation(labels[own][first])[unit]
    with mne.use_log_level("error"):
        epochs.metadata = trials.assign(label=labels)
    return epochs


def warn_of_copies(epochs: mne.BaseEpochs, owners: dict[str, Any]) -> None:
    """Warn of trials that two people share. ``owners`` remembers those of earlier calls."""
    subjects = epochs.metadata["subject"].tolist()
    pairs = []
    if len(set(subjects)) > 1:
        pairs = [(subjects[first], subjects[copy]) for copy, first in find_copies(epochs).items()]
    else:  # people who are not in memory together are compared exactly
        for trial in epochs.get_data(copy=False):
            pairs.append((owners.setdefault(fingerprint(trial), subjects[0]), subjects[0]))
    pairs = [pair for pair in pairs if pair[0] != pair[1]]
    if pairs:
        people = listing(f"{first} and {second}" for first, second in dict.fromkeys(pairs))
        warnings.warn(
            f"{len(pairs)} trials are copies of another person's (subjects {people}). A decoder "
            "that trains on one and is tested on the other scores far too high: give each "
            "recording once.",
            stacklevel=4,
        )
