"""From a probability four times a second to a command now and then."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mieeg_lab.readers.labels import REST, words

NONE = -1  # in the place of a class's number
_JITTER = 0.02  # seconds by which time stamps may make a dwell or a pause look too short


def names_rest(name: str) -> bool:
    """Whether a class is doing nothing."""
    return bool(words(name) & REST)


@dataclass(frozen=True)
class Rule:
    """When a class becomes a command. The defaults were chosen for ``pretrained:left-right-rest``.

    Attributes
    ----------
    threshold : float
        The smoothed probability that a class must reach, from 0 to 1.
    smoothing : float
        The time constant of the probabilities' running mean, in seconds.
    dwell : float
        For how many seconds the class must stay above the threshold.
    pause : float
        For how many seconds after a command no other begins.
    """

    threshold: Any = 0.58
    smoothing: float = 0.25
    dwell: float = 0.5
    pause: float = 3.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not np.all(np.isfinite(value) & (np.asarray(value) >= 0)):
                raise ValueError(f"A command's {field.name} must be 0 or more, not {value}.")
        if np.any(np.asarray(self.threshold) > 1):
            raise ValueError(f"A command's threshold must be from 0 to 1, not {self.threshold}.")


class Commander:
    """Applies a rule to a decoder's probabilities as they come. Rest is never a command.

    Parameters
    ----------
    classes : list
        The decoder's ``classes_``.
    rule : Rule, optional
    step : float
        The usual seconds from one window to the next. After a longer wait it starts afresh.

    Attributes
    ----------
    commands : list
        The classes that are not called rest, idle, relax or neutral.
    smoothed : ndarray of shape (..., classes)
        The running mean of the probabilities.
    """

    def __init__(
        self, classes: Sequence[Any], rule: Rule | None = None, step: float = 0.25
    ) -> None:
        self.classes = list(classes)
        self.rule = rule or Rule()
        self.smoothed = np.full(len(self.classes), np.nan)
        self.commands = [name for name in self.classes if not names_rest(str(name))]
        self._is_command = np.array([name in self.commands for name in self.classes])
        self._longest_wait = 1.5 * step + 0.1
        self._time = -np.inf
        self._leader = np.array(NONE)  # the class that is above the threshold
        self._since = np.array(-np.inf)
        self._resume = np.array(-np.inf)

    def push(self, time: float, probabilities: np.ndarray | None) -> Any:
        """Take one window, and return the class that it commands, or None.

        Parameters
        ----------
        time : float
            When the window ends, in seconds.
        probabilities : ndarray of shape (classes,) or None
            None for a window on which the decoder abstained.
        """
        if probabilities is None:
            probabilities = np.full(len(self.classes), np.nan)
        number = int(self.advance(time, probabilities))
        return None if number == NONE else self.classes[number]

    def advance(self, time: float, probabilities: np.ndarray) -> np.ndarray:
        """:meth:`push` for many runs at once, (..., classes). It returns the classes' numbers."""
        rule = self.rule
        elapsed = time - self._time
        self._time = time
        if not 0 <= elapsed <= self._longest_wait:
            self.smoothed = np.full(len(self.classes), np.nan)
            self._leader = np.array(NONE)
            self._resume = np.minimum(self._resume, time + rule.pause)  # a clock may be set back
        kept = np.exp(-abs(elapsed) / rule.smoothing) if rule.smoothing else 0.0
        blended = kept * self.smoothed + (1 - kept) * probabilities
        self.smoothed = np.where(np.isnan(self.smoothed), probabilities, blended)

        evidence = np.where(self._is_command & np.isfinite(self.smoothed), self.smoothed, -1)
        is_above = (evidence.max(axis=-1) >= rule.threshold) & (time >= self._resume - _JITTER)
        leader = np.where(is_above, evidence.argmax(axis=-1), NONE)
        self._since = np.where(leader == self._leader, self._since, time)
        fires = is_above & (time - self._since >= rule.dwell - _JITTER)
        self._resume = np.where(fires, time + rule.pause, self._resume)
        self._leader = np.where(fires, NONE, leader)
        return np.where(fires, leader, NONE)
