"""The rule that makes commands, and how the book counts them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mieeg_lab.online import Commander, Rule
from tools import command_scores
from tools.command_scores import CLASSES, Outputs

LEFT, REST, RIGHT = np.eye(3)


def commanded(rule, windows, times=None):
    commander = Commander(CLASSES, rule)
    times = np.arange(len(windows)) / 4 if times is None else times
    given = [(time, commander.push(time, p)) for time, p in zip(times, windows, strict=True)]
    return [(time, name) for time, name in given if name]


def test_a_held_class_commands_after_each_dwell_and_pause():
    found = commanded(Rule(0.6, smoothing=0, dwell=0.5, pause=1), [REST] * 4 + [RIGHT] * 12)
    assert found == [(1.5, "right_hand"), (3.0, "right_hand")]


def test_smoothing_has_the_stated_time_constant():
    rule = Rule(1 - np.exp(-1) - 1e-9, smoothing=1, dwell=0, pause=9)
    assert commanded(rule, [REST] + [LEFT] * 8) == [(1.0, "left_hand")]


@pytest.mark.parametrize("between", [None, REST, LEFT])
def test_abstention_or_another_class_starts_the_dwell_again(between):
    windows = [RIGHT, RIGHT, between, RIGHT, RIGHT, RIGHT]
    assert commanded(Rule(0.6, 0, dwell=0.5, pause=9), windows) == [(1.25, "right_hand")]


def test_a_gap_is_no_dwell_and_jitter_costs_no_window():
    rule = Rule(0.6, 0, dwell=0.5, pause=9)
    assert commanded(rule, [LEFT] * 4, [0, 5, 5.245, 5.49]) == [(5.49, "left_hand")]


def test_rest_is_never_a_command():
    assert commanded(Rule(0.3, 0, 0, 0), [REST] * 9) == []
    assert commanded(Rule(0.3, 0, 0, 0), [np.array([0.35, 0.6, 0.05])]) == [(0, "left_hand")]


@pytest.mark.parametrize("bad", [{"threshold": 1.5}, {"dwell": -1}, {"pause": np.nan}])
def test_a_senseless_rule_is_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Rule(**bad)


def outputs_of(probabilities, cues=(4.0, 12.0), labels=(0, 2)):
    cues = np.array([cues])
    seconds = np.array([2 + (len(probabilities) - 1) / 4])
    return Outputs(np.array([1]), probabilities[None], seconds, cues, cues + 4, np.array([labels]))


@given(st.integers(0, 99), st.sampled_from(command_scores.TIMINGS))
def test_the_book_scores_the_commands_that_a_stream_gives(seed, timing):
    probabilities = np.random.default_rng(seed).dirichlet([0.4] * 3, 20).repeat(4, axis=0)
    probabilities[30] = np.nan
    outputs, rule = outputs_of(probabilities), Rule(0.55, *timing)
    given = command_scores.commands(outputs, rule, plain=False)[0]
    batch = [
        (t, CLASSES[number]) for t, number in zip(outputs.times, given, strict=True) if number >= 0
    ]
    assert batch == commanded(rule, probabilities, outputs.times) != []


def test_hits_wrong_and_false_commands_are_counted_as_the_book_says():
    outputs = outputs_of(np.zeros((73, 3)))  # to 20 s; left from 4 to 8, right from 12 to 16
    given = np.full((1, 73), -1)
    said = {
        4.25: 0,  # too soon after the cue to be an answer: false
        5.5: 0,  # a hit
        7.0: 2,  # not the trial's first
        9.0: 0,  # the window still holds that imagery: excused
        9.5: 2,  # false
        10.5: 0,  # false
        13.0: 0,  # wrong
        15.0: 2,  # not the trial's first
    }
    given[0, np.isin(outputs.times, list(said))] = list(said.values())
    counts = {name: each[0] for name, each in command_scores.count(outputs, given).items()}
    rest = (73 - 2 * 15) / 240
    assert counts == {"trials": 2, "hits": 1, "wrong": 1, "delay": 1.5, "false": 3, "minutes": rest}


def test_a_plain_threshold_commands_once_for_each_rise():
    outputs = outputs_of(np.array([REST, LEFT, LEFT, RIGHT, REST, RIGHT, RIGHT]))
    given = command_scores.commands(outputs, Rule(0.5, 0, 0, 0), plain=True)
    assert given.tolist() == [[-1, 0, -1, 2, -1, 2, -1]]
