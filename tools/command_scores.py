"""Hits, wrong commands, false commands and delay, from a decoder's outputs on whole runs."""

import itertools
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from mieeg_lab.online.commands import NONE, Commander, Rule

CLASSES = ("left_hand", "rest", "right_hand")
REST = CLASSES.index("rest")
STEP = 0.25  # seconds between windows
LENGTH = 2.0  # of a window
GRACE = 0.5  # seconds after a cue in which a command still counts as one at rest
FALSE_A_MINUTE = 2.0
THRESHOLDS = np.arange(0.3, 1, 0.005).round(3)
#: The smoothing, dwell and pause that are tried. A longer pause would make a game sluggish.
TIMINGS = list(itertools.product((0, 0.25, 0.5, 1), (0, 0.25, 0.5, 1), (1, 2, 3)))


@dataclass(frozen=True)
class Outputs:
    """A decoder's probabilities on runs. Window k ends at ``LENGTH + k * STEP`` seconds.

    Attributes
    ----------
    subjects : ndarray of shape (runs,)
    probabilities : ndarray of shape (runs, windows, classes)
        NaN where the decoder abstained, and after the run's end.
    seconds : ndarray of shape (runs,)
        The length of each run.
    cues, ends, labels : ndarray of shape (runs, trials)
        When each trial of imagery begins and ends, in seconds, and its class's number.
    """

    subjects: np.ndarray
    probabilities: np.ndarray
    seconds: np.ndarray
    cues: np.ndarray
    ends: np.ndarray
    labels: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """When each window ends."""
        return LENGTH + STEP * np.arange(self.probabilities.shape[1])

    def of(self, subjects: np.ndarray) -> "Outputs":
        """Return these people's runs."""
        kept = np.isin(self.subjects, subjects)
        return Outputs(*(getattr(self, field.name)[kept] for field in fields(self)))


def joined(parts: list[Outputs]) -> Outputs:
    """Return several sets of runs as one."""
    names = [field.name for field in fields(Outputs)]
    return Outputs(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def commands(outputs: Outputs, rule: Rule, plain: bool) -> np.ndarray:
    """Return each window's command, as ([thresholds,] runs, windows).

    A ``plain`` threshold gives one command each time that a hand rises above it.
    """
    commander = Commander(CLASSES, rule, STEP)
    windows = zip(outputs.times, outputs.probabilities.swapaxes(0, 1), strict=True)
    given = np.stack([commander.advance(*each).astype(np.int8) for each in windows], axis=-1)
    if plain:
        given[..., 1:][given[..., 1:] == given[..., :-1]] = NONE
    return given


def count(outputs: Outputs, given: np.ndarray) -> dict[str, np.ndarray]:
    """Return the counts of each run, as ([thresholds,] runs), for the result of `commands`."""
    times = outputs.times
    hits, wrong, delay = np.zeros((3, *given.shape[:-1]))
    at_rest = times <= outputs.seconds[:, None]
    excused = np.full(at_rest.shape, NONE)
    for cue, end, label in zip(outputs.cues.T, outputs.ends.T, outputs.labels.T, strict=True):
        during = (times >= cue[:, None] + GRACE) & (times <= end[:, None])
        at_rest &= ~during
        still_in_window = (times > end[:, None]) & (times < end[:, None] + LENGTH)
        excused = np.where(still_in_window, label[:, None], excused)
        in_trial = during & (given != NONE)
        first = in_trial.argmax(axis=-1)
        said = np.take_along_axis(given, first[..., None], axis=-1)[..., 0]
        is_hit = in_trial.any(axis=-1) & (said == label)
        hits += is_hit
        wrong += in_trial.any(axis=-1) & ~is_hit
        delay += is_hit * (times[first] - cue)
    return {
        "trials": np.full(hits.shape, outputs.cues.shape[1]),
        "hits": hits,
        "wrong": wrong,
        "delay": delay,
        "false": (at_rest & (given != NONE) & (given != excused)).sum(axis=-1),
        "minutes": np.broadcast_to(at_rest.sum(axis=-1) * STEP / 60, hits.shape),
    }


def curve(outputs: Outputs, rule: Rule, plain: bool) -> pd.DataFrame:
    """Return the counts over all runs, for each of the thresholds."""
    given = commands(outputs, replace(rule, threshold=THRESHOLDS[:, None]), plain)
    totals = {name: each.sum(axis=-1) for name, each in count(outputs, given).items()}
    return pd.DataFrame({"threshold": THRESHOLDS, **totals})


def choose(outputs: Outputs, plain: bool) -> Rule:
    """Return the rule with the most hits, less wrong commands, within the allowed false ones."""
    best, chosen = -np.inf, Rule(1.0)
    for timing in [(0, 0, 0)] if plain else TIMINGS:
        table = curve(outputs, Rule(1.0, *timing), plain)
        too_many = table["threshold"][table["false"] > FALSE_A_MINUTE * table["minutes"]]
        allowed = table[table["threshold"] > np.max(too_many.to_numpy(), initial=0)]
        if len(allowed) and (gain := allowed["hits"].iloc[0] - allowed["wrong"].iloc[0]) > best:
            best, chosen = gain, Rule(float(allowed["threshold"].iloc[0]), *timing)
    return chosen
