"""Training sets made with other people's trials: mirrored, and replayed beside the user's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mieeg.data.channels import is_electrode, standard_name
from mieeg.data.signals import TrainingSet

_PER_SESSION = 32  # replayed trials: enough to align them, and few enough to hear many people
_MOST_REPEATS = 3


def mirrored(trials: TrainingSet) -> TrainingSet | None:
    """Return the trials with left and right swapped, in the electrodes and in the classes.

    None if the cap is not symmetric, or the classes' names do not say which side they are.
    """
    names = [standard_name(name) for name in trials.ch_names]
    labels = [str(label).casefold() for label in trials.classes]
    channels = _places([_opposite_electrode(name) for name in names], names)
    classes = _places([_opposite_class(label) for label in labels], labels)
    if channels is None or classes is None or not all(map(is_electrode, names)):
        return None
    rows = np.array([trials.layout.ch_names.index(name) for name in trials.ch_names])
    order = np.arange(len(trials.layout.ch_names))
    order[rows] = rows[channels]
    return replace(trials, data=trials.data[:, order], y=classes[trials.y])


def with_mirrored(trials: TrainingSet) -> TrainingSet:
    """Add the mirror image of each person as another person, where that is possible."""
    image = mirrored(trials)
    return trials if image is None else _together(trials, image)


def with_replayed(
    own: TrainingSet, others: TrainingSet, count: int, mirror: bool, seed: int
) -> TrainingSet | None:
    """Return the user's trials, repeated, with about ``count`` of other people's.

    None if the two were not recorded alike.
    """
    if any(getattr(own, n) != getattr(others, n) for n in ("layout", "ch_names", "classes")):
        return None
    rng, sessions = np.random.default_rng(seed), others.session_numbers()
    picks = [
        rng.permutation(np.flatnonzero(sessions == session))[:_PER_SESSION]
        for session in rng.permutation(np.unique(sessions))
    ]
    picks = picks[: np.searchsorted(np.cumsum([len(each) for each in picks]), count) + 1]
    parts = [others.select(each) for each in picks]
    if mirror:
        parts[1::2] = [mirrored(part) or part for part in parts[1::2]]
    repeats = np.clip(count // len(own.y), 1, _MOST_REPEATS)
    return _together(own.select(np.tile(np.arange(len(own.y)), repeats)), *parts)


def _together(*parts: TrainingSet) -> TrainingSet:
    """Join training sets, whose people stay apart."""
    firsts = np.cumsum([0, *(part.people.max() + 1 for part in parts)])
    return replace(
        parts[0],
        data=np.concatenate([part.data for part in parts]),
        y=np.concatenate([part.y for part in parts]),
        people=np.concatenate([p.people + first for p, first in zip(parts, firsts, strict=False)]),
        sessions=np.concatenate([part.session_numbers() for part in parts]),
    )


def _places(opposites: Sequence[Any], names: list[Any]) -> np.ndarray | None:
    """Where each name's opposite is, unless one is missing or nothing would change."""
    if opposites == names or sorted(opposites) != sorted(set(names)):
        return None
    return np.array([names.index(name) for name in opposites])


def _opposite_electrode(name: str) -> str:
    """Odd numbers are on the left, and the next even number is their mirror image."""
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), name)


def _opposite_class(label: str) -> str:
    return re.sub("left|right", lambda side: "right" if side[0] == "left" else "left", label)
