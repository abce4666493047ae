"""Ways of recording in which a decoder can tell the classes apart without any imagery."""

import pandas as pd

from mieeg._helpers.checks import listing


def classes_alone(labels: pd.Series, runs: pd.Series) -> list[object]:
    """Return the classes that all come from one run of several trials, with no other class."""
    pure = labels.groupby(runs).transform("nunique").eq(1)
    alone = pure.groupby(labels).all() & runs.groupby(labels).nunique().eq(1)
    return alone.index[alone & labels.groupby(labels).size().gt(1)].tolist()


def design_cautions(trials: pd.DataFrame, runs: pd.Series) -> list[str]:
    """Say how the order of ``trials``, with their ``label`` and ``onset``, flatters a score."""
    labels = trials["label"]
    if alone := classes_alone(labels, runs):
        return [
            f"{listing(map(repr, alone))} each fill a recording of their own. A decoder can tell "
            "recordings apart by their electrodes' contact alone, so the score says nothing about "
            "imagery. Record the classes mixed in one run."
        ]
    if runs.value_counts().median() < 2:  # a file for each trial says nothing of their order
        return []
    sets = set(labels.groupby(runs).agg(frozenset))
    if all(len(each) == 1 for each in sets):
        return [
            "Each recording holds one class, so whole recordings were held out, and each counts "
            "as one trial. Runs that mix the classes give a score that says more."
        ]
    if len(sets) > 1 and sum(map(len, sets)) == labels.nunique():
        return [
            "Some classes never share a recording, so telling the recordings apart raises the "
            "score. Record all the classes mixed in each run."
        ]
    in_time = "group" in trials and trials["onset"].notna().all()
    changes = labels.ne(labels.shift()).groupby(runs).sum()
    if in_time and len(trials) >= 10 and runs.nunique() == 1 and changes.max() == labels.nunique():
        return [
            "Each class was recorded in one block, so any slow drift raises the score. "
            "Cue the classes in random order."
        ]
    return []
